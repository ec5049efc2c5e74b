"""The compiled pivots of DASSO (James, Radchenko and Lv 2009), a parametric dual simplex method.

With a Gram matrix G of unit diagonal and c = X'y, the LP is

    minimise  sum_j w_j |b_j|      subject to  |c - G b| <= base + t * slope,      as t falls.

A basis pairs k tight constraints T, of signs s, with k free coefficients F, and M = G_TF. On a
segment, the coefficients are affine in t and the dual solution u is constant:

    b_F = b0 - t * b_slope,      M b0 = c_T - s * base_T,      M b_slope = s * slope_T,
    M'u = w_F * sign(b_F).

At a knot, a constraint becomes tight or a coefficient reaches zero. A dual ratio test then chooses
the other half of the pivot: a coefficient to free, or a constraint to release. So M grows, shrinks,
or has one row or one column replaced.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from ...linalg import inverse
from ...linalg.blas import absolute_sum
from ...tolerances import (
    CERTIFICATE,
    EPS,
    FORWARD_ERROR,
    RANK_TOL,
    RESPONSE_NOISE,
    SUM_NOISE,
    TIE_TOL,
)

#: How `advance` ends: at `stop`; with a buffer full; unable to go on accurately; with an inverse
#: that must be renewed; in need of a row of G; or after its allowance of pivots.
FINISHED, BUFFERS_FULL, STALLED, DRIFTED, NEEDS_COLUMN, PAUSED = range(6)
#: After this many degenerate pivots, Bland's rule takes over, which cannot cycle.
_PIVOTS_BEFORE_BLAND = 30
#: Rounding can make even Bland's rule cycle. The method gives up at one t after the first of these
#: numbers of pivots for each column, plus the second.
_DEGENERATE_PER_COLUMN, _LEAST_DEGENERATE = 20, 100


class DantzigProgram(NamedTuple):
    """The data of the LP above, for columns of unit norm."""

    gram: Array  #: The rows of G that have been computed.
    slots: Indices  #: The place of each column's row in `gram`, or -1.
    correlations: Array
    weights: Array
    base: Array
    slope: Array
    y_norm: float


class DantzigBasis(NamedTuple):
    """A simplex basis, with the matrix M and its inverse."""

    size: Indices  #: The order k of M, as an array of one entry.
    degenerate: Indices  #: The pivots since t last fell, as an array of one entry.
    tight: Indices  #: The tight constraints, which are the rows of M.
    free: Indices  #: The free (basic) coefficients, which are the columns of M.
    #: The sign of each constraint and of each coefficient, with 0 outside the basis.
    tight_signs: Array
    free_signs: Array
    matrix: Array
    inverse: Array


class KnotBuffer(NamedTuple):
    """Space for some knots.

    Each row lists the basis there, with its coefficients and multipliers.
    """

    knots: Array
    free: Indices
    coefs: Array
    tight: Indices
    duals: Array


@allocation_free
def _combine(program: DantzigProgram, members: Indices, x: Array, y: Array, out: Array) -> None:
    """Add G[:, members] x to out[0] and G[:, members] y to out[1]."""
    gram = program.gram
    slots = program.slots
    first = out[0]
    second = out[1]
    k = len(x)
    # Four rows at a time, since the stores are what takes the time.
    for i in range(0, k - 3, 4):
        a, b = gram[slots[members[i]]], gram[slots[members[i + 1]]]
        c, d = gram[slots[members[i + 2]]], gram[slots[members[i + 3]]]
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        y0, y1, y2, y3 = y[i], y[i + 1], y[i + 2], y[i + 3]
        for j in range(len(first)):
            g0, g1, g2, g3 = a[j], b[j], c[j], d[j]
            first[j] += g0 * x0 + g1 * x1 + g2 * x2 + g3 * x3
            second[j] += g0 * y0 + g1 * y1 + g2 * y2 + g3 * y3
    for i in range(k - k % 4, k):
        a = gram[slots[members[i]]]
        x0 = x[i]
        y0 = y[i]
        for j in range(len(first)):
            first[j] += a[j] * x0
            second[j] += a[j] * y0


@kernel
def _primal(program: DantzigProgram, basis: DantzigBasis) -> tuple[Array, Array, float]:
    """Return b0, b_slope, and the relative error of the inverse."""
    k = basis.size[0]
    constant, slope = np.empty(k), np.empty(k)
    for i in range(k):
        j = basis.tight[i]
        constant[i] = program.correlations[j] - basis.tight_signs[j] * program.base[j]
        slope[i] = basis.tight_signs[j] * program.slope[j]
    b0, _ = inverse.solve(basis.matrix, basis.inverse, k, constant, False)
    b_slope, drift = inverse.solve(basis.matrix, basis.inverse, k, slope, False)
    return b0, b_slope, drift


@kernel
def _dual(program: DantzigProgram, basis: DantzigBasis) -> Array:
    """Return the multipliers u of the tight constraints."""
    k = basis.size[0]
    prices = np.empty(k)
    for i in range(k):
        prices[i] = program.weights[basis.free[i]] * basis.free_signs[basis.free[i]]
    return inverse.solve(basis.matrix, basis.inverse, k, prices, True)[0]


@kernel
def _next_event(
    program: DantzigProgram, basis: DantzigBasis, b0: Array, b_slope: Array, noise: float, t: float
) -> tuple[float, int, float]:
    """Return the next knot, its column, and the sign with which that constraint becomes tight.

    The sign is 0 if instead the column's coefficient reaches zero. The column is -1 if nothing
    happens.
    """
    p = len(program.weights)
    fitted = np.zeros((2, p))
    _combine(program, basis.free, b0, b_slope, fitted)
    best_t = 0.0
    column = -1
    side = 0.0
    tie_threshold = t * (1 - TIE_TOL)
    for j in range(p):
        c0 = program.correlations[j] - fitted[0, j]
        excess = abs(c0) - program.base[j]
        if excess > noise and basis.tight_signs[j] == 0:
            closing_rate = program.slope[j] - np.sign(c0) * fitted[1, j]
            if excess >= tie_threshold * closing_rate or closing_rate <= 0:
                return t, j, np.sign(c0)
            if excess > best_t * closing_rate:
                best_t = excess / closing_rate
                column = j
                side = np.sign(c0)
    for i in range(len(b0)):
        j = basis.free[i]
        if basis.free_signs[j] * b0[i] < -noise:
            time = b0[i] / b_slope[i] if basis.free_signs[j] * b_slope[i] < 0 else t
            time = t if time >= tie_threshold else time
            if time > best_t or (time == best_t and j < column):
                best_t = time
                column = j
                side = 0.0
    return best_t, column, side


@kernel
def _gram_row(program: DantzigProgram, j: int, columns: Indices, k: int) -> Array:
    """Return row j of G, in the first k of `columns`."""
    return inverse.gather(program.gram[program.slots[j]], columns, k)


@allocation_free
def _position(members: Indices, j: int) -> int:
    position = 0
    while members[position] != j:
        position += 1
    return position


@kernel
def _dual_direction(program: DantzigProgram, basis: DantzigBasis, j: int, side: float) -> Array:
    """Return the direction in which u moves at the event (j, side) from `_next_event`."""
    k = basis.size[0]
    if side != 0:
        rhs = _gram_row(program, j, basis.free, k)
        for i in range(k):
            rhs[i] *= -side
    else:
        rhs = np.zeros(k)
        rhs[_position(basis.free, j)] = -basis.free_signs[j]
    return inverse.solve(basis.matrix, basis.inverse, k, rhs, True)[0]


@allocation_free
def _harris_ratio_test(
    slacks: Array, speeds: Array, tolerances: Array, floor: float, by_bland: bool
) -> int:
    """Harris's ratio test: return the largest pivot among those that block within their tolerances.

    With `by_bland`, return the lowest index among them instead. Returns -1 if nothing blocks.
    """
    longest_step = np.inf
    for i in range(len(slacks)):
        if speeds[i] > floor:
            longest_step = min(longest_step, (max(slacks[i], 0.0) + tolerances[i]) / speeds[i])
    best = -1
    for i in range(len(slacks)):
        if speeds[i] > floor and slacks[i] <= longest_step * speeds[i]:
            if by_bland:
                return i
            if best < 0 or speeds[i] > speeds[best]:
                best = i
    return best


@kernel
def _dual_ratio_test(
    program: DantzigProgram, basis: DantzigBasis, u: Array, j: int, side: float, by_bland: bool
) -> tuple[int, float]:
    """Return a coefficient to free and its sign, or a constraint to release and 0, or else -1."""
    p = len(program.weights)
    step = _dual_direction(program, basis, j, side)
    prices = np.zeros((2, p))
    _combine(program, basis.tight, u, step, prices)
    if side != 0:
        for i in range(p):
            prices[1, i] += side * program.gram[program.slots[j], i]
    noise = SUM_NOISE * absolute_sum(u)
    # The first p candidates are coefficients that may be freed, and the other p are constraints
    # that may be released. A candidate blocks when its slack, which falls at its speed, reaches
    # zero.
    slacks, speeds, tolerances = np.zeros(2 * p), np.zeros(2 * p), np.zeros(2 * p)
    for i in range(p):
        if basis.free_signs[i] == 0 or (side == 0 and i == j):
            slacks[i] = program.weights[i] - np.sign(prices[1, i]) * prices[0, i]
            speeds[i], tolerances[i] = abs(prices[1, i]), TIE_TOL * program.weights[i] + noise
    for position in range(len(u)):
        i = basis.tight[position]
        slacks[p + i] = basis.tight_signs[i] * u[position]
        speeds[p + i] = -basis.tight_signs[i] * step[position]
        tolerances[p + i] = noise
    blocker = _harris_ratio_test(
        slacks, speeds, tolerances, RANK_TOL * (1 + absolute_sum(step)), by_bland
    )
    if blocker < 0 or blocker >= p:
        return max(blocker - p, -1), 0.0
    # If the coefficient that has reached zero ties with a duplicate of its column, it changes
    # sign. Freeing the duplicate instead would make a knot at which X b keeps its slope.
    is_tied = (
        speeds[j] >= speeds[blocker] * (1 - TIE_TOL)
        and slacks[j] <= slacks[blocker] + tolerances[j]
    )
    if side == 0 and is_tied and not by_bland:
        blocker = j
    return blocker, np.sign(prices[1, blocker])


@kernel
def _gram_column(program: DantzigProgram, basis: DantzigBasis, j: int) -> Array:
    """Return column j of G, in the rows of the tight constraints."""
    out = np.empty(basis.size[0])
    for i in range(len(out)):
        out[i] = program.gram[program.slots[basis.tight[i]], j]
    return out


@kernel
def _pivot(
    program: DantzigProgram, basis: DantzigBasis, j: int, side: float, other: int, sign: float
) -> None:
    """Update the basis for the event (j, side) and the ratio test's result (other, sign)."""
    k = basis.size[0]
    M = basis.matrix
    M_inverse = basis.inverse
    if sign != 0:
        inverse.add_column(M, M_inverse, k, _gram_column(program, basis, other))
        basis.free[k] = other
        row = k
        k += 1
    else:
        row = _position(basis.tight, other)
    if side != 0:
        inverse.replace_row(M, M_inverse, k, row, _gram_row(program, j, basis.free, k))
        basis.tight[row] = j
    else:
        column = _position(basis.free, j)
        inverse.remove(M, M_inverse, k, row, column)
        k -= 1
        basis.tight[row], basis.free[column] = basis.tight[k], basis.free[k]
    basis.size[0] = k
    if side != 0:
        basis.tight_signs[j] = side
    else:
        basis.free_signs[j] = 0.0
    if sign != 0:
        basis.free_signs[other] = sign
    else:
        basis.tight_signs[other] = 0.0


