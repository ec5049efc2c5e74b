"""How far points are from certified ones, for each kind of method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple

import numpy as np

from penalized_problems.core import Concave, Convex, Subset
from penalized_problems.surrogates import tangent
from penalized_solvers.tolerances import EXACT_FIT

from ..arrays import Array
from ..errors import InputError, SolveError
from ..solving.drivers import Driver, TwoStageDriver, driver_for
from ..solving.drivers.convex import ConvexDriver
from ..solving.points.separation import Iterate
from ..solving.preparation import is_selector
from .foreign import Trial
from .objective import Objective

#: A path may jump this near a knot, which rounding can move to either side.
_SIDE = 1e-4


class Point(NamedTuple):
    """On the penalty's scale. A level of None is taken to be the best."""

    at: float
    beta: Array
    level: float | None


class Grade(NamedTuple):
    """`best` is the certified point that it was measured against, if one could be found."""

    gap: float = np.nan
    infeasibility: float = 0.0
    best: Iterate | None = None
    level: float = 0.0


class Measure(ABC):
    #: What the gap is, and what it stands for if it is not the objective's.
    name: ClassVar[str] = "objective gap"
    meaning: ClassVar[str] = ""

    def __init__(self, route: Driver, trial: Trial) -> None:
        self.route, self.data, self.trial = route, route.data, trial
        #: Why some point has no grade.
        self.obstacle = ""

    @abstractmethod
    def grades(self, points: list[Point]) -> list[Grade]: ...

    def solutions(self, values: list[float]) -> dict[float, Iterate]:
        """Ours, in one sweep. If that fails, the largest half of the values may still be solved."""
        wanted = np.unique(values)[::-1]
        while len(wanted):
            try:
                return self._sweep(wanted)
            except (SolveError, InputError) as error:
                self.obstacle, wanted = str(error), wanted[: len(wanted) // 2]
        return {}

    def _sweep(self, values: Array) -> dict[float, Iterate]:
        if (lam := self.trial.fixed_lam) is None:
            track = self.route.sweep(values, strict=False)
            self.obstacle = self.obstacle or " ".join(track.report.notes)
            return {at: track.point(k, 0.0) for k, at in enumerate(track.knots)}
        assert isinstance(self.route, TwoStageDriver)
        shares = (values[::-1] / (lam or 1.0)).clip(0, self.route.method.stages)
        track = self.route.in_s(lam, shares)
        return {at: track.point(k, 0.0) for k, at in enumerate(values[::-1])}

    def each(self, points: list[Point], grade: Callable[[Point], Grade]) -> list[Grade]:
        """A point that cannot be graded has still been judged, so that is no error."""
        grades = []
        for point in points:
            try:
                grades.append(grade(point))
            except (SolveError, InputError) as error:
                self.obstacle = str(error)
                grades.append(Grade())
        return grades

    def level(self, point: Point) -> float:
        return self.data.best_level(point.beta) if point.level is None else point.level


def _against(objective: Objective, point: Point, best: Iterate | None) -> Grade:
    lam, beta, level = point
    if best is None:
        return Grade()
    level = objective.best_level(beta, lam, best[1]) if level is None else level
    allowed, infeasibility = objective.nearest(beta, level, lam)
    least = objective(*best, lam)
    gap = objective.relative(objective(allowed, level, lam) - least, least, lam)
    return Grade(gap, infeasibility, best, level)


class ObjectiveGap(Measure):
    def grades(self, points: list[Point]) -> list[Grade]:
        objective = Objective(self.route.method, self.data)
        optima = self.solutions([point.at for point in points])
        return self.each(points, lambda point: _against(objective, point, optima.get(point.at)))


class _LocalGap(Measure):
    """A point is stationary exactly when it solves the convex problem that matches there."""

    name = "local objective gap"

    def grades(self, points: list[Point]) -> list[Grade]:
        return self.each(points, lambda point: self._grade(point, self.level(point)))

    @abstractmethod
    def _grade(self, point: Point, level: float) -> Grade: ...


class TangentGap(_LocalGap):
    meaning = (
        "The problem is not convex, so the gap is that of the weighted convex one which touches "
        "it at each point. It shows nearness to a stationary point, not to the least objective."
    )

    def _grade(self, point: Point, level: float) -> Grade:
        method, (lam, beta, _) = self.route.method, point
        assert isinstance(method, Concave)
        route = driver_for(tangent(method, beta, lam), self.data)
        assert isinstance(route, ConvexDriver)
        best = route.grid(np.ones(1), (beta, level)).point(0, 0.0)
        touching, own = Objective(route.method, self.data), Objective(method, self.data)
        excess = touching(beta, level, 1.0) - touching(*best, 1.0)
        gap = own.relative(excess, own(beta, level, lam) - excess, lam)
        return Grade(gap, touching.nearest(beta, level, 1.0)[1], best, level)


class LinearisedGap(_LocalGap):
    meaning = (
        "The problem is not convex, so the gap is that of the least-squares problem which matches "
        "it at each point. It shows nearness to a stationary point, not to the least objective."
    )

    def _grade(self, point: Point, level: float) -> Grade:
        method, local = self.route.method, self.data.linearised(point.beta, level)
        beta = driver_for(method, local).point(point.at).beta
        own_level = level + float(point.beta @ local.centres) - local.y_centre
        grade = _against(Objective(method, local), point._replace(level=own_level), (beta, 0.0))
        return grade._replace(best=(beta, self.data.best_level(beta)), level=level)


class FitGap(Measure):
    name = "gap in the fit"
    meaning = (
        "The method minimises no one objective, so the gap is half the squared distance from the "
        "certified fitted values, relative to their loss."
    )

    def grades(self, points: list[Point]) -> list[Grade]:
        if self.trial.problem.lists_steps:
            return [self._nearest(point, self._of_its_size(point)) for point in points]
        sides = (1.0, 1 + _SIDE, 1 - _SIDE) if self.trial.lam is None else (1.0,)
        ours = self.solutions([point.at * side for point in points for side in sides])
        return [
            self._grade(point, [ours[at] for side in sides if (at := point.at * side) in ours])
            for point in points
        ]

    def _grade(self, point: Point, rivals: list[Iterate]) -> Grade:
        """A search may take several steps at one lam, and a row may be any of them."""
        grade = self._nearest(point, rivals)
        if isinstance(self.route.method, Subset) and grade.gap > _SIDE:
            return self._nearest(point, rivals + self._of_its_size(point, point.at))
        return grade

    def _of_its_size(self, point: Point, lam: float | None = None) -> list[Iterate]:
        with suppress(SolveError):
            step = self.route.bound_point(int(self.data.squares.significant(point.beta).sum()))
            if lam is None or abs(step.lam - lam) <= _SIDE * lam:
                return [(step.beta, step.level)]
        return []

    def _nearest(self, point: Point, rivals: list[Iterate]) -> Grade:
        level = self.level(point)
        grades = (Grade(self._gap((point.beta, level), best), 0.0, best, level) for best in rivals)
        return min(grades, key=lambda grade: grade.gap, default=Grade())

    def _gap(self, point: Iterate, best: Iterate) -> float:
        data, eta = self.data, self.data.eta(*best)
        move = data.eta(*point) - eta
        if data.features.responses is not None:
            distance = float(np.vdot(move, data.residuals(*best) - data.residuals(*point)))
        elif data.family.is_smooth:
            distance = float(move @ data.curvature(eta).times(move))
        else:
            distance = float(data.row_weights @ np.abs(move))
        null = data.deviance(data.eta(np.zeros(data.p), data.null_level))
        size = max(float(data.deviance(eta)), EXACT_FIT * float(null))
        return float(distance / size) if size else np.inf if distance else 0.0


def measure_for(trial: Trial) -> Measure:
    data = trial.problem.data
    route = driver_for(trial.problem.method, data)
    if isinstance(route, TwoStageDriver) and trial.lam is None and route.method.stages:
        route = route.selector
    if isinstance(route.method, Concave):
        return TangentGap(route, trial)
    if not isinstance(route.method, Convex):
        return FitGap(route, trial)
    curved = not data.gaussian and is_selector(route.method, data)
    return (LinearisedGap if curved else ObjectiveGap)(route, trial)
