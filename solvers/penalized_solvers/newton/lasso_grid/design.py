"""Products with chosen columns of a chunk of X, in single or in double precision.

The kernels of `linalg.products` want each column to be contiguous, so X is copied, as its
transpose. In single precision that takes half the memory of X. Products in double precision are
then rare, and only the columns that they need are copied. If those are many, X is read in place.
"""

import numpy as np

from ...common import Array, Indices
from ...linalg.products import aligned_matrix, combinations, inner_products

#: At most this fraction of the columns is copied in double precision, beside the single copy.
_MOST_COPIED = 0.4
#: A transposition takes this many rows of X at a time, which stay in the cache.
_TRANSPOSED_ROWS = 128


class DesignChunk:
    """Some rows of X, with a column of ones for the intercept after its last column."""

    def __init__(self, X: Array) -> None:
        self._X = X
        #: The transpose of all columns, in the working precision.
        self._whole = np.empty((0, 0))
        #: The transpose of some columns in double precision, and each column's row in it, or -1.
        self._part = np.empty((0, 0))
        self._places = np.full(X.shape[1] + 1, -1)

    def use_precision(self, is_single: bool) -> None:
        """Set the working precision, in which all products are computed unless they are exact."""
        n, p = self._X.shape
        self._whole = self._part = np.empty((0, 0))  # This frees them before the next is made.
        self._whole = aligned_matrix(p + 1, n, np.float32 if is_single else np.float64)
        _transpose(self._X, self._whole[:p])
        self._whole[p, :n] = 1.0

    def take(self, columns: Indices) -> Array:
        """Return a copy of these columns, as rows."""
        return self._whole[columns][:, : len(self._X)]

    def times(self, coefficients: Array, columns: Indices, is_exact: bool = False) -> Array:
        """Return  coefficients @ X[:, columns].T."""
        n, p = self._X.shape
        if stored := self._stored(columns, is_exact):
            return combinations(coefficients, *stored, n)
        spread = np.zeros((len(coefficients), p + 1))
        spread[:, columns] = coefficients
        if self._X.flags.c_contiguous:
            return inner_products(spread[:, :p], self._X, np.arange(n)) + spread[:, p:]
        return spread[:, :p] @ self._X.T + spread[:, p:]

    def products(self, vectors: Array, columns: Indices, is_exact: bool = False) -> Array:
        """Return  vectors @ X[:, columns]."""
        n, p = self._X.shape
        if stored := self._stored(columns, is_exact):
            return inner_products(vectors, *stored)
        if self._X.flags.c_contiguous:
            products = combinations(vectors, self._X, np.arange(n), p)
        else:
            products = vectors @ self._X
        return np.column_stack([products, vectors.sum(axis=1)]).take(columns, axis=1)

    def _stored(self, columns: Indices, is_exact: bool) -> tuple[Array, Indices] | None:
        """Return a matrix that has these columns as rows, and which rows. None means too many."""
        if not is_exact or self._whole.dtype == np.float64:
            return self._whole, columns
        n, p = self._X.shape
        capacity = int(_MOST_COPIED * p)
        if len(columns) > capacity:
            self._part = np.empty((0, 0))
            return None
        missing = columns[self._places[columns] < 0]
        used = int(self._places.max()) + 1
        if not len(self._part) or used + len(missing) > capacity:
            self._part = self._part if len(self._part) else aligned_matrix(capacity, n, np.float64)
            self._places[:] = -1
            missing = columns
            used = 0
        if len(missing):
            missing = np.sort(missing)
            new = self._part[used : used + len(missing)]
            _transpose(self._X[:, np.minimum(missing, p - 1)], new)
            new[missing == p, :n] = 1.0
            self._places[missing] = np.arange(used, used + len(missing))
        return self._part, self._places[columns]


def _transpose(X: Array, out: Array) -> None:
    """Write the transpose of X into the first columns of `out`."""
    for start in range(0, len(X), _TRANSPOSED_ROWS):
        block = X[start : start + _TRANSPOSED_ROWS]
        out[:, start : start + len(block)] = block.T
