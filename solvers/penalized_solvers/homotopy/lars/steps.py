"""The compiled steps of the lasso homotopy, on a Gram matrix with unit diagonal.

The covariances are bounded by base + lam * w. On a segment with active set A and signs s,
everything is affine in lam:

    b_A = fit - lam * tilt,     G_AA fit = c_A - base_A * s,   G_AA tilt = w_A * s
    X'r = end + lam * rate

Both lines are solved afresh on each segment, so errors do not add up. A condition can only
break on the way if it is broken at lam = 0, which settles dependent columns and exact fits
without a test of their own. Simultaneous events are taken one at a time, lowest index first
(Murty's rule), which cannot cycle.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...jit.compiling import allocation_free, kernel
from ...linalg import cholesky
from ...tolerances import EPS, FORWARD_ERROR, RANK, RESPONSE_NOISE, SUM_NOISE, TIE

FINISHED, PAUSED, STALLED, SATURATED = 0, 1, 2, 3


class Columns(NamedTuple):
    """The problem on a working set of m columns."""

    gram: Array  # in the leading m by m corner
    covariances: Array  # (m,), X'y
    weights: Array  # (m,)
    base: Array  # (m,)
    signed: Mask  # (m,), whether a coefficient leaves when it reaches zero
    positive: bool
    y_norm: float
    max_rank: int
    settled: int  # the first columns were active at the start, and mostly still are


class Active(NamedTuple):
    """The active set, in the order of its Cholesky factor."""

    members: Indices
    signs: Array  # (m,), 0 outside the set
    factor: Array
    solved: Array  # (2, capacity): L^-1 (c_A - base_A s) and L^-1 (w_A s)


@allocation_free
def _border(columns: Columns, active: Active, k: int, j: int) -> float:
    """Write row k of the factor for column j, and return its squared diagonal entry."""
    row = active.factor[k]
    for i in range(k):
        row[i] = columns.gram[j, np.uint64(active.members[i])]
    cholesky.forward(active.factor, k, row)
    remainder = 1.0
    for i in range(k):
        remainder -= row[i] * row[i]
    return remainder


@allocation_free
def _admit(columns: Columns, active: Active, k: int, j: int, sign: float, pivot: float) -> None:
    """Complete the row that `_border` began."""
    row = active.factor[k]
    # A twin of an active column gets a pivot at rounding level, and so displaces it at once.
    row[k] = np.sqrt(max(pivot, SUM_NOISE))
    first, second = columns.covariances[j] - columns.base[j] * sign, columns.weights[j] * sign
    for i in range(k):
        first -= row[i] * active.solved[0, i]
        second -= row[i] * active.solved[1, i]
    active.solved[0, k], active.solved[1, k] = first / row[k], second / row[k]
    active.members[k], active.signs[j] = j, sign


@kernel
def _is_spanned(active: Active, k: int, pivot: float, excess: float, noise: float) -> bool:
    """Whether the bordered column's excess covariance is only rounding in a dependent column."""
    if pivot > np.sqrt(SUM_NOISE):
        return False
    expansion = active.factor[k, :k].copy()
    cholesky.backward(active.factor, k, expansion, np.zeros(k))
    size = 1.0
    for i in range(k):
        size += abs(expansion[i])
    return excess <= noise * size


@allocation_free
def _solve_segment(columns: Columns, active: Active, k: int, lines: Array) -> float:
    """Fill `lines` with fit, tilt, end and rate. Returns the rounding noise of `end`."""
    m, size = lines.shape[1], 0.0
    for i in range(k):
        lines[0, i], lines[1, i] = active.solved[0, i], active.solved[1, i]
    cholesky.backward(active.factor, k, lines[0], lines[1])
    for i in range(k):
        size += abs(lines[0, i])
    # This is bound by memory, so it reads whichever part of the Gram matrix is smaller.
    first = m if (m - k) * m < k * (m - columns.settled) else columns.settled
    if first > 0:
        _lines_by_idle_rows(columns, active, k, lines, first)
    if first < m:
        _lines_by_active_rows(columns, active, k, lines, first)
    return RESPONSE_NOISE * columns.y_norm + SUM_NOISE * size


