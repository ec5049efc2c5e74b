"""Products with chosen columns of a chunk of X, in single or in double precision.

The kernels of `linalg.products` want each column to be contiguous, so X is copied, as its
transpose. In single precision that takes half the memory of X. Exact products are then rare, and
read X itself, in whichever order it is stored.

The products serve the proximal quasi-Newton method that `batch` states and cites.
"""

import numpy as np

from ...common import Array, Indices
from ...jit.lanes import padded_matrix
from ...linalg.products import combinations, inner_products

#: An X that is stored by rows is transposed this many rows at a time, which stay in the cache.
_TRANSPOSED_ROWS = 128


class DesignChunk:
    """Some rows of X, with a column of ones for the intercept after its last column."""

    def __init__(self, X: Array) -> None:
        self._X = X
        self._transpose = np.empty((0, 0))

    def use_precision(self, is_single_precision: bool) -> None:
        """Set the working precision, in which all products are computed unless they are exact."""
        n, p = self._X.shape
        del self._transpose  # The old copy is freed before the new one is made.
        self._transpose = padded_matrix(p + 1, n, np.float32 if is_single_precision else np.float64)
        step = _TRANSPOSED_ROWS if self._X.flags.c_contiguous else n
        for start in range(0, n, step):
            rows = slice(start, min(start + step, n))
            self._transpose[:p, rows] = self._X[rows].T
        self._transpose[p, :n] = 1.0

    def take(self, columns: Indices) -> Array:
        """Return a copy of these columns, as rows."""
        return self._transpose[columns][:, : len(self._X)]

    def times(self, coefficients: Array, columns: Indices, is_exact: bool = False) -> Array:
        """Return  coefficients @ X[:, columns].T."""
        X = self._X
        n, p = X.shape
        if not is_exact:
            return combinations(coefficients, self._transpose, columns, n)
        on_all = np.zeros((len(coefficients), p + 1))
        on_all[:, columns] = coefficients
        if X.flags.f_contiguous:
            fitted = combinations(on_all[:, :p], X.T, np.arange(p), n)
        elif X.flags.c_contiguous:
            fitted = inner_products(on_all[:, :p], X, np.arange(n))
        else:
            fitted = on_all[:, :p] @ X.T
        fitted += on_all[:, p:]
        return fitted

    def products(self, vectors: Array, columns: Indices, is_exact: bool = False) -> Array:
        """Return  vectors @ X[:, columns]."""
        X = self._X
        n, p = X.shape
        if not is_exact:
            return inner_products(vectors, self._transpose, columns)
        stand_ins = np.minimum(columns, p - 1)  # The intercept's product is replaced below.
        if X.flags.f_contiguous:
            products = inner_products(vectors, X.T, stand_ins)
        elif X.flags.c_contiguous:
            products = combinations(vectors, X, np.arange(n), p).take(stand_ins, axis=1)
        else:
            products = (vectors @ X).take(stand_ins, axis=1)
        if (is_intercept := columns == p).any():
            products[:, is_intercept] = vectors.sum(axis=1, keepdims=True)
        return products
