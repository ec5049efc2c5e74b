"""The semismooth Newton method on the KKT conditions of a cone program.

By Moreau's decomposition, any vector v is z - s for exactly one pair with z in K*, s in K and
z's = 0: z is the projection of v onto K*. With v as the unknown, only two equations are left,

    P x + c + A'z(v) = 0,    A x + s(v) - b = 0.

They are piecewise smooth. With J the Jacobian of the projection, a step solves

    [ P   A'J   ] [dx]      [ P x + c + A'z ]
    [ A   J - I ] [dv]  = - [ A x + s - b   ],

with a little damping on the diagonal. J is 1 on active constraints and 0 on inactive ones, so the
step solves the program on the face that v points to, and on an LP or QP this is the primal-dual
active-set method. It converges superlinearly from nearby, and need not converge from afar (Qi and
Sun, "A nonsmooth version of Newton's method", 1993).

The iteration is here. Its linear algebra has two forms: the pivoted sparse LU of `newton`, which is
the more accurate, and the much faster LDL' of `interior.system`, which keeps X as a dense block.
"""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from penalized_solvers import deadlines

from ...arrays import Array

_Point = TypeVar("_Point")


class KKTEquations(Protocol[_Point]):
    """The equations in the unknowns (x, v), which are given as one vector."""

    #: The method stops at an error of `goal`, or at `enough` once a step fails to halve the error.
    goal: float
    enough: float

    def evaluate(self, unknowns: Array) -> tuple[_Point, float]:
        """Return the primal-dual point of these unknowns, and its relative error."""

    def advance(self, unknowns: Array, point: _Point) -> Array | None:
        """Take a step from what was last evaluated. Return the new unknowns, or None on failure."""


class NewtonResult(NamedTuple, Generic[_Point]):
    """A primal-dual point, and its relative error in the KKT conditions."""

    point: _Point
    error: float


def semismooth_newton(
    equations: KKTEquations[_Point], unknowns: Array, patience: int, most_steps: int
) -> NewtonResult[_Point]:
    """Take full Newton steps, and return the best point that was reached.

    The error may rise while the active face is being found. So `patience` steps are allowed that
    fail to halve the least error so far.
    """
    point, error = equations.evaluate(unknowns)
    best = NewtonResult(point, np.inf if np.isnan(error) else error)
    for _ in range(most_steps):
        deadlines.check()
        if error <= equations.goal:
            break
        next_unknowns = equations.advance(unknowns, point)
        if next_unknowns is None:
            break
        unknowns = next_unknowns
        point, error = equations.evaluate(unknowns)
        is_setback = not error < best.error / 2
        patience -= is_setback
        if error < best.error:
            best = NewtonResult(point, error)
        if patience < 0 or (is_setback and best.error <= equations.enough):
            break
    return best