@allocation_free
def _record(
    program: DantzigProgram,
    basis: DantzigBasis,
    buffers: KnotBuffer,
    row: int,
    t: float,
    segment: tuple[Array, Array, Array],
    noise: float,
) -> float:
    """Write a knot, with exact zeros, and return the likely error of its coefficients."""
    b0, b_slope, u = segment
    buffers.knots[row] = t
    largest_coef = 0.0
    largest_rate = 0.0
    largest_slope = 0.0
    for i in range(len(u)):
        value = b0[i] - t * b_slope[i]
        buffers.free[row, i], buffers.tight[row, i] = basis.free[i], basis.tight[i]
        buffers.coefs[row, i] = value if value * basis.free_signs[basis.free[i]] > noise else 0.0
        buffers.duals[row, i] = u[i] if u[i] * basis.tight_signs[basis.tight[i]] > 0 else 0.0
        largest_coef = max(largest_coef, abs(value))
        largest_rate = max(largest_rate, abs(b_slope[i]))
        largest_slope = max(largest_slope, program.slope[basis.tight[i]])
    return EPS * largest_coef * largest_rate / largest_slope if largest_slope > 0 else 0.0


@kernel
def advance(
    program: DantzigProgram,
    basis: DantzigBasis,
    buffers: KnotBuffer,
    count: int,
    t: float,
    stop: float,
    is_fresh: bool,
    pivots: int,
) -> tuple[int, int, float, int]:
    """Take at most `pivots` pivots from t toward `stop`, writing knots from row `count` on.

    `is_fresh` says that the inverse has just been computed. Returns a status, the number of rows in
    use, the t reached, and for NEEDS_COLUMN the column whose row of G is needed.
    """
    while basis.degenerate[0] < _DEGENERATE_PER_COLUMN * len(program.weights) + _LEAST_DEGENERATE:
        if pivots == 0:
            return PAUSED, count, t, -1
        pivots -= 1
        if count == len(buffers.knots) or basis.size[0] == len(basis.tight):
            return BUFFERS_FULL, count, t, -1
        b0, b_slope, drift = _primal(program, basis)
        if not drift <= CERTIFICATE and not is_fresh:
            return DRIFTED, count, t, -1
        noise = RESPONSE_NOISE * program.y_norm + 4 * SUM_NOISE * absolute_sum(b0)
        time, j, side = _next_event(program, basis, b0, b_slope, noise, t)
        if time <= stop * (1 + TIE_TOL):
            time = stop
            j = -1
        if j >= 0 and side != 0 and program.slots[j] < 0:
            return NEEDS_COLUMN, count, t, j
        u = _dual(program, basis)
        if time < t:
            error = _record(program, basis, buffers, count, time, (b0, b_slope, u), noise)
            if not error <= 10 * FORWARD_ERROR * program.y_norm:
                break
            count += 1
            t = time
            basis.degenerate[0] = 0
        if j < 0:
            return FINISHED, count, t, -1
        other, sign = _dual_ratio_test(
            program, basis, u, j, side, basis.degenerate[0] > _PIVOTS_BEFORE_BLAND
        )
        if other < 0:
            break
        _pivot(program, basis, j, side, other, sign)
        basis.degenerate[0] += 1
        is_fresh = False
        if sign != 0 and program.slots[other] < 0:
            return NEEDS_COLUMN, count, t, other
    return STALLED, count, t, -1
