"""Sparse Gaussian elimination with Markowitz's pivot rule and threshold pivoting.

Rows and columns with a single entry are taken first, since they cause no fill-in. After that, each
pivot minimises (entries in its row - 1) * (entries in its column - 1) among the entries that are
large enough for stability. The elimination stops when what remains is dense enough for LAPACK.

See Markowitz (1957), and Suhl and Suhl (1990), "Computing sparse LU factorizations for large-scale
linear programming bases". A "line" is a row or a column.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...tolerances import SUM_NOISE
from .compressed import Compressed

#: In place of a pivot's position: a row or column that has no pivot yet, and a column that depends
#: on others.
UNPIVOTED, DEPENDENT = -1, -2
#: How `eliminate` ends: the rest is dense or empty; it must be called again; a buffer is full.
FINISHED, PAUSED, BUFFER_FULL = 0, 1, -1
#: One entry of sparse elimination takes about as long as this many vectorised multiplications.
_COST_OF_AN_ENTRY = 10
#: LAPACK takes over when the active submatrix has at least this size and this density.
_DENSE_SIZE, _DENSE_FRACTION = 48, 0.25
#: The number of rows and columns that are searched for each pivot.
_SEARCHED = 4
#: The fields of a line of the active submatrix. Lines of equal length are kept in a doubly linked
#: list, so that the shortest are found at once.
START, LENGTH, CAPACITY, NEXT, PREVIOUS, MARK = range(6)


class TriangularFactor(NamedTuple):
    """L with the pivot order of the rows, or U with that of the columns, while it is built."""

    #: For each pivot, the rest of its column (L) or row (U), under the original numbers.
    lines: Compressed
    #: For each row (L) or column (U), the position of its pivot in the order of elimination.
    positions: Indices


class ActiveSubmatrix(NamedTuple):
    """The part of the matrix that is still to be eliminated, stored both by columns and by rows.

    Line j is column j. Line size + i is row i, of which only the pattern is kept up to date. After
    these come the heads of the linked lists for each length, first of columns and then of rows. The
    START of the very last line is the first free place in `indices` and `values`.
    """

    lines: Indices
    indices: Indices
    values: Array

    @classmethod
    def empty(cls, size: int, capacity: int) -> "ActiveSubmatrix":
        return cls(np.full((4 * size + 3, 6), -1), np.empty(capacity, np.int64), np.empty(capacity))


@kernel
def pivot_on_singletons(
    lines: Compressed,
    crossing: Compressed,
    line_factor: TriangularFactor,
    crossing_factor: TriangularFactor,
    pivots: Array,
    done: int,
    floor: float,
    work: Indices,
) -> int:
    """Pivot on each line that has one unpivoted entry, if that is above `floor`.

    `crossing` is the same matrix stored the other way. `line_factor` has the pivot order of the
    lines, and `crossing_factor` that of the crossing lines. Returns `done`, the number of earlier
    pivots, plus the number of new ones.
    """
    size = len(pivots)
    queue_end = 0
    queue_start = 0
    counts = work[0]
    queue = work[1]
    out = line_factor.lines
    for j in range(size):
        count = 0
        if line_factor.positions[j] == UNPIVOTED:
            for q in range(lines.starts[j], lines.starts[j + 1]):
                count += crossing_factor.positions[lines.indices[q]] == UNPIVOTED
        counts[j] = count
        # Every line is written to the queue, but stays there only if it is a singleton.
        queue[queue_end] = j
        queue_end += count == 1
    while queue_start < queue_end:
        j = queue[queue_start]
        i = 0
        pivot = 0.0
        queue_start += 1
        for q in range(lines.starts[j], lines.starts[j + 1]):
            if crossing_factor.positions[lines.indices[q]] == UNPIVOTED:
                i, pivot = lines.indices[q], lines.values[q]
        if not abs(pivot) > floor:
            continue
        line_factor.positions[j] = done
        crossing_factor.positions[i] = done
        pivots[done] = pivot
        end = out.starts[done]
        for q in range(crossing.starts[i], crossing.starts[i + 1]):
            k = crossing.indices[q]
            if line_factor.positions[k] == UNPIVOTED:
                out.indices[end], out.values[end] = k, crossing.values[q]
                end += np.uint64(1)
                counts[k] -= 1
                queue[queue_end] = k
                queue_end += counts[k] == 1
        out.starts[done + 1] = end
        # The pivot was its line's only entry, so the other factor gets an empty line.
        crossing_factor.lines.starts[done + 1] = crossing_factor.lines.starts[done]
        done += 1
    return done


@kernel
def load_active_submatrix(
    columns: Compressed,
    rows: Compressed,
    lower: TriangularFactor,
    upper: TriangularFactor,
    active: ActiveSubmatrix,
) -> int:
    """Copy the unpivoted rows and columns to `active`, and return their number of entries."""
    size = len(lower.positions)
    end = 0
    entries = 0
    for line in range(2 * size):
        is_row = line >= size
        source, k = (rows, line - size) if is_row else (columns, line)
        line_positions, crossing_positions = (
            (lower.positions, upper.positions) if is_row else (upper.positions, lower.positions)
        )
        if line_positions[k] == UNPIVOTED:
            start = end
            for q in range(source.starts[k], source.starts[k + 1]):
                active.indices[end], active.values[end] = source.indices[q], source.values[q]
                end += crossing_positions[source.indices[q]] == UNPIVOTED
            active.lines[line, START], active.lines[line, LENGTH] = start, end - start
            active.lines[line, CAPACITY] = end - start
            entries += end - start
            _link(active.lines, line)
    active.lines[-1, START] = end
    return entries // 2


@kernel
def eliminate(
    active: ActiveSubmatrix,
    lower: TriangularFactor,
    upper: TriangularFactor,
    pivots: Array,
    counts: Indices,
    threshold: float,
    floor: float,
    work: Array,
    max_work: int,
) -> int:
    """Take Markowitz pivots while the active submatrix is sparse, and return a status.

    A pivot is at least `threshold` times its column's largest entry. A column with no entry above
    `floor` is marked DEPENDENT. `counts` holds the pivots taken, the entries of the active
    submatrix and its number of columns, and is kept up to date. So an elimination that has PAUSED,
    after about `max_work` multiplications, can go on.
    """
    size = len(pivots)
    lines = active.lines
    done = counts[0]
    entries = counts[1]
    n_remaining = counts[2]
    visited = 0
    while n_remaining > 0 and (
        n_remaining < _DENSE_SIZE or entries < _DENSE_FRACTION * n_remaining * n_remaining
    ):
        if _COST_OF_AN_ENTRY * visited > max_work:
            return PAUSED
        i, j = _choose_pivot(active, size, threshold, floor)
        # Each entry of the pivot row costs a pass over the pivot column, and over its own.
        visited += (lines[size + i, LENGTH] if i >= 0 else 1) * (
            lines[j, LENGTH] + entries // n_remaining
        )
        n_remaining -= 1
        entries -= lines[j, LENGTH]
        if max(lower.lines.starts[done], upper.lines.starts[done]) + size > len(lower.lines.values):
            return BUFFER_FULL
        pivot = _take_column(active, size, i, j, lower.lines, done)
        upper.positions[j] = DEPENDENT
        if i >= 0:
            lower.positions[i], upper.positions[j], pivots[done] = done, done, pivot
            entries -= lines[size + i, LENGTH]
            filled = _take_row(active, size, i, pivot, lower.lines, upper.lines, done, work)
            if filled == BUFFER_FULL:
                return BUFFER_FULL
            entries += filled
            done += 1
        counts[0], counts[1], counts[2] = done, entries, n_remaining
    return FINISHED


@kernel
def _link(lines: Indices, line: int) -> None:
    """Put a line at the front of the list for its length."""
    size = len(lines) // 4
    head = 2 * size + lines[line, LENGTH] + (size + 1) * (line >= size)
    following = lines[head, NEXT]
    lines[line, NEXT] = following
    lines[line, PREVIOUS] = head
    lines[head, NEXT] = line
    lines[following, PREVIOUS] = line


@kernel
def _unlink(lines: Indices, line: int) -> None:
    """Take a line out of its list."""
    following, previous = lines[line, NEXT], lines[line, PREVIOUS]
    lines[previous, NEXT], lines[following, PREVIOUS] = following, previous


@kernel
def _remove(active: ActiveSubmatrix, line: int, index: int) -> float:
    """Remove the entry with this index from a line, and return its value."""
    lines, indices, values = active
    q = lines[line, START]
    while indices[q] != index:
        q += 1
    lines[line, LENGTH] -= 1
    last = lines[line, START] + lines[line, LENGTH]
    value = values[q]
    indices[q], values[q] = indices[last], values[last]
    return value


@kernel
def _append(active: ActiveSubmatrix, line: int, index: int, value: float) -> bool:
    """Add an entry to a line, moving the line if it is full. Return False if the buffer is full."""
    lines, indices, values = active
    start, length = lines[line, START], lines[line, LENGTH]
    if length == lines[line, CAPACITY]:
        free = lines[-1, START]
        capacity = 2 * length + 4
        if free + capacity > len(values):
            return False
        for q in range(length):
            indices[free + q], values[free + q] = indices[start + q], values[start + q]
        start, lines[line, START], lines[line, CAPACITY] = free, free, capacity
        lines[-1, START] = free + capacity
    indices[start + length], values[start + length], lines[line, LENGTH] = index, value, length + 1
    return True


@kernel
def _choose_pivot(
    active: ActiveSubmatrix, size: int, threshold: float, floor: float
) -> tuple[int, int]:
    """Return the row and the column of least Markowitz cost among the few shortest lines.

    The row is -1 if the column has no entry above `floor`, and so depends on earlier ones.
    """
    lines, indices, values = active
    best_cost = np.inf
    row = -1
    column = -1
    searched = 0
    # Columns and rows take turns, in order of length. Turn 1, for the empty rows, is skipped.
    for turn in range(2 * size + 2):
        length = turn // 2
        by_row = turn % 2 == 1
        line = lines[2 * size + length + (size + 1) * by_row, NEXT] if turn != 1 else -1
        while line >= 0:
            if column >= 0 and (searched >= _SEARCHED or best_cost <= (length - 1) ** 2):
                return row, column
            for place in range(length if by_row else 1):
                j = indices[lines[line, START] + place] if by_row else line
                start = lines[j, START]
                count = lines[j, LENGTH]
                largest = 0.0
                for q in range(start, start + count):
                    largest = max(largest, abs(values[q]))
                if not largest > floor:
                    return -1, j
                for q in range(start, start + count):
                    ratio = abs(values[q]) / largest
                    i = indices[q]
                    # The last term breaks ties in favour of the larger entry.
                    cost = (count - 1) * (lines[size + i, LENGTH] - 1) - ratio / 2
                    if ratio >= threshold and cost < best_cost:
                        best_cost, row, column = cost, i, j
            line = lines[line, NEXT]
            searched += 1
    return row, column


@kernel
def _take_column(
    active: ActiveSubmatrix, size: int, i: int, j: int, lower: Compressed, done: int
) -> float:
    """Move column j to L, and return the pivot, which is its entry in row i."""
    lines = active.lines
    end = lower.starts[done]
    pivot = 0.0
    _unlink(lines, j)
    for q in range(lines[j, START], lines[j, START] + lines[j, LENGTH]):
        row, value = active.indices[q], active.values[q]
        _unlink(lines, size + row)
        _remove(active, size + row, j)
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
    active: ActiveSubmatrix,
    size: int,
    i: int,
    pivot: float,
    lower: Compressed,
    upper: Compressed,
    done: int,
    multipliers: Array,
) -> int:
    """Move row i to U, and subtract its multiples from the other rows.

    Returns the number of entries filled in, or BUFFER_FULL.
    """
    lines, indices, values = active
    first = lower.starts[done]
    last = lower.starts[done + 1]
    end = upper.starts[done]
    filled = 0
    for r in range(first, last):
        multipliers[lower.indices[r]] = lower.values[r] / pivot
    for place in range(lines[size + i, LENGTH]):
        j = indices[lines[size + i, START] + place]
        _unlink(lines, j)
        value = _remove(active, j, i)
        # This number marks the rows that column j already has. The others get fill-in.
        mark = done * size + j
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
                    if not (_append(active, j, row, fill) and _append(active, size + row, j, fill)):
                        return BUFFER_FULL
        _link(lines, j)
    for r in range(first, last):
        multipliers[lower.indices[r]] = 0.0
        _link(lines, size + int(lower.indices[r]))
    upper.starts[done + 1] = end
    return filled


@kernel
def copy_to_dense(active: ActiveSubmatrix, columns: Indices, places: Indices, block: Array) -> None:
    """Write these columns of the active submatrix to the rows of a dense block."""
    for k in range(len(columns)):
        start = active.lines[columns[k], START]
        for q in range(start, start + active.lines[columns[k], LENGTH]):
            block[k, places[active.indices[q]]] = active.values[q]


@kernel
def append_triangle(block: Array, numbers: Indices, out: Compressed, done: int) -> None:
    """Append to `out` the part of each row of `block` that is right of the diagonal."""
    end = out.starts[done]
    for k in range(len(block)):
        for i in range(k + 1, len(block)):
            out.indices[end], out.values[end] = numbers[i], block[k, i]
            end += np.uint64(block[k, i] != 0)
        out.starts[done + k + 1] = end
