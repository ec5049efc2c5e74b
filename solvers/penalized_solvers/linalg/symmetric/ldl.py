"""Sparse L D L' factorisation of a symmetric quasi-definite matrix, one row at a time.

Such a matrix needs no pivoting, so the pattern of L is found once, from the elimination tree, and
only its values are computed again. This is the "up-looking" method: row k of L comes from a sparse
triangular solve with the rows above it. See Davis, Direct Methods for Sparse Linear Systems (2006).

The kernels cast indices to unsigned integers, which spares numba its test for a negative index.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...common import WORK_PER_CALL, Array, Indices
from ...jit.compiling import kernel


class Pattern(NamedTuple):
    """A compressed sparse matrix without its values."""

    starts: Indices
    indices: Indices


class LDLFactor(NamedTuple):
    """The entries of L below its unit diagonal, in compressed columns, and the diagonal of D."""

    starts: Indices
    indices: Indices
    values: Array
    pivots: Array


def analyse(lower: Pattern) -> tuple[LDLFactor, Pattern, Indices]:
    """Do the symbolic factorisation of a matrix whose lower triangle has these rows.

    Returns a factor with no values yet, the pattern of L by rows, and for each entry of that
    pattern its place in the factor's columns.
    """
    size = len(lower.starts) - 1
    starts = np.zeros(size + 1, np.int64)
    indices = np.empty(0, np.int64)
    _row_patterns(*lower, starts, indices)
    indices = np.empty(starts[-1], np.int64)  # The first pass only counted the entries.
    _row_patterns(*lower, starts, indices)
    rows = np.repeat(np.arange(size), np.diff(starts))
    by_column = np.argsort(indices, kind="stable")
    columns, rows = indices[by_column], rows[by_column]
    places = np.argsort(rows, kind="stable")
    column_starts = np.searchsorted(columns, np.arange(size + 1))
    factor = LDLFactor(column_starts, rows, np.zeros(len(rows)), np.zeros(size))
    return factor, Pattern(starts, columns[places]), places


def row_slices(factor: LDLFactor, rows: Pattern, places: Indices) -> list[tuple[int, int]]:
    """Split the rows of L into ranges that each take `factorise` about WORK_PER_CALL to compute."""
    size = len(factor.pivots)
    if len(places) * size <= WORK_PER_CALL:
        return [(0, size)]
    work = np.append(0, np.cumsum(places - factor.starts[rows.indices]))[rows.starts]
    cuts = np.searchsorted(work, np.arange(0, work[-1] + 1, WORK_PER_CALL))
    return list(pairwise(np.unique(np.append(cuts, size)).tolist()))


@kernel
def _row_patterns(starts: Indices, indices: Indices, row_starts: Indices, columns: Indices) -> None:
    """List the columns of each row of L, or only count them if `columns` is empty.

    They are the nodes on the paths up the elimination tree from the entries of the matrix's row.
    """
    size = len(starts) - 1
    count = 0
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
def sum_duplicates(slots: Indices, values: Array, size: int) -> Array:
    """Add up the values in each slot, like `numpy.bincount` but without its checks."""
    totals = np.zeros(size)
    for k in range(len(slots)):
        totals[np.uint64(slots[k])] += values[k]
    return totals


@kernel
def factorise(
    lower: Pattern,
    entries: Array,
    rows: Pattern,
    places: Indices,
    floors: Array,
    factor: LDLFactor,
    first: int,
    last: int,
) -> None:
    """Compute the rows of L and D from `first` up to `last`, given all the earlier ones.

    In exact arithmetic each pivot has the sign of its floor and is at least as large. A pivot that
    rounding has made smaller is replaced by its floor.
    """
    starts, indices, values, pivots = factor
    work = np.zeros(len(floors))
    matrix_starts, matrix_columns = lower
    row_starts, columns = rows
    for k in range(first, last):
        for q in range(np.uint64(matrix_starts[k]), np.uint64(matrix_starts[k + 1])):
            work[np.uint64(matrix_columns[q])] = entries[q]
        pivot = work[k]
        work[k] = 0.0
        for q in range(np.uint64(row_starts[k]), np.uint64(row_starts[k + 1])):
            j, place = np.uint64(columns[q]), np.uint64(places[q])
            entry = work[j]
            work[j] = 0.0
            for r in range(np.uint64(starts[j]), place):
                work[np.uint64(indices[r])] -= values[r] * entry
            values[place] = multiplier = entry / pivots[j]
            pivot -= multiplier * entry
        pivots[k] = pivot if pivot / floors[k] >= 1 else floors[k]


@kernel
def forward(factor: LDLFactor, order: Indices, rhs: Array) -> Array:
    """Permute `rhs` by `order` and solve with L. Missing entries at its end count as zero.

    The entries beyond the size of L, which belong to the border, are only permuted.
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
def backward(factor: LDLFactor, order: Indices, work: Array) -> Array:
    """Solve with D L', overwriting `work`, and return the solution in the original order."""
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
