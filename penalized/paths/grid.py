"""Paths that are curved: certified solutions on a grid, each started from the last."""

import numpy as np
from penalized_problems.core import L1, Convex, Groups, Penalized
from penalized_solvers.tolerances import AGREEMENT
from scipy import sparse

from ..arrays import Array
from ..data import Data
from ..data.objective import penalty_value
from ..points import PointSolver, Solution
from ..verification.certify import claim
from ..verification.declared import loss_curvature
from ..verification.report import combine
from .track import Track

DEFAULT_POINTS = 100
#: A penalty that never makes all coefficients zero starts where it is this share of its free size.
_NEARLY_ALL_SHRUNK = 1e-3


def grid_track(method: Convex, data: Data, lams: Array) -> Track:
    points = PointSolver(data)
    return as_track(lams, [points.solve_convex(method, lam, warm=True) for lam in lams])


def as_track(knots: Array, solutions: list[Solution]) -> Track:
    report = combine([solution.report for solution in solutions])
    report = combine([report], report.claim.replace("optimal", claim(2, between=False), 1))
    betas = sparse.csr_array(np.array([solution.beta for solution in solutions]))
    levels = np.array([solution.level for solution in solutions])
    return Track(knots, betas, levels, report, exact=False, flat_before=False)


def default_grid(top: float, data: Data, count: int, lam_min: float) -> Array:
    """Geometric, down to lam_min or to a small share of the top, as in glmnet."""
    bottom = lam_min or top * (1e-3 if len(data.y) > data.p else 1e-2)
    return np.geomspace(top, bottom, count) if top > bottom else np.array([bottom])


def largest_lam(method: Convex, data: Data) -> float:
    """The lam above which the solution stands still, or nearly so."""
    form, squares = method.structure(data.p), data.squares
    if isinstance(form, L1 | Groups) and (form.weights > 0).all():
        scores = squares.y @ squares.X
        if isinstance(form, Groups):
            return float((form.norms(scores) / form.weights).max())
        return float(((scores.clip(0) if form.positive else np.abs(scores)) / form.weights).max())
    guess = loss_curvature(method, data) * squares.y_norm * squares.units.max()
    if not isinstance(method, Penalized) or guess == 0:
        return guess
    return _search_largest_lam(method, PointSolver(data), guess)


def _search_largest_lam(method: Penalized, points: PointSolver, guess: float) -> float:
    """The penalty at the solution falls as lam grows: bisect for where it has all but stopped."""

    def penalty(lam: float) -> float:
        return penalty_value(method, points.solve_convex(method, lam).beta)

    low, high = guess * 1e-5, guess * 1e5
    free, limit = penalty(low), penalty(high)
    enough = limit + _NEARLY_ALL_SHRUNK * (free - limit)
    while high > 1.05 * low:
        middle = np.sqrt(low * high)
        low, high = (low, middle) if penalty(middle) <= enough else (middle, high)
    # A penalty with a corner reaches its limit just beyond, and the path should start there.
    for lam in high * 1.1 ** np.arange(8):
        if penalty(lam) <= limit + AGREEMENT**2 * (free - limit):
            return float(lam)
    return float(high)


def sampled(track: Track, values: Array) -> Track:
    """An exact path, read at the given values only."""
    betas, levels = zip(*(track.point(*track.locate(value)) for value in values), strict=True)
    rows = sparse.csr_array(np.array(betas))
    return Track(values, rows, np.array(levels), track.report, exact=False, flat_before=False)
