"""Arithmetic on coefficient vectors that skips their zeros.

`betas` is one vector, or a dense or CSR matrix with a vector in each row. The kernels index with
unsigned integers, so that numba leaves out its test for negative indices.
"""

import numpy as np
from scipy import sparse

from penalized_solvers import threads
from penalized_solvers.jit.compiling import kernel

from ..arrays import Array, Indices, Matrix
from .design import CentredSparse, dense, stored, take_columns

#: A product of this many multiplications takes less time than finding the columns that it needs.
_SMALL_PRODUCT = 300_000
#: One of this many is split into groups of rows, each of which copies the columns that it needs.
_LARGE_PRODUCT = 8_000_000
#: With this many rows in a group, the product costs several times as much as that copy.
_ROWS_AT_ONCE = 34


def parts(betas: Matrix) -> tuple[Indices, Indices, Array]:
    """Return the CSR arrays of the rows: where each starts, and its columns and values."""
    if not isinstance(betas, np.ndarray):
        return np.asarray(betas.indptr, np.int64), np.asarray(betas.indices, np.int64), betas.data
    rows, columns = np.nonzero(betas)
    starts = np.searchsorted(rows, np.arange(len(betas) + 1))
    return starts, np.ascontiguousarray(columns), betas[rows, columns]


def weighted_norm1(betas: Matrix, weights: Array) -> Array:
    """Return  |b| @ weights  for each row b, without scipy's abs, which sorts rows in place."""
    return _norms(*parts(betas), weights) if sparse.issparse(betas) else np.abs(betas) @ weights


@kernel
def _norms(starts: Indices, columns: Indices, values: Array, weights: Array) -> Array:
    """Return the weighted l1 norm of each row of a CSR matrix."""
    out = np.empty(len(starts) - 1)
    for k in range(len(out)):
        total = 0.0
        for q in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total += abs(values[q]) * weights[np.uint64(columns[q])]
        out[k] = total
    return out


def scale_entries(betas: Matrix, factors: Array) -> Matrix:
    """Multiply each column of `betas` by its factor. Sparse rows stay sparse."""
    if not sparse.issparse(betas):
        return betas * factors
    return sparse.csr_array(
        (betas.data * factors[betas.indices], betas.indices.copy(), betas.indptr.copy()),
        betas.shape,
    )


def times(X: Matrix, betas: Matrix) -> Array:
    """Return X b for each row b, without reading the columns of X that no row uses."""
    if isinstance(X, CentredSparse) and betas.ndim == 2 and np.prod(betas.shape) <= stored(X):
        return dense(betas) @ X.T  # That product skips the unused columns by itself.
    if sparse.issparse(betas):
        return _times_sparse_rows(X, *parts(betas))
    if not isinstance(X, np.ndarray) or betas.size * len(X) <= _SMALL_PRODUCT:
        return betas @ X.T
    used = np.flatnonzero(np.atleast_2d(betas != 0).any(axis=0))
    return betas[..., used] @ X[:, used].T if 3 * len(used) < X.shape[1] else betas @ X.T


def _times_sparse_rows(X: Matrix, starts: Indices, columns: Indices, values: Array) -> Array:
    """Do what `times` does for a CSR matrix. Along a path, early rows need far fewer columns."""
    n, p = X.shape

    def of_rows(their_starts: Indices) -> Array:
        used, narrow = _narrowed(their_starts, columns, values, p)
        return narrow @ (X if len(used) == p else take_columns(X, used)).T

    has_cheap_columns = isinstance(X, np.ndarray) and X.flags.f_contiguous
    if not has_cheap_columns or n * len(values) < _LARGE_PRODUCT:
        return of_rows(starts)
    firsts = range(0, len(starts) - 1, _ROWS_AT_ONCE)
    groups = [starts[first : first + _ROWS_AT_ONCE + 1] for first in firsts]
    # The costliest group goes first, so that the threads finish at about the same time.
    return np.concatenate(threads.each(of_rows, groups[::-1])[::-1])


@kernel
def _narrowed(starts: Indices, columns: Indices, values: Array, p: int) -> tuple[Indices, Array]:
    """Return the columns that some row uses, and the dense rows on those columns alone.

    If half or more are used, all are returned, since selecting them from X would cost more.
    """
    places = np.zeros(p, np.uint64)
    for q in range(np.uint64(starts[0]), np.uint64(starts[-1])):
        places[np.uint64(columns[q])] = 1
    used = np.flatnonzero(places) if 2 * places.sum() < p else np.arange(p)
    for i in range(len(used)):
        places[used[i]] = i
    narrow = np.zeros((len(starts) - 1, len(used)))
    for k in range(len(narrow)):
        for q in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            narrow[k, places[np.uint64(columns[q])]] += values[q]
    return used, narrow


def equalise(beta: Array, rounding: float) -> Array:
    """Make magnitudes within a relative `rounding` of each other exactly equal, in each row.

    Adding 0.0 makes a copy, and turns -0.0 into 0.0.
    """
    magnitudes = np.sort(np.abs(beta))
    gaps = magnitudes[..., 1:] - magnitudes[..., :-1]
    if not ((gaps > 0) & (gaps <= rounding * magnitudes[..., 1:])).any():
        return beta + 0.0
    order = np.argsort(np.abs(beta))
    magnitudes[..., 1:] *= gaps > rounding * magnitudes[..., 1:]
    out = np.empty_like(beta)
    np.put_along_axis(out, order, np.maximum.accumulate(magnitudes, -1), -1)
    return np.sign(beta) * out + 0.0
