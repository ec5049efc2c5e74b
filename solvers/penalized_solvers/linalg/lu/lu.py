"""LU factors and their product-form updates, as one list of elementary steps."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ...common import Array, Indices, Mask, Stalled
from ...jit.compiling import kernel
from . import elimination
from .elimination import OPEN, OUT_OF_ROOM, Remainder, Triangle
from .vectors import Lines, Vectors, split_off_runs, transpose

#: An update with more than this share of nonzeros is stored in full.
_FULL_SHARE = 0.15
#: Factors that took this much sparse elimination are kept for as many updates again, up to a limit.
_COSTLY_WORK, _LONGEST_LIFE = 5e6, 3


class Factors(NamedTuple):
    """Rows and columns are numbered by their pivots. Of `steps`, the first `size` are the rows of
    L, the next `size` the columns of U, and the rest updates. Each has a pivot, stored apart.
    """

    steps: Vectors
    targets: Any
    pivots: Array


class Factorisation(NamedTuple):
    """Factors, and the number that they give to each row and each column."""

    factors: Factors
    row_ranks: Indices
    column_ranks: Indices


class _Partial(NamedTuple):
    """An elimination up to its dense remainder."""

    lower: Triangle
    upper: Triangle
    pivots: Array
    done: int
    block: Array
    #: About how many entries Markowitz's pivots passed over.
    work: int = 0


def factorise(columns: Lines, threshold: float, updates: int) -> Factorisation:
    """Of a square matrix, with room for at least so many updates. Raises Stalled if singular."""
    lower, upper, pivots, done, block, work = _eliminate(columns, threshold, 0.0)
    size, updates = len(pivots), updates * min(1 + int(work / _COSTLY_WORK), _LONGEST_LIFE)
    if done + block.shape[1] < size:
        raise Stalled("the basis is singular in double precision")
    if done < size:
        lower, upper = _finish_densely(_Partial(lower, upper, pivots, done, block))
    entries = int(lower.lines.starts[size] + upper.lines.starts[size])
    starts, indices, values = Lines.empty(2 * size + updates, entries + updates * size)
    splits = np.zeros(2 * size + updates, np.uint64)
    lower.lines.values[: lower.lines.starts[size]] /= np.repeat(
        pivots, np.diff(lower.lines.starts.view(np.int64))
    )
    transpose(lower.lines, lower.ranks, Lines(starts, indices, values))
    transpose(upper.lines, upper.ranks, Lines(starts[size:], indices, values))
    split_off_runs(Lines(starts, indices, values), splits[: 2 * size])
    targets, diagonal = np.empty(len(splits), np.uint64), np.ones(len(splits))
    targets[:size] = targets[size : 2 * size] = np.arange(size)
    diagonal[size : 2 * size] = pivots
    factors = Factors(Vectors(starts, splits, indices, values), targets, diagonal)
    return Factorisation(factors, lower.ranks, upper.ranks)


def independent_columns(columns: Lines, threshold: float, floor: float) -> Mask:
    """A largest set of the columns of a square matrix that needs no pivot below `floor`."""
    _, upper, _, _, block, _ = _eliminate(columns, threshold, floor)
    chosen, left = upper.ranks >= 0, np.flatnonzero(upper.ranks == OPEN)
    if len(left):
        R, order = linalg.qr(block, mode="r", pivoting=True, check_finite=False)
        chosen[left[order[np.abs(R.diagonal()) > floor]]] = True
    return chosen


def _eliminate(columns: Lines, threshold: float, floor: float) -> _Partial:
    size, rows = len(columns.starts) - 1, columns.transposed()
    room = 2 * int(columns.starts[-1]) + 8 * size + 8
    while True:
        lower, upper = (Triangle(Lines.empty(size, room), np.full(size, OPEN)) for _ in range(2))
        pivots, queues = np.empty(size), np.empty((2, size + 1), np.int64)
        done = elimination.peel(columns, rows, upper, lower, pivots, 0, floor, queues)
        done = elimination.peel(rows, columns, lower, upper, pivots, done, floor, queues)
        if done == size:
            return _Partial(lower, upper, pivots, done, np.empty((0, 0)))
        rest = Remainder.empty(size, 4 * room)
        entries, peeled = elimination.load(columns, rows, lower, upper, rest), done
        done = elimination.eliminate(
            rest, lower, upper, pivots, done, entries, threshold, floor, np.zeros(size)
        )
        if done != OUT_OF_ROOM:
            left = np.flatnonzero(upper.ranks == OPEN)
            block = np.zeros((len(left), size - done))
            elimination.spread(rest, left, np.cumsum(lower.ranks == OPEN) - 1, block)
            # Each entry of U has taken a pass over a column of the remainder.
            passes = int(upper.lines.starts[done] - upper.lines.starts[peeled])
            work = passes * entries // (size - peeled)
            return _Partial(lower, upper, pivots, done, block.T, work)
        room *= 4


def _finish_densely(partial: _Partial) -> tuple[Triangle, Triangle]:
    lower, upper, pivots, done, block, _ = partial
    packed, swaps, singular = linalg.lapack.dgetrf(block, overwrite_a=True)
    if singular:
        raise Stalled("the basis is singular in double precision")
    rows = np.flatnonzero(lower.ranks == OPEN).tolist()
    for k, other in enumerate(swaps.tolist()):
        rows[k], rows[other] = rows[other], rows[k]
    pivots[done:] = packed.diagonal()
    columns_of_l = packed.T * pivots[done:, None]
    return (
        _with_block(lower, columns_of_l, np.array(rows), done),
        _with_block(upper, np.ascontiguousarray(packed), np.flatnonzero(upper.ranks == OPEN), done),
    )


def _with_block(triangle: Triangle, block: Array, names: Indices, done: int) -> Triangle:
    (starts, indices, values), ranks = triangle
    used = int(starts[done])
    if used + block.size > len(values):
        _, indices, values = Lines.empty(0, used + block.size)
        indices[:used], values[:used] = triangle.lines.indices[:used], triangle.lines.values[:used]
    ranks[names] = done + np.arange(len(names))
    elimination.append_triangle(block, names, Lines(starts, indices, values), done)
    return Triangle(Lines(starts, indices, values), ranks)


@kernel
def _scatter(factors: Factors, first: int, stop: int, x: Array) -> None:
    """Apply some steps, each as a column: divide by its pivot, and subtract the rest."""
    (starts, splits, indices, values), targets, pivots = factors
    for step in range(abs(stop - first)):
        k = np.uint64(first + step if stop > first else first - step)
        if x[targets[k]] != 0:
            factor, split, end = x[targets[k]] / pivots[k], splits[k], starts[k + np.uint64(1)]
            x[targets[k]] = factor
            for q in range(starts[k], split):
                x[indices[q]] -= factor * values[q]
            if split < end:
                offset = np.uint64(indices[split])
                for i in range(end - split):
                    x[offset + i] -= factor * values[split + i]


@kernel
def _gather(factors: Factors, first: int, stop: int, x: Array) -> None:
    """Apply some steps, each as a row: subtract its product with x, and divide by its pivot."""
    (starts, splits, indices, values), targets, pivots = factors
    for step in range(abs(stop - first)):
        k = np.uint64(first + step if stop > first else first - step)
        total, split, end = 0.0, splits[k], starts[k + np.uint64(1)]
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
def solve(factors: Factors, updates: int, x: Array) -> None:
    """Overwrite x with B^-1 x."""
    size = len(x)
    _gather(factors, size - size, size, x)  # a literal 0 would be compiled for by itself
    _scatter(factors, 2 * size - 1, size - 1, x)
    _scatter(factors, 2 * size, 2 * size + updates, x)


@kernel
def solve_transposed(factors: Factors, updates: int, x: Array) -> None:
    """Overwrite x with B^-T x."""
    size = len(x)
    _gather(factors, 2 * size + updates - 1, 2 * size - 1, x)
    _gather(factors, size, 2 * size, x)
    _scatter(factors, size - 1, size - size - 1, x)


@kernel
def replace_column(factors: Factors, updates: int, position: int, coordinates: Array) -> None:
    """Add the update that puts the column B @ coordinates at `position`."""
    (starts, splits, indices, values), size = factors.steps, len(coordinates)
    k, count = 2 * size + updates, 0
    factors.targets[k], factors.pivots[k] = position, coordinates[position]
    for i in range(size):
        count += coordinates[i] != 0
    full, end = count > _FULL_SHARE * size, starts[k]
    for i in range(size):
        value = coordinates[i] if i != position else 0.0
        indices[end], values[end] = i, value
        end += np.uint64(full or value != 0)
    splits[k], starts[k + 1] = starts[k] if full else end, end
