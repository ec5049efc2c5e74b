"""What the interior-point method needs of each kind of cone, and the nonnegative orthant.

Every step satisfies the linearised complementarity condition  ds + W dz = -q.  A kind of cone
supplies W and q. For the orthant, W is diag(s / z) at an interior point. On a face it is 0 for the
active constraints, and huge for the inactive ones.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from penalized_solvers.jit.compiling import allocation_free

from ...arrays import Array, Indices

#: An inactive constraint has an infinite ratio of slack to multiplier. This is used in its place.
INACTIVE = 1e14
#: A dense block of W uses this smaller ratio, or rounding error would swamp its other eigenvalues.
_INACTIVE_IN_A_BLOCK = 1e8


class ConeGroup(ABC):
    """All the cones of one kind. The vectors that its methods take hold only its `rows`.

    A group may add extra unknowns to the KKT matrix, to keep a W of low rank plus diagonal sparse.
    `signs` has the sign of each one's pivot, and the indices that `places` returns number them
    after the group's rows.
    """

    signs: Array = np.empty(0)

    def __init__(self, rows: slice, degree: int) -> None:
        self.rows = rows
        self.degree = degree
        self.size = rows.stop - rows.start

    @abstractmethod
    def places(self) -> tuple[Indices, Indices]:
        """Return the rows and the columns of the entries of -W, in one triangle."""

    @abstractmethod
    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        """Set z and s so that z - s = v, on the central path at mu. At mu = 0, z's is exactly 0."""

    @abstractmethod
    def face_entries(self, v: Array) -> Array:
        """Return the entries of -W for a Newton step on the face of v, which was just `split`."""

    @abstractmethod
    def scaling_entries(self, z: Array, s: Array) -> Array:
        """Return the entries of -W at an interior point, where W z = s."""

    @abstractmethod
    def corrector(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        """Set q for a step to the central path at mu, given the predictor step (dz, ds)."""

    @abstractmethod
    def max_step(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        """Return the longest step that stays in the cones. Above 2, it need not be exact."""


class Orthant(ConeGroup):
    """The linear inequalities: z >= 0 and s >= 0."""

    def places(self) -> tuple[Indices, Indices]:
        return np.arange(self.size), np.arange(self.size)

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        split_numbers(v, mu, z, s)

    def face_entries(self, v: Array) -> Array:
        return (v < 0) * -INACTIVE

    def scaling_entries(self, z: Array, s: Array) -> Array:
        return -s / z

    def corrector(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        _corrector(z, s, dz, ds, mu, q)

    def max_step(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return _max_step(z, s, dz, ds)


@allocation_free
def split_number(v: float, mu: float) -> tuple[float, float]:
    """Return the nonnegative numbers whose difference is v and whose product is mu."""
    larger = (abs(v) + math.sqrt(v * v + 4 * mu)) / 2 if mu else abs(v)
    smaller = mu / larger if mu else 0.0
    return (larger, smaller) if v > 0 else (smaller, larger)


@allocation_free
def split_numbers(v: Array, mu: float, z: Array, s: Array) -> None:
    """Apply `split_number` to each entry of v, and write the results to z and s."""
    for i in range(len(v)):
        z[i], s[i] = split_number(v[i], mu)


@allocation_free
def _corrector(z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
    for i in range(len(z)):
        q[i] = s[i] + (ds[i] * dz[i] - mu) / z[i]


@allocation_free
def _max_step(z: Array, s: Array, dz: Array, ds: Array) -> float:
    # Starting from 1 / 2 caps the step length at 2.
    inverse_length = 0.5
    for i in range(len(z)):
        inverse_length = max(inverse_length, -dz[i] / z[i], -ds[i] / s[i])
    return 1 / inverse_length


def face_ratios(eigenvalues: Array) -> Array:
    """Return the eigenvalues of W on a face, given those of the projection's Jacobian."""
    return eigenvalues / np.maximum(1 - eigenvalues, 1 / _INACTIVE_IN_A_BLOCK)
