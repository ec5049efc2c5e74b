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

#: With at least this fraction of its entries stored, a sparse X may be made dense for speed.
FULL = 0.2
#: A block of rows has about this many entries, which fit in the processor's cache.
_BLOCK_ENTRIES = 250_000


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
        return (self.T @ other.T).T

    def __getitem__(self, key: tuple[slice, ColumnIndex]) -> Array:
        """Return X[:, columns] as a dense array. No other form of index is supported."""
        return self.raw[:, key[1]].toarray() - np.outer(self.ones, self.means[key[1]])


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


def row_blocks(X: Matrix) -> list[slice]:
    """Return the blocks of a tall dense X that threads share out. Any other X is one block."""
    n, p = X.shape
    size = max(_BLOCK_ENTRIES // max(p, 1), 2 * p)
    if not isinstance(X, np.ndarray) or n < 2 * size:
        return [slice(None)]
    return [slice(start, start + size) for start in range(0, n, size)]


def threads_for(X: Matrix) -> AbstractContextManager[object]:
    """Return the context for several passes over X, so that they all use the same threads."""
    is_large = isinstance(X, np.ndarray) and X.size >= 2 * _BLOCK_ENTRIES
    return threads.in_place_of_blas() if is_large else nullcontext()


def triangle(rows: Array) -> Array:
    """Return the R of a Householder QR factorisation, without forming Q. `rows` may be spoilt."""
    size = min(rows.shape)
    if not size:
        return rows
    return np.triu(lapack.dgeqrt(min(32, size), rows, overwrite_a=True)[0][:size])


def _layout(X: Array) -> Literal["F", "K"]:
    """Return the memory order for a copy: by columns if X is wide, since it is read so."""
    return "F" if X.shape[1] > X.shape[0] else "K"


def copied(X: Matrix) -> Matrix:
    """Return a copy of X, in the memory order in which the solvers read it."""
    return X.copy(_layout(X)) if isinstance(X, np.ndarray) else X.copy()


def empty_like(X: Array) -> Array:
    """Return room for a copy of X, in the memory order in which the solvers read it."""
    return np.empty_like(X, float, _layout(X))


def centre(X: Matrix, weights: Array | None) -> tuple[Matrix, Array]:
    """Return a centred copy of X, and its weighted means. A constant column becomes zero."""
    if isinstance(X, CentredSparse):
        centred, means = centre(X.raw, weights)
        return centred, means - X.means
    n = X.shape[0]
    fractions = np.full(n, 1 / n) if weights is None else weights / weights.sum()
    if sparse.issparse(X):
        means = fractions @ X
        # A column with no zeros is centred explicitly. That costs no sparsity, and avoids
        # cancellation if its mean is large, as a timestamp's is.
        counts, X = np.diff(X.indptr), X.copy()
        X.data -= np.repeat(shift := np.where(counts == n, means, 0.0), counts)
        centred = CentredSparse(X, np.ones(n), fractions @ X)
        means = shift + centred.means
        varies = column_norms(centred, fractions) > np.sqrt(n) * SUM_NOISE * np.abs(means)
        return scale_columns(centred, 1.0 * varies), means
    moments = moments_of(X, weights)
    return write_centred(X, moments, 1.0, empty_like(X)), moments.means


def column_norms(X: Matrix, weights: Array | None = None) -> Array:
    """Return the weighted Euclidean norm of each column."""
    if isinstance(X, np.ndarray):

        def squares_of(rows: slice) -> Array:
            if weights is None:
                return np.einsum("ij,ij->j", X[rows], X[rows])
            return np.einsum("i,ij,ij->j", weights[rows], X[rows], X[rows])

        return np.sqrt(threads.total(squares_of, row_blocks(X)))
    n, p = X.shape
    w = np.ones(n) if weights is None else weights
    raw, ones, means = (X, np.zeros(n), np.zeros(p)) if sparse.issparse(X) else vars(X).values()
    counts, rows = np.diff(raw.indptr), raw.indices
    squares = np.square(raw.data - ones[rows] * np.repeat(means, counts))
    stored = _column_sums(squares if weights is None else w[rows] * squares, raw.indptr)
    absent = w @ ones**2 - _column_sums((w * ones**2)[rows], raw.indptr)
    return np.sqrt(stored + np.where(counts < n, absent.clip(0), 0.0) * means**2)


def _column_sums(entries: Array, starts: Indices) -> Array:
    """Return the sum of each column of a CSC matrix, given its entries and where columns start."""
    sums, is_filled = np.zeros(len(starts) - 1), np.diff(starts) > 0
    sums[is_filled] = np.add.reduceat(entries, starts[:-1][is_filled])
    return sums


def scale_columns(X: Matrix, factors: Array) -> Matrix:
    """Return X diag(factors)."""
    if isinstance(X, CentredSparse):
        return CentredSparse(scale_columns(X.raw, factors), X.ones, X.means * factors)
    if not sparse.issparse(X):
        return X * factors
    scaled = sparse.csc_array(X, dtype=float, copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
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
