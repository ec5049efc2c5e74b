"""The default grid of lams: geometric, from the lam at which the solution starts to move.

For a known form that lam has a formula, such as max |X'y| for the lasso. Otherwise it is found by
bisection. It only places the grid, so no certificate depends on it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from penalized_problems.core import Concave, Method, Penalized
from penalized_solvers.tolerances import AGREEMENT

from ... import limits
from ...arrays import Array
from ...data import Data
from ...declarations import is_built_in
from ...errors import NoSolution, SolveError
from ..preparation import form_on
from ..preparation.growth import degree_of, typical_lam
from ..preparation.values import penalty_function
from .steppers import sticks_at_zero

#: A penalty that never makes all coefficients zero starts where it has shrunk to this fraction.
_NEARLY_ALL_SHRUNK = 1e-3
#: Once the penalty has shrunk to this fraction, its value is taken as that at an infinite lam.
_AT_LIMIT = 1e-5


def largest_lam(method: Method, data: Data, solve: Callable[[float], Array]) -> float:
    """Return the lam above which the solution is nearly constant. `solve` gives beta at a lam."""
    form, squares = form_on(method, data), data.squares
    correlations, unit = squares.correlations(np.zeros(data.p)), float(squares.safe_norms.max())
    if form is not None and form.smallest_weight:
        # Some columns have no penalty, so the others' correlations are taken after they are fitted.
        beta = solve(squares.y_norm * unit / form.smallest_weight / AGREEMENT)
        correlations = data.correlations(beta[None], [data.best_intercept(beta)])[0]
    if form is not None and (top := form.largest_lam(correlations, unit)) is not None:
        return top
    if isinstance(method, Concave) and not sticks_at_zero(method):
        layout = method.sizes(data.p)
        slopes = method.slope(0 * layout.weights, layout.weights)[layout.pools]
        return float((np.sqrt(np.bincount(layout.blocks, correlations**2)) / slopes).max())
    if (guess := typical_lam(method, data)) == 0:
        return 0.0
    if is_built_in(method) and method.degree > 1:
        return 10 * guess
    measure = penalty_function(method, data.p) if isinstance(method, Penalized) else _norm1
    return _search(lambda lam: measure(solve(lam)), guess)


def _norm1(beta: Array) -> float:
    return float(np.abs(beta).sum())


def _search(size: Callable[[float], float], guess: float) -> float:
    """Find by bisection the lam above which the size of the solution is nearly constant.

    The size is `free` at a very small lam, and falls to `limit` as lam grows.
    """
    low, high, free = guess * 1e-3, guess * 1e4, None
    while free is None:
        try:
            free = size(low)
        except NoSolution:
            if (low := 10 * low) > high / 10:
                raise
    # A steep penalty is hard to solve at a needlessly large lam, so lam rises only by steps.
    far = guess
    while abs(limit := size(far)) > _AT_LIMIT * abs(free) and far < high:
        far *= 10
    with suppress(SolveError):
        if free == limit == size(0.0):  # The solution does not depend on lam.
            return 0.0
    enough = limit + _NEARLY_ALL_SHRUNK * (free - limit)
    while high > 1.05 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if middle > far or size(middle) <= enough else (middle, high)
    # A nonsmooth penalty reaches its limit exactly at a slightly larger lam. The path starts there.
    for lam in high * 1.1 ** np.arange(4):
        if size(lam) <= limit + AGREEMENT**2 * (free - limit):
            return float(lam)
    return float(high)


def default_grid(top: float, data: Data, count: int, lam_min: float, method: Method) -> Array:
    """Return a geometric grid down to lam_min, or to a small fraction of the top as in glmnet.

    Penalties that grow faster than the lasso's shrink more gradually, so their grids go lower.
    """
    limits.require_grid(count, data.p)
    fraction = 1e-3 if data.n > data.X.shape[1] else 1e-2
    bottom = lam_min or top * fraction ** (1 + abs(degree_of(method, data) - 1))
    return np.geomspace(top, bottom, count) if top > bottom else np.array([bottom])
