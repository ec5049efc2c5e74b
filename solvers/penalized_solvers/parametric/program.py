"""A parametric QP, and its optimality conditions as one linear system."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import Array, Mask

#: Columns that follow the 2 * size columns of `Program.system`, as offsets from their end.
PARAMETER, CONSTANT, COVER, TILT = range(4)


@dataclass(frozen=True)
class Program:
    """Minimise x'Px / 2 + (c + t dc)'x subject to A x + w = b + t db.

    The first `equalities` entries of w are zero and the others are nonnegative. With multipliers
    z, the optimality conditions are

        [P A'] [x]   [v]       [ dc]   [-c]
        [A 0 ] [z] + [w] + t * [-db] = [ b],    v = 0,  z >= 0,  z'w = 0.

    Unknown i and unknown i + size are complementary: at most one of them is basic.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    dc: Array
    b: Array
    db: Array
    equalities: int

    @property
    def size(self) -> int:
        return len(self.c) + len(self.b)

    @cached_property
    def system(self) -> sparse.csc_array:
        """The columns of x, z, v and w."""
        kkt = sparse.block_array([[self.P, self.A.T], [self.A, None]])
        return sparse.hstack([kkt, sparse.eye_array(self.size)], format="csc")

    def extra_columns(self) -> Array:
        """PARAMETER and CONSTANT as rows, and room for COVER and TILT."""
        columns = np.zeros((4, self.size))
        columns[PARAMETER] = np.concatenate([self.dc, -self.db])
        columns[CONSTANT] = np.concatenate([-self.c, self.b])
        return columns

    @cached_property
    def bounded(self) -> Mask:
        """Which unknowns must stay nonnegative."""
        half = np.arange(self.size) >= len(self.c) + self.equalities
        return np.concatenate([half, half, np.zeros(4, dtype=bool)])


class Vertex(NamedTuple):
    """An optimal point with its multipliers and slacks."""

    t: float
    x: Array
    z: Array
    w: Array


class Boundary(Exception):
    """The program has no solution beyond `t`. `ray` is the direction that proves it."""

    def __init__(self, status: str, t: float, ray: Vertex | None) -> None:
        super().__init__(f"{status} beyond {t}")
        self.status, self.t, self.ray = status, t, ray
