"""Measure how far given points are from certified solutions.

A convex method has its objective gap. A nonconvex one has the gap of the convex problem that
matches it at the point. A method with no objective has a distance between fitted values.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar, NamedTuple

import numpy as np

from penalized_problems.core import Concave, Convex, Subset
from penalized_solvers import deadlines
from penalized_solvers.tolerances import EXACT_FIT

from ..arrays import Array
from ..declarations import is_selector
from ..declarations.concave import tangent
from ..errors import InputError, SolveError
from ..solving.drivers import Driver, TwoStageDriver, driver_for
from ..solving.drivers.convex import ConvexDriver
from ..solving.points.candidates import Iterate
from .foreign import Trial
from .objective import Objective

#: A path with no objective may jump at a knot, and rounding can put the knot on either side of the
#: jump. So a row is also compared with the solutions at this relative distance above and below.
_SIDE = 1e-4


class PathPoint(NamedTuple):
    """A point at lam or s = `at`, on the penalty's scale. With no intercept, the best is used."""

    at: float
    beta: Array
    intercept: float | None


class Grade(NamedTuple):
    """The relative gap and infeasibility of one point.

    `best` is the certified solution that it was measured against, if one could be found, and
    `intercept` is the one with which the point was measured.
    """

    gap: float = np.nan
    infeasibility: float = 0.0
    best: Iterate | None = None
    intercept: float = 0.0


