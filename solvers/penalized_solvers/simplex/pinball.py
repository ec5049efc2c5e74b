"""The exact path of the lasso for quantile regression, by the parametric simplex method.

    minimise  sum_i max(lows_i r_i, highs_i r_i) + lam * sum_j costs_j |b_j|,      r = y - X b

This is an LP whose cost is affine in lam (Li and Zhu 2008, "L1-norm quantile regression"). At a
vertex the fit passes through as many rows E, called the elbow, as it has active columns A. The
other rows have their multipliers u_i at lows_i or highs_i, and the basis solves

    X_EA b_A = y_E,      X_A'u = lam * costs_A * sign(b_A).

Only the inverse of the square block X_EA is kept. As lam falls, b is constant and u is affine. When
a multiplier in the elbow or an inactive |x_j'u| reaches its bound, b jumps along an edge, as far as
the first residual or coefficient that reaches zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import deadlines
from ..common import WORK_PER_CALL, Array, Indices, Stalled
from ..jit.compiling import kernel
from ..linalg import inverse
from ..linalg.blas import axpy
from ..tolerances import RANK_TOL, TIE_TOL

#: The number of pivots between two inversions of the basis.
PIVOTS_PER_INVERSION = 64
#: The method is taken to cycle after this many times (rows + columns) pivots that do not move.
_CYCLING_FACTOR = 10


class PinballProblem(NamedTuple):
    """The problem above, which is named after its loss. With `positive`, b >= 0.

    The entries of X and y should be of order 1. Only an intercept, the last column, may cost
    nothing.
    """

    X: Array
    columns: Array  #: The transpose of X, as a contiguous array.
    y: Array
    lows: Array
    highs: Array
    costs: Array
    positive: bool


class JumpBatch(NamedTuple):
    """Some knots. At each are the rows' multipliers, and the solution that holds below it."""

    lams: Array
    duals: Array
    betas: Array


class ElbowBasis(NamedTuple):
    """A vertex. The first size[0] of `rows` and of the `used` columns make the block X_EA."""

    size: Indices
    rows: Indices
    used: Indices
    block: Array
    inverse: Array
    sides: Array  #: The sign of each residual, and 0 in the elbow.
    signs: Array
    beta: Array
    residuals: Array
    correlations: Array  #: X' times the multipliers of the rows outside the elbow.


