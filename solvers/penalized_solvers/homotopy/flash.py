"""FLASH's steps. Between two admissions the solution follows a weighted lasso path on the admitted
columns, whose weights are their covariances' bounds: so one loop serves every family."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import brentq

from .. import deadlines
from ..common import Array
from ..newton.descent import Descent, Penalty
from ..newton.descent.solver import Watch
from ..tolerances import DESCENT, TIE
from .lars.working_set import LassoProblem, WorkingSet


class Point(NamedTuple):
    """The solution at which every bound has fallen to the share `t` of its value at admission."""

    t: float
    beta: Array
    level: float
    scores: Array


class Follower(Protocol):
    """Follows a weighted lasso path."""

    noise: Array
    records_bends: bool

    def onward(self, bounds: Array, point: Point, floor: float) -> Point:
        """Some later point, no lower than `floor`."""

    def between(self, bounds: Array, first: Point, second: Point, t: float) -> Point: ...


class LinearFollower:
    """Exact, from knot to knot."""

    records_bends = True

    def __init__(self, problem: LassoProblem, noise: Array) -> None:
        self.problem, self.noise = problem, noise
        self._working = WorkingSet(problem)

    def onward(self, bounds: Array, point: Point, floor: float) -> Point:
        working = self._working
        if working.problem.weights is not bounds:
            working.reweigh(bounds)
        working.place(point.beta)
        stretch = working.trace(point.t, point.beta, floor, 1)
        if stretch.stalled:
            raise stretch.stall()
        knots, rows, beta = stretch.knots, stretch.rows, np.zeros(len(bounds))
        beta[working.indices] = rows[-1] / self.problem.scales[working.indices]
        return Point(knots[-1], beta, 0.0, (self.problem.y - working.X @ rows[-1]) @ self.problem.X)

    def between(self, bounds: Array, first: Point, second: Point, t: float) -> Point:
        share = (first.t - t) / (first.t - second.t)
        beta = first.beta + share * (second.beta - first.beta)
        return Point(t, beta, 0.0, first.scores + share * (second.scores - first.scores))


class CurvedFollower:
    """Short steps, each corrected by descent."""

    records_bends = False

    def __init__(self, descent: Descent, watch: Callable[[Penalty], Watch]) -> None:
        self.descent, self.watch, self.noise = descent, watch, 1e2 * descent.loss.noise

    def onward(self, bounds: Array, point: Point, floor: float) -> Point:
        t = 0.7 * point.t if point.t > 1e-3 else 0.0
        return self._solve(bounds, max(t, floor))

    def between(self, bounds: Array, first: Point, second: Point, t: float) -> Point:
        return self._solve(bounds, t)

    def _solve(self, bounds: Array, t: float) -> Point:
        penalty, descent = Penalty(np.arange(len(bounds)), shrunk(bounds, t)), self.descent
        descent.solve(penalty, self.watch(penalty))
        return Point(t, descent.beta, descent.level, descent.scores)


def shrunk(bounds: Array, t: float) -> Array:
    """Columns that have not been admitted keep their infinite bounds."""
    return np.multiply(bounds, t, out=bounds.copy(), where=np.isfinite(bounds))


def flash_knots(
    follower: Follower, start: Point, overshoot: Callable[[int], float]
) -> Iterator[tuple[Point, Array]]:
    """Each knot after `start`, with the bounds of its step, until all covariances are zero."""
    bounds, point = np.full(len(start.beta), np.inf), start
    for step in range(1, len(bounds) + 1):
        sizes = np.abs(point.scores)
        outside = np.where(np.isinf(bounds) & (sizes > follower.noise), sizes, 0.0)
        if not outside.any() and point.t == 0:
            return
        bounds = shrunk(bounds, point.t)
        if outside.any():
            j = np.argmax(outside >= outside.max() * (1 - TIE))
            bounds[j] = outside[j]
        point = point._replace(t=1.0)
        for point in _step(follower, bounds, point, overshoot(step)):  # noqa: B020
            yield point, bounds


def _step(follower: Follower, bounds: Array, point: Point, overshoot: float) -> Iterator[Point]:
    floor, caught = 0.0, overshoot == 1 or not np.isfinite(bounds).any()
    while point.t > floor:
        deadlines.check()
        ahead = follower.onward(bounds, point, floor)
        if not caught and (t := _catch(follower, bounds, point, ahead)) is not None:
            floor, caught = t * (1 - overshoot), True
            if floor >= point.t * (1 - TIE):
                return
            if floor > ahead.t * (1 + TIE):
                ahead = follower.between(bounds, point, ahead, floor)
            floor = min(floor, ahead.t) if floor < ahead.t else ahead.t
        bends = follower.records_bends and not _only_rounding(follower, bounds, point, ahead)
        point = ahead
        if bends or point.t <= floor:
            yield point


def _only_rounding(follower: Follower, bounds: Array, first: Point, second: Point) -> bool:
    """Rounding can delay the entry of the column just admitted, which is no knot."""
    if first.t < 1 or not np.array_equal(first.beta != 0, second.beta != 0):
        return False
    return bool(((1 - second.t) * bounds[np.isfinite(bounds)] <= follower.noise.max()).all())


def _catch(follower: Follower, bounds: Array, first: Point, second: Point) -> float | None:
    """The t at which an outside covariance reaches the largest bound, if it does so here."""
    top, outside = bounds[np.isfinite(bounds)].max(), np.isinf(bounds)
    passed = outside & (np.abs(second.scores) > second.t * top * (1 + TIE) + follower.noise)
    if not passed.any():
        return None
    signs = np.sign(second.scores[passed])

    def leads(point: Point) -> Array:
        return signs * point.scores[passed] - point.t * top

    before, after = leads(first), leads(second)
    if before.max() >= -TIE * first.t * top:
        return first.t
    if follower.records_bends:
        return float(first.t - (before / (before - after)).min() * (first.t - second.t))
    known = {first.t: before.max(), second.t: after.max()}

    def lead(t: float) -> float:
        return known.get(t) or leads(follower.between(bounds, first, second, t)).max()

    return brentq(lead, second.t, first.t, xtol=DESCENT * first.t)
