"""A parametric QP, and what tracing it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array
from ...tolerances import TIE


@dataclass(frozen=True)
class Program:
    """Minimise x'Px / 2 + (c + t dc)'x subject to A x + w = b + t db.

    The first `equalities` entries of w are zero and the others are nonnegative. With multipliers
    z, the optimality conditions are

        P x + A'z + c + t dc = 0,    z >= 0 on the inequalities,    z'w = 0.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    dc: Array
    b: Array
    db: Array
    equalities: int

    def without_objective(self) -> "Program":
        nothing = np.zeros(len(self.c))
        P = sparse.csc_array(self.P.shape)
        return Program(P, self.A, nothing, nothing, self.b, self.db, self.equalities)


class Vertex(NamedTuple):
    """An optimal point with its multipliers and slacks."""

    t: float
    x: Array
    z: Array
    w: Array

    def alone(self) -> "Stretch":
        return Stretch(*(np.array([part], dtype=float) for part in self))


class Stretch(NamedTuple):
    """Consecutive vertices, a row for each."""

    t: Array
    x: Array
    z: Array
    w: Array


class Boundary(Exception):
    """The program has no solution just beyond `t` toward `sense`, or at `t` if that is 0.

    `ray` proves it: by Farkas's multipliers z if the status is "infeasible", and by a direction of
    descent x if it is "unbounded".
    """

    def __init__(self, status: str, t: float, ray: Vertex, sense: float = 0.0) -> None:
        super().__init__(f"{status} {'beyond' if sense else 'at'} {t}")
        self.status, self.t, self.ray, self.sense = status, t, ray, sense


def proven_boundary(program: Program, t: float, sense: float, edge: Vertex) -> Boundary | None:
    """What an endless edge proves, if anything."""
    claims = (
        ("infeasible", edge.z, program.b, program.db, edge._replace(x=0 * edge.x, w=0 * edge.w)),
        ("unbounded", edge.x, program.c, program.dc, edge._replace(z=0 * edge.z)),
    )
    for status, direction, base, rate, ray in claims:
        terms = sense * rate * direction if sense else np.outer([1, t], direction) * [base, rate]
        if terms.sum() < -TIE * np.abs(terms).sum():
            return Boundary(status, t, ray, sense)
    return None