def pinball_path(problem: PinballProblem, stop: float) -> Iterator[JumpBatch]:
    """Yield the knots in batches, of which the last ends at `stop`.

    The first batch has only the solution for an infinite lam.
    """
    basis = first_basis(problem)
    n, q = problem.X.shape
    refactorise(problem, basis)
    yield JumpBatch(np.array([np.inf]), np.empty((1, 0)), basis.beta[None].copy())
    lam = np.array([np.inf, stop])
    n_degenerate = 0
    # A pivot reads X about once. Batches are shortened only where a full one would take seconds.
    batch_size = min(PIVOTS_PER_INVERSION, 1 + 4 * WORK_PER_CALL // problem.X.size)
    while lam[0] > stop:
        deadlines.check()
        out = JumpBatch(np.empty(batch_size), np.empty((batch_size, n)), np.empty((batch_size, q)))
        count = _pivots(problem, basis, lam, out)
        n_degenerate = 0 if count else n_degenerate + 1
        if count < 0 or n_degenerate > _CYCLING_FACTOR * (1 + (n + q) // batch_size):
            raise Stalled("the simplex method cycles at a degenerate vertex")
        if count:
            yield JumpBatch(*(part[:count] for part in out))
        refactorise(problem, basis)


def first_basis(problem: PinballProblem) -> ElbowBasis:
    """Return the basis for an infinite lam: no columns, or the intercept at a weighted quantile."""
    n, q = problem.X.shape
    capacity = min(problem.X.shape) + 1
    places = np.zeros((2, capacity), np.int64)
    sides = np.where(problem.y < 0, -1.0, 1.0)
    has_intercept = problem.costs[-1] == 0
    if has_intercept:
        order = np.argsort(problem.y, kind="stable")
        cumulative_weights = np.cumsum((problem.highs - problem.lows)[order])
        k = min(int(np.searchsorted(cumulative_weights, problem.highs.sum())), n - 1)
        sides[order], places[:, 0] = np.sign(np.arange(n) - k), (order[k], q - 1)
    size = np.array([int(has_intercept)])
    matrices = np.zeros((2, capacity, capacity))
    vectors = np.zeros(q), np.zeros(q), np.zeros(n), np.zeros(q)
    return ElbowBasis(size, places[0], places[1], matrices[0], matrices[1], sides, *vectors)


def refactorise(problem: PinballProblem, basis: ElbowBasis) -> None:
    """Invert the block from scratch, and recompute the coefficients, residuals and correlations."""
    k = basis.size[0]
    rows, used = basis.rows[:k], basis.used[:k]
    basis.block[:k, :k] = block = problem.X[np.ix_(rows, used)]
    try:
        basis.inverse[:k, :k] = inverted = np.linalg.inv(block)
    except np.linalg.LinAlgError:
        raise Stalled("the fitted rows are dependent") from None
    beta = inverted @ problem.y[rows]
    basis.beta[used] = beta = beta + inverted @ (problem.y[rows] - block @ beta)
    basis.residuals[:] = problem.y - (
        basis.beta @ problem.columns if 3 * k > len(basis.beta) else beta @ problem.columns[used]
    )
    outside = problem.highs * (basis.sides > 0) + problem.lows * (basis.sides < 0)
    basis.correlations[:] = outside @ problem.X


@kernel
def _pivots(problem: PinballProblem, basis: ElbowBasis, lam: Array, out: JumpBatch) -> int:
    """Take up to len(out.lams) pivots, and return the number of jumps written to `out`.

    `lam` holds the current value, which is updated, and the value to stop at. Returns -1 if an edge
    is unbounded, which only rounding can cause.
    """
    duals = np.zeros((2, len(basis.rows)))
    count = 0
    for _ in range(len(out.lams)):
        next_lam, place, side = _next_bound(problem, basis, lam[0], duals)
        # Events that differ only by rounding are at one knot.
        if next_lam >= lam[0] * (1 - TIE_TOL):
            next_lam = lam[0]
        lam[0] = out.lams[count] = max(next_lam, lam[1])
        write_multipliers(problem, basis, duals, lam[0], out.duals[count])
        step = _pivot(problem, basis, place, side) if next_lam > lam[1] else 1.0
        if step == np.inf:
            return -1
        for j in range(len(basis.beta)):
            is_zero = problem.costs[j] > 0 and basis.signs[j] * basis.beta[j] <= TIE_TOL
            out.betas[count, j] = 0.0 if is_zero else basis.beta[j]
        count += step > 0
        if next_lam <= lam[1]:
            break
    return count


@kernel
def multipliers(problem: PinballProblem, basis: ElbowBasis, duals: Array) -> tuple[Array, Array]:
    """Write the elbow's multipliers, as  u0 + lam * u_slope,  to the two rows of `duals`.

    Return the correlations X'u in the same way, as c0 and c_slope.
    """
    k = basis.size[0]
    q = len(basis.beta)
    u0 = duals[0]
    u_slope = duals[1]
    c0 = basis.correlations.copy()
    c_slope = np.zeros(q)
    for r in range(k):
        u0[r] = u_slope[r] = 0.0
    for c in range(k):
        j, row = basis.used[c], basis.inverse[c]
        correlation = basis.correlations[j]
        cost = problem.costs[j] * basis.signs[j]
        for r in range(k):
            u0[r] -= row[r] * correlation
            u_slope[r] += row[r] * cost
    for r in range(k):
        base, rate, row = u0[r], u_slope[r], problem.X[basis.rows[r]]
        for j in range(q):
            c0[j] += base * row[j]
            c_slope[j] += rate * row[j]
    return c0, c_slope


@kernel
def write_multipliers(
    problem: PinballProblem, basis: ElbowBasis, duals: Array, lam: float, row: Array
) -> None:
    """Write the multipliers of all the rows at lam to `row`."""
    for i in range(len(row)):
        row[i] = problem.highs[i] if basis.sides[i] > 0 else problem.lows[i]
    for r in range(basis.size[0]):
        row[basis.rows[r]] = duals[0, r] + lam * duals[1, r]


@kernel
def _next_bound(
    problem: PinballProblem, basis: ElbowBasis, lam: float, duals: Array
) -> tuple[float, int, float]:
    """Return the next knot, what reaches its bound there, and the sign that it then takes.

    That is a position in the elbow, or -1 - j for column j. `duals` are as in `multipliers`.
    """
    c0, c_slope = multipliers(problem, basis, duals)
    best_lam = 0.0
    place = 0
    direction = 0.0
    for r in range(basis.size[0]):
        i, base = basis.rows[r], duals[0, r]
        side = 1.0 if base > 0 else -1.0
        excess = side * (base - (problem.highs[i] if side > 0 else problem.lows[i]))
        event_lam = _crossing(excess, side * duals[1, r], lam)
        if event_lam > best_lam:
            best_lam, place, direction = event_lam, r, side
    for j in range(len(c0)):
        side = 1.0 if c0[j] > 0 or problem.positive else -1.0
        if basis.signs[j] == 0 and problem.costs[j] > 0:
            event_lam = _crossing(side * c0[j], side * c_slope[j] - problem.costs[j], lam)
            if event_lam > best_lam:
                best_lam = event_lam
                place = -1 - j
                direction = side
    return best_lam, place, direction


@kernel
def _crossing(excess: float, rate: float, lam: float) -> float:
    """Return the lam at which  excess + lam * rate  rises through zero, or 0 if it never does."""
    if excess <= RANK_TOL:
        return 0.0
    return min(excess / -rate, lam) if rate < 0 else lam


@kernel
def _pivot(problem: PinballProblem, basis: ElbowBasis, place: int, side: float) -> float:
    """Jump along the edge that `_next_bound` chose, update the basis, and return the step."""
    place, direction, residual_change = open_edge(problem, basis, place, side)
    step, blocker = _ratio_test(basis, direction, residual_change)
    if step < np.inf:
        move(basis, step, direction, residual_change)
        exchange(problem, basis, len(direction), place, blocker)
    return step


@kernel
def open_edge(
    problem: PinballProblem, basis: ElbowBasis, place: int, side: float
) -> tuple[int, Array, Array]:
    """Release a row of the elbow or a column, which `place` and `side` give as in `_next_bound`.

    Return the block's row that is to be replaced, and the rates at which the coefficients in use
    and the residuals change.
    """
    k = basis.size[0]
    if place >= 0:
        _set_side(problem, basis, basis.rows[place], side)
        side = -side
    else:  # The block grows by the column and by the row b_j = 0, which then leaves.
        j = -1 - place
        column = inverse.gather(problem.columns[j], basis.rows, k)
        inverse.add_column(basis.block, basis.inverse, k, column)
        basis.used[k], basis.signs[j] = j, side
        place = k
        k = k + 1
    direction = np.empty(k)
    residual_change = np.zeros(len(problem.y))
    for c in range(k):
        rate = direction[c] = side * basis.inverse[c, place]
        axpy(residual_change, -rate, problem.columns[basis.used[c]])
    return place, direction, residual_change


@kernel
def move(basis: ElbowBasis, step: float, direction: Array, residual_change: Array) -> None:
    """Go a distance `step` along an edge."""
    for c in range(len(direction)):
        basis.beta[basis.used[c]] += step * direction[c]
    axpy(basis.residuals, step, residual_change)


@kernel
def _set_side(problem: PinballProblem, basis: ElbowBasis, i: int, side: float) -> None:
    """Take row i out of the elbow with a residual of the sign `side`, or into it if that is 0."""
    outside = side + basis.sides[i]
    dual = (problem.highs[i] if outside > 0 else problem.lows[i]) * (1.0 if side else -1.0)
    axpy(basis.correlations, dual, problem.X[i])
    basis.sides[i] = side
    basis.residuals[i] = 0.0


@kernel
def _ratio_test(basis: ElbowBasis, direction: Array, residual_change: Array) -> tuple[float, int]:
    """Return the step to the first zero, and its row, or -1 - c for the block's column c.

    Among ties, the one that moves fastest is taken, since it gives the largest pivot.
    """
    least_pivot = 0.0
    step_bound = np.inf
    step = np.inf
    blocker = 0
    for c in range(len(direction)):
        least_pivot = max(least_pivot, RANK_TOL * abs(direction[c]))
    for i in range(-len(direction), len(residual_change)):
        if i < 0:
            j = basis.used[-1 - i]
            slack = basis.signs[j] * basis.beta[j]
            rate = -basis.signs[j] * direction[-1 - i]
        else:
            slack = basis.sides[i] * basis.residuals[i]
            rate = -basis.sides[i] * residual_change[i]
        if (rate > least_pivot) & (max(slack, 0.0) + TIE_TOL < step_bound * rate):
            step_bound = (max(slack, 0.0) + TIE_TOL) / rate
            blocker = i
            step = slack / rate if slack > TIE_TOL else 0.0
    return step, blocker


@kernel
def exchange(problem: PinballProblem, basis: ElbowBasis, k: int, place: int, blocker: int) -> None:
    """Replace the block's row at `place` by the blocking row, or remove it with a blocking column.

    `blocker` is the result of `_ratio_test`.
    """
    if blocker >= 0:
        row = inverse.gather(problem.X[blocker], basis.used, k)
        inverse.replace_row(basis.block, basis.inverse, k, place, row)
        _set_side(problem, basis, blocker, 0.0)
        basis.rows[place], basis.size[0] = blocker, k
    else:
        c, last = -1 - blocker, k - 1
        inverse.remove(basis.block, basis.inverse, k, place, c)
        basis.beta[basis.used[c]] = basis.signs[basis.used[c]] = 0.0
        basis.used[c], basis.rows[place], basis.size[0] = basis.used[last], basis.rows[last], last
