"""Sparse LU factors of a simplex basis B, with updates in product form.

After a permutation, B = L U. Replacing a column of B multiplies it on the right by an elementary
("eta") matrix, so after k pivots the basis is  L U E_1 ... E_k  (Dantzig and Orchard-Hays 1954). L
and U are stored as products of elementary matrices too. `solve` is the simplex method's FTRAN, and
`solve_transposed` its BTRAN.
"""

from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array, Indices, Mask, Stalled, UnsignedIndices
from ...jit.compiling import kernel
from .. import blocked
from . import elimination
from .compressed import Compressed, CompressedWithRuns, split_off_runs, transpose
from .elimination import FINISHED, PAUSED, UNPIVOTED, ActiveSubmatrix, TriangularFactor

#: An update with more than this fraction of nonzeros is stored in full.
_FULL_FRACTION = 0.15
#: For each _COSTLY_WORK of elimination, the factors get space for another set of updates, up to
#: _MOST_UPDATE_SETS in all. So a basis that is costly to factorise is refactorised less often.
_COSTLY_WORK, _MOST_UPDATE_SETS = 5e6, 3


class LUFactors(NamedTuple):
    """L, U and the updates, as one list of elementary matrices in pivot order.

    Of `etas`, the first `size` are the rows of L, the next `size` are the columns of U, and the
    others are updates. Number k has the diagonal entry pivots[k], in the row and column targets[k].
    """

    etas: CompressedWithRuns
    targets: UnsignedIndices
    pivots: Array


class PermutedLU(NamedTuple):
    """The factors of a matrix, and the position that they give to each of its rows and columns."""

    factors: LUFactors
    row_positions: Indices
    column_positions: Indices


class _PartialElimination(NamedTuple):
    """The state of an elimination when only a dense `block` is left, after `done` pivots."""

    lower: TriangularFactor
    upper: TriangularFactor
    pivots: Array
    done: int
    block: Array
    #: About how many entries Markowitz's pivots passed over.
    work: int = 0


def factorise(columns: Compressed, threshold: float, updates: int) -> PermutedLU:
    """Factorise a square matrix, leaving space for at least `updates` column replacements.

    Each pivot is at least `threshold` times its column's largest entry. Raises Stalled if the
    matrix is singular.
    """
    lower, upper, pivots, done, block, work = _eliminate(columns, threshold, 0.0)
    size = len(pivots)
    updates = updates * min(1 + int(work / _COSTLY_WORK), _MOST_UPDATE_SETS)
    if done + block.shape[1] < size:
        raise Stalled("the basis is singular in double precision")
    if done < size:
        lower, upper = _finish_densely(_PartialElimination(lower, upper, pivots, done, block))
    entries = int(lower.lines.starts[size] + upper.lines.starts[size])
    starts, indices, values = Compressed.empty(2 * size + updates, entries + updates * size)
    splits = np.zeros(2 * size + updates, np.uint64)
    lengths = np.diff(lower.lines.starts).astype(np.int64)
    lower.lines.values[: lower.lines.starts[size]] /= np.repeat(pivots, lengths)
    transpose(lower.lines, lower.positions, Compressed(starts, indices, values))
    transpose(upper.lines, upper.positions, Compressed(starts[size:], indices, values))
    split_off_runs(Compressed(starts, indices, values), splits[: 2 * size])
    targets = np.empty(len(splits), np.uint64)
    diagonal = np.ones(len(splits))
    targets[:size] = targets[size : 2 * size] = np.arange(size)
    diagonal[size : 2 * size] = pivots
    factors = LUFactors(CompressedWithRuns(starts, splits, indices, values), targets, diagonal)
    return PermutedLU(factors, lower.positions, upper.positions)


def independent_columns(columns: Compressed, threshold: float, floor: float) -> Mask:
    """Mark a maximal set of the columns of a square matrix that needs no pivot below `floor`."""
    _, upper, _, _, block, _ = _eliminate(columns, threshold, floor)
    chosen = upper.positions >= 0
    unpivoted = np.flatnonzero(upper.positions == UNPIVOTED)
    if len(unpivoted):
        chosen[unpivoted[blocked.independent_columns(block, floor)]] = True
    return chosen


def _eliminate(columns: Compressed, threshold: float, floor: float) -> _PartialElimination:
    """Run the sparse part of the elimination. If its buffers fill up, start again with more."""
    size = len(columns.starts) - 1
    rows = columns.transposed()
    capacity = 2 * int(columns.starts[-1]) + 8 * size + 8
    while True:
        lower, upper = (
            TriangularFactor(Compressed.empty(size, capacity), np.full(size, UNPIVOTED))
            for _ in range(2)
        )
        pivots = np.empty(size)
        queues = np.empty((2, size + 1), np.int64)
        # The column singletons come first, and then the row singletons.
        done = elimination.pivot_on_singletons(
            columns, rows, upper, lower, pivots, 0, floor, queues
        )
        done = elimination.pivot_on_singletons(
            rows, columns, lower, upper, pivots, done, floor, queues
        )
        if done == size:
            return _PartialElimination(lower, upper, pivots, done, np.empty((0, 0)))
        active = ActiveSubmatrix.empty(size, 4 * capacity)
        entries = elimination.load_active_submatrix(columns, rows, lower, upper, active)
        singletons = done
        counts = np.array([done, entries, size - done])
        status = PAUSED
        while status == PAUSED:
            deadlines.check()
            status = elimination.eliminate(
                active,
                lower,
                upper,
                pivots,
                counts,
                threshold,
                floor,
                np.zeros(size),
                WORK_PER_CALL,
            )
        if status == FINISHED:
            done = int(counts[0])
            unpivoted = np.flatnonzero(upper.positions == UNPIVOTED)
            block = np.zeros((len(unpivoted), size - done))
            elimination.copy_to_dense(
                active, unpivoted, np.cumsum(lower.positions == UNPIVOTED) - 1, block
            )
            # Each entry of U has taken a pass over a column of the remainder.
            passes = int(upper.lines.starts[done] - upper.lines.starts[singletons])
            work = passes * entries // (size - singletons)
            return _PartialElimination(lower, upper, pivots, done, block.T, work)
        capacity *= 4


