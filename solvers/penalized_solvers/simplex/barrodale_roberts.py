"""The lasso for quantile regression at one lam, by the Barrodale-Roberts simplex method.

    minimise  sum_i max(lows_i r_i, highs_i r_i) + lam * sum_j costs_j |b_j|,      r = y - X b

As in `pinball`, a basis has active columns A, and as many rows E with zero residuals. The other
rows have their multipliers u_i at lows_i or highs_i, and the basis solves

    X_EA b_A = y_E,      X_A'u = lam * costs_A * sign(b_A).

The exact path of this problem, which `pinball` follows, has a knot for about every row, so on
many rows a grid is far cheaper than the path. Each step here releases the row or the column whose
multiplier is furthest outside its bounds. Along that edge the objective is piecewise linear, and
the step goes to its minimum, past any number of residuals that change sign. So the number of steps
hardly grows with the rows. See Barrodale and Roberts (1973), "An improved algorithm for discrete l1
linear approximation", and Koenker and d'Orey (1987), "Computing regression quantiles".

From one lam to the next, only rows near the fit change sides. So the steps are first taken on those
rows alone, with the multipliers of the others held fixed. See Portnoy and Koenker (1997), "The
Gaussian hare and the Laplacian tortoise".
"""

import numpy as np

from .. import deadlines
from ..common import WORK_PER_CALL, Array, Indices, Stalled
from ..jit.compiling import kernel
from ..linalg.blas import axpy
from ..tolerances import RANK_TOL, TIE_TOL
from . import pinball
from .pinball import (
    ElbowBasis,
    PinballProblem,
    exchange,
    move,
    multipliers,
    open_edge,
    write_multipliers,
)

#: The method is taken to cycle after this many steps for each column, and for a few more.
_STEPS_PER_COLUMN, _SPARE_COLUMNS = 100, 10
#: The number of rows that count as near the fit is the first of these for each residual that
#: changed sign at the last lam, plus the second for each column.
_NEAR_PER_CHANGE, _NEAR_PER_COLUMN = 4, 20
#: Copying those rows pays only up to this fraction of all, and from this many entries in X.
_NEAR_FRACTION, _MANY_ENTRIES = 0.25, 60_000