@allocation_free
def _lines_by_idle_rows(columns: Columns, active: Active, k: int, lines: Array, last: int) -> None:
    """end and rate of the idle columns before `last`."""
    m = lines.shape[1]
    for q in range(m):
        lines[4, q], lines[5, q] = 0.0, 0.0
    for i in range(k):
        member = np.uint64(active.members[i])
        lines[4, member], lines[5, member] = lines[0, i], lines[1, i]
    for j in range(last):
        fitted, rate = 0.0, 0.0
        if active.signs[j] == 0:
            for q in range(m):
                fitted += columns.gram[j, q] * lines[4, q]
                rate += columns.gram[j, q] * lines[5, q]
        lines[2, j], lines[3, j] = columns.covariances[j] - fitted, rate


@allocation_free
def _lines_by_active_rows(
    columns: Columns, active: Active, k: int, lines: Array, first: int
) -> None:
    """end and rate of the columns from `first` on, four rows at a time."""
    members, gram, fit, tilt = active.members, columns.gram, lines[0], lines[1]
    ends, rates = lines[2, first:], lines[3, first:]
    for j in range(len(ends)):
        ends[j], rates[j] = columns.covariances[first + j], 0.0
    for i in range(0, k - 3, 4):
        a, b = gram[members[i], first:], gram[members[i + 1], first:]
        c, d = gram[members[i + 2], first:], gram[members[i + 3], first:]
        f0, f1, f2, f3 = fit[i], fit[i + 1], fit[i + 2], fit[i + 3]
        t0, t1, t2, t3 = tilt[i], tilt[i + 1], tilt[i + 2], tilt[i + 3]
        for j in range(len(ends)):
            g0, g1, g2, g3 = a[j], b[j], c[j], d[j]
            ends[j] -= g0 * f0 + g1 * f1 + g2 * f2 + g3 * f3
            rates[j] += g0 * t0 + g1 * t1 + g2 * t2 + g3 * t3
    for i in range(k - k % 4, k):
        a, f0, t0 = gram[members[i], first:], fit[i], tilt[i]
        for j in range(len(ends)):
            ends[j] -= a[j] * f0
            rates[j] += a[j] * t0


@allocation_free
def _event_times(
    columns: Columns, active: Active, k: int, lines: Array, noise: float, times: Array
) -> None:
    """The lam at which each column enters or leaves: 0 for never, inf for overdue."""
    fit, tilt, end, rate = lines[0], lines[1], lines[2], lines[3]
    for j in range(len(times)):
        excess = (end[j] if columns.positive else abs(end[j])) - columns.base[j]
        closing = columns.weights[j] - (rate[j] if end[j] > 0 else -rate[j])
        time = excess / closing if closing > 0 else np.inf
        times[j] = time if excess > noise and (k < columns.max_rank or columns.base[j] > 0) else 0.0
    for i in range(k):
        j = active.members[i]
        sign = active.signs[j]
        times[j] = 0.0
        if sign * fit[i] < -noise and columns.signed[j]:
            times[j] = fit[i] / tilt[i] if sign * tilt[i] < 0 else np.inf


@allocation_free
def _first_event(times: Array, lam: float) -> tuple[int, float]:
    """The next column to change and its lam, with ties at `lam` going to the lowest index."""
    best, now = 0, lam * (1 - TIE)
    for j in range(len(times)):
        if times[j] >= now:
            return j, lam
        if times[j] > times[best]:
            best = j
    return best, times[best]


