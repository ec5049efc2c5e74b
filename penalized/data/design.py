"""Centre, scale and weight a design matrix without making a sparse one dense."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from penalized_solvers import threads
from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, ColumnIndex, Indices, Matrix
from ..limits import require_memory
from .centring import moments_of, write_centred
from .sparse_sums import CentredColumns, centred_gram, rows_times, squared_norms

#: With at least this fraction of its entries stored, a sparse X may be made dense for speed.
FULL = 0.2
#: A block of rows has about this many entries, which fit in the processor's cache.
_BLOCK_ENTRIES = 250_000
#: From this many vectors on, a sparse product is quicker in SIMD lanes than in scipy.
_LEAST_VECTORS = 3


@dataclass(frozen=True)
class CentredSparse:
    """The matrix  raw - outer(ones, means),  as an operator that is never formed.

    `raw` is sparse. `ones` is the intercept's column, which is scaled whenever the rows are.
    """

    raw: sparse.csc_array
    ones: Array
    means: Array

    # Makes numpy hand `array @ self` over to __rmatmul__.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.raw.shape

    @property
    def T(self) -> "CentredSparse":
        return CentredSparse(self.raw.T, self.means, self.ones)

    def __matmul__(self, other: Array) -> Array:
        return self.raw @ other - np.multiply.outer(self.ones, self.means @ other)

    def __rmatmul__(self, other: Array) -> Array:
        if other.shape[1:] == self.shape[:1] and len(other) >= _LEAST_VECTORS:
            is_transposed = self.raw.format == "csr"
            return rows_times(other, _columns(self.T if is_transposed else self), is_transposed)
        return (self.T @ other.T).T

    def __getitem__(self, key: tuple[slice, ColumnIndex]) -> Array:
        """Return X[:, columns] as a dense array. No other form of index is supported."""
        return self.raw[:, key[1]].toarray() - np.outer(self.ones, self.means[key[1]])


def _columns(X: CentredSparse | sparse.csc_array) -> CentredColumns:
    """Return the arrays of X, in the form that kernels take."""
    if not isinstance(X, CentredSparse):
        X = CentredSparse(X, np.zeros(X.shape[0]), np.zeros(X.shape[1]))
    raw = X.raw.tocsc()
    ones, means = (np.ascontiguousarray(array, float) for array in (X.ones, X.means))
    return CentredColumns(raw.indptr, raw.indices, raw.data, ones, means)


def sparse_gram(X: CentredSparse | sparse.csc_array) -> Array:
    """Return X'X as a dense matrix, without making X dense."""
    return centred_gram(_columns(X))


def stored(X: Matrix) -> int:
    """Return the number of entries of X that are held in memory."""
    return int((X.raw if isinstance(X, CentredSparse) else X).size)


def dense(X: Matrix) -> Array:
    """Return X as a dense array. Raises InputError if that would not fit in memory."""
    if isinstance(X, np.ndarray):
        return X
    advice = "The lasso, elastic net, group and concave penalties keep X sparse"
    require_memory(8.0 * X.shape[0] * X.shape[1], "a dense copy of X", advice)
    return X.toarray() if sparse.issparse(X) else X[:, np.arange(X.shape[1])]


def may_be_nonzero(X: Matrix, columns: Indices) -> Indices:
    """Return these columns, less those of a sparse X in which nothing is stored."""
    if isinstance(X, np.ndarray):
        return columns
    starts = (X.raw if isinstance(X, CentredSparse) else X).indptr
    return columns[starts[columns + 1] > starts[columns]]


