"""A parametric LP or QP, its optimal vertices, and the proof that its solutions end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array
from ...tolerances import TIE_TOL


@dataclass(frozen=True)
class Program:
    """Minimise x'Px / 2 + (c + t dc)'x subject to A x + w = b + t db.

    The first `equalities` entries of w are zero and the others are nonnegative. With multipliers
    z, the optimality conditions are

        P x + A'z + c + t dc = 0,    z >= 0 on the inequalities,    z'w = 0.

    For `plane`, t is a pair of numbers, and dc and db have a row for each.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    dc: Array
    b: Array
    db: Array
    equalities: int

    @property
    def costs(self) -> Array:
        """The row c, and below it the rates dc."""
        return np.vstack([self.c, self.dc])

    @property
    def limits(self) -> Array:
        """The row b, and below it the rates db."""
        return np.vstack([self.b, self.db])

    def without_objective(self) -> "Program":
        """Return the feasibility problem with the same constraints."""
        P = sparse.csc_array(self.P.shape)
        c = np.zeros(self.c.shape)
        dc = np.zeros(self.dc.shape)
        return Program(P, self.A, c, dc, self.b, self.db, self.equalities)


class Vertex(NamedTuple):
    """An optimal point x at t, with its multipliers z and its slacks w."""

    t: float
    x: Array
    z: Array
    w: Array

    def as_batch(self) -> "VertexBatch":
        """Return this vertex as a batch of one."""
        return VertexBatch(*(np.array([part], dtype=float) for part in self))


class VertexBatch(NamedTuple):
    """A batch of consecutive vertices, with a row for each."""

    t: Array
    x: Array
    z: Array
    w: Array


class NoOptimum(Exception):
    """The program has no solution just beyond `t` in the direction `sense`, or at `t` if that is 0.

    `ray` is the certificate. If the status is "infeasible", its z are Farkas multipliers. If it is
    "unbounded", its x is a feasible direction of descent.
    """

    def __init__(self, status: str, t: float, ray: Vertex, sense: float = 0.0) -> None:
        super().__init__(f"{status} {'beyond' if sense else 'at'} {t}")
        self.status = status
        self.t = t
        self.ray = ray
        self.sense = sense


def proven_no_optimum(program: Program, t: float, sense: float, edge: Vertex) -> NoOptimum | None:
    """Return the infeasibility or unboundedness that an unbounded edge proves, or None."""
    claims = (
        ("infeasible", edge.z, program.b, program.db, edge._replace(x=0 * edge.x, w=0 * edge.w)),
        ("unbounded", edge.x, program.c, program.dc, edge._replace(z=0 * edge.z)),
    )
    for status, direction, base, rate, ray in claims:
        terms = sense * rate * direction if sense else np.outer([1, t], direction) * [base, rate]
        if terms.sum() < -TIE_TOL * np.abs(terms).sum():
            return NoOptimum(status, t, ray, sense)
    return None
