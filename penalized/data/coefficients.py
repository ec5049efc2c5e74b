"""Products, scalings and ties of rows of coefficients, dense or sparse, that skip the zeros."""

import numpy as np
from scipy import sparse

from penalized_solvers.jit.compiling import kernel

from ..arrays import Array, Indices, Matrix


def parts(betas: Matrix) -> tuple[Indices, Indices, Array]:
    """Where each row starts, and the columns and values of its entries."""
    if not isinstance(betas, np.ndarray):
        return np.asarray(betas.indptr, np.int64), np.asarray(betas.indices, np.int64), betas.data
    rows, columns = np.nonzero(betas)
    starts = np.searchsorted(rows, np.arange(len(betas) + 1))
    return starts, np.ascontiguousarray(columns), betas[rows, columns]


def weighted_norm1(betas: Matrix, weights: Array) -> Array:
    """|b| @ weights for one b or for each row b. scipy's abs() would sort the rows in place."""
    return _norms(*parts(betas), weights) if sparse.issparse(betas) else np.abs(betas) @ weights


@kernel
def _norms(starts: Indices, columns: Indices, values: Array, weights: Array) -> Array:
    out = np.empty(len(starts) - 1)
    for k in range(len(out)):
        total = 0.0
        for q in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total += abs(values[q]) * weights[np.uint64(columns[q])]
        out[k] = total
    return out


def scale_entries(betas: Matrix, factors: Array) -> Matrix:
    """Multiply each column of some rows of coefficients, keeping their format."""
    if not sparse.issparse(betas):
        return betas * factors
    return sparse.csr_array(
        (betas.data * factors[betas.indices], betas.indices.copy(), betas.indptr.copy()),
        betas.shape,
    )


def times(X: Matrix, betas: Matrix) -> Array:
    """X b for one b or for each row b, skipping the columns that none of them uses."""
    if not isinstance(X, np.ndarray):
        return (betas.toarray() if sparse.issparse(betas) else betas) @ X.T
    if sparse.issparse(betas):
        used, narrow = _narrowed(*parts(betas), X.shape[1])
        return narrow @ (X if len(used) == X.shape[1] else X[:, used]).T
    used = np.flatnonzero(np.atleast_2d(betas != 0).any(axis=0))
    return betas[..., used] @ X[:, used].T if 3 * len(used) < X.shape[1] else betas @ X.T


@kernel
def _narrowed(starts: Indices, columns: Indices, values: Array, p: int) -> tuple[Indices, Array]:
    """The columns in use, or all if that is most of them, and the rows on just those."""
    places = np.zeros(p, np.uint64)
    for q in range(len(columns)):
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
    """Make magnitudes that differ only by rounding exactly equal, in one row or in each."""
    sizes = np.sort(np.abs(beta))
    gaps = sizes[..., 1:] - sizes[..., :-1]
    if not ((gaps > 0) & (gaps <= rounding * sizes[..., 1:])).any():
        return beta + 0.0
    order = np.argsort(np.abs(beta))
    sizes[..., 1:] *= gaps > rounding * sizes[..., 1:]
    out = np.empty_like(beta)
    np.put_along_axis(out, order, np.maximum.accumulate(sizes, -1), -1)
    return np.sign(beta) * out + 0.0
