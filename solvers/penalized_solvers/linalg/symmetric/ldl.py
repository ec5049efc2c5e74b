"""L D L' of a sparse quasi-definite matrix, which needs no pivoting and so keeps its pattern."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel


class Pattern(NamedTuple):
    """A compressed sparse matrix without its values."""

    starts: Indices
    indices: Indices


class Factor(NamedTuple):
    """L below its diagonal, column by column, and D."""

    starts: Indices
    indices: Indices
    values: Array
    pivots: Array


def analysed(lower: Pattern) -> tuple[Factor, Pattern, Indices]:
    """For the rows of a lower triangle: an empty factor, its rows, and their entries' places."""
    size = len(lower.starts) - 1
    starts, indices = np.zeros(size + 1, np.int64), np.empty(0, np.int64)
    _fill(*lower, starts, indices)
    _fill(*lower, starts, indices := np.empty(starts[-1], np.int64))
    rows = np.repeat(np.arange(size), np.diff(starts))
    by_column = np.argsort(indices, kind="stable")
    columns, rows = indices[by_column], rows[by_column]
    places = np.argsort(rows, kind="stable")
    column_starts = np.searchsorted(columns, np.arange(size + 1))
    factor = Factor(column_starts, rows, np.zeros(len(rows)), np.zeros(size))
    return factor, Pattern(starts, columns[places]), places


@kernel
def _fill(starts: Indices, indices: Indices, row_starts: Indices, columns: Indices) -> None:
    """Row k of L has what its entries pass on their way up the elimination tree.

    Where `columns` has no room, they are only counted.
    """
    size, count = len(starts) - 1, 0
    parent, visited = np.full(size, -1), np.full(size, -1)
    for k in range(size):
        visited[k] = k
        for q in range(starts[k], starts[k + 1]):
            j = indices[q]
            while visited[j] != k:
                visited[j] = k
                if parent[j] < 0:
                    parent[j] = k
                if count < len(columns):
                    columns[count] = j
                count += 1
                j = parent[j]
        row_starts[k + 1] = count


@kernel
def summed(slots: Indices, values: Array, size: int) -> Array:
    """As `numpy.bincount`, without its passes to check the slots."""
    totals = np.zeros(size)
    for k in range(len(slots)):
        totals[np.uint64(slots[k])] += values[k]
    return totals


@kernel
def factorise(
    lower: Pattern, entries: Array, rows: Pattern, places: Indices, floors: Array, factor: Factor
) -> None:
    """A pivot has the sign of its floor and is no smaller, but for rounding, which is undone.

    Unsigned numbers spare each index the test for a negative one.
    """
    (starts, indices, values, pivots), work = factor, np.zeros(len(floors))
    (given_starts, given), (row_starts, columns) = lower, rows
    for k in range(len(pivots)):
        for q in range(np.uint64(given_starts[k]), np.uint64(given_starts[k + 1])):
            work[np.uint64(given[q])] = entries[q]
        pivot, work[k] = work[k], 0.0
        for q in range(np.uint64(row_starts[k]), np.uint64(row_starts[k + 1])):
            j, place = np.uint64(columns[q]), np.uint64(places[q])
            entry, work[j] = work[j], 0.0
            for r in range(np.uint64(starts[j]), place):
                work[np.uint64(indices[r])] -= values[r] * entry
            values[place] = share = entry / pivots[j]
            pivot -= share * entry
        pivots[k] = pivot if pivot / floors[k] >= 1 else floors[k]


@kernel
def forward(factor: Factor, order: Indices, rhs: Array) -> Array:
    """The inverse of L times the reordered `rhs`, which may lack its last zeros.

    Entries beyond L's are only reordered.
    """
    starts, indices, values, pivots = factor
    work = np.empty(len(order))
    for k in range(len(order)):
        work[k] = rhs[order[k]] if order[k] < len(rhs) else 0.0
    for j in range(len(pivots)):
        entry = work[j]
        for r in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            work[np.uint64(indices[r])] -= values[r] * entry
    return work


@kernel
def backward(factor: Factor, order: Indices, work: Array) -> Array:
    """The inverse of D L' times `work`, in the first order again."""
    starts, indices, values, pivots = factor
    for j in range(len(pivots) - 1, -1, -1):
        entry = work[j] / pivots[j]
        for r in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            entry -= values[r] * work[np.uint64(indices[r])]
        work[j] = entry
    solution = np.empty(len(order))
    for k in range(len(order)):
        solution[order[k]] = work[k]
    return solution
