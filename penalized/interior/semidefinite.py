"""One semidefinite cone, with Nesterov and Todd's scaling. Its W is a dense block."""

import numpy as np

from ..arrays import TINY, Array, Indices
from ..conic.curved import split_semidefinite
from ..conic.program import unpacking
from .kind import Kind, face_ratios, halves


class Semidefinite(Kind):
    def __init__(self, rows: slice, order: int) -> None:
        super().__init__(rows, order)
        self._unpack, self._upper = unpacking(order), np.triu_indices(self.size)
        self._pack = self._unpack.T.tocsr()

    def _square(self, packed: Array) -> Array:
        return (self._unpack @ packed).reshape(self.degree, self.degree)

    def places(self) -> tuple[Indices, Indices]:
        return self._upper[0], self._upper[1]

    def split(self, v: Array, mu: float) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(self._square(v))
        z, s = (self._pack @ ((vectors * part) @ vectors.T).ravel() for part in halves(values, mu))
        return z, s

    def on_face(self, v: Array) -> Array:
        return -face_ratios(split_semidefinite(-v, self.degree, True).jacobians)[0][self._upper]

    def scaling(self, z: Array, s: Array) -> Array:
        """R' Z R and inv(R) S inv(R)' are one diagonal matrix."""
        z_root, s_root = (_root(self._square(part)) for part in (z, s))
        left, self._diagonal, right = np.linalg.svd(z_root.T @ s_root)
        self._R = s_root @ right.T / np.sqrt(self._diagonal)
        self._inverse = (z_root @ left / np.sqrt(self._diagonal)).T
        middle = self._R @ self._R.T
        return -(self._pack @ (self._pack @ np.kron(middle, middle)).T)[self._upper]

    def _scaled(self, dz: Array, ds: Array) -> tuple[Array, Array]:
        R, inverse = self._R, self._inverse
        return R.T @ self._square(dz) @ R, inverse @ self._square(ds) @ inverse.T

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float) -> Array:
        product = np.matmul(*self._scaled(dz, ds)) - mu * np.eye(self.degree)
        quotient = (product + product.T) / np.add.outer(self._diagonal, self._diagonal)
        return s + self._pack @ (self._R @ quotient @ self._R.T).ravel()

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        roots = np.sqrt(np.outer(self._diagonal, self._diagonal))
        return -1 / min(np.linalg.eigvalsh(np.array(self._scaled(dz, ds)) / roots).min(), -0.5)


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(TINY))
