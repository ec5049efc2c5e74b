"""The driver of methods that select at lam and then run stages in s, such as VISA.

Each stage is an ordinary method of its own, built from the solutions at the ends of the stages
before it. The stage has a parameter of its own, `stage_lam`, which falls from lam to 0 as s rises
by lam. See Radchenko and James (2008), Variable inclusion and shrinkage algorithms.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems.core import Convex, LeastAngleMethod, Method, Selection, Staged
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.deadlines import OutOfTime

from ...arrays import Array, PathArrays
from ...check import Report, combine
from ...check.certify import quality
from ...check.claims import Claim
from ...check.extent import OUT_OF_TIME, stopped
from ...check.staged import in_terms_of_s
from ...errors import NoSolution
from .. import plan
from ..certifying import certify_staged, select
from ..paths import ExactTracer, NotPiecewiseLinear, ScaledPath, join
from ..points import PointSolver, Solution
from ..points.candidates import Iterate
from ..points.irls import Cycling
from .base import ConvexProblem, Driver
from .convex import GridDriver
from .least_angle import SATURATED, LeastAngleDriver
from .two_stage import TwoStageDriver, places_on

#: A stage that is not piecewise linear is solved at this many points after its start.
_POINTS_PER_STAGE = 20


class StagedDriver(TwoStageDriver[Staged]):
    """The driver of a staged method. It poses each stage's problem, and joins their paths."""

    engine = "stage by stage"

    def __init__(
        self, method: Staged, point_solver: PointSolver, driver_of: Callable[[Method], Driver]
    ) -> None:
        super().__init__(method, point_solver, driver_of)
        self._tracer = ExactTracer(plan.EXACT_PATH, point_solver)
        self._stage_ends: dict[tuple[float, int], Solution] = {}

    def point(self, lam: float, s: float = 0.0) -> Solution:
        driver, stage_lam, reports = self._stage_at(lam, s)
        solution = driver.point(stage_lam)
        return solution._replace(report=combine([*reports, solution.report]))

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        driver, stage_lam, _ = self._stage_at(lam, s)
        return driver.convex_problem(stage_lam)

    def _stages_entered(self, lam: float, s: float) -> int:
        """Return the number of the stage in which s lies, counting the selection as 0."""
        return min(int(np.ceil(s / lam)), self.method.stages) if s > 0 else 0

    def _stage_at(self, lam: float, s: float) -> tuple[Driver, float, list[Report]]:
        """Return the driver of the stage at s, its own lam, and the earlier stages' reports."""
        count = self._stages_entered(lam, s)
        if count == 0:
            return self.selector, lam, []
        ends = [self._stage_end(lam, number) for number in range(count)]
        selections = [select(self.data, end.beta, end.intercept, lam) for end in ends]
        driver = self.driver_of(self.method.stage(lam, selections))
        if isinstance(driver, LeastAngleDriver):
            driver.origin = lam, ends[-1].beta
        stage_lam = min(max(count * lam - s, 0.0), lam)
        return driver, stage_lam, [end.report for end in ends]

    def _stage_end(self, lam: float, number: int) -> Solution:
        """Return the solution at the end of a stage. Stage 0 is the selection."""
        if (lam, number) not in self._stage_ends:
            self._stage_ends[lam, number] = self.point(lam, number * lam)
        return self._stage_ends[lam, number]

    def from_selection(
        self,
        lam: float,
        selection: Iterate,
        report: Report,
        ratios: Array | None,
        require_every_point: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        data, tracer = self.data, self._tracer
        tracer.budget = budget
        stage_paths = [ScaledPath.of([0.0], [selection], report)]
        reports = [report]
        stage: Convex | LeastAngleMethod = self.method.selector(data.p)
        selections: list[Selection] = []
        last_s = lam * (self.method.stages if ratios is None else ratios[-1])
        for stage_number in range(self._stages_entered(lam, last_s)):
            start = stage_paths[-1].point(len(stage_paths[-1].knots) - 1, 0.0)
            selections.append(select(data, *start, lam))
            stage = self.method.stage(lam, selections)
            try:
                stage_path = self._stage_path(
                    stage,
                    lam,
                    start,
                    self._stage_lams(lam, stage_number, ratios),
                    require_every_point,
                )
            except OutOfTime:
                if not budget.timed_out:
                    raise
                reports.append(stopped(report, OUT_OF_TIME))
                break
            except (NoSolution, Cycling) as error:
                if require_every_point:
                    raise
                reports.append(stopped(report, str(error)))
                break
            stage_paths.append(
                dataclasses.replace(stage_path, knots=stage_number * lam + (lam - stage_path.knots))
            )
            reports.append(in_terms_of_s(stage_path.report, lam, stage_number))
            # A stage that stops short of its end leaves the next with nothing to start from.
            is_end_wanted = ratios is None or stage_number + 1 < ratios[-1] or stage_path.exact
            if stage_path.knots[-1] > 0 and is_end_wanted:
                if stage_path.exact and stage_path.report.complete:
                    reports.append(
                        stopped(report, f"{SATURATED} s = {stage_paths[-1].knots[-1]:.6g}.")
                    )
                break
        exact = all(stage_path.exact for stage_path in stage_paths)
        path = join(stage_paths, combine(reports, Claim.over(quality(stage, data), 2, exact)))
        return tracer.finish(path) if exact else path

    def _stage_lams(self, lam: float, number: int, ratios: Array | None) -> Array:
        """Return a stage's own lams on a grid. It runs to its end if another stage follows."""
        if ratios is None:
            return np.linspace(lam, 0, _POINTS_PER_STAGE + 1)[1:]
        ratios_in_stage = ratios[(ratios > number) & (ratios <= number + 1)]
        end = [number + 1] if ratios[-1] > number + 1 else []
        return lam * (number + 1 - np.union1d(ratios_in_stage, end))

    def _stage_path(
        self,
        stage: Convex | LeastAngleMethod,
        lam: float,
        start: Iterate,
        stage_lams: Array,
        require_every_point: bool,
    ) -> ScaledPath:
        """Return a stage's path in its own lam: exact if it can be, and else at `stage_lams`."""
        tracer = self._tracer
        try:
            start_beta, _ = start
            origin = start_beta if isinstance(stage, LeastAngleMethod) else None
            return tracer.trace(stage, lam, 0.0, origin)
        except NotPiecewiseLinear:
            driver = self.driver_of(stage)
            assert isinstance(driver, GridDriver)
            return driver.grid(stage_lams, start, require_every_point, tracer.budget)

    def problem_at(self, path: ScaledPath, lam: float | None, value: float) -> tuple[Method, float]:
        assert lam is not None
        count = self._stages_entered(lam, value)
        if count == 0:
            return self.method.selector(self.data.p), lam
        selections = [
            select(self.data, *self._stage_start(path, lam, number), lam) for number in range(count)
        ]
        return self.method.stage(lam, selections), max(count * lam - value, 0.0)

    def _stage_start(self, path: ScaledPath, lam: float, number: int) -> Iterate:
        """Return the point at which a stage starts. If the path lacks it, it is solved for."""
        start = np.array([float(number)])
        (place,) = places_on(path, lam * start)
        return path.point(*place) if place else self.path_in_s(lam, start).point(0, 0.0)

    def judge(self, lam: float | None, rows: PathArrays, between: bool, tolerance: float) -> Report:
        assert lam is not None
        starts = lam * np.arange(self.method.stages)
        rows, between = self.with_anchors(lam, rows, starts[starts < rows.knots.max()], between)
        return certify_staged(self.method, self.data, lam, rows, between, tolerance)
