"""The driver of FLASH before relaxation. `paths/flash.py` describes the method and takes its steps.

Each point solves a weighted lasso, whose weights depend on all the steps before that point.
"""

import dataclasses

import numpy as np

from penalized_problems.core import FlashMethod
from penalized_solvers.deadlines import OutOfTime

from ...arrays import PathArrays
from ...check import Report, combine
from ...check.extent import OUT_OF_TIME, best_of, placed
from ...check.flash import certify_flash
from .. import plan
from ..certifying import certify_point
from ..paths import ScaledPath
from ..paths.flash import SOLVES_ITS_STEP, FlashProblem, FlashSteps, check_steps
from ..points import Solution
from ..points.separation import Separated
from ..run import first_certified
from .base import ConvexProblem, Driver, Span
from .convex import ConvexDriver


class FlashDriver(Driver[FlashMethod]):
    """The driver of FLASH. It takes the steps, and then solves the weighted lasso at each point."""

    engine = "stepwise updates"

    def point(self, lam: float, s: float = 0.0) -> Solution:
        steps, path = self._steps_down_to(lam)
        lasso = steps.lasso_at(*path.locate(lam))
        solution = self.point_solver.on(self.data).solve(lasso, 1.0, path.at(lam))
        report = combine([solution.report, path.report])
        return solution._replace(method=self.method, lam=lam, report=report)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        steps, path = self._steps_down_to(lam)
        return ConvexProblem(steps.lasso_at(*path.locate(lam)), self.data, 1.0)

    def _path_in_lam(self, span: Span) -> ScaledPath:
        must_reach = (
            span.values is not None and span.require_every_point and np.isinf(span.deadline)
        )
        steps, path = self._steps_down_to(span.stop) if must_reach else self._steps(span)
        if path.exact:
            return self.on_grid(path.until(span.stop), span)
        if span.grid is None:
            return path.take(np.flatnonzero(path.knots >= min(span.stop, path.knots[0])))
        # The path is curved between its knots, so each value of the grid has to be solved for.
        lams = self.on_grid(path, span).knots
        lams = lams[lams >= min(path.knots[-1], lams[0])]
        solutions = []
        for lam in lams:
            driver = ConvexDriver(
                steps.lasso_at(*path.locate(lam)), self.point_solver, self.driver_of
            )
            try:
                solutions.append(driver.grid(np.ones(1), path.at(lam)))
            except OutOfTime:
                if not (solutions and span.budget.timed_out):
                    raise
                break
        report = combine([*(solution.report for solution in solutions), path.report])
        points = [solution.point(0, 0.0) for solution in solutions]
        grid = ScaledPath.of(lams[: len(solutions)], points, report, exact=False)
        return grid.stopped(OUT_OF_TIME) if len(solutions) < len(lams) else grid

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        """Return the path even if it is curved, since tuning should score its knots."""
        return self.path_in_lam(Span(lam_min))

    def judge(self, lam: float | None, rows: PathArrays, between: bool, tolerance: float) -> Report:
        knots, betas, intercepts = rows
        if between and self.data.gaussian and len(knots) > 1 and not betas[0].any():
            return certify_flash(self.method, self.data, knots, betas, tolerance)
        # Single points do not show the steps behind them, so those come from our certified path.
        steps, path = self._steps(Span(knots.min() * (1 - tolerance)))
        reports = []
        for k, value in enumerate(knots):
            intercept = self.data.best_intercept(betas[k]) if intercepts is None else intercepts[k]
            tied_knots = np.flatnonzero(np.isclose(path.knots, value, rtol=tolerance, atol=0))
            locations = [path.locate(value), *((int(row), 0.0) for row in tied_knots)]
            report = best_of(
                certify_point(
                    steps.lasso_at(*location), self.data, 1.0, betas[k], intercept, tolerance
                )
                for location in locations
            )
            reports.append(placed(report, value))
        return combine(reports, SOLVES_ITS_STEP)

    def _steps_down_to(self, lam: float) -> tuple[FlashSteps, ScaledPath]:
        """Return the steps down to lam. Raises Separated if separation ends them before that."""
        steps, path = self._steps(Span(lam))
        if path.knots[-1] > lam:
            raise Separated(path.report.notes[-1])
        return steps, path

    def _steps(self, span: Span) -> tuple[FlashSteps, ScaledPath]:
        """Return the certified steps down to the span's end or just beyond, and their path."""
        _, steps, report = first_certified(
            plan.FLASH_PATH,
            FlashProblem(self.method, self.data, span.stop, span.budget),
            check_steps,
            explain="double precision cannot decide this path. {}.".format,
        )
        lams = [knot.lam for knot in steps.knots]
        points = [knot.point for knot in steps.knots]
        path = ScaledPath.of(lams, points, report, exact=self.data.gaussian)
        path = dataclasses.replace(path, flat_before=True)
        return steps, path.stopped(steps.end) if steps.end else path
