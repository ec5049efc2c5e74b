"""The compiled pivots of DASSO, on a Gram matrix G with unit diagonal.

The problem is  min sum(w * |b|)  subject to  |c - G b| <= base + t * slope,  for falling t.
A basis pairs k tight constraints with k free coefficients; M is that block of G. On a segment

    b = fit - t * tilt,    c - G b = end + t * rate,

and the dual solution u is constant. At a knot a constraint becomes tight or a coefficient
reaches zero, and a ratio test on the dual picks the other half of the pivot.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, absolute_sum
from ...jit.compiling import allocation_free, kernel
from ...tolerances import CERTIFICATE, EPS, FORWARD_ERROR, RANK, RESPONSE_NOISE, SUM_NOISE, TIE
from . import inverse

FINISHED, PAUSED, STALLED, DRIFTED, NEEDS_COLUMN = 0, 1, 2, 3, 4
#: Pivots without progress after which Bland's rule, which cannot cycle, takes over.
_PATIENCE = 30


class Program(NamedTuple):
    gram: Array  # rows of G that are at hand
    slots: Indices  # (p,), where each row is, or -1
    covariances: Array
    weights: Array
    base: Array
    slope: Array
    y_norm: float


class Basis(NamedTuple):
    size: Indices  # (1,), k
    idle: Indices  # (1,), pivots since t last fell
    tight: Indices  # the rows of M
    free: Indices  # the columns of M
    tight_signs: Array  # (p,), 0 outside the basis
    free_signs: Array  # (p,), 0 outside the basis
    matrix: Array
    inverse: Array


class Log(NamedTuple):
    """Buffers for the knots: each row lists the basis and its values."""

    knots: Array
    free: Indices
    coefs: Array
    tight: Indices
    duals: Array


@allocation_free
def _combine(program: Program, members: Indices, x: Array, y: Array, out: Array) -> None:
    """Add G[:, members] x to out[0] and G[:, members] y to out[1]."""
    gram, slots, first, second, k = program.gram, program.slots, out[0], out[1], len(x)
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
        a, x0, y0 = gram[slots[members[i]]], x[i], y[i]
        for j in range(len(first)):
            first[j] += a[j] * x0
            second[j] += a[j] * y0


@kernel
def _primal(program: Program, basis: Basis) -> tuple[Array, Array, float]:
    """fit, tilt, and the drift of the inverse."""
    k = basis.size[0]
    level, pull = np.empty(k), np.empty(k)
    for i in range(k):
        j = basis.tight[i]
        level[i] = program.covariances[j] - basis.tight_signs[j] * program.base[j]
        pull[i] = basis.tight_signs[j] * program.slope[j]
    fit, _ = inverse.solve(basis.matrix, basis.inverse, k, level, False)
    tilt, drift = inverse.solve(basis.matrix, basis.inverse, k, pull, False)
    return fit, tilt, drift


@kernel
def _dual(program: Program, basis: Basis) -> Array:
    k = basis.size[0]
    prices = np.empty(k)
    for i in range(k):
        prices[i] = program.weights[basis.free[i]] * basis.free_signs[basis.free[i]]
    return inverse.solve(basis.matrix, basis.inverse, k, prices, True)[0]


@kernel
def _next_event(
    program: Program, basis: Basis, fit: Array, tilt: Array, noise: float, t: float
) -> tuple[float, int, float]:
    """The next knot, its column, and the side on which it tightens (0 if it reaches zero)."""
    p = len(program.weights)
    fitted = np.zeros((2, p))
    _combine(program, basis.free, fit, tilt, fitted)
    best, column, side, now = 0.0, -1, 0.0, t * (1 - TIE)
    for j in range(p):
        end = program.covariances[j] - fitted[0, j]
        excess = abs(end) - program.base[j]
        if excess > noise and basis.tight_signs[j] == 0:
            closing = program.slope[j] - np.sign(end) * fitted[1, j]
            if excess >= now * closing or closing <= 0:
                return t, j, np.sign(end)
            if excess > best * closing:
                best, column, side = excess / closing, j, np.sign(end)
    for i in range(len(fit)):
        j = basis.free[i]
        if basis.free_signs[j] * fit[i] < -noise:
            time = fit[i] / tilt[i] if basis.free_signs[j] * tilt[i] < 0 else t
            time = t if time >= now else time
            if time > best or (time == best and j < column):
                best, column, side = time, j, 0.0
    return best, column, side


@kernel
def _gram_row(program: Program, j: int, columns: Indices, k: int) -> Array:
    row, out = program.gram[program.slots[j]], np.empty(k)
    for i in range(k):
        out[i] = row[columns[i]]
    return out


@allocation_free
def _position(members: Indices, j: int) -> int:
    position = 0
    while members[position] != j:
        position += 1
    return position


@kernel
def _dual_direction(program: Program, basis: Basis, j: int, side: float) -> Array:
    """How u moves as the new constraint takes weight, or as the spent coefficient lets go."""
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
def _blocking(gaps: Array, speeds: Array, slack: Array, floor: float, lowest: bool) -> int:
    """Harris's ratio test: of those that close first within their slack, take the fastest."""
    reach = np.inf
    for i in range(len(gaps)):
        if speeds[i] > floor:
            reach = min(reach, (max(gaps[i], 0.0) + slack[i]) / speeds[i])
    best = -1
    for i in range(len(gaps)):
        if speeds[i] > floor and gaps[i] <= reach * speeds[i]:
            if lowest:
                return i
            if best < 0 or speeds[i] > speeds[best]:
                best = i
    return best