@allocation_free
def _next_change(
    columns: Columns, active: Active, k: int, lines: Array, noise: float, lam: float, stop: float
) -> tuple[int, float, float]:
    """The next real event: its column (-1 at `stop`), its lam, and an entering column's pivot."""
    times = lines[4]
    _event_times(columns, active, k, lines, noise, times)
    while True:
        j, time = _first_event(times, lam)
        if time <= stop * (1 + TIE):
            return -1, stop, 0.0
        if active.signs[j] != 0:
            return j, time, 0.0
        pivot = _border(columns, active, k, j)
        if not _is_spanned(active, k, pivot, abs(lines[2, j]) - columns.base[j], noise):
            return j, time, pivot
        times[j] = 0.0


@allocation_free
def _record(
    columns: Columns, active: Active, k: int, lines: Array, lam: float, noise: float, row: Array
) -> float:
    """Write the coefficients at `lam`, with exact zeros. Returns their effect's likely error."""
    largest, pivot = 0.0, 1.0
    for j in range(len(row)):
        row[j] = 0.0
    for i in range(k):
        j = active.members[i]
        value = lines[0, i] - lam * lines[1, i]
        signed = columns.positive or (columns.signed[j] and lam > 0)
        if (value * active.signs[j] if signed else abs(value)) > noise:
            row[j] = value
        largest, pivot = max(largest, abs(value)), min(pivot, active.factor[i, i])
    return EPS * largest / pivot


@allocation_free
def _expel(active: Active, k: int, j: int) -> None:
    position = 0
    while active.members[position] != j:
        position += 1
    cholesky.delete(active.factor, k, position, active.solved)
    for i in range(position, k - 1):
        active.members[i] = active.members[i + 1]
    active.signs[j] = 0.0


@kernel
def reconcile(columns: Columns, active: Active, signs: Array, coefs: Array) -> int:
    """Make the columns with signs the active set, less idle dependent ones. Returns its size."""
    k = int(np.count_nonzero(active.signs))
    for i in range(k - 1, -1, -1):
        j = active.members[i]
        if active.signs[j] != signs[j] or coefs[j] == 0:
            _expel(active, k, j)
            k -= 1
    for idle in (False, True):
        for j in range(len(signs)):
            if signs[j] != active.signs[j] and (coefs[j] == 0) == idle and k < columns.max_rank:
                pivot = _border(columns, active, k, j)
                if pivot > RANK or not idle:
                    _admit(columns, active, k, j, signs[j], pivot)
                    k += 1
    return k


@kernel
def advance(
    columns: Columns, active: Active, k: int, stop: float, knots: Array, rows: Array
) -> tuple[int, int]:
    """Trace from knots[0] and rows[0] until `stop` or until the buffers are full.

    Returns the status and the number of rows in use.
    """
    m = len(columns.weights)
    lines = np.empty((6, m))  # the last two are scratch
    count, idle = 1, 0
    while idle < 20 * m + 100:
        lam = knots[count - 1]
        noise = _solve_segment(columns, active, k, lines)
        j, time, pivot = _next_change(columns, active, k, lines, noise, lam, stop)
        leaving = j >= 0 and active.signs[j] != 0
        idle += 1
        # A twin can displace a coefficient faster than lam resolves: that is a jump.
        if time < lam or (leaving and abs(rows[count - 1, j]) > RESPONSE_NOISE * columns.y_norm):
            if count == len(knots):
                return PAUSED, count
            error = _record(columns, active, k, lines, time, noise, rows[count])
            if not error <= FORWARD_ERROR * columns.y_norm:
                break
            knots[count] = time
            count += 1
            idle = 0 if time < lam else idle
        if j < 0:
            return FINISHED, count
        if leaving:
            rows[count - 1, j] = 0.0
            _expel(active, k, j)
            k -= 1
        elif k == columns.max_rank or (columns.base[j] > 0 and pivot <= RANK):
            return SATURATED, count
        else:
            _admit(columns, active, k, j, np.sign(lines[2, j]), pivot)
            k += 1
    return STALLED, count
