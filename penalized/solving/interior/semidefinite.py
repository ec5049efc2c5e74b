"""One semidefinite cone, with Nesterov-Todd scaling.

The scaling is a matrix R for which R' Z R and inv(R) S inv(R)' are the same diagonal matrix. It
comes from the Cholesky factors of Z and S and one SVD (Todd, Toh and Tutuncu, "On the Nesterov-Todd
direction in semidefinite programming", 1998). W takes Z to R R' Z R R', and is a dense block.
"""

import numpy as np
from scipy.linalg import lapack

from ...arrays import TINY, Array, Indices
from ...cone.packing import eigendecomposition, packing_of
from ..conic.curved import semidefinite_spectrum
from .cones import ConeGroup, face_ratios, split_numbers


class SemidefiniteCone(ConeGroup):
    """z and s are packed matrices Z and S of this order."""

    def __init__(self, rows: slice, order: int) -> None:
        super().__init__(rows, order)
        self._packing = packing_of(order)
        self._upper = np.triu_indices(self.size)

    def places(self) -> tuple[Indices, Indices]:
        rows, columns = self._upper
        return rows, columns

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        values, vectors = self._last_spectrum = eigendecomposition(self._packing.unpack(v))
        parts = np.empty((2, self.degree))  # the eigenvalues of Z and of S
        split_numbers(values, mu, *parts)
        for part, out in zip(parts, (z, s), strict=True):
            out[:] = self._packing.pack((vectors * part) @ vectors.T)

    def face_entries(self, v: Array) -> Array:
        values, vectors = self._last_spectrum
        eigenvectors, eigenvalues = semidefinite_spectrum(-values, vectors)
        return ((eigenvectors.T * -face_ratios(eigenvalues)) @ eigenvectors)[self._upper]

    def scaling_entries(self, z: Array, s: Array) -> Array:
        """Return the entries of -W, and keep R for the corrector and the step length."""
        z_root = _root(self._packing.unpack(z))
        s_root = _root(self._packing.unpack(s))
        left, diagonal, right, _ = lapack.dgesdd(z_root.T @ s_root)
        roots = np.sqrt(diagonal)
        self._R = s_root @ right.T / roots
        self._inverse = (z_root @ left / roots).T
        self._sums = diagonal + diagonal[:, None]
        self._means = roots * roots[:, None]
        return -self._packing.congruence(self._R @ self._R.T)[self._upper]

    def _scaled(self, dz: Array, ds: Array) -> tuple[Array, Array]:
        """Return the two steps as matrices in the scaled space, where Z and S are equal."""
        R = self._R
        inverse = self._inverse
        unpack = self._packing.unpack
        return R.T @ unpack(dz) @ R, inverse @ unpack(ds) @ inverse.T

    def corrector(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        product = np.matmul(*self._scaled(dz, ds))
        product.flat[:: self.degree + 1] -= mu
        q[:] = s + self._packing.pack(self._R @ ((product + product.T) / self._sums) @ self._R.T)

    def max_step(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        least_eigenvalues = (
            eigendecomposition(step / self._means, False)[0][0] for step in self._scaled(dz, ds)
        )
        # The bound of -1 / 2 caps the step length at 2.
        return -1 / min(*least_eigenvalues, -0.5)


def _root(matrix: Array) -> Array:
    """Return an F with F F' = matrix. If Cholesky fails by rounding, eigenvalues are clipped."""
    factor, failure = lapack.dpotrf(matrix, lower=True)
    if not failure:
        return factor
    values, vectors = eigendecomposition(matrix)
    return vectors * np.sqrt(np.maximum(values, TINY))
