"""FLASH, forward-lasso adaptive shrinkage (Radchenko and James 2011).

Each step admits the column with the largest correlation |x_j'r|, and then shrinks the correlations
of all admitted columns in proportion. That is a weighted lasso path in t, as t falls from 1:

    minimise  loss(b) + t * sum_j bounds_j |b_j|,

where bounds_j is the correlation at the start of the step, and is infinite for the other columns.
The lasso would end the step at the t where another column catches up with the largest bound, and
forward selection would end it at 0. FLASH goes the fraction `overshoot` of the way from the first
to the second. The same loop is used for every loss. A `Follower` solves the weighted lasso path for
it: exactly for least squares, and by proximal Newton otherwise.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from .. import deadlines
from ..common import Array
from ..newton.descent import Penalty, ProximalNewton
from ..newton.proximal_newton import Callback
from ..tolerances import KKT_TOL, TIE_TOL
from .lars.working_set import LassoProblem, WorkingSet

#: On a curved path, each solve multiplies t by _STEP_FACTOR. Below _LAST_STEP, t is set to 0.
_STEP_FACTOR, _LAST_STEP = 0.7, 1e-3


class FlashPoint(NamedTuple):
    """The solution at some t of a step."""

    t: float
    beta: Array
    intercept: float
    correlations: Array


class Follower(Protocol):
    """Follows the weighted lasso path of one step, as t falls."""

    #: The rounding error of each column's correlation.
    noise: Array
    #: Whether `next_point` returns the path's knots, between which it is linear.
    is_piecewise_linear: bool

    def next_point(self, bounds: Array, point: FlashPoint, floor: float) -> FlashPoint:
        """Return a solution at some smaller t, which is no lower than `floor`."""

    def interpolate(
        self, bounds: Array, first: FlashPoint, second: FlashPoint, t: float
    ) -> FlashPoint:
        """Return the solution at a t that lies between two successive points."""


class LinearFollower:
    """Follows the path of least squares exactly, from knot to knot, by the LARS homotopy."""

    is_piecewise_linear = True

    def __init__(self, problem: LassoProblem, noise: Array) -> None:
        self.problem, self.noise = problem, noise
        self._working = WorkingSet(problem)

    def next_point(self, bounds: Array, point: FlashPoint, floor: float) -> FlashPoint:
        working = self._working
        if working.problem.weights is not bounds:
            working.set_weights(bounds)
        working.set_active_set(point.beta)
        segments = working.trace(point.t, point.beta, floor, 1)
        if segments.stalled:
            raise segments.error()
        knots = segments.knots
        rows = segments.rows
        beta = np.zeros(len(bounds))
        beta[working.indices] = rows[-1] / self.problem.scales[working.indices]
        residual = self.problem.y - working.X @ rows[-1]
        return FlashPoint(knots[-1], beta, 0.0, residual @ self.problem.X)

    def interpolate(
        self, bounds: Array, first: FlashPoint, second: FlashPoint, t: float
    ) -> FlashPoint:
        fraction = (first.t - t) / (first.t - second.t)
        beta = first.beta + fraction * (second.beta - first.beta)
        return FlashPoint(
            t, beta, 0.0, first.correlations + fraction * (second.correlations - first.correlations)
        )


class CurvedFollower:
    """Follows the curved path of another family, by proximal Newton at falling values of t."""

    is_piecewise_linear = False

    def __init__(self, solver: ProximalNewton, callback: Callable[[Penalty], Callback]) -> None:
        self.solver = solver
        self.callback = callback
        # Newton's method stops short of exactness, so its correlations have more than rounding
        # error.
        self.noise = 100 * solver.loss.noise

    def next_point(self, bounds: Array, point: FlashPoint, floor: float) -> FlashPoint:
        t = _STEP_FACTOR * point.t if point.t > _LAST_STEP else 0.0
        return self._solve(bounds, max(t, floor))

    def interpolate(
        self, bounds: Array, first: FlashPoint, second: FlashPoint, t: float
    ) -> FlashPoint:
        return self._solve(bounds, t)

    def _solve(self, bounds: Array, t: float) -> FlashPoint:
        """Solve the weighted lasso at t, from the last solution."""
        penalty = Penalty(np.arange(len(bounds)), shrunk(bounds, t))
        solver = self.solver
        solver.solve(penalty, self.callback(penalty))
        return FlashPoint(t, solver.beta, solver.intercept, solver.correlations)


def shrunk(bounds: Array, t: float) -> Array:
    """Return t * bounds. Columns that have not been admitted keep their infinite bounds."""
    return np.multiply(bounds, t, out=bounds.copy(), where=np.isfinite(bounds))


def flash_knots(
    follower: Follower, start: FlashPoint, overshoot: Callable[[int], float]
) -> Iterator[tuple[FlashPoint, Array]]:
    """Yield each knot after `start`, with the bounds of its step, until all correlations are zero.

    `overshoot` gives FLASH's parameter for each step, counting from 1.
    """
    bounds, point = np.full(len(start.beta), np.inf), start
    for step in range(1, len(bounds) + 1):
        magnitudes = np.abs(point.correlations)
        candidate_magnitudes = np.where(
            np.isinf(bounds) & (magnitudes > follower.noise), magnitudes, 0.0
        )
        if not candidate_magnitudes.any() and point.t == 0:
            return
        bounds = shrunk(bounds, point.t)
        if candidate_magnitudes.any():
            j = np.argmax(candidate_magnitudes >= candidate_magnitudes.max() * (1 - TIE_TOL))
            bounds[j] = candidate_magnitudes[j]
        point = point._replace(t=1.0)
        for point in _step(follower, bounds, point, overshoot(step)):  # noqa: B020
            yield point, bounds


def _step(
    follower: Follower, bounds: Array, point: FlashPoint, overshoot: float
) -> Iterator[FlashPoint]:
    """Yield the knots of one step, which ends at the t that `overshoot` determines."""
    floor = 0.0
    has_caught_up = overshoot == 1 or not np.isfinite(bounds).any()
    while point.t > floor:
        deadlines.check()
        next_point = follower.next_point(bounds, point, floor)
        if (
            not has_caught_up
            and (t := _catch_up_point(follower, bounds, point, next_point)) is not None
        ):
            floor = t * (1 - overshoot)
            has_caught_up = True
            if floor >= point.t * (1 - TIE_TOL):
                return
            if floor > next_point.t * (1 + TIE_TOL):
                next_point = follower.interpolate(bounds, point, next_point, floor)
            floor = min(floor, next_point.t)
        is_linear = follower.is_piecewise_linear
        is_knot = is_linear and not _only_rounding(follower, bounds, point, next_point)
        point = next_point
        if is_knot or point.t <= floor:
            yield point


def _only_rounding(
    follower: Follower, bounds: Array, first: FlashPoint, second: FlashPoint
) -> bool:
    """Return whether `second` is only the entry of the admitted column, delayed by rounding."""
    if first.t < 1 or not np.array_equal(first.beta != 0, second.beta != 0):
        return False
    return bool(((1 - second.t) * bounds[np.isfinite(bounds)] <= follower.noise.max()).all())


def _catch_up_point(
    follower: Follower, bounds: Array, first: FlashPoint, second: FlashPoint
) -> float | None:
    """Return the t between two points at which another column's correlation reaches the top bound.

    Returns None if none does. On a curved path, the root is found by Brent's method.
    """
    largest_bound = bounds[np.isfinite(bounds)].max()
    is_outside = np.isinf(bounds)
    has_caught_up = is_outside & (
        np.abs(second.correlations) > second.t * largest_bound * (1 + TIE_TOL) + follower.noise
    )
    if not has_caught_up.any():
        return None
    signs = np.sign(second.correlations[has_caught_up])

    def excesses(point: FlashPoint) -> Array:
        return signs * point.correlations[has_caught_up] - point.t * largest_bound

    before, after = excesses(first), excesses(second)
    if before.max() >= -TIE_TOL * first.t * largest_bound:
        return first.t
    if follower.is_piecewise_linear:
        return float(first.t - (before / (before - after)).min() * (first.t - second.t))
    excess_at_ends = {first.t: before.max(), second.t: after.max()}

    def largest_excess(t: float) -> float:
        return (
            excess_at_ends.get(t) or excesses(follower.interpolate(bounds, first, second, t)).max()
        )

    return brentq(largest_excess, second.t, first.t, xtol=KKT_TOL * first.t)
