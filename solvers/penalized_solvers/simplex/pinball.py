"""The exact lasso path of quantile regression, by the parametric simplex method.

The fit passes through as many rows, the elbow, as it has columns in use. Only the inverse of that
square block is kept. As lam falls the multipliers move in straight lines, and when one meets its
bound the fit jumps along an edge, as far as the first residual or coefficient that reaches zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import deadlines
from ..common import Array, Indices, Stalled
from ..jit.compiling import kernel
from ..tolerances import RANK, TIE

#: Pivots between two factorisations.
_BATCH = 64
#: Batches in a row without a jump, for each 64 rows and columns, that show a cycle.
_PATIENCE = 10


class Pinball(NamedTuple):
    """sum_i max(lows_i r_i, highs_i r_i) + lam * costs'|b|,  with r = y - X b.

    Columns and y have entries of about 1. Only an intercept, the last column, may cost nothing.
    """

    X: Array
    columns: Array  #: X again, transposed
    y: Array
    lows: Array
    highs: Array
    costs: Array
    positive: bool


class Jumps(NamedTuple):
    """At each lam: the rows' multipliers, and the solution that holds below it."""

    lams: Array
    duals: Array
    betas: Array


class _Basis(NamedTuple):
    """The first size[0] `rows` and `used` columns make the block."""

    size: Indices
    rows: Indices
    used: Indices
    inverse: Array
    sides: Array  #: of each residual, and 0 in the elbow
    signs: Array
    beta: Array
    residuals: Array
    pulls: Array  #: X' times the multipliers outside the elbow


