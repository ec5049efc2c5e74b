"""Products and norms of  raw - outer(ones, means),  where `raw` is a CSC matrix.

The products take several vectors at once, one in each lane of a SIMD vector, so that each nonzero
is read once for all of them. Each kernel has a version in scipy or numpy at the end of the file,
which is used until the kernel is compiled.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from penalized_solvers.jit import lanes
from penalized_solvers.jit.compiling import kernel, until_compiled
from penalized_solvers.jit.lanes import WIDTH, load, store

from ..arrays import Array

#: `centred_gram` adds up this many terms at a time. In one long sum of equal terms, as indicator
#: columns give, the rounding errors would all have one sign.
_TERMS_OF_A_SUM = 256


class CentredColumns(NamedTuple):
    """The matrix above. Column j of `raw` has values[starts[j] : starts[j + 1]] in those `rows`."""

    starts: NDArray[np.integer]
    rows: NDArray[np.integer]
    values: Array
    ones: Array
    means: Array


def rows_times(vectors: Array, X: CentredColumns, is_transposed: bool) -> Array:
    """Return  vectors @ X,  or  vectors @ X.T."""
    vectors = np.ascontiguousarray(vectors, float)
    out = np.empty((len(vectors), len(X.ones if is_transposed else X.means)))
    product = _times_transpose if is_transposed else _times
    for first in range(0, len(vectors), WIDTH):
        group = slice(first, first + WIDTH)
        product(vectors[group], X, lanes.zeros(len(X.ones), float), out[group])
    return out


@kernel
def _times(vectors: Array, X: CentredColumns, by_row: Array, out: Array) -> None:
    """Write  vectors @ X  for at most WIDTH vectors. `by_row` is workspace, filled with zeros."""
    totals = lanes.filled(0.0)
    result = np.empty(WIDTH)
    for i in range(len(by_row)):
        for lane in range(len(vectors)):
            by_row[i, lane] = vectors[lane, i]
    for i in range(len(by_row)):
        totals = totals + X.ones[i] * load(by_row, i)
    for j in range(len(X.means)):
        product = lanes.filled(0.0)
        for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
            product = product + X.values[q] * load(by_row, X.rows[q])
        store(result, 0, product - X.means[j] * totals)
        for lane in range(len(vectors)):
            out[lane, j] = result[lane]


@kernel
def _times_transpose(vectors: Array, X: CentredColumns, by_row: Array, out: Array) -> None:
    """Write  vectors @ X.T  in the same way. A column that no vector uses is not read."""
    totals = lanes.filled(0.0)
    entries = np.zeros(WIDTH)
    for j in range(len(X.means)):
        is_used = False
        for lane in range(len(vectors)):
            entries[lane] = vectors[lane, j]
            is_used |= vectors[lane, j] != 0
        if is_used:
            factors = load(entries, 0)
            totals = totals + X.means[j] * factors
            for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
                store(by_row, X.rows[q], load(by_row, X.rows[q]) + X.values[q] * factors)
    store(entries, 0, totals)
    for i in range(len(by_row)):
        for lane in range(len(vectors)):
            out[lane, i] = by_row[i, lane] - X.ones[i] * entries[lane]


@kernel
def squared_norms(X: CentredColumns, weights: Array) -> Array:
    """Return the weighted sum of squares of each column. No row may be stored twice in one."""
    out = np.empty(len(X.means))
    of_ones = 0.0
    for row in range(len(weights)):
        of_ones += weights[row] * X.ones[row] ** 2
    for j in range(len(out)):
        # In the rows that are not stored, the column is -means[j] * ones.
        stored, absent = 0.0, of_ones
        for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
            i = np.uint64(X.rows[q])
            stored += weights[i] * (X.values[q] - X.ones[i] * X.means[j]) ** 2
            absent -= weights[i] * X.ones[i] ** 2
        is_full = X.starts[j + 1] - X.starts[j] == len(weights)
        out[j] = stored if is_full else stored + max(absent, 0.0) * X.means[j] ** 2
    return out


def centred_gram(X: CentredColumns) -> Array:
    """Return X'X as a dense matrix."""
    raw = _raw(X)
    by_row = raw.tocsr()  # This sorts the entries of each row by column.
    gram = np.zeros((len(X.means), len(X.means)))
    _add_raw_gram(X, by_row.indptr, by_row.indices, by_row.data, gram)
    # With s = raw'ones and m = means, centring subtracts  s m' + m s' - (ones'ones) m m'.
    shifts = X.ones @ raw - (X.ones @ X.ones) / 2 * X.means
    gram -= np.column_stack([shifts, X.means]) @ np.vstack([X.means, shifts])
    return gram


@kernel
def _add_raw_gram(
    X: CentredColumns,
    row_starts: NDArray[np.integer],
    columns: NDArray[np.integer],
    values: Array,
    gram: Array,
) -> None:
    """Add raw'raw to a zero matrix, by Gustavson's method. `raw` is also given in CSR form."""
    sums = np.zeros(len(gram))
    # For each row, this is the end of its entries in the columns up to j.
    row_ends = row_starts[:-1].copy()
    for j in range(len(gram)):
        for first in range(X.starts[j], X.starts[j + 1], _TERMS_OF_A_SUM):
            for q in range(first, min(first + _TERMS_OF_A_SUM, X.starts[j + 1])):
                i, value = np.uint64(X.rows[q]), X.values[q]
                row_ends[i] += 1
                for r in range(np.uint64(row_starts[i]), np.uint64(row_ends[i])):
                    sums[np.uint64(columns[r])] += value * values[r]
            for k in range(j + 1):
                gram[j, k] += sums[k]
                sums[k] = 0.0
        for k in range(j):
            gram[k, j] = gram[j, k]


def _raw(X: CentredColumns) -> sparse.csc_array:
    return sparse.csc_array((X.values, X.rows, X.starts), (len(X.ones), len(X.means)))


@until_compiled(_times)
def _times_by_scipy(vectors: Array, X: CentredColumns, by_row: Array, out: Array) -> None:
    out[:] = vectors @ _raw(X) - np.outer(vectors @ X.ones, X.means)


@until_compiled(_times_transpose)
def _times_transpose_by_scipy(vectors: Array, X: CentredColumns, by_row: Array, out: Array) -> None:
    out[:] = vectors @ _raw(X).T - np.outer(vectors @ X.means, X.ones)


@until_compiled(_add_raw_gram)
def _add_raw_gram_by_scipy(
    X: CentredColumns,
    row_starts: NDArray[np.integer],
    columns: NDArray[np.integer],
    values: Array,
    gram: Array,
) -> None:
    gram += (_raw(X).T @ _raw(X)).toarray()


@until_compiled(squared_norms)
def _squared_norms_by_numpy(X: CentredColumns, weights: Array) -> Array:
    counts = np.diff(X.starts)
    of_ones = weights * X.ones**2
    columns = np.repeat(np.arange(len(counts)), counts)
    squares = weights[X.rows] * (X.values - X.ones[X.rows] * X.means[columns]) ** 2
    stored = np.bincount(columns, squares, len(counts))
    absent = of_ones.sum() - np.bincount(columns, of_ones[X.rows], len(counts))
    return stored + np.where(counts < len(weights), absent.clip(0), 0.0) * X.means**2