def _finish_densely(partial: _PartialElimination) -> tuple[TriangularFactor, TriangularFactor]:
    """Factorise the dense block with LAPACK, and return the complete L and U."""
    lower, upper, pivots, done, block, _ = partial
    packed, swaps = blocked.lu(block)
    if not packed.diagonal().all():
        raise Stalled("the basis is singular in double precision")
    rows = np.flatnonzero(lower.positions == UNPIVOTED).tolist()
    for k, other in enumerate(swaps.tolist()):
        rows[k], rows[other] = rows[other], rows[k]
    pivots[done:] = packed.diagonal()
    columns = np.flatnonzero(upper.positions == UNPIVOTED)
    lower = _with_block(lower, packed.T * pivots[done:, None], np.array(rows), done)
    return lower, _with_block(upper, np.ascontiguousarray(packed), columns, done)


def _with_block(
    triangle: TriangularFactor, block: Array, numbers: Indices, done: int
) -> TriangularFactor:
    """Return a factor with a dense triangle appended, whose lines have the original `numbers`."""
    (starts, indices, values), positions = triangle
    used = int(starts[done])
    if used + block.size > len(values):
        _, indices, values = Compressed.empty(0, used + block.size)
        indices[:used], values[:used] = triangle.lines.indices[:used], triangle.lines.values[:used]
    positions[numbers] = done + np.arange(len(numbers))
    elimination.append_triangle(block, numbers, Compressed(starts, indices, values), done)
    return TriangularFactor(Compressed(starts, indices, values), positions)


@kernel
def _scatter(factors: LUFactors, first: int, stop: int, x: Array) -> None:
    """Solve with the etas from `first` toward `stop`, taking each as a column."""
    (starts, splits, indices, values), targets, pivots = factors
    for step in range(abs(stop - first)):
        k = np.uint64(first + step if stop > first else first - step)
        if x[targets[k]] != 0:
            factor = x[targets[k]] / pivots[k]
            split = splits[k]
            end = starts[k + np.uint64(1)]
            x[targets[k]] = factor
            for q in range(starts[k], split):
                x[indices[q]] -= factor * values[q]
            if split < end:
                offset = np.uint64(indices[split])
                for i in range(end - split):
                    x[offset + i] -= factor * values[split + i]


@kernel
def _gather(factors: LUFactors, first: int, stop: int, x: Array) -> None:
    """Solve with the etas from `first` toward `stop`, taking each as a row."""
    (starts, splits, indices, values), targets, pivots = factors
    for step in range(abs(stop - first)):
        k = np.uint64(first + step if stop > first else first - step)
        total = 0.0
        split = splits[k]
        end = starts[k + np.uint64(1)]
        q = starts[k]
        while q < split:
            total += values[q] * x[indices[q]]
            q += np.uint64(1)
        if split < end:
            offset = np.uint64(indices[split])
            for i in range(end - split):
                total += values[split + i] * x[offset + i]
        x[targets[k]] = (x[targets[k]] - total) / pivots[k]


@kernel
def solve(factors: LUFactors, updates: int, x: Array) -> None:
    """Overwrite x with inv(B) x, where B is the basis after `updates` column replacements."""
    size = len(x)
    # The three calls solve with L, with U and with the updates. `size - size` is 0, but a literal 0
    # would make numba compile `_gather` once more.
    _gather(factors, size - size, size, x)
    _scatter(factors, 2 * size - 1, size - 1, x)
    _scatter(factors, 2 * size, 2 * size + updates, x)


@kernel
def solve_transposed(factors: LUFactors, updates: int, x: Array) -> None:
    """Overwrite x with inv(B') x, where B is the basis after `updates` column replacements."""
    size = len(x)
    # These are the steps of `solve`, transposed and in reverse order.
    _gather(factors, 2 * size + updates - 1, 2 * size - 1, x)
    _gather(factors, size, 2 * size, x)
    _scatter(factors, size - 1, size - size - 1, x)


@kernel
def replace_column(factors: LUFactors, updates: int, position: int, coordinates: Array) -> None:
    """Append the eta matrix that puts the column B @ coordinates at `position` of the basis."""
    starts, splits, indices, values = factors.etas
    size = len(coordinates)
    k = 2 * size + updates
    count = 0
    factors.targets[k], factors.pivots[k] = position, coordinates[position]
    for i in range(size):
        count += coordinates[i] != 0
    is_dense = count > _FULL_FRACTION * size
    end = starts[k]
    for i in range(size):
        value = coordinates[i] if i != position else 0.0
        indices[end], values[end] = i, value
        end += np.uint64(is_dense or value != 0)
    splits[k] = starts[k] if is_dense else end
    starts[k + 1] = end