class LongStepSimplex:
    """Solves at one lam after another, each time from the last vertex."""

    def __init__(self, problem: PinballProblem) -> None:
        self._problem = problem
        self._basis = pinball.first_basis(problem)
        pinball.refactorise(problem, self._basis)
        self._pivots_since_inversion = self._changes = 0

    def solve(self, lam: float) -> tuple[Array, Array]:
        """Return the solution, and the multipliers of the rows."""
        problem = self._problem
        n, q = problem.X.shape
        batch = min(pinball.PIVOTS_PER_INVERSION, 1 + WORK_PER_CALL // problem.X.size)
        duals = np.empty(n)
        sides = self._basis.sides.copy()
        count = _NEAR_PER_CHANGE * self._changes + _NEAR_PER_COLUMN * q
        if count <= _NEAR_FRACTION * n and n * q >= _MANY_ENTRIES:
            self._step_on_near_rows(lam, count)
        basis = self._basis
        for _ in range(0, _STEPS_PER_COLUMN * (q + _SPARE_COLUMNS), batch):
            deadlines.check()
            count = _take_steps(problem, basis, lam, batch, duals)
            if count < 0:
                break
            self._pivots_since_inversion += count
            if self._pivots_since_inversion >= pinball.PIVOTS_PER_INVERSION:
                pinball.refactorise(problem, basis)
                self._pivots_since_inversion = 0
            elif count < batch:
                self._changes = int(np.count_nonzero(sides != basis.sides))
                is_zero = (problem.costs > 0) & (basis.signs * basis.beta <= TIE_TOL)
                return np.where(is_zero, 0.0, basis.beta), duals
        raise Stalled("the simplex method cycles at a degenerate vertex")

    def _step_on_near_rows(self, lam: float, count: int) -> None:
        """Move to a better vertex, which is optimal unless one of the other rows changes sides."""
        problem, basis = self._problem, self._basis
        k = basis.size[0]
        distances = np.abs(basis.residuals)
        distances[basis.rows[:k]] = -1.0
        near = np.sort(np.argpartition(distances, count)[:count])
        X = problem.X[near]
        vectors = problem.y[near], problem.lows[near], problem.highs[near]
        small = PinballProblem(X, X.T.copy(), *vectors, problem.costs, problem.positive)
        trial = basis._replace(
            rows=np.searchsorted(near, basis.rows),
            sides=basis.sides[near],
            residuals=basis.residuals[near],
        )
        trial = ElbowBasis._make(part.copy() for part in trial)
        limit = min(_STEPS_PER_COLUMN * len(basis.beta), 1 + WORK_PER_CALL // X.size)
        if (steps := _take_steps(small, trial, lam, limit, np.empty(count))) <= 0:
            return
        self._pivots_since_inversion += steps
        k = trial.size[0]
        sides = basis.sides.copy()
        sides[near] = trial.sides
        trial.rows[:k] = near[trial.rows[:k]]
        residuals = problem.y - trial.beta @ problem.columns
        crossed = np.flatnonzero(sides * residuals < -TIE_TOL)
        sides[crossed] *= -1
        changes = sides[crossed] * (problem.highs[crossed] - problem.lows[crossed])
        correlations = trial.correlations + changes @ problem.X[crossed]
        self._basis = trial._replace(sides=sides, residuals=residuals, correlations=correlations)


@kernel
def _take_steps(
    problem: PinballProblem, basis: ElbowBasis, lam: float, limit: int, row_duals: Array
) -> int:
    """Return the number of steps taken, or -1 if rounding has left an edge with no end.

    If that is less than `limit`, the vertex is optimal, and `row_duals` has its multipliers.
    """
    duals = np.zeros((2, len(basis.rows)))
    for count in range(limit):
        descent, place, side = _steepest_edge(problem, basis, lam, duals)
        if descent == 0:
            write_multipliers(problem, basis, duals, lam, row_duals)
            return count
        place, direction, residual_change = open_edge(problem, basis, place, side)
        step, blocker = _long_step(problem, basis, descent, direction, residual_change)
        if step == np.inf:
            return -1
        move(basis, step, direction, residual_change)
        exchange(problem, basis, len(direction), place, blocker)
    return limit


@kernel
def _steepest_edge(
    problem: PinballProblem, basis: ElbowBasis, lam: float, duals: Array
) -> tuple[float, int, float]:
    """Return the rate at which the objective falls along the best edge, or 0, and that edge.

    The edge is given by a place and a sign. The place is r to release the basis's row at place r,
    and -1 - j to make column j active.
    """
    c0, c_slope = multipliers(problem, basis, duals)
    k = basis.size[0]
    best = 0.0
    descent = 0.0
    place = 0
    direction = 0.0
    for r in range(k):
        i = basis.rows[r]
        u = duals[0, r] + lam * duals[1, r]
        excess = max(u - problem.highs[i], problem.lows[i] - u)
        if excess > RANK_TOL * (problem.highs[i] - problem.lows[i]):
            squared_length = 0.0
            for c in range(k):
                squared_length += basis.inverse[c, r] ** 2
            steepness = excess / np.sqrt(squared_length)
            if steepness > best:
                best = steepness
                descent = excess
                place = r
                direction = 1.0 if u > 0 else -1.0
    for j in range(len(c0)):
        correlation, cost = c0[j] + lam * c_slope[j], lam * problem.costs[j]
        side = 1.0 if correlation > 0 or problem.positive else -1.0
        excess = side * correlation - cost
        is_inactive = basis.signs[j] == 0 and problem.costs[j] > 0
        if is_inactive and excess > max(best, RANK_TOL * (1 + cost)):
            best = excess
            descent = excess
            place = -1 - j
            direction = side
    return descent, place, direction


@kernel
def _long_step(
    problem: PinballProblem,
    basis: ElbowBasis,
    descent: float,
    direction: Array,
    residual_change: Array,
) -> tuple[float, int]:
    """Return the step to the minimum on the edge, or to the first coefficient that reaches zero.

    Also return the blocking row i, or -1 - c if the active column at place c blocks. The residuals
    whose breakpoints the step passes change sign.
    """
    step = np.inf
    blocker = 0
    least_rate = 0.0
    for c in range(len(direction)):
        least_rate = max(least_rate, RANK_TOL * abs(direction[c]))
    for c in range(len(direction)):
        j = basis.used[c]
        rate = -basis.signs[j] * direction[c]
        slack = max(basis.signs[j] * basis.beta[j], 0.0)
        if rate > least_rate and slack < step * rate:
            step, blocker = slack / rate, -1 - c
    # At each of these breakpoints a residual changes sign, and the objective's slope rises.
    n = len(residual_change)
    count = 0
    rows, steps, rises = np.empty(n, np.int64), np.empty(n), np.empty(n)
    for i in range(n):
        rate = -basis.sides[i] * residual_change[i]
        slack = max(basis.sides[i] * basis.residuals[i], 0.0)
        rows[count] = i
        count += 1 if rate > least_rate and slack < step * rate else 0
    for k in range(count):
        i = rows[k]
        rate = abs(residual_change[i])
        steps[i] = max(basis.sides[i] * basis.residuals[i], 0.0) / rate
        rises[i] = (problem.highs[i] - problem.lows[i]) * rate
    passed = _weighted_selection(rows, count, steps, rises, descent)
    if passed < count:
        step, blocker = steps[rows[passed]], rows[passed]
    for k in range(passed):
        i = rows[k]
        basis.sides[i] = -basis.sides[i]
        change = basis.sides[i] * (problem.highs[i] - problem.lows[i])
        axpy(basis.correlations, change, problem.X[i])
    return step, blocker


@kernel
def _weighted_selection(
    rows: Indices, count: int, keys: Array, weights: Array, total: float
) -> int:
    """Return how many of the first `count` rows, by rising key, add up to less than `total`.

    Those rows are moved to the front, with the next one after them. This is Hoare's selection.
    """
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        pivot = rows[middle]
        rows[middle] = rows[high - 1]
        split = low
        weight = 0.0
        for k in range(low, high - 1):
            i = rows[k]
            # Equal keys are shared between the two sides, or many ties would take quadratic time.
            if keys[i] < keys[pivot] or (keys[i] == keys[pivot] and k < middle):
                rows[k] = rows[split]
                rows[split] = i
                split += 1
                weight += weights[i]
        rows[high - 1] = rows[split]
        rows[split] = pivot
        if weight >= total:
            high = split
        elif weight + weights[pivot] >= total:
            return split
        else:
            low = split + 1
            total = total - weight - weights[pivot]
    return low
