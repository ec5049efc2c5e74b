"""What the solver asks of each kind of cone, and the answers of the nonnegative orthant."""

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Array, Indices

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
    def split(self, v: Array, mu: float) -> tuple[Array, Array]:
        """z and s with z - s = v, on the central path at mu. At mu = 0, exactly complementary."""

    @abstractmethod
    def on_face(self, v: Array) -> Array:
        """The entries for a step along the face that splitting v has just given."""

    @abstractmethod
    def scaling(self, z: Array, s: Array) -> Array:
        """The entries for a step from an inner point, where W z = s."""

    @abstractmethod
    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float) -> Array:
        """q for a step to the central path at mu, given the step for q = s (Mehrotra 1992)."""

    @abstractmethod
    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        """How far a step can go within the cones. More than 2 need not be exact."""


class Orthant(Kind):
    def places(self) -> tuple[Indices, Indices]:
        return np.arange(self.size), np.arange(self.size)

    def split(self, v: Array, mu: float) -> tuple[Array, Array]:
        return halves(v, mu)

    def on_face(self, v: Array) -> Array:
        return np.where(v >= 0, 0.0, -IDLE)

    def scaling(self, z: Array, s: Array) -> Array:
        return -s / z

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float) -> Array:
        return s + (ds * dz - mu) / z

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return -1 / min((dz / z).min(), (ds / s).min(), -0.5)


def halves(v: Array, mu: float) -> tuple[Array, Array]:
    """Nonnegative numbers whose difference is v and whose product is mu."""
    if mu == 0:
        return np.maximum(v, 0.0), np.maximum(-v, 0.0)
    larger = (np.abs(v) + np.sqrt(v * v + 4 * mu)) / 2
    return np.where(v > 0, larger, mu / larger), np.where(v > 0, mu / larger, larger)


def face_ratios(jacobians: Array) -> Array:
    """W on a face, from the Jacobians of the slacks' projections."""
    shares, vectors = np.linalg.eigh(jacobians)
    shares = shares.clip(0, 1)
    ratios = shares / np.maximum(1 - shares, 1 / _IDLE_IN_A_BLOCK)
    return (vectors * ratios[:, None]) @ vectors.transpose(0, 2, 1)
