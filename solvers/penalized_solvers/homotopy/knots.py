"""Find the true knots of a piecewise-linear path, among points that may lie on a straight line.

A path algorithm also records points at which only its basis changes. Point k is not a knot if it is
the linear interpolation of the last point kept and the next point, to within rounding.
"""

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Mask
from ..jit.compiling import kernel
from ..tolerances import FORWARD_ERROR, RESPONSE_NOISE, SUM_NOISE, TIE_TOL


def true_knots(
    knots: Array, rows: sparse.csr_array, column_scales: Array, flat_before: bool
) -> Mask:
    """Mark the ends of a path, the points at which its slope changes, and both sides of each jump.

    `column_scales` put the columns on one scale. With `flat_before`, the path is constant before
    its first row, so that row is a knot only if the path then moves.
    """
    starts, columns = np.asarray(rows.indptr, np.int64), np.asarray(rows.indices, np.int64)
    return _true_knots(
        knots, starts, columns, rows.data * column_scales[columns], len(column_scales), flat_before
    )


@kernel
def _is_clearly_nonzero(
    starts: Indices, columns: Indices, values: Array, rows: Indices, combination: Array
) -> bool:
    """Return whether a combination of three rows is clearly nonzero in one column.

    The column tested is that of the middle row's largest entry. This decides nearly every knot
    without a pass over all the entries.
    """
    middle = values[starts[rows[1]] : starts[rows[1] + 1]]
    if len(middle) == 0:
        return False
    place = 0
    for q in range(len(middle)):
        place = q if abs(middle[q]) > abs(middle[place]) else place
    j = columns[starts[rows[1]] + place]
    total = 0.0
    terms = 0.0
    for i in range(len(rows)):
        row_columns = columns[starts[rows[i]] : starts[rows[i] + 1]]
        entries, value = values[starts[rows[i]] :], 0.0
        for q in range(len(row_columns)):
            value += entries[q] * (row_columns[q] == j)
        total += combination[i] * value
        terms += abs(value)
    return abs(total) > FORWARD_ERROR * terms


@kernel
def _cancels(
    starts: Indices, columns: Indices, values: Array, rows: Indices, combination: Array, work: Array
) -> bool:
    """Return whether the rows, weighted by combination[0], add up to zero in every column.

    combination[1] has the relative error that is allowed in each row. `work` is zero before and
    after.
    """
    if _is_clearly_nonzero(starts, columns, values, rows, combination[0]):
        return False
    largest = 0.0
    for i in range(len(rows)):
        for q in range(starts[rows[i]], starts[rows[i] + 1]):
            work[0, columns[q]] += combination[0, i] * values[q]
            work[1, columns[q]] += combination[1, i] * abs(values[q])
            largest = max(largest, abs(combination[0, i] * values[q]))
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
    """Do the compiled work of `true_knots`. `anchor` is the last point that was kept."""
    keep, work = np.ones(len(knots), np.bool_), np.zeros((2, width))
    rows, combination = np.empty(3, np.int64), np.empty((2, 3))
    anchor = -1
    for k in range(len(knots)):
        is_last = k == len(knots) - 1
        if anchor >= 0 and knots[anchor] == knots[k]:
            if not is_last and knots[k + 1] == knots[k]:
                keep[k] = False
                continue
            other, fraction = anchor, 0.0  # Test whether this is a jump of length zero.
        elif anchor < 0 and flat_before and not is_last:
            other, fraction = k + 1, 1.0  # Test whether the path is still constant.
        elif anchor >= 0 and not is_last:
            other = k + 1
            fraction = (knots[k] - knots[anchor]) / (knots[k + 1] - knots[anchor])
        else:
            anchor = k
            continue
        rows[0], rows[1], rows[2] = max(anchor, 0), k, other
        combination[0, 0], combination[0, 1], combination[0, 2] = 1 - fraction, -1.0, fraction
        position_error = 0.0
        if 0 < fraction < 1:
            position_error = SUM_NOISE * abs(knots[k] / (knots[other] - knots[anchor]))
        for i in range(3):
            combination[1, i] = TIE_TOL * abs(combination[0, i]) + min(position_error, TIE_TOL)
        keep[k] = not _cancels(starts, columns, values, rows, combination, work)
        anchor = k if keep[k] else anchor
    return keep