@kernel
def _dual_ratio_test(
    program: Program, basis: Basis, u: Array, j: int, side: float, lowest: bool
) -> tuple[int, float]:
    """A column to free and its sign, or a constraint to release and 0. -1 if there is neither."""
    p, step = len(program.weights), _dual_direction(program, basis, j, side)
    prices = np.zeros((2, p))
    _combine(program, basis.tight, u, step, prices)
    if side != 0:
        for i in range(p):
            prices[1, i] += side * program.gram[program.slots[j], i]
    noise = SUM_NOISE * absolute_sum(u)
    gaps, speeds, slack = np.zeros(2 * p), np.zeros(2 * p), np.zeros(2 * p)
    for i in range(p):
        if basis.free_signs[i] == 0 or (side == 0 and i == j):
            gaps[i] = program.weights[i] - np.sign(prices[1, i]) * prices[0, i]
            speeds[i], slack[i] = abs(prices[1, i]), TIE * program.weights[i] + noise
    for position in range(len(u)):
        i = basis.tight[position]
        gaps[p + i] = basis.tight_signs[i] * u[position]
        speeds[p + i], slack[p + i] = -basis.tight_signs[i] * step[position], noise
    found = _blocking(gaps, speeds, slack, RANK * (1 + absolute_sum(step)), lowest)
    if found < 0 or found >= p:
        return max(found - p, -1), 0.0
    return found, np.sign(prices[1, found])


@kernel
def _gram_column(program: Program, basis: Basis, j: int) -> Array:
    out = np.empty(basis.size[0])
    for i in range(len(out)):
        out[i] = program.gram[program.slots[basis.tight[i]], j]
    return out


@kernel
def _pivot(program: Program, basis: Basis, j: int, side: float, other: int, sign: float) -> None:
    """Tighten constraint j or zero coefficient j; free column `other` or release its constraint."""
    k, M, M_inverse = basis.size[0], basis.matrix, basis.inverse
    if side != 0 and sign != 0:
        row, column = _gram_row(program, j, basis.free, k), _gram_column(program, basis, other)
        inverse.grow(M, M_inverse, k, row, column, program.gram[program.slots[j], other])
        basis.tight[k], basis.free[k], basis.size[0] = j, other, k + 1
    elif side != 0:
        i = _position(basis.tight, other)
        inverse.replace_row(M, M_inverse, k, i, _gram_row(program, j, basis.free, k))
        basis.tight[i] = j
    elif sign != 0:
        q = _position(basis.free, j)
        inverse.replace_column(M, M_inverse, k, q, _gram_column(program, basis, other))
        basis.free[q] = other
    else:
        i, q = _position(basis.tight, other), _position(basis.free, j)
        inverse.shrink(M, M_inverse, k, i, q)
        basis.tight[i], basis.free[q], basis.size[0] = basis.tight[k - 1], basis.free[k - 1], k - 1
    (basis.tight_signs if side != 0 else basis.free_signs)[j] = side
    (basis.free_signs if sign != 0 else basis.tight_signs)[other] = sign


@allocation_free
def _record(
    program: Program, basis: Basis, log: Log, row: int, t: float, segment: tuple, noise: float
) -> float:
    """Write a knot, with exact zeros. Returns the likely error of the coefficients."""
    fit, tilt, u = segment
    log.knots[row], largest, steepest, pull = t, 0.0, 0.0, 0.0
    for i in range(len(u)):
        value = fit[i] - t * tilt[i]
        log.free[row, i], log.tight[row, i] = basis.free[i], basis.tight[i]
        log.coefs[row, i] = value if value * basis.free_signs[basis.free[i]] > noise else 0.0
        log.duals[row, i] = u[i] if u[i] * basis.tight_signs[basis.tight[i]] > 0 else 0.0
        largest, steepest = max(largest, abs(value)), max(steepest, abs(tilt[i]))
        pull = max(pull, program.slope[basis.tight[i]])
    return EPS * largest * steepest / pull if pull > 0 else 0.0


@kernel
def advance(
    program: Program, basis: Basis, log: Log, count: int, t: float, stop: float, fresh: bool
) -> tuple[int, int, float, int]:
    """Pivot from t down to `stop`, or until the caller must step in.

    `fresh` says that the inverse has just been computed. Returns the status, the rows of the log
    in use, the t reached, and the column whose row of G is needed.
    """
    while basis.idle[0] < 20 * len(program.weights) + 100:
        if count == len(log.knots) or basis.size[0] == len(basis.tight):
            return PAUSED, count, t, -1
        fit, tilt, drift = _primal(program, basis)
        if not drift <= CERTIFICATE and not fresh:
            return DRIFTED, count, t, -1
        noise = RESPONSE_NOISE * program.y_norm + 4 * SUM_NOISE * absolute_sum(fit)
        time, j, side = _next_event(program, basis, fit, tilt, noise, t)
        if time <= stop * (1 + TIE):
            time, j = stop, -1
        if j >= 0 and side != 0 and program.slots[j] < 0:
            return NEEDS_COLUMN, count, t, j
        u = _dual(program, basis)
        if time < t:
            error = _record(program, basis, log, count, time, (fit, tilt, u), noise)
            if not error <= 10 * FORWARD_ERROR * program.y_norm:
                break
            count, t, basis.idle[0] = count + 1, time, 0
        if j < 0:
            return FINISHED, count, t, -1
        other, sign = _dual_ratio_test(program, basis, u, j, side, basis.idle[0] > _PATIENCE)
        if other < 0:
            break
        _pivot(program, basis, j, side, other, sign)
        basis.idle[0], fresh = basis.idle[0] + 1, False
        if sign != 0 and program.slots[other] < 0:
            return NEEDS_COLUMN, count, t, other
    return STALLED, count, t, -1