def row_blocks(X: Matrix) -> list[slice]:
    """Return the blocks of a tall dense X that threads share out. Any other X is one block."""
    n, p = X.shape
    size = max(_BLOCK_ENTRIES // max(p, 1), 2 * p)
    if not isinstance(X, np.ndarray) or n < 2 * size:
        return [slice(None)]
    return threads.slices(n, size)


def threads_for(X: Matrix) -> AbstractContextManager[object]:
    """Return the context for several passes over X, so that they all use the same threads."""
    # A sparse X shares out nothing here, but long vectors would set the threads of BLAS spinning.
    is_large = X.shape[0] * X.shape[1] >= 2 * _BLOCK_ENTRIES
    return threads.in_place_of_blas() if is_large else nullcontext()


def triangle(rows: Array) -> Array:
    """Return the R of a Householder QR factorisation, without forming Q. `rows` may be spoilt."""
    size = min(rows.shape)
    if not size:
        return rows
    return np.triu(lapack.dgeqrt(min(32, size), rows, overwrite_a=True)[0][:size])


def _layout(X: Array) -> Literal["F", "K"]:
    """Return the memory order for a copy: by columns, since X is read so unless it is tall."""
    return "F" if len(X) <= 2 * X.shape[1] else "K"


def copied(X: Matrix) -> Matrix:
    """Return a copy of X, in the memory order in which the solvers read it."""
    return X.copy(_layout(X)) if isinstance(X, np.ndarray) else X.copy()


def empty_like(X: Array) -> Array:
    """Return room for a copy of X, in the memory order in which the solvers read it."""
    return np.empty_like(X, float, _layout(X))


def centre(X: Matrix, weights: Array | None) -> tuple[Matrix, Array]:
    """Return X centred, and its weighted means. A constant column becomes zero."""
    if isinstance(X, CentredSparse):
        centred, means = centre(X.raw, weights)
        return centred, means - X.means
    if sparse.issparse(X):
        return _centre_sparse(X, weights)
    moments = moments_of(X, weights)
    return write_centred(X, moments, np.ones(X.shape[1]), empty_like(X)), moments.means


def _centre_sparse(X: sparse.csc_array, weights: Array | None) -> tuple[CentredSparse, Array]:
    """Do what `centre` does. X is copied only if some of its entries must change."""
    n, counts = X.shape[0], np.diff(X.indptr)
    fractions = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    means = leftover = fractions @ X
    # A column with no zeros is centred explicitly. That costs no sparsity, and avoids
    # cancellation if its mean is large, as a timestamp's is.
    if (counts == n).any():
        shifts, X = np.where(counts == n, means, 0.0), X.copy()
        X.data -= np.repeat(shifts, counts)
        leftover = fractions @ X
        means = shifts + leftover
    centred = CentredSparse(X, np.ones(n), leftover)
    varies = column_norms(centred, fractions) > np.sqrt(n) * SUM_NOISE * np.abs(means)
    return centred if varies[counts > 0].all() else scale_columns(centred, 1.0 * varies), means


def column_norms(X: Matrix, weights: Array | None = None) -> Array:
    """Return the weighted Euclidean norm of each column."""
    if isinstance(X, np.ndarray):

        def squares_of(rows: slice) -> Array:
            if weights is None:
                return np.einsum("ij,ij->j", X[rows], X[rows])
            return np.einsum("i,ij,ij->j", weights[rows], X[rows], X[rows])

        return np.sqrt(threads.total(squares_of, row_blocks(X)))
    row_weights = np.ones(X.shape[0]) if weights is None else np.ascontiguousarray(weights, float)
    return np.sqrt(squared_norms(_columns(X), row_weights))


def scale_columns(X: Matrix, factors: Array) -> Matrix:
    """Return X diag(factors)."""
    if isinstance(X, CentredSparse):
        return CentredSparse(scale_columns(X.raw, factors), X.ones, X.means * factors)
    if not sparse.issparse(X):
        return X * factors
    X = X.tocsc()
    values = np.repeat(np.asarray(factors, float), np.diff(X.indptr))
    values *= X.data
    scaled = sparse.csc_array((values, X.indices.copy(), X.indptr.copy()), X.shape)
    if not values.all():
        scaled.eliminate_zeros()
    return scaled


def scale_rows(X: Matrix, factors: Array) -> Matrix:
    """Return diag(factors) X."""
    if isinstance(X, CentredSparse):
        return CentredSparse(scale_rows(X.raw, factors), X.ones * factors, X.means)
    return (sparse.diags_array(factors) @ X).tocsc() if sparse.issparse(X) else X * factors[:, None]


def take_rows(X: Matrix, rows: Indices) -> Matrix:
    """Return some rows of X. A centred sparse matrix keeps the means of all its rows."""
    if isinstance(X, CentredSparse):
        return CentredSparse(X.raw[rows], X.ones[rows], X.means)
    if isinstance(X, np.ndarray) and X.flags.f_contiguous:
        return X.T.take(rows, axis=1).T  # Indexing would change the memory order, which is slow.
    return X[rows]


def take_columns(X: Matrix, columns: Indices) -> Matrix:
    """Return some columns of X, stored as X is."""
    if isinstance(X, CentredSparse):
        return CentredSparse(X.raw[:, columns], X.ones, X.means[columns])
    return X[:, columns]
