"""The driver of methods that refit the selected columns with no penalty, wholly or in part.

With a whole refit, as in the Gauss-Dantzig selector, the path in lam is constant for as long as the
selected columns stay the same. With a partial one, the path in s is the straight line from the
selection (s = 0) to its refit (s = lam). See Meinshausen (2007), Relaxed lasso.
"""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from penalized_problems import Lasso, LeastSquares
from penalized_problems.core import Method, Refit
from penalized_problems.lasso import lasso_on
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.tolerances import AGREEMENT, BOUNDARY, INNER_FRACTIONS

from ...arrays import Array, Mask, PathArrays
from ...check import Report, combine
from ...check.claims import Claim, Shown
from ...check.extent import OUT_OF_TIME, best_of, incomplete, placed, stopped
from ...check.refit import certify_line
from ...check.staged import in_terms_of_s
from ..certifying import certify_point
from ..paths import ScaledPath
from ..points import Solution
from ..points.candidates import Iterate
from ..points.irls import interpolate
from ..points.separation import Separated
from .base import ConvexProblem, Span
from .two_stage import TwoStageDriver

_CLAIM = Claim(Shown.REFIT)


class RefitDriver(TwoStageDriver[Refit]):
    """The driver of a method that selects columns and then fits them without a penalty."""

    engine = "selection and refit"

    @property
    def runs_in_lam(self) -> bool:
        return self.method.stages == 0 or self.method.traces_selector

    def _kept_columns(self, beta: Array) -> Mask:
        """Return the columns that a selection keeps for the refit."""
        return self.data.squares.significant(beta) & (np.abs(beta) > self.method.cutoff)

    def _refit_problem(self, beta: Array) -> Lasso:
        """Return the problem of the refit: no penalty on the kept columns, and no others."""
        return lasso_on(self._kept_columns(beta), 0.0)

    def _fraction(self, lam: float, s: float) -> float:
        """Return how far the point at (lam, s) lies from the selection toward its refit."""
        return 1.0 if self.method.stages == 0 else s / lam if s else 0.0

    def point(self, lam: float, s: float = 0.0) -> Solution:
        selection = self.selector.point(lam)
        fraction = self._fraction(lam, s)
        if fraction == 0:
            return selection
        refit = self.point_solver.solve(self._refit_problem(selection.beta), 0.0)
        beta, intercept = interpolate(
            (selection.beta, selection.intercept), (refit.beta, refit.intercept), fraction
        )
        report = combine([selection.report, refit.report], _CLAIM)
        return Solution(LeastSquares(), 0.0, beta, intercept, report, refit.solver)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        if self._fraction(lam, s) == 0:
            return self.selector.convex_problem(lam)
        return ConvexProblem(self._refit_problem(self.selector.point(lam).beta), self.data, 0.0)

    def problem_at(self, path: ScaledPath, lam: float | None, value: float) -> tuple[Method, float]:
        if self.method.stages and (lam is None or value == 0):
            return self.selector.method, value if lam is None else lam
        return LeastSquares(), 0.0

    @cached_property
    def _refits(self) -> dict[bytes, ScaledPath]:
        """The refits so far, by the packed mask of their columns."""
        return {}

    def refit(self, beta: Array) -> tuple[Iterate, Report]:
        """Return a selection's refit and its certificate. Each set of columns is fitted once."""
        key = np.packbits(self._kept_columns(beta)).tobytes()
        if key not in self._refits:
            self._refits[key] = self.driver_of(self._refit_problem(beta)).solve_grid_fastest(
                np.zeros(1)
            )
        return self._refits[key].point(0, 0.0), self._refits[key].report

    def from_selection(
        self,
        lam: float,
        selection: Iterate,
        report: Report,
        ratios: Array | None,
        require_every_point: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        """Return the straight line from one of the selector's solutions to its refit."""
        try:
            selected_beta, _ = selection
            refit, refit_report = self.refit(selected_beta) if lam else (selection, report)
        except Separated as error:
            if require_every_point or ratios is None:
                raise
            return ScaledPath.of([0.0], [selection], incomplete(report, str(error)))
        count = 2 if lam else 1  # At lam = 0 the selection is its own refit.
        report = combine([report, refit_report], _CLAIM)
        return ScaledPath.of([0.0, lam][:count], [selection, refit][:count], report)

    def _path_in_lam(self, span: Span) -> ScaledPath:
        if not self.runs_in_lam:
            return super()._path_in_lam(span)
        path = self.selector.path_in_lam(span)
        if self.method.stages:
            return path
        knots: list[float] = []
        points: list[Iterate] = []
        reports = [path.report]
        for high, low, beta in self._constant_segments(path):
            try:
                point, report = self.refit(beta)
            except Separated as error:
                if not points or (span.require_every_point and span.values is not None):
                    raise
                reports.append(stopped(path.report, str(error)))
                break
            except OutOfTime:
                if not (points and span.budget.timed_out):
                    raise
                reports.append(stopped(path.report, OUT_OF_TIME))
                break
            # An interval of length zero gives one knot, and any other gives two.
            ends = dict.fromkeys((high, low))
            knots += ends
            points += [point] * len(ends)
            reports.append(report)
        claim = Claim.over(Shown.REFIT, 2, path.exact)
        refitted = ScaledPath.of(knots, points, combine(reports, claim), path.exact)
        if not path.exact:
            return refitted
        refitted = dataclasses.replace(refitted, flat_before=True)
        return refitted.straightened(self.data.squares.safe_norms, 1.0)

    def _constant_segments(self, path: ScaledPath) -> Iterator[tuple[float, float, Array]]:
        """Yield each interval of lam on which the kept columns stay the same, and a beta in it."""
        knots = path.knots
        cutoff = self.method.cutoff
        if not path.exact:
            yield from ((lam, lam, path.row(k)) for k, lam in enumerate(knots))
            return
        yield knots[0], knots[0], path.row(0)
        for k in range(len(knots) - 1):
            start = path.row(k)
            change = path.row(k + 1) - path.row(k)
            # A segment is cut wherever a coefficient crosses the cutoff.
            moving = change != 0
            cuts = (np.array([[-cutoff], [cutoff]]) - start[moving]) / change[moving]
            cuts = cuts[(cuts > BOUNDARY) & (cuts < 1 - BOUNDARY) & (cutoff > 0)]
            for ends in pairwise(np.unique([0.0, *cuts, 1.0])):
                high, low = (
                    (1 - fraction) * knots[k] + fraction * knots[k + 1] for fraction in ends
                )
                # This fraction of the segment lies strictly between the two cuts.
                inner_fraction = np.dot(ends, [1 - INNER_FRACTIONS[0], INNER_FRACTIONS[0]])
                yield high, low, start + inner_fraction * change

    def judge(self, lam: float | None, rows: PathArrays, between: bool, tolerance: float) -> Report:
        if lam is not None:
            return self._judge_line(lam, rows, between, tolerance)
        if self.method.stages:
            return self.selector.judge(None, rows, between, tolerance)
        return self._judge_steps(rows, between, tolerance)

    def _check_refit(self, selected: Array, rows: PathArrays, k: int, tolerance: float) -> Report:
        """Check that row k is the refit of the columns that the selection `selected` keeps."""
        _, betas, intercepts = rows
        intercept = self.data.best_intercept(betas[k]) if intercepts is None else intercepts[k]
        problem = self._refit_problem(selected)
        return certify_point(problem, self.data, 0.0, betas[k], intercept, tolerance)

    def _judge_line(self, lam: float, rows: PathArrays, between: bool, tolerance: float) -> Report:
        """Check a path in s: its first row, its last, and that the rest lie between them."""
        rows, between = self.with_anchors(lam, rows, np.array([0.0, lam]), between)
        _, betas, intercepts = rows
        first_row = PathArrays(
            np.array([lam]), betas[:1], None if intercepts is None else intercepts[:1]
        )
        selection_report = self.selector.judge(None, first_row, False, tolerance)
        refit_report = self._check_refit(betas[0], rows, -1, tolerance)
        ends = (in_terms_of_s(end, lam, 0) for end in (selection_report, refit_report))
        return combine([*ends, certify_line(self.data, lam, rows, tolerance)])

    def _judge_steps(self, rows: PathArrays, between: bool, tolerance: float) -> Report:
        """Check a path of whole refits in lam, against our own certified path of the selector.

        The rows do not show what was selected. At a knot, the selection on either side will do.
        """
        knots = rows.knots
        selector = self.selector
        reports = []
        probe_lams = np.unique(np.outer(knots, [1 - AGREEMENT, 1, 1 + AGREEMENT]))[::-1]
        path = (
            selector.path_in_lam(Span(probe_lams[-1]))
            if self.data.gaussian
            else selector.solve_grid_fastest(probe_lams)
        )
        for k, lam in enumerate(knots):
            nearby_selections = (
                path.at(lam * factor)[0] for factor in (1, 1 + AGREEMENT, 1 - AGREEMENT)
            )
            side_reports = (
                self._check_refit(beta, rows, k, tolerance) for beta in nearby_selections
            )
            reports.append(placed(best_of(side_reports), lam, first_only=True))
        # Between two knots that both pass, the selection may still have changed and changed back.
        segments = self._constant_segments(path) if between and path.exact else ()
        for high, low, beta in segments:
            middle = (high + low) / 2
            k = int(np.searchsorted(-knots, -middle))
            is_inside = 0 < k < len(knots) and high > low * (1 + AGREEMENT)
            if is_inside and reports[k - 1].ok and reports[k].ok:
                segment_report = combine(
                    self._check_refit(beta, rows, end, tolerance) for end in (k - 1, k)
                )
                reports.append(
                    placed(segment_report, middle, (knots[k - 1], knots[k]), first_only=True)
                )
        return combine(reports, Claim.over(Shown.REFIT, len(knots), between and path.exact))