class Measure(ABC):
    """One kind of gap. `driver` finds the certified solutions."""

    #: What a report calls the gap, and a note on its meaning if it is not the objective's.
    name: ClassVar[str] = "objective gap"
    meaning: ClassVar[str] = ""

    def __init__(self, driver: Driver, trial: Trial) -> None:
        self.driver = driver
        self.data = driver.data
        self.trial = trial
        #: Why some point has no grade.
        self.obstacle = ""

    @abstractmethod
    def grades(self, points: list[PathPoint]) -> list[Grade]:
        """Return a grade for each point."""

    def solutions(self, values: list[float]) -> dict[float, Iterate]:
        """Return certified solutions by their value of lam or s, found in one sweep.

        If that fails, it tries again with the larger half of the values, which tend to be easier.
        """
        wanted = np.unique(values)[::-1]
        while len(wanted):
            try:
                return self._sweep(wanted)
            except (SolveError, InputError) as error:
                self.obstacle = str(error)
                wanted = wanted[: len(wanted) // 2]
        return {}

    def _sweep(self, values: Array) -> dict[float, Iterate]:
        """Solve at each of the descending values, with warm starts."""
        if (lam := self.trial.fixed_lam) is None:
            path = self.driver.solve_grid_fastest(values, require_every_point=False)
            self.obstacle = self.obstacle or " ".join(path.report.notes)
            return {at: path.point(k, 0.0) for k, at in enumerate(path.knots)}
        assert isinstance(self.driver, TwoStageDriver)
        fractions = (values[::-1] / (lam or 1.0)).clip(0, self.driver.method.stages)
        path = self.driver.path_in_s(lam, fractions)
        return {at: path.point(k, 0.0) for k, at in enumerate(values[::-1])}

    def each(self, points: list[PathPoint], grade: Callable[[PathPoint], Grade]) -> list[Grade]:
        """Grade each point. One that cannot be graded gets a gap of NaN, and raises no error."""
        grades = []
        for point in points:
            deadlines.check()
            try:
                grades.append(grade(point))
            except (SolveError, InputError) as error:
                self.obstacle = str(error)
                grades.append(Grade())
        return grades

    def intercept(self, point: PathPoint) -> float:
        """Return the point's intercept, or the best one if it has none."""
        return self.data.best_intercept(point.beta) if point.intercept is None else point.intercept


def _against(objective: Objective, point: PathPoint, best: Iterate | None) -> Grade:
    """Return the grade of a point by this objective, whose minimiser is `best`."""
    lam, beta, intercept = point
    if best is None:
        return Grade()
    intercept = objective.best_intercept(beta, lam, best[1]) if intercept is None else intercept
    allowed, infeasibility = objective.nearest(beta, intercept, lam)
    least = objective(*best, lam)
    gap = objective.relative(objective(allowed, intercept, lam) - least, least, lam)
    return Grade(gap, infeasibility, best, intercept)


class ObjectiveGap(Measure):
    """The gap of a convex method, which is (objective - least objective) / least objective."""

    def grades(self, points: list[PathPoint]) -> list[Grade]:
        objective = Objective(self.driver.method, self.data)
        optima = self.solutions([point.at for point in points])
        return self.each(points, lambda point: _against(objective, point, optima.get(point.at)))


class _LocalGap(Measure):
    """The gap of a nonconvex method, which is that of a convex problem matching it at the point.

    The point is stationary exactly when it solves that problem.
    """

    name = "local objective gap"

    def grades(self, points: list[PathPoint]) -> list[Grade]:
        return self.each(points, lambda point: self._grade(point, self.intercept(point)))

    @abstractmethod
    def _grade(self, point: PathPoint, intercept: float) -> Grade:
        """Return the grade of one point, at this intercept."""


class TangentGap(_LocalGap):
    """The local gap of a concave penalty, which is replaced by its tangent."""

    meaning = (
        "The problem is not convex, so the gap is that of the weighted convex one which touches "
        "it at each point. It shows nearness to a stationary point, not to the least objective."
    )

    def _grade(self, point: PathPoint, intercept: float) -> Grade:
        method = self.driver.method
        lam, beta, _ = point
        assert isinstance(method, Concave)
        driver = driver_for(tangent(method, self.data, beta, lam), self.data)
        assert isinstance(driver, ConvexDriver)
        best = driver.grid(np.ones(1), (beta, intercept)).point(0, 0.0)
        convex = Objective(driver.method, self.data)
        nonconvex = Objective(method, self.data)
        excess = convex(beta, intercept, 1.0) - convex(*best, 1.0)
        gap = nonconvex.relative(excess, nonconvex(beta, intercept, lam) - excess, lam)
        return Grade(gap, convex.nearest(beta, intercept, 1.0)[1], best, intercept)


class LinearisedGap(_LocalGap):
    """The local gap of a selector in a GLM, whose likelihood is replaced by its quadratic model."""

    meaning = (
        "The problem is not convex, so the gap is that of the least-squares problem which matches "
        "it at each point. It shows nearness to a stationary point, not to the least objective."
    )

    def _grade(self, point: PathPoint, intercept: float) -> Grade:
        method = self.driver.method
        local = self.data.irls_model(point.beta, intercept)
        beta = driver_for(method, local).point(point.at).beta
        own_intercept = intercept + float(point.beta @ local.centres) - local.y_centre
        grade = _against(
            Objective(method, local), point._replace(intercept=own_intercept), (beta, 0.0)
        )
        return grade._replace(best=(beta, self.data.best_intercept(beta)), intercept=intercept)


class FitGap(Measure):
    """The gap of a method that minimises no objective, which is a distance between fits."""

    name = "gap in the fit"
    meaning = (
        "The method minimises no one objective, so the gap is half the squared distance from the "
        "certified fitted values, relative to their loss."
    )

    def grades(self, points: list[PathPoint]) -> list[Grade]:
        if self.trial.problem.lists_steps:
            return [self._nearest(point, self._of_its_size(point)) for point in points]
        sides = (1.0, 1 + _SIDE, 1 - _SIDE) if self.trial.lam is None else (1.0,)
        ours = self.solutions([point.at * side for point in points for side in sides])
        return [
            self._grade(point, [ours[at] for side in sides if (at := point.at * side) in ours])
            for point in points
        ]

    def _grade(self, point: PathPoint, rivals: list[Iterate]) -> Grade:
        """Return the best grade against any of the `rivals`, which are certified solutions.

        A subset search may take several steps at one lam, and the row may be any of them.
        """
        grade = self._nearest(point, rivals)
        if isinstance(self.driver.method, Subset) and grade.gap > _SIDE:
            return self._nearest(point, rivals + self._of_its_size(point, point.at))
        return grade

    def _of_its_size(self, point: PathPoint, lam: float | None = None) -> list[Iterate]:
        """Return the search's step with as many columns as the point, if it is at about lam."""
        with suppress(SolveError):
            step = self.driver.bound_point(int(self.data.squares.significant(point.beta).sum()))
            if lam is None or abs(step.lam - lam) <= _SIDE * lam:
                return [(step.beta, step.intercept)]
        return []

    def _nearest(self, point: PathPoint, rivals: list[Iterate]) -> Grade:
        """Return the grade against the rival whose fit is closest to the point's."""
        intercept = self.intercept(point)
        grades = (
            Grade(self._gap((point.beta, intercept), best), 0.0, best, intercept) for best in rivals
        )
        return min(grades, key=lambda grade: grade.gap, default=Grade())

    def _gap(self, point: Iterate, best: Iterate) -> float:
        """Return the squared distance between two fits, relative to the deviance of `best`."""
        data = self.data
        eta = self.data.eta(*best)
        move = data.eta(*point) - eta
        if data.features.responses is not None:
            distance = float(np.vdot(move, data.residuals(*best) - data.residuals(*point)))
        elif data.family.is_smooth:
            distance = float(move @ data.curvature(eta).times(move))
        else:
            distance = float(data.row_weights @ np.abs(move))
        null = data.deviance(data.eta(np.zeros(data.p), data.null_intercept))
        size = max(float(data.deviance(eta)), EXACT_FIT * float(null))
        return float(distance / size) if size else np.inf if distance else 0.0


def measure_for(trial: Trial) -> Measure:
    """Return the measure that suits the trial's method."""
    data = trial.problem.data
    driver = driver_for(trial.problem.method, data)
    if isinstance(driver, TwoStageDriver) and trial.lam is None and driver.method.stages:
        driver = driver.selector
    if isinstance(driver.method, Concave):
        return TangentGap(driver, trial)
    if not isinstance(driver.method, Convex):
        return FitGap(driver, trial)
    curved = not data.gaussian and is_selector(driver.method, data)
    return (LinearisedGap if curved else ObjectiveGap)(driver, trial)
