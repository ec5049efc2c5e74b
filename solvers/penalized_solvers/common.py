"""Types, errors and helpers that the algorithms share."""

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
#: A dense or sparse matrix, or anything else with `@`, `.T`, `.shape` and `[:, columns]`.
Matrix = Any


#: A compiled call does about this many multiplications before it returns to Python, where time
#: limits and Ctrl-C are heard. That takes a few tenths of a second.
WORK_PER_CALL = 300_000_000


class Stalled(RuntimeError):
    """The algorithm cannot go on in its arithmetic. The message says what happened."""


class CandidatePath(NamedTuple):
    """A piecewise-linear path: one row of `coefs` for each knot.

    Row k of `duals`, where an algorithm has them, proves the segment that ends at knot k.
    """

    knots: Array
    coefs: sparse.csr_array
    duals: sparse.csr_array | None = None


class Budget(NamedTuple):
    """Where a path is cut short: after so many knots, or at a time on `time.monotonic`'s clock."""

    knots: float = np.inf
    deadline: float = np.inf

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def allows(self, count: int) -> bool:
        """Return whether to go on from `count` knots. The budget always has time for the first.

        A tracer asks this once in each iteration, so it also calls `deadlines.check`, which may
        raise.
        """
        if count >= self.knots or (count and self.is_late):
            return False
        deadlines.check()
        return True


UNLIMITED = Budget()


def deadline_in(seconds: float) -> float:
    return time.monotonic() + seconds


def dense_columns(X: Matrix, columns: Indices) -> Array:
    """The chosen columns of any design, as a dense array."""
    block = X[:, columns]
    return block.toarray() if sparse.issparse(block) else block


def sparse_rows(values: Array, columns: Indices, width: int) -> sparse.csr_array:
    """Spread `values` over `columns` (one list, or one for each row) of a wider matrix."""
    return stack_entries([entries(values, columns)], width)


class Entries(NamedTuple):
    """The parts of some sparse rows. scipy's own type costs more than a short path does."""

    data: Array
    indices: Indices
    indptr: Indices


def entries(values: Array, columns: Indices) -> Entries:
    lists = np.ascontiguousarray(np.atleast_2d(columns), dtype=np.int64)
    return Entries(*_nonzeros(np.ascontiguousarray(values), lists))


@kernel
def _nonzeros(values: Array, columns: Indices) -> tuple[Array, Indices, Indices]:
    starts = np.zeros(len(values) + 1, np.int64)
    for k in range(len(values)):
        row, count = values[k], 0
        for i in range(len(row)):
            count += row[i] != 0
        starts[k + 1] = starts[k] + count
    # Writing every entry and then not advancing avoids a branch, and needs one spare place.
    data, indices = np.empty(starts[-1] + 1), np.empty(starts[-1] + 1, np.int64)
    for k in range(len(values)):
        row, names, q = values[k], columns[k % len(columns)], np.uint64(starts[k])
        for i in range(len(row)):
            data[q], indices[q] = row[i], names[i]
            q += np.uint64(row[i] != 0)
    return data[:-1], indices[:-1], starts


def stack_rows(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """Join blocks of rows."""
    return blocks[0] if len(blocks) == 1 else stack_entries(blocks, blocks[0].shape[1])


def stack_entries(blocks: Sequence[Entries | sparse.csr_array], width: int) -> sparse.csr_array:
    data, indices, starts = blocks[0].data, blocks[0].indices, blocks[0].indptr
    if len(blocks) > 1:
        data = np.concatenate([block.data for block in blocks])
        indices = np.concatenate([block.indices for block in blocks])
        starts = np.concatenate([[0], *(b.indptr[1:] - b.indptr[:-1] for b in blocks)]).cumsum()
    return as_matrix(Entries(data, indices, starts), width)


def as_matrix(rows: Entries, width: int) -> sparse.csr_array:
    """Return the rows as a scipy matrix with `width` columns, sharing their arrays."""
    indices, indptr = np.asarray(rows.indices, np.int64), np.asarray(rows.indptr, np.int64)
    return sparse.csr_array((rows.data, indices, indptr), shape=(len(indptr) - 1, int(width)))


@kernel
def absolute_sum(x: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i])
    return total
