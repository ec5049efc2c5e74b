"""Sparse Gaussian elimination: singletons first, then Markowitz's rule until the rest is dense."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...tolerances import SUM_NOISE
from .vectors import Lines

#: The rank of a row or column that has no pivot yet, and of a column that depends on others.
OPEN, DEPENDENT = -1, -2
#: Returned in place of a count of pivots.
OUT_OF_ROOM = -1
#: LAPACK takes over a remainder of at least this size and density.
_DENSE_SIZE, _DENSE_SHARE = 48, 0.25
#: Rows and columns that are searched for each pivot.
_SEARCHED = 4
#: Fields of a line of the remainder. Lines of one length are chained in a list.
START, LENGTH, ROOM, NEXT, PREVIOUS, MARK = range(6)


class Triangle(NamedTuple):
    """One side of the factors: L and the rows, or U and the columns."""

    #: For each pivot, the rest of its column (L) or row (U), under the original numbers.
    lines: Lines
    #: For each row (L) or column (U), the number of its pivot.
    ranks: Indices


class Remainder(NamedTuple):
    """What is still to be eliminated. Line j is column j; line size + i is row i, without values.

    After those comes a head for the list of each length, first of columns and then of rows. The
    last line's START is the first free place in `indices` and `values`.
    """

    lines: Indices
    indices: Indices
    values: Array

    @classmethod
    def empty(cls, size: int, room: int) -> "Remainder":
        return cls(np.full((4 * size + 3, 6), -1), np.empty(room, np.int64), np.empty(room))


@kernel
def peel(
    lines: Lines, crossing: Lines, own: Triangle, other: Triangle, pivots: Array, done: int,
    floor: float, work: Indices,
) -> int:  # fmt: skip
    """Pivot on each line with one open entry above `floor`. Returns the count of pivots so far."""
    size, waiting, taken = len(pivots), 0, 0
    counts, queue, out = work[0], work[1], own.lines
    for j in range(size):
        count = 0
        if own.ranks[j] == OPEN:
            for q in range(lines.starts[j], lines.starts[j + 1]):
                count += other.ranks[lines.indices[q]] == OPEN
        counts[j], queue[waiting] = count, j
        waiting += count == 1
    while taken < waiting:
        j, i, pivot = queue[taken], 0, 0.0
        taken += 1
        for q in range(lines.starts[j], lines.starts[j + 1]):
            if other.ranks[lines.indices[q]] == OPEN:
                i, pivot = lines.indices[q], lines.values[q]
        if not abs(pivot) > floor:
            continue
        own.ranks[j], other.ranks[i], pivots[done] = done, done, pivot
        end = out.starts[done]
        for q in range(crossing.starts[i], crossing.starts[i + 1]):
            k = crossing.indices[q]
            if own.ranks[k] == OPEN:
                out.indices[end], out.values[end] = k, crossing.values[q]
                end += np.uint64(1)
                counts[k] -= 1
                queue[waiting] = k
                waiting += counts[k] == 1
        out.starts[done + 1], other.lines.starts[done + 1] = end, other.lines.starts[done]
        done += 1
    return done


@kernel
def load(columns: Lines, rows: Lines, lower: Triangle, upper: Triangle, rest: Remainder) -> int:
    """Copy the open rows and columns to `rest`. Returns the count of their entries."""
    size, end, entries = len(lower.ranks), 0, 0
    for line in range(2 * size):
        is_row = line >= size
        source, k = (rows, line - size) if is_row else (columns, line)
        own, crossing = (lower.ranks, upper.ranks) if is_row else (upper.ranks, lower.ranks)
        if own[k] == OPEN:
            start = end
            for q in range(source.starts[k], source.starts[k + 1]):
                rest.indices[end], rest.values[end] = source.indices[q], source.values[q]
                end += crossing[source.indices[q]] == OPEN
            rest.lines[line, START], rest.lines[line, LENGTH] = start, end - start
            rest.lines[line, ROOM] = end - start
            entries += end - start
            _link(rest.lines, line)
    rest.lines[-1, START] = end
    return entries // 2


@kernel
def eliminate(
    rest: Remainder, lower: Triangle, upper: Triangle, pivots: Array, done: int, entries: int,
    threshold: float, floor: float, work: Array,
) -> int:  # fmt: skip
    """Pivot on entries of at least `threshold` times their column's largest, while it is sparse.

    A column with no entry above `floor` is DEPENDENT. Returns the count of pivots so far.
    """
    size, lines = len(pivots), rest.lines
    left = size - done
    while left > 0 and (left < _DENSE_SIZE or entries < _DENSE_SHARE * left * left):
        i, j = _choose_pivot(rest, size, threshold, floor)
        left -= 1
        entries -= lines[j, LENGTH]
        if max(lower.lines.starts[done], upper.lines.starts[done]) + size > len(lower.lines.values):
            return OUT_OF_ROOM
        pivot = _take_column(rest, size, i, j, lower.lines, done)
        upper.ranks[j] = DEPENDENT
        if i >= 0:
            lower.ranks[i], upper.ranks[j], pivots[done] = done, done, pivot
            entries -= lines[size + i, LENGTH]
            filled = _take_row(rest, size, i, pivot, lower.lines, upper.lines, done, work)
            if filled == OUT_OF_ROOM:
                return OUT_OF_ROOM
            entries += filled
            done += 1
    return done


@kernel
def _link(lines: Indices, line: int) -> None:
    size = len(lines) // 4
    head = 2 * size + lines[line, LENGTH] + (size + 1) * (line >= size)
    following = lines[head, NEXT]
    lines[line, NEXT], lines[line, PREVIOUS], lines[head, NEXT] = following, head, line
    lines[following, PREVIOUS] = line


@kernel
def _unlink(lines: Indices, line: int) -> None:
    following, previous = lines[line, NEXT], lines[line, PREVIOUS]
    lines[previous, NEXT], lines[following, PREVIOUS] = following, previous


@kernel
def _remove(rest: Remainder, line: int, index: int) -> float:
    lines, indices, values = rest
    q = lines[line, START]
    while indices[q] != index:
        q += 1
    lines[line, LENGTH] -= 1
    last, value = lines[line, START] + lines[line, LENGTH], values[q]
    indices[q], values[q] = indices[last], values[last]
    return value


@kernel
def _append(rest: Remainder, line: int, index: int, value: float) -> bool:
    """False if there is no room."""
    lines, indices, values = rest
    start, length = lines[line, START], lines[line, LENGTH]
    if length == lines[line, ROOM]:
        free, room = lines[-1, START], 2 * length + 4
        if free + room > len(values):
            return False
        for q in range(length):
            indices[free + q], values[free + q] = indices[start + q], values[start + q]
        start, lines[line, START], lines[line, ROOM] = free, free, room
        lines[-1, START] = free + room
    indices[start + length], values[start + length], lines[line, LENGTH] = index, value, length + 1
    return True


@kernel
def _choose_pivot(rest: Remainder, size: int, threshold: float, floor: float) -> tuple[int, int]:
    """A row and a column that make little fill. The row is -1 if the column is dependent."""
    lines, indices, values = rest
    best, row, column, searched = np.inf, -1, -1, 0
    for turn in range(2 * size + 2):
        length, by_row = turn // 2, turn % 2 == 1
        line = lines[2 * size + length + (size + 1) * by_row, NEXT] if turn != 1 else -1
        while line >= 0:
            if column >= 0 and (searched >= _SEARCHED or best <= (length - 1) ** 2):
                return row, column
            for place in range(length if by_row else 1):
                j = indices[lines[line, START] + place] if by_row else line
                start, count, largest = lines[j, START], lines[j, LENGTH], 0.0
                for q in range(start, start + count):
                    largest = max(largest, abs(values[q]))
                if not largest > floor:
                    return -1, j
                for q in range(start, start + count):
                    share, i = abs(values[q]) / largest, indices[q]
                    cost = (count - 1) * (lines[size + i, LENGTH] - 1) - share / 2
                    if share >= threshold and cost < best:
                        best, row, column = cost, i, j
            line, searched = lines[line, NEXT], searched + 1
    return row, column


@kernel
def _take_column(rest: Remainder, size: int, i: int, j: int, lower: Lines, done: int) -> float:
    """Move column j to L. Returns its entry in row i."""
    lines, end, pivot = rest.lines, lower.starts[done], 0.0
    _unlink(lines, j)
    for q in range(lines[j, START], lines[j, START] + lines[j, LENGTH]):
        row, value = rest.indices[q], rest.values[q]
        _unlink(lines, size + row)
        _remove(rest, size + row, j)
        if row == i:
            pivot = value
        elif value != 0 and i >= 0:
            lower.indices[end], lower.values[end] = row, value
            end += np.uint64(1)
        else:
            _link(lines, size + row)
    lower.starts[done + 1] = end
    return pivot


@kernel
def _take_row(
    rest: Remainder, size: int, i: int, pivot: float, lower: Lines, upper: Lines, done: int,
    multipliers: Array,
) -> int:  # fmt: skip
    """Move row i to U, and subtract its multiples from the other rows. Returns the fill."""
    lines, indices, values = rest
    first, last, end, filled = lower.starts[done], lower.starts[done + 1], upper.starts[done], 0
    for r in range(first, last):
        multipliers[lower.indices[r]] = lower.values[r] / pivot
    for place in range(lines[size + i, LENGTH]):
        j = indices[lines[size + i, START] + place]
        _unlink(lines, j)
        value, mark = _remove(rest, j, i), done * size + j
        if value != 0:
            upper.indices[end], upper.values[end] = j, value
            end += np.uint64(1)
            for q in range(lines[j, START], lines[j, START] + lines[j, LENGTH]):
                changed = values[q] - multipliers[indices[q]] * value
                values[q] = changed if abs(changed) > SUM_NOISE * abs(values[q]) else 0.0
                lines[size + indices[q], MARK] = mark
            for r in range(first, last):
                row = int(lower.indices[r])
                if lines[size + row, MARK] != mark:
                    filled += 1
                    fill = -multipliers[row] * value
                    if not (_append(rest, j, row, fill) and _append(rest, size + row, j, fill)):
                        return OUT_OF_ROOM
        _link(lines, j)
    for r in range(first, last):
        multipliers[lower.indices[r]] = 0.0
        _link(lines, size + int(lower.indices[r]))
    upper.starts[done + 1] = end
    return filled


@kernel
def spread(rest: Remainder, columns: Indices, places: Indices, block: Array) -> None:
    """Write these columns of the remainder to the rows of a dense block."""
    for k in range(len(columns)):
        start = rest.lines[columns[k], START]
        for q in range(start, start + rest.lines[columns[k], LENGTH]):
            block[k, places[rest.indices[q]]] = rest.values[q]


@kernel
def append_triangle(block: Array, names: Indices, out: Lines, done: int) -> None:
    """Add the part of each row of `block` that is right of the diagonal."""
    end = out.starts[done]
    for k in range(len(block)):
        for i in range(k + 1, len(block)):
            out.indices[end], out.values[end] = names[i], block[k, i]
            end += np.uint64(block[k, i] != 0)
        out.starts[done + k + 1] = end
