"""What the solver asks of each kind of cone, and the answers of the nonnegative orthant."""

import math
from abc import ABC, abstractmethod

import numpy as np

from penalized_solvers.jit.compiling import allocation_free

from ...arrays import Array, Indices

#: Stands in for the infinite ratio of slack to multiplier in a constraint that is idle.
IDLE = 1e14
#: The same in a dense block, whose other directions would be lost to the rounding of more.
_IDLE_IN_A_BLOCK = 1e8


class Kind(ABC):
    """All cones of one kind. Vectors hold only its `rows`.

    A step satisfies  ds + W dz = -q.  The entries of -W are given at the `places`, where numbers
    beyond its rows are further unknowns, one for each of the `signs`, that keep W sparse.
    """

    signs: Array = np.empty(0)

    def __init__(self, rows: slice, degree: int) -> None:
        self.rows, self.degree, self.size = rows, degree, rows.stop - rows.start

    @abstractmethod
    def places(self) -> tuple[Indices, Indices]: ...

    @abstractmethod
    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        """Set z - s = v, on the central path at mu. At mu = 0, they are exactly complementary."""

    @abstractmethod
    def on_face(self, v: Array) -> Array:
        """The entries for a step along the face that splitting v has just given."""

    @abstractmethod
    def scaling(self, z: Array, s: Array) -> Array:
        """The entries for a step from an inner point, where W z = s."""

    @abstractmethod
    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        """Set q for a step to the central path at mu, given the step for q = s (Mehrotra 1992)."""

    @abstractmethod
    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        """How far a step can go within the cones. More than 2 need not be exact."""


class Orthant(Kind):
    def places(self) -> tuple[Indices, Indices]:
        return np.arange(self.size), np.arange(self.size)

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        split_numbers(v, mu, z, s)

    def on_face(self, v: Array) -> Array:
        return (v < 0) * -IDLE

    def scaling(self, z: Array, s: Array) -> Array:
        return -s / z

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        _corrected(z, s, dz, ds, mu, q)

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return _reach(z, s, dz, ds)


@allocation_free
def halves(v: float, mu: float) -> tuple[float, float]:
    """Nonnegative numbers whose difference is v and whose product is mu."""
    larger = (abs(v) + math.sqrt(v * v + 4 * mu)) / 2 if mu else abs(v)
    smaller = mu / larger if mu else 0.0
    return (larger, smaller) if v > 0 else (smaller, larger)


@allocation_free
def split_numbers(v: Array, mu: float, z: Array, s: Array) -> None:
    for i in range(len(v)):
        z[i], s[i] = halves(v[i], mu)


@allocation_free
def _corrected(z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
    for i in range(len(z)):
        q[i] = s[i] + (ds[i] * dz[i] - mu) / z[i]


@allocation_free
def _reach(z: Array, s: Array, dz: Array, ds: Array) -> float:
    steepest = 0.5
    for i in range(len(z)):
        steepest = max(steepest, -dz[i] / z[i], -ds[i] / s[i])
    return 1 / steepest


def face_ratios(shares: Array) -> Array:
    """The eigenvalues of W on a face, from those of the Jacobian of the slacks' projection."""
    return shares / np.maximum(1 - shares, 1 / _IDLE_IN_A_BLOCK)
