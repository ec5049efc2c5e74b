"""Types, errors and helpers that the algorithms share."""

import copy
import functools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import deadlines
from .jit.compiling import kernel

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: Positions in an array. They are unsigned, which spares numba its test for a negative index.
UnsignedIndices = NDArray[np.unsignedinteger[Any]]
#: A dense or sparse matrix, or anything else with `@`, `.T`, `.shape` and `[:, columns]`.
Matrix = Any


#: A compiled call does about this many multiplications before it returns to Python, where time
#: limits are checked and Ctrl-C takes effect. That takes a few tenths of a second.
WORK_PER_CALL = 300_000_000


class Stalled(RuntimeError):
    """An algorithm cannot go on in floating point, or has used up its iterations.

    The message says what happened. The caller may try another algorithm.
    """


class CandidatePath(NamedTuple):
    """A piecewise-linear path that has not been checked yet, with one row of `coefs` for each knot.

    Some algorithms also give `duals`. Row k has the multipliers of the segment that ends at knot k.
    """

    knots: Array
    coefs: sparse.csr_array
    duals: Array | sparse.csr_array | None = None


class Budget(NamedTuple):
    """Where a tracer cuts its path short and returns the part that it has traced.

    It stops after `knots` knots, or when `time.monotonic` passes `deadline`.
    """

    knots: float = np.inf
    deadline: float = np.inf

    @property
    def timed_out(self) -> bool:
        return time.monotonic() > self.deadline

    def allows(self, count: int) -> bool:
        """Return whether to go on from `count` knots. The first knot is allowed however late it is.

        A tracer asks this once in each iteration, so it also calls `deadlines.check`, which may
        raise.
        """
        if count >= self.knots or (count and self.timed_out):
            return False
        deadlines.check()
        return True


UNLIMITED = Budget()


def deadline_in(seconds: float) -> float:
    """Return the value for `Budget.deadline` that is `seconds` from now."""
    return time.monotonic() + seconds


def dense_columns(X: Matrix, columns: Indices) -> Array:
    """Return the chosen columns of a dense or sparse design, as a dense array."""
    block = X[:, columns]
    return block.toarray() if sparse.issparse(block) else block


def sparse_rows(values: Array, columns: Indices, width: int) -> sparse.csr_array:
    """Return a sparse matrix of `width` columns that has `values` in the given `columns`.

    `columns` is one list for all the rows, or a list for each row.
    """
    return stack_entries([entries(values, columns)], width)


class Entries(NamedTuple):
    """The three arrays of some rows in compressed sparse row (CSR) form.

    Tracers collect these, since making a scipy matrix for each block would slow a short path.
    """

    data: Array
    indices: Indices
    indptr: Indices


def entries(values: Array, columns: Indices) -> Entries:
    """Compress dense rows, whose columns are numbered as in `sparse_rows`, dropping their zeros."""
    lists = np.array(columns, np.int64, copy=None, order="C", ndmin=2)
    return Entries(*_nonzeros(np.ascontiguousarray(values), lists))


@kernel
def _nonzeros(values: Array, columns: Indices) -> tuple[Array, Indices, Indices]:
    """Return the CSR data, indices and row starts of the nonzero `values`."""
    starts = np.zeros(len(values) + 1, np.int64)
    for k in range(len(values)):
        row = values[k]
        count = 0
        for i in range(len(row)):
            count += row[i] != 0
        starts[k + 1] = starts[k] + count
    # Every entry is written, and the position advances only past a nonzero. That avoids a branch,
    # and needs one spare place.
    data = np.empty(starts[-1] + 1)
    indices = np.empty(starts[-1] + 1, np.int64)
    for k in range(len(values)):
        row = values[k]
        indices_of_row = columns[k % len(columns)]
        position = np.uint64(starts[k])
        for i in range(len(row)):
            data[position], indices[position] = row[i], indices_of_row[i]
            position += np.uint64(row[i] != 0)
    return data[:-1], indices[:-1], starts


def stack_rows(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """Stack sparse matrices vertically, at less cost than `scipy.sparse.vstack`."""
    return blocks[0] if len(blocks) == 1 else stack_entries(blocks, blocks[0].shape[1])


def stack_entries(blocks: Sequence[Entries | sparse.csr_array], width: int) -> sparse.csr_array:
    """Stack blocks of CSR rows vertically, into a matrix of `width` columns."""
    data, indices, starts = blocks[0].data, blocks[0].indices, blocks[0].indptr
    if len(blocks) > 1:
        data = np.concatenate([block.data for block in blocks])
        indices = np.concatenate([block.indices for block in blocks])
        starts = np.concatenate([[0], *(b.indptr[1:] - b.indptr[:-1] for b in blocks)]).cumsum()
    return as_matrix(Entries(data, indices, starts), width)


def as_matrix(rows: Entries, width: int) -> sparse.csr_array:
    """Return the rows as a scipy matrix with `width` columns, sharing their arrays."""
    # scipy's constructor takes a few percent of the time of a short path. So an empty matrix of
    # this shape is copied, and its three public arrays are replaced. Folds, stages and resamples
    # need the same shapes again and again.
    matrix = copy.copy(_empty_matrix(len(rows.indptr) - 1, width))
    matrix.data = rows.data
    matrix.indices = np.asarray(rows.indices, np.int64)
    matrix.indptr = np.asarray(rows.indptr, np.int64)
    return matrix


@functools.lru_cache(maxsize=64)
def _empty_matrix(height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((height, width))