def pinball_path(problem: Pinball, stop: float) -> Iterator[Jumps]:
    """In batches. The first has the solution at an infinite lam, and the last ends at `stop`."""
    basis, (n, q) = _first_basis(problem), problem.X.shape
    _refresh(problem, basis)
    yield Jumps(np.array([np.inf]), np.empty((1, 0)), basis.beta[None].copy())
    lam, idle = np.array([np.inf, stop]), 0
    while lam[0] > stop:
        deadlines.check()
        out = Jumps(np.empty(_BATCH), np.empty((_BATCH, n)), np.empty((_BATCH, q)))
        count = _pivots(problem, basis, lam, out)
        idle = 0 if count else idle + 1
        if count < 0 or idle > _PATIENCE * (1 + (n + q) // _BATCH):
            raise Stalled("the pivots are lost among ties")
        if count:
            yield Jumps(*(part[:count] for part in out))
        _refresh(problem, basis)


def _first_basis(problem: Pinball) -> _Basis:
    (n, q), room = problem.X.shape, min(problem.X.shape) + 1
    places, sides = np.zeros((2, room), np.int64), np.where(problem.y < 0, -1.0, 1.0)
    has_intercept = problem.costs[-1] == 0
    if has_intercept:
        order = np.argsort(problem.y, kind="stable")
        below = np.cumsum((problem.highs - problem.lows)[order])
        k = min(int(np.searchsorted(below, problem.highs.sum())), n - 1)
        sides[order], places[:, 0] = np.sign(np.arange(n) - k), (order[k], q - 1)
    size, inverse = np.array([int(has_intercept)]), np.zeros((room, room))
    vectors = np.zeros(q), np.zeros(q), np.zeros(n), np.zeros(q)
    return _Basis(size, places[0], places[1], inverse, sides, *vectors)


def _refresh(problem: Pinball, basis: _Basis) -> None:
    k = basis.size[0]
    rows, used = basis.rows[:k], basis.used[:k]
    block = problem.X[np.ix_(rows, used)]
    try:
        basis.inverse[:k, :k] = inverse = np.linalg.inv(block)
    except np.linalg.LinAlgError:
        raise Stalled("the fitted rows are dependent") from None
    beta = inverse @ problem.y[rows]
    basis.beta[used] = beta = beta + inverse @ (problem.y[rows] - block @ beta)
    basis.residuals[:] = problem.y - beta @ problem.columns[used]
    outside = problem.highs * (basis.sides > 0) + problem.lows * (basis.sides < 0)
    basis.pulls[:] = outside @ problem.X


@kernel
def _pivots(problem: Pinball, basis: _Basis, lam: Array, out: Jumps) -> int:
    """`lam` holds its current value and its last. Returns the count of jumps, or -1 if lost."""
    duals, count = np.zeros((2, len(basis.rows))), 0
    for _ in range(len(out.lams)):
        where, place, side = _next_bound(problem, basis, lam[0], duals)
        lam[0] = out.lams[count] = max(where, lam[1])
        row = out.duals[count]
        for i in range(len(row)):
            row[i] = problem.highs[i] if basis.sides[i] > 0 else problem.lows[i]
        for r in range(basis.size[0]):
            row[basis.rows[r]] = duals[0, r] + lam[0] * duals[1, r]
        step = _pivot(problem, basis, place, side) if where > lam[1] else 1.0
        if step == np.inf:
            return -1
        for j in range(len(basis.beta)):
            is_dust = problem.costs[j] > 0 and basis.signs[j] * basis.beta[j] <= TIE
            out.betas[count, j] = 0.0 if is_dust else basis.beta[j]
        count += step > 0
        if where <= lam[1]:
            break
    return count


@kernel
def _next_bound(
    problem: Pinball, basis: _Basis, lam: float, duals: Array
) -> tuple[float, int, float]:
    """The lam; a place in the elbow, or -1 - j for column j; and the side to which it leaves.

    `duals` receives the elbow's multipliers at lam = 0, and their rates.
    """
    k, q = basis.size[0], len(basis.beta)
    bases, rates, scores, slopes = duals[0], duals[1], basis.pulls.copy(), np.zeros(q)
    for r in range(k):
        bases[r] = rates[r] = 0.0
    for c in range(k):
        j, row = basis.used[c], basis.inverse[c]
        pull, cost = basis.pulls[j], problem.costs[j] * basis.signs[j]
        for r in range(k):
            bases[r] -= row[r] * pull
            rates[r] += row[r] * cost
    best, place, way = 0.0, 0, 0.0
    for r in range(k):
        i, base, rate = basis.rows[r], bases[r], rates[r]
        row, side = problem.X[i], 1.0 if base > 0 else -1.0
        for j in range(q):
            scores[j] += base * row[j]
            slopes[j] += rate * row[j]
        excess = side * (base - (problem.highs[i] if side > 0 else problem.lows[i]))
        at = _crossing(excess, side * rate, lam)
        if at > best:
            best, place, way = at, r, side
    for j in range(q):
        side = 1.0 if scores[j] > 0 or problem.positive else -1.0
        if basis.signs[j] == 0 and problem.costs[j] > 0:
            at = _crossing(side * scores[j], side * slopes[j] - problem.costs[j], lam)
            if at > best:
                best, place, way = at, -1 - j, side
    return best, place, way


@kernel
def _crossing(excess: float, rate: float, lam: float) -> float:
    """Where a quantity that is `excess` at lam = 0 rises through zero, or 0 if it never does."""
    if excess <= RANK:
        return 0.0
    return min(excess / -rate, lam) if rate < 0 else lam


@kernel
def _pivot(problem: Pinball, basis: _Basis, place: int, side: float) -> float:
    """Returns the length of the step."""
    k, inverse = basis.size[0], basis.inverse
    if place >= 0:
        _set_side(problem, basis, basis.rows[place], side)
        side = -side
    else:  # The block grows by the column and the row b_j = 0, which then leaves.
        column = problem.columns[-1 - place]
        for c in range(k):
            inverse[k, c] = inverse[c, k] = 0.0
            for r in range(k):
                inverse[c, k] -= inverse[c, r] * column[basis.rows[r]]
        inverse[k, k], basis.used[k], basis.signs[-1 - place] = 1.0, -1 - place, side
        place, k = k, k + 1
    direction, moves = np.empty(k), np.zeros(len(problem.y))
    for c in range(k):
        rate = direction[c] = side * inverse[c, place]
        column = problem.columns[basis.used[c]]
        for i in range(len(moves)):
            moves[i] -= rate * column[i]
    step, blocker = _first_zero(basis, direction, moves)
    if step == np.inf:
        return step
    for c in range(k):
        basis.beta[basis.used[c]] += step * direction[c]
    for i in range(len(moves)):
        basis.residuals[i] += step * moves[i]
    _replace(problem, basis, k, place, blocker)
    return step


@kernel
def _set_side(problem: Pinball, basis: _Basis, i: int, side: float) -> None:
    """Of a row that leaves the elbow, or with 0, one that joins it."""
    outside = side + basis.sides[i]
    dual = (problem.highs[i] if outside > 0 else problem.lows[i]) * (1.0 if side else -1.0)
    for j in range(len(basis.pulls)):
        basis.pulls[j] += dual * problem.X[i, j]
    basis.sides[i], basis.residuals[i] = side, 0.0


@kernel
def _first_zero(basis: _Basis, direction: Array, moves: Array) -> tuple[float, int]:
    """The step, and a row or -1 - c for the block's column c. Of ties, the fastest wins."""
    least, best, step, blocker = 0.0, np.inf, np.inf, 0
    for c in range(len(direction)):
        least = max(least, RANK * abs(direction[c]))
    for i in range(-len(direction), len(moves)):
        if i < 0:
            j = basis.used[-1 - i]
            room, rate = basis.signs[j] * basis.beta[j], -basis.signs[j] * direction[-1 - i]
        else:
            room, rate = basis.sides[i] * basis.residuals[i], -basis.sides[i] * moves[i]
        if (rate > least) & (max(room, 0.0) + TIE < best * rate):
            best, blocker = (max(room, 0.0) + TIE) / rate, i
            step = room / rate if room > TIE else 0.0
    return step, blocker


@kernel
def _replace(problem: Pinball, basis: _Basis, k: int, place: int, blocker: int) -> None:
    """Put a row at `place`. If it is b_j = 0, the block then sheds it and that column."""
    inverse, image = basis.inverse, np.zeros(k)
    for c in range(k):
        entry = problem.X[blocker, basis.used[c]] if blocker >= 0 else 1.0 * (c == -1 - blocker)
        row = inverse[c]
        for r in range(k):
            image[r] += entry * row[r]
    for c in range(k):
        row = inverse[c]
        factor = row[place] / image[place]
        for r in range(k):
            row[r] -= factor * image[r]
        row[place] = factor
    if blocker >= 0:
        _set_side(problem, basis, blocker, 0.0)
        basis.rows[place], basis.size[0] = blocker, k
        return
    c, last = -1 - blocker, k - 1
    basis.beta[basis.used[c]] = basis.signs[basis.used[c]] = 0.0
    for r in range(k):
        inverse[c, r] = inverse[last, r]
    for other in range(last):
        inverse[other, place] = inverse[other, last]
    basis.used[c], basis.rows[place], basis.size[0] = basis.used[last], basis.rows[last], last
