"""The default grid of lams: geometric, from the lam at which the solution starts to move.

For a known form that lam has a formula, such as max |X'y| for the lasso. Otherwise it is found by
bisection. It only places the grid, so no certificate depends on it.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from penalized_problems import Composite
from penalized_problems.core import Concave, Method, Penalized
from penalized_solvers.tolerances import AGREEMENT

from ... import limits
from ...arrays import Array
from ...data import Data
from ...declarations import is_built_in
from ...declarations.concave import magnitudes
from ...errors import NoSolution, SolveError
from ..preparation import form_on
from ..preparation.growth import degree_of, typical_lam
from ..preparation.values import penalty_function
from .steppers import sticks_at_zero

#: A penalty that never makes all coefficients zero starts where it has shrunk to this fraction.
_NEARLY_ALL_SHRUNK = 1e-3
#: Once the penalty has shrunk to this fraction, its value is taken as that at an infinite lam.
_AT_LIMIT = 1e-5
#: Bisection looks for lam_max between these multiples of the typical lam.
_SEARCH_BELOW, _SEARCH_ABOVE = 1e-3, 1e4
#: It ends once the bracket's ends are within this factor.
_BRACKET_RATIO = 1.05


def largest_lam(method: Method, data: Data, solve: Callable[[float], Array]) -> float:
    """Return the lam above which the solution is nearly constant. `solve` gives beta at a lam."""
    form = form_on(method, data)
    squares = data.squares
    correlations = squares.correlations(np.zeros(data.p))
    largest_norm = float(squares.safe_norms.max())
    if form is not None and form.smallest_weight:
        # Some columns have no penalty, so the others' correlations are taken after they are fitted.
        beta = solve(squares.y_norm * largest_norm / form.smallest_weight / AGREEMENT)
        correlations = data.correlations(beta[None], [data.best_intercept(beta)])[0]
    if form is not None and (lam_max := form.largest_lam(correlations, largest_norm)) is not None:
        return lam_max
    if isinstance(method, Concave) and not sticks_at_zero(method):
        if (box := method._box(data.p)) is not None:
            # The path starts at the feasible point nearest to zero, and cannot leave the limits.
            beta = np.zeros(data.p).clip(*box)
            correlations = data.correlations(beta[None], np.array([data.best_intercept(beta)]))[0]
            correlations = correlations * (np.where(correlations > 0, box[1], box[0]) != 0)
        grouping = method.sizes(data.p)
        slopes = method.slope(0 * grouping.weights, grouping.weights)[grouping.pools]
        return float((np.sqrt(np.bincount(grouping.blocks, correlations**2)) / slopes).max())
    if (guess := typical_lam(method, data)) == 0:
        return 0.0
    if is_built_in(method) and method.degree > 1:
        return 10 * guess  # Such a penalty makes nothing exactly zero, so any large lam will do.
    if isinstance(method, Composite):
        return _bisect(lambda lam: float(magnitudes(method, data, solve(lam)).values.sum()), guess)
    penalty = penalty_function(method, data) if isinstance(method, Penalized) else _norm1
    return _bisect(lambda lam: penalty(solve(lam)), guess)


def _norm1(beta: Array) -> float:
    return float(np.abs(beta).sum())


def _bisect(penalty_at: Callable[[float], float], guess: float) -> float:
    """Find by bisection the lam above which the solution's penalty is nearly constant.

    `penalty_at` gives that penalty at a lam. It is `unshrunk_value` at a very small lam, and falls
    to `limit_value` as lam grows.
    """
    low, high = guess * _SEARCH_BELOW, guess * _SEARCH_ABOVE
    unshrunk_value = None
    while unshrunk_value is None:
        try:
            unshrunk_value = penalty_at(low)
        except NoSolution:
            if (low := 10 * low) > high / 10:
                raise
    # A needlessly large lam can make the problem ill-conditioned, so lam rises by steps.
    large_lam = guess
    limit_value = penalty_at(large_lam)
    while abs(limit_value) > _AT_LIMIT * abs(unshrunk_value) and large_lam < high:
        large_lam *= 10
        limit_value = penalty_at(large_lam)
    with suppress(SolveError):
        if unshrunk_value == limit_value == penalty_at(0.0):  # The solution does not depend on lam.
            return 0.0
    target_value = limit_value + _NEARLY_ALL_SHRUNK * (unshrunk_value - limit_value)
    while high > _BRACKET_RATIO * low:
        middle = np.sqrt(low * high)
        if middle > large_lam or penalty_at(middle) <= target_value:
            high = middle
        else:
            low = middle
    # A nonsmooth penalty reaches its limit exactly at a slightly larger lam. The path starts there.
    for lam in high * 1.1 ** np.arange(4):
        if penalty_at(lam) <= limit_value + AGREEMENT**2 * (unshrunk_value - limit_value):
            return float(lam)
    return float(high)


def default_grid(lam_max: float, data: Data, count: int, lam_min: float, method: Method) -> Array:
    """Return a geometric grid down to lam_min, or to a small fraction of lam_max as in glmnet.

    Penalties that grow faster than the lasso's shrink more gradually, so their grids go lower.
    """
    limits.require_grid(count, data.p)
    fraction = 1e-3 if data.n > data.X.shape[1] else 1e-2
    smallest_lam = lam_min or lam_max * fraction ** (1 + abs(degree_of(method, data) - 1))
    if lam_max > smallest_lam:
        return np.geomspace(lam_max, smallest_lam, count)
    return np.array([smallest_lam])
