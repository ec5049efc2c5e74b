"""Where a grid in lam should start."""

from collections.abc import Callable

import numpy as np

from penalized_problems.core import L1, Concave, Groups, Method, Penalized, Selector, SortedL1
from penalized_solvers.tolerances import AGREEMENT

from ..arrays import Array
from ..data import Data
from ..data.objective import penalty_value
from ..points.separation import Separated
from ..verification.declared import loss_curvature
from .steppers import sticks_at_zero

#: A penalty that never makes all coefficients zero starts where it is this share of its free size.
_NEARLY_ALL_SHRUNK = 1e-3
#: Ridge regression starts at this many times a column's squared norm.
_HEAVY_RIDGE = 100.0


def largest_lam(method: Method, data: Data, solve: Callable[[float], Array]) -> float:
    """The lam above which the solution stands still, or nearly so. `solve` gives beta at a lam."""
    form, squares = method.structure(data.p), data.squares
    scores = squares.y @ squares.X
    guess = loss_curvature(method, data) * squares.y_norm * squares.units.max()
    if isinstance(form, Selector):
        return float(np.abs(scores).max())
    if isinstance(form, SortedL1):
        return float((np.cumsum(np.sort(np.abs(scores))[::-1]) / np.cumsum(form.weights)).max())
    if isinstance(form, L1) and not form.weights[np.isfinite(form.weights)].any():
        return (
            _HEAVY_RIDGE * float(squares.units.max()) ** 2 / form.ridge_slope
            if form.ridge_slope
            else 0.0
        )
    if isinstance(form, L1 | Groups):
        if not form.weights.all():
            beta = solve(guess / form.weights[form.weights > 0].min() / AGREEMENT)
            scores = data.scores(beta[None], [data.best_level(beta)])[0]
        if isinstance(form, Groups):
            sizes = form.norms(scores)
        else:
            sizes = scores.clip(0) if form.positive else np.abs(scores)
        return float((sizes / np.where(form.weights > 0, form.weights, np.inf)).max())
    if isinstance(method, Concave) and not sticks_at_zero(method):
        layout = method.sizes(data.p)
        slopes = method.slope(0 * layout.weights, layout.weights)[layout.pools]
        return float((np.sqrt(np.bincount(layout.blocks, scores**2)) / slopes).max())

    def size(lam: float) -> float:
        beta = solve(lam)
        return penalty_value(method, beta) if isinstance(method, Penalized) else np.abs(beta).sum()

    if guess == 0:
        return 0.0
    guess *= (squares.y_norm / squares.units.max()) ** (1 - method.degree)
    return 10 * guess if method.degree > 1 else _search(size, guess)


def _search(size: Callable[[float], float], guess: float) -> float:
    """The size of the solution falls as lam grows: bisect for where it has all but stopped."""
    low, high = guess * 1e-3, guess * 1e4
    try:
        free = size(low)
    except Separated:
        free = size(low := guess / 10)
    limit = size(high)
    enough = limit + _NEARLY_ALL_SHRUNK * (free - limit)
    while high > 1.05 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if size(middle) <= enough else (middle, high)
    # A penalty with a corner reaches its limit just beyond, and the path should start there.
    for lam in high * 1.1 ** np.arange(4):
        if size(lam) <= limit + AGREEMENT**2 * (free - limit):
            return float(lam)
    return float(high)


def default_grid(top: float, data: Data, count: int, lam_min: float, degree: float = 1.0) -> Array:
    """Geometric, down to lam_min or to a small share of the top, as in glmnet.

    Penalties that grow faster than the lasso's shrink more gradually, so theirs reach further.
    """
    bottom = lam_min or top * (1e-3 if data.n > data.p else 1e-2) ** (1 + abs(degree - 1))
    return np.geomspace(top, bottom, count) if top > bottom else np.array([bottom])
