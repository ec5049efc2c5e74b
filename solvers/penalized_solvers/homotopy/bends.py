"""Tell the true knots of a polyline from points that lie on a straight piece."""

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Mask
from ..jit.compiling import kernel
from ..tolerances import FORWARD_ERROR, RESPONSE_NOISE, SUM_NOISE, TIE


def true_knots(knots: Array, rows: sparse.csr_array, units: Array, flat_before: bool) -> Mask:
    """Keep the ends, the bends, and the two sides of each jump.

    `units` put the columns on one scale. With `flat_before`, the path is constant before its first
    row, so that row is a knot only if the path then moves.
    """
    starts, columns = np.asarray(rows.indptr, np.int64), np.asarray(rows.indices, np.int64)
    return _true_knots(knots, starts, columns, rows.data * units[columns], len(units), flat_before)


@kernel
def _plainly_bends(
    starts: Indices, columns: Indices, values: Array, rows: Indices, mix: Array
) -> bool:
    """Nearly every knot shows in the largest entry of its row, and then no other is needed."""
    middle = values[starts[rows[1]] : starts[rows[1] + 1]]
    if len(middle) == 0:
        return False
    place = 0
    for q in range(len(middle)):
        place = q if abs(middle[q]) > abs(middle[place]) else place
    j, total, terms = columns[starts[rows[1]] + place], 0.0, 0.0
    for i in range(len(rows)):
        names = columns[starts[rows[i]] : starts[rows[i] + 1]]
        entries, value = values[starts[rows[i]] :], 0.0
        for q in range(len(names)):
            value += entries[q] * (names[q] == j)
        total, terms = total + mix[i] * value, terms + abs(value)
    return abs(total) > FORWARD_ERROR * terms


@kernel
def _cancels(
    starts: Indices, columns: Indices, values: Array, rows: Indices, mix: Array, work: Array
) -> bool:
    """Whether the combination mix[0] of some rows is zero, to the relative errors mix[1]."""
    if _plainly_bends(starts, columns, values, rows, mix[0]):
        return False
    largest = 0.0
    for i in range(len(rows)):
        for q in range(starts[rows[i]], starts[rows[i] + 1]):
            work[0, columns[q]] += mix[0, i] * values[q]
            work[1, columns[q]] += mix[1, i] * abs(values[q])
            largest = max(largest, abs(mix[0, i] * values[q]))
    cancels = True
    for row in rows:
        for q in range(starts[row], starts[row + 1]):
            j = columns[q]
            cancels &= abs(work[0, j]) <= work[1, j] + RESPONSE_NOISE * largest
            work[0, j], work[1, j] = 0.0, 0.0
    return cancels


@kernel
def _true_knots(
    knots: Array, starts: Indices, columns: Indices, values: Array, width: int, flat_before: bool
) -> Mask:
    keep, work = np.ones(len(knots), np.bool_), np.zeros((2, width))
    rows, mix = np.empty(3, np.int64), np.empty((2, 3))
    anchor = -1
    for k in range(len(knots)):
        last = k == len(knots) - 1
        if anchor >= 0 and knots[anchor] == knots[k]:
            if not last and knots[k + 1] == knots[k]:
                keep[k] = False
                continue
            other, share = anchor, 0.0  # a jump of length zero?
        elif anchor < 0 and flat_before and not last:
            other, share = k + 1, 1.0  # still flat?
        elif anchor >= 0 and not last:
            other, share = k + 1, (knots[k] - knots[anchor]) / (knots[k + 1] - knots[anchor])
        else:
            anchor = k
            continue
        rows[0], rows[1], rows[2] = max(anchor, 0), k, other
        mix[0, 0], mix[0, 1], mix[0, 2] = 1 - share, -1.0, share
        blur = SUM_NOISE * abs(knots[k] / (knots[other] - knots[anchor])) if 0 < share < 1 else 0.0
        for i in range(3):
            mix[1, i] = TIE * abs(mix[0, i]) + min(blur, TIE)
        keep[k] = not _cancels(starts, columns, values, rows, mix, work)
        anchor = k if keep[k] else anchor
    return keep
