"""Exact paths: put a problem to the engines in turn, and check each candidate."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from penalized_problems.core import Convex, LeastAngleMethod
from penalized_problems.core.forms import Boxed, Form
from penalized_solvers import deadlines
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import TIE_TOL

from ...arrays import Array
from ...check import Report, combine
from ...check.derived import NOT_CHECKED, after_rounding, down_to, only_if
from ...check.extent import OUT_OF_TIME
from ...check.fusion import check_fused_path
from ...data import Data
from ...errors import InputError
from ..certifying import certify, certify_point
from ..points import PointSolver
from ..run import Engine, budget_for, first_certified, is_applicable
from .general import NotPiecewiseLinear
from .problem import TOO_MANY_KNOTS, PathCandidate, PathProblem, WantedGrid
from .scaled_path import ScaledPath
from .series import FusedPath

#: A whole path may take as long as this many single points, before another engine is tried.
_POINTS_IN_A_PATH = 20
#: Under a time limit, a path is checked this many knots at a time, so that a part can be kept.
_KNOTS_AT_A_TIME = 256
_UNDECIDED = (
    "double precision cannot decide this path. {}. "
    "Stop earlier with lam_min, drop nearly dependent columns, or use standardize=True."
)


def path_budget(data: Data) -> float:
    """Return the seconds that one attempt at a whole path may take."""
    return _POINTS_IN_A_PATH * budget_for(math.prod(data.X.shape))


class ExactTracer:
    """Traces and certifies paths on one data set, with the engines of `plan.EXACT_PATH`.

    If only a `grid` is wanted, no engine is used that would cost more than solving its points.
    """

    def __init__(
        self,
        engines: Sequence[Engine[PathProblem, PathCandidate]],
        point_solver: PointSolver,
        budget: Budget = UNLIMITED,
        grid: WantedGrid | None = None,
    ) -> None:
        self.engines = engines
        self.point_solver = point_solver
        self.budget = budget
        self.grid = grid
        self._memory: dict[str, object] = {}

    def trace(
        self,
        method: Convex | LeastAngleMethod,
        start: float = np.inf,
        stop: float = 0.0,
        origin: Array | None = None,
    ) -> ScaledPath:
        """Return the certified path in lam from `start` down to `stop`, as far as the budget goes.

        A later stage of least angle regression sets out from the coefficients `origin`.
        Raises NotPiecewiseLinear if no engine applies, and SolveError if none succeeds.
        """
        problem = PathProblem(
            method, self.point_solver, start, stop, self.budget, self.grid, origin, self._memory
        )
        if not any(is_applicable(engine, problem) for engine in self.engines):
            raise NotPiecewiseLinear("no engine traces it exactly")
        check = _Check()
        seconds = path_budget(problem.data)
        engine, candidate, report = first_certified(
            self.engines, problem, check, seconds=seconds, explain=_UNDECIDED.format
        )
        if candidate.note:
            report = report.noting(candidate.note)
        path = candidate.path.certified_by(report)
        if check.n_unchecked:
            path = path.take(np.arange(len(path.knots) - check.n_unchecked))
        elif candidate.end:
            path = path.stopped(candidate.end)
        if np.isfinite(start) and start != path.knots[0]:
            path = path.from_value(start)
        # A table's rows for one algorithm differ only by a remark in brackets.
        engine_name, _, _ = engine.partition(" (")
        return self.finish(self._with_reason_for_end(problem, path).by(engine_name))

    def finish(self, path: ScaledPath) -> ScaledPath:
        """Keep the knots at which the path turns or jumps, and no more than were asked for."""
        data = self.point_solver.data
        path = path.straightened(data.squares.safe_norms, np.sqrt(data.total_weight))
        if len(path.knots) > self.budget.knots:
            return path.take(np.arange(int(self.budget.knots)))
        return path

    def _with_reason_for_end(self, problem: PathProblem, path: ScaledPath) -> ScaledPath:
        """Say why a path stops short, unless the caller asked for that."""
        if path.knots[-1] <= problem.stop or not path.report.complete:
            return path
        if self.budget.timed_out and len(path.knots) < self.budget.knots:
            return path.stopped(OUT_OF_TIME)
        if np.isinf(self.budget.knots) and isinstance(problem.method, Convex):
            raise InputError(TOO_MANY_KNOTS)
        return path


class _Check:
    """Puts a candidate to the checker, with the evidence that it carries."""

    #: The number of the last candidate's final knots that were left unchecked for lack of time.
    n_unchecked = 0

    def __call__(self, problem: PathProblem, candidate: PathCandidate) -> Report:
        # What an engine keeps for the next path is put back only if this one passes.
        self.n_unchecked = 0
        memory = dict(problem.memory)
        problem.memory.clear()
        report = self._verdict(problem, candidate)
        path = candidate.path
        if report.ok and not (candidate.end or problem.may_end_after(len(path.knots))):
            report = down_to(report, path.knots[-1], problem.stop)
        if report.ok and candidate.checked is None:
            report = _with_flat_start(report, problem, path)
        if report.ok:
            problem.memory.update(memory)
        return report

    def _verdict(self, problem: PathProblem, candidate: PathCandidate) -> Report:
        """Check the path, or confirm that it is the one that was checked as it was traced."""
        path = candidate.path
        checked = candidate.checked
        data = problem.data
        if isinstance(path, FusedPath):
            return check_fused_path(problem.method, cast(Form, problem.form), data, path.times)
        if checked is None:
            return self._check_in_parts(problem, candidate)
        if checked.problem is not problem or not np.array_equal(checked.knots, path.knots):
            return only_if(checked.report, False, path.knots[0], NOT_CHECKED)
        if checked.betas is path.betas and checked.intercepts is path.intercepts:
            return checked.report
        checked_betas = (
            checked.betas if isinstance(checked.betas, np.ndarray) else checked.betas.toarray()
        )
        returned_rows = path.betas.toarray(), path.intercepts
        return after_rounding(
            checked.report, data, path.knots[0], (checked_betas, checked.intercepts), returned_rows
        )

    def _check_in_parts(self, problem: PathProblem, candidate: PathCandidate) -> Report:
        """Check the whole path at once, or under a time limit as much as there is time for."""
        method = problem.method
        data = problem.data
        path = candidate.path
        duals = candidate.duals
        if np.isinf(problem.budget.deadline) or len(path.knots) <= _KNOTS_AT_A_TIME:
            return certify(
                method, data, path.knots, path.betas, intercepts=path.intercepts, duals=duals
            )
        reports: list[Report] = []
        for first in range(0, len(path.knots) - 1, _KNOTS_AT_A_TIME):
            rows = np.arange(first, min(first + _KNOTS_AT_A_TIME + 1, len(path.knots)))
            part = path.take(rows)
            part_duals = None if duals is None else duals[rows]
            try:
                deadlines.check()
                reports.append(
                    certify(
                        method,
                        data,
                        part.knots,
                        part.betas,
                        intercepts=part.intercepts,
                        duals=part_duals,
                    )
                )
            except deadlines.OutOfTime:
                if not (reports and problem.budget.timed_out):
                    raise
                self.n_unchecked = len(path.knots) - first - 1
                break
        return combine(reports)


def _with_flat_start(report: Report, problem: PathProblem, path: ScaledPath) -> Report:
    """Add the verdict on the lams above the first knot, if the first row is to stand for them.

    A solution at one lam that also minimises the penalty is a solution at every larger lam. The
    penalties of the known forms are least at zero, so a row of zeros needs no check. Any other row
    is checked at one larger lam, since a norm must be zero at a point that is optimal at two lams.
    That argument fails for coefficients with limits, so there the penalty itself is compared.
    """
    first_knot = float(path.knots[0])
    starts_at_infinity = np.isinf(problem.start)
    if first_knot >= problem.start or (starts_at_infinity and not path.flat_before):
        return report
    if isinstance(path, FusedPath):  # Nothing changes above the last fusion.
        is_last = path.times.max(initial=0.0) <= first_knot * (1 + TIE_TOL)
        return only_if(report, is_last, first_knot, "the path starts too late")
    beta, intercept = path.point(0, 0.0)
    if not beta.any():
        return report
    if starts_at_infinity and isinstance(form := problem.form, Boxed):
        is_least = form.penalty(beta) <= form.penalty(form.project(0 * beta)) * (1 + TIE_TOL)
        report = only_if(report, is_least, first_knot, "the path starts too late")
    larger_lam = (2 * first_knot or 1.0) if starts_at_infinity else problem.start
    return combine(
        [certify_point(problem.method, problem.data, larger_lam, beta, intercept), report]
    )
