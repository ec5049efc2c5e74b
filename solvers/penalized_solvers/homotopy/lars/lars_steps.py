"""The compiled steps of the LARS homotopy (Efron, Hastie, Johnstone and Tibshirani 2004).

They work on a Gram matrix G = X'X with unit diagonal, and on c = X'y. The lasso's optimality
conditions bound each correlation:  |x_j'r| <= base_j + lam * w_j,  with equality for the active
columns. (`base` is zero except in VISA.) On a segment with active set A and signs s, the
coefficients and the correlations are affine in lam:

    b_A = b0 - lam * b_slope,      G_AA b0 = c_A - base_A * s,      G_AA b_slope = w_A * s,
    X'r = c0 + lam * c_slope,      c0 = c - G_A b0,                 c_slope = G_A b_slope.

The segment ends at the largest lam where an inactive correlation reaches its bound, and the column
enters, or where an active coefficient reaches zero, and it leaves. The Cholesky factor of G_AA is
updated, and both systems are solved afresh on each segment, so that errors do not add up.

Since the conditions are affine in lam, one can fail on a segment only if it fails when the segment
is extended to lam = 0. That is tested first, with an allowance for rounding, so that dependent
columns and exact fits cause no false events. Simultaneous events are taken one at a time, lowest
index first (Murty's least-index rule), which cannot cycle.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask
from ...jit.compiling import allocation_free, kernel
from ...linalg import cholesky
from ...linalg.blas import absolute_sum
from ...tolerances import EPS, FORWARD_ERROR, RANK_TOL, RESPONSE_NOISE, SUM_NOISE, TIE_TOL

#: How `advance` ends: at `stop`; with its buffers full; unable to go on accurately; with a column
#: that must enter but depends on the active ones; or with its allowance of work spent.
FINISHED, BUFFERS_FULL, STALLED, SATURATED, PAUSED = range(5)
#: The rows of `segment`, named as in the equations above. The last two are scratch space.
_B0, _B_SLOPE, _C0, _C_SLOPE, _SCRATCH, _SCRATCH_2 = range(6)
#: Rounding can make the least-index rule cycle. The method gives up at one lam after the first of
#: these numbers of steps for each column, plus the second.
_TIES_PER_COLUMN, _LEAST_TIES = 20, 100


class GramProblem(NamedTuple):
    """A lasso problem on a working set of m columns of unit norm. Each vector has m entries."""

    gram: Array  #: X'X, in the leading m by m corner.
    correlations: Array  #: X'y.
    weights: Array
    base: Array
    signed: Mask  #: Whether each coefficient leaves the active set when it reaches zero.
    positive: bool
    y_norm: float
    max_rank: int
    #: The columns before this one were active at the start, and mostly still are.
    first_inactive: int


class ActiveFactor(NamedTuple):
    """The active columns, in the order of the Cholesky factor L of their Gram matrix."""

    members: Indices
    signs: Array  #: The sign of each column's correlation, or 0 outside the set.
    factor: Array
    solved: Array  #: Two rows: inv(L) (c_A - base_A * s) and inv(L) (w_A * s).


@allocation_free
def _add_column(
    problem: GramProblem, active: ActiveFactor, k: int, j: int, sign: float, pivot: float
) -> None:
    """Make column j active, completing the row of the factor that `cholesky.border` began."""
    row = active.factor[k]
    # A duplicate of an active column gets a tiny pivot, so that the original leaves in the next
    # step.
    row[k] = np.sqrt(max(pivot, SUM_NOISE))
    constant_part = problem.correlations[j] - problem.base[j] * sign
    slope_part = problem.weights[j] * sign
    for i in range(k):
        constant_part -= row[i] * active.solved[0, i]
        slope_part -= row[i] * active.solved[1, i]
    active.solved[0, k], active.solved[1, k] = constant_part / row[k], slope_part / row[k]
    active.members[k] = j
    active.signs[j] = sign


@kernel
def _is_spanned(active: ActiveFactor, k: int, pivot: float, excess: float, noise: float) -> bool:
    """Return whether the column just bordered exceeds its bound only by rounding error.

    A column in the span of the active ones inherits their errors, times its coefficients in them.
    """
    if pivot > np.sqrt(SUM_NOISE):
        return False
    expansion = active.factor[k, :k].copy()
    cholesky.back_substitute(active.factor, k, expansion, np.zeros(k))
    return excess <= noise * (1.0 + absolute_sum(expansion))


@allocation_free
def _solve_segment(problem: GramProblem, active: ActiveFactor, k: int, segment: Array) -> float:
    """Fill `segment` with b0, b_slope, c0 and c_slope, and return the rounding error of c0."""
    m = segment.shape[1]
    b0_l1_norm = 0.0
    for i in range(k):
        segment[_B0, i], segment[_B_SLOPE, i] = active.solved[0, i], active.solved[1, i]
    cholesky.back_substitute(active.factor, k, segment[_B0], segment[_B_SLOPE])
    for i in range(k):
        b0_l1_norm += abs(segment[_B0, i])
    # Memory bandwidth limits this product, so it reads whichever part of G is smaller.
    first = m if (m - k) * m < k * (m - problem.first_inactive) else problem.first_inactive
    if first > 0:
        _correlations_by_inactive_rows(problem, active, k, segment, first)
    if first < m:
        _correlations_by_active_rows(problem, active, k, segment, first)
    return RESPONSE_NOISE * problem.y_norm + SUM_NOISE * b0_l1_norm


@allocation_free
def _correlations_by_inactive_rows(
    problem: GramProblem, active: ActiveFactor, k: int, segment: Array, last: int
) -> None:
    """Compute c0 and c_slope for the inactive columns before `last`, from their own rows of G."""
    m = segment.shape[1]
    for q in range(m):
        segment[_SCRATCH, q], segment[_SCRATCH_2, q] = 0.0, 0.0
    for i in range(k):
        member = np.uint64(active.members[i])
        segment[_SCRATCH, member] = segment[_B0, i]
        segment[_SCRATCH_2, member] = segment[_B_SLOPE, i]
    for j in range(last):
        fitted, c_slope = 0.0, 0.0
        if active.signs[j] == 0:
            for q in range(m):
                fitted += problem.gram[j, q] * segment[_SCRATCH, q]
                c_slope += problem.gram[j, q] * segment[_SCRATCH_2, q]
        segment[_C0, j] = problem.correlations[j] - fitted
        segment[_C_SLOPE, j] = c_slope


@allocation_free
def _correlations_by_active_rows(
    problem: GramProblem, active: ActiveFactor, k: int, segment: Array, first: int
) -> None:
    """Compute c0 and c_slope for the columns from `first` on, from four active rows at a time."""
    members = active.members
    gram = problem.gram
    b0 = segment[_B0]
    b_slope = segment[_B_SLOPE]
    c0, c_slope = segment[_C0, first:], segment[_C_SLOPE, first:]
    for j in range(len(c0)):
        c0[j] = problem.correlations[first + j]
        c_slope[j] = 0.0
    for i in range(0, k - 3, 4):
        a, b = gram[members[i], first:], gram[members[i + 1], first:]
        c, d = gram[members[i + 2], first:], gram[members[i + 3], first:]
        f0, f1, f2, f3 = b0[i], b0[i + 1], b0[i + 2], b0[i + 3]
        s0, s1, s2, s3 = b_slope[i], b_slope[i + 1], b_slope[i + 2], b_slope[i + 3]
        for j in range(len(c0)):
            g0, g1, g2, g3 = a[j], b[j], c[j], d[j]
            c0[j] -= g0 * f0 + g1 * f1 + g2 * f2 + g3 * f3
            c_slope[j] += g0 * s0 + g1 * s1 + g2 * s2 + g3 * s3
    for i in range(k - k % 4, k):
        a = gram[members[i], first:]
        f0 = b0[i]
        s0 = b_slope[i]
        for j in range(len(c0)):
            c0[j] -= a[j] * f0
            c_slope[j] += a[j] * s0


@allocation_free
def _event_times(
    problem: GramProblem, active: ActiveFactor, k: int, segment: Array, noise: float, times: Array
) -> None:
    """Write the lam at which each column enters or leaves: 0 if never, inf if at once."""
    b0 = segment[_B0]
    b_slope = segment[_B_SLOPE]
    c0 = segment[_C0]
    c_slope = segment[_C_SLOPE]
    for j in range(len(times)):
        excess = (c0[j] if problem.positive else abs(c0[j])) - problem.base[j]
        closing_rate = problem.weights[j] - (c_slope[j] if c0[j] > 0 else -c_slope[j])
        time = excess / closing_rate if closing_rate > 0 else np.inf
        times[j] = time if excess > noise and (k < problem.max_rank or problem.base[j] > 0) else 0.0
    for i in range(k):
        j = active.members[i]
        sign = active.signs[j]
        times[j] = 0.0
        if sign * b0[i] < -noise and problem.signed[j]:
            times[j] = b0[i] / b_slope[i] if sign * b_slope[i] < 0 else np.inf


@allocation_free
def _first_event(times: Array, lam: float) -> tuple[int, float]:
    """Return the next column to change, and its lam. Ties at `lam` go to the lowest index."""
    best = 0
    tie_threshold = lam * (1 - TIE_TOL)
    for j in range(len(times)):
        if times[j] >= tie_threshold:
            return j, lam
        if times[j] > times[best]:
            best = j
    return best, times[best]


@allocation_free
def _next_change(
    problem: GramProblem,
    active: ActiveFactor,
    k: int,
    segment: Array,
    noise: float,
    lam: float,
    stop: float,
) -> tuple[int, float, float]:
    """Return the next event's column (-1 at `stop`), its lam, and an entering column's pivot.

    Events that are only rounding error in a dependent column are skipped.
    """
    times = segment[_SCRATCH]
    _event_times(problem, active, k, segment, noise, times)
    while True:
        j, time = _first_event(times, lam)
        if time <= stop * (1 + TIE_TOL):
            return -1, stop, 0.0
        if active.signs[j] != 0:
            return j, time, 0.0
        pivot = cholesky.border(active.factor, active.members, k, problem.gram, j)
        if not _is_spanned(active, k, pivot, abs(segment[_C0, j]) - problem.base[j], noise):
            return j, time, pivot
        times[j] = 0.0


@allocation_free
def _record(
    problem: GramProblem,
    active: ActiveFactor,
    k: int,
    segment: Array,
    lam: float,
    noise: float,
    row: Array,
) -> float:
    """Write the coefficients at `lam` to `row`, with exact zeros.

    Return the likely error of X b.
    """
    largest_coef = 0.0
    least_pivot = 1.0
    for j in range(len(row)):
        row[j] = 0.0
    for i in range(k):
        j = active.members[i]
        value = segment[_B0, i] - lam * segment[_B_SLOPE, i]
        signed = problem.positive or (problem.signed[j] and lam > 0)
        if (value * active.signs[j] if signed else abs(value)) > noise:
            row[j] = value
        largest_coef = max(largest_coef, abs(value))
        least_pivot = min(least_pivot, active.factor[i, i])
    return EPS * largest_coef / least_pivot


@allocation_free
def _drop_column(active: ActiveFactor, k: int, j: int) -> None:
    """Remove column j from the active set and from the factor."""
    position = 0
    while active.members[position] != j:
        position += 1
    cholesky.delete(active.factor, active.members, k, position, active.solved)
    active.signs[j] = 0.0


@kernel
def rebuild_active_set(
    problem: GramProblem, active: ActiveFactor, signs: Array, coefs: Array
) -> None:
    """Make the columns that have nonzero `signs` the active set, updating the factor.

    Those with zero coefficients go last, and are left out if they depend on the others.
    """
    k = int(np.count_nonzero(active.signs))
    for i in range(k - 1, -1, -1):
        j = active.members[i]
        if active.signs[j] != signs[j] or coefs[j] == 0:
            _drop_column(active, k, j)
            k -= 1
    for at_zero in (False, True):
        for j in range(len(signs)):
            if signs[j] != active.signs[j] and (coefs[j] == 0) == at_zero and k < problem.max_rank:
                pivot = cholesky.border(active.factor, active.members, k, problem.gram, j)
                if pivot > RANK_TOL or not at_zero:
                    _add_column(problem, active, k, j, signs[j], pivot)
                    k += 1


@kernel
def advance(
    problem: GramProblem, active: ActiveFactor, stop: float, knots: Array, rows: Array,
    progress: Indices, max_work: float,
) -> tuple[int, int]:  # fmt: skip
    """Trace the path toward `stop`, writing knots and rows. Return a status and the rows in use.

    `progress` holds the rows in use, of which the last is the current point, and the number of
    steps since lam last fell. It starts as (1, 0). After about `max_work` multiplications the
    status is PAUSED, and a further call with the same arguments goes on.
    """
    m = len(problem.weights)
    k = int(np.count_nonzero(active.signs))
    segment = np.empty((_SCRATCH_2 + 1, m))
    count = progress[0]
    n_ties = progress[1]
    work = 0
    while n_ties < _TIES_PER_COLUMN * m + _LEAST_TIES:
        if work > max_work:
            progress[0], progress[1] = count, n_ties
            return PAUSED, count
        work += (k + 1) * m
        lam = knots[count - 1]
        noise = _solve_segment(problem, active, k, segment)
        j, time, pivot = _next_change(problem, active, k, segment, noise, lam, stop)
        is_leaving = j >= 0 and active.signs[j] != 0
        n_ties += 1
        # A near copy of a column can displace it within one rounding of lam. That is recorded as a
        # jump.
        if time < lam or (is_leaving and abs(rows[count - 1, j]) > RESPONSE_NOISE * problem.y_norm):
            if count == len(knots):
                return BUFFERS_FULL, count
            error = _record(problem, active, k, segment, time, noise, rows[count])
            if not error <= FORWARD_ERROR * problem.y_norm:
                break
            knots[count] = time
            count += 1
            n_ties = 0 if time < lam else n_ties
        if j < 0:
            return FINISHED, count
        if is_leaving:
            rows[count - 1, j] = 0.0
            _drop_column(active, k, j)
            k -= 1
        elif k == problem.max_rank or (problem.base[j] > 0 and pivot <= RANK_TOL):
            return SATURATED, count
        else:
            _add_column(problem, active, k, j, np.sign(segment[_C0, j]), pivot)
            k += 1
    return STALLED, count
