"""Methods that refit the selected columns without a penalty, wholly or in part."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from penalized_problems import Lasso, LeastSquares
from penalized_problems.core import Method, Refit
from penalized_problems.lasso import lasso_on
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import AGREEMENT, BOUNDARY, INNER_FRACTIONS

from ...arrays import Array, Mask
from ...check import Failure, Report, combine
from ...check.claims import Claim, Shown
from ...check.staged import in_terms_of_s
from ..certifying import certify_point
from ..paths import ScaledPath
from ..paths.track import stopped
from ..points import Solution
from ..points.reweighting import mix
from ..points.separation import Iterate, Separated
from .base import Posed, Rows, Span
from .two_stage import TwoStageDriver

_CLAIM = Claim(Shown.REFIT)
_OFF_LINE = "it is off the line from the selection to the refit"


class RefitDriver(TwoStageDriver[Refit]):
    engine = "selection and refit"

    @property
    def runs_in_lam(self) -> bool:
        return self.method.stages == 0 or self.method.traces_selector

    def _kept(self, beta: Array) -> Mask:
        return self.data.squares.significant(beta) & (np.abs(beta) > self.method.cutoff)

    def _unpenalised(self, beta: Array) -> Lasso:
        return lasso_on(self._kept(beta), 0.0)

    def _share(self, lam: float, s: float) -> float:
        return 1.0 if self.method.stages == 0 else s / lam if s else 0.0

    def point(self, lam: float, s: float = 0.0) -> Solution:
        first, share = self.selector.point(lam), self._share(lam, s)
        if share == 0:
            return first
        refit = self.points.solve(self._unpenalised(first.beta), 0.0)
        beta, level = mix((first.beta, first.level), (refit.beta, refit.level), share)
        report = combine([first.report, refit.report], _CLAIM)
        return Solution(LeastSquares(), 0.0, beta, level, report, refit.solver)

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        if self._share(lam, s) == 0:
            return self.selector.posed(lam)
        return Posed(self._unpenalised(self.selector.point(lam).beta), self.data, 0.0)

    def problem_at(
        self, track: ScaledPath, lam: float | None, value: float
    ) -> tuple[Method, float]:
        if self.method.stages and (lam is None or value == 0):
            return self.selector.method, value if lam is None else lam
        return LeastSquares(), 0.0

    @cached_property
    def _refits(self) -> dict[bytes, ScaledPath]:
        return {}

    def refit(self, beta: Array) -> tuple[Iterate, Report]:
        """By the fastest engine, once for each set of columns."""
        key = np.packbits(self._kept(beta)).tobytes()
        if key not in self._refits:
            self._refits[key] = self.to(self._unpenalised(beta)).sweep(np.zeros(1))
        return self._refits[key].point(0, 0.0), self._refits[key].report

    def from_selection(
        self,
        lam: float,
        first: Iterate,
        report: Report,
        shares: Array | None,
        strict: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        """The straight line from one of the selector's solutions to its refit."""
        try:
            refit, refit_report = self.refit(first[0]) if lam else (first, report)
        except Separated as error:
            if strict or shares is None:
                raise
            report = dataclasses.replace(report, complete=False).noting(str(error))
            return ScaledPath.of([0.0], [first], report)
        count, report = 2 if lam else 1, combine([report, refit_report], _CLAIM)
        return ScaledPath.of([0.0, lam][:count], [first, refit][:count], report)

    def in_lam(self, span: Span) -> ScaledPath:
        if not self.runs_in_lam:
            return super().in_lam(span)
        track = self.selector.in_lam(span)
        if self.method.stages:
            return track
        knots: list[float] = []
        points: list[Iterate] = []
        reports = [track.report]
        for high, low, beta in self._pieces(track):
            try:
                point, report = self.refit(beta)
            except Separated as error:
                if not points or (span.strict and span.values is not None):
                    raise
                reports.append(stopped(track.report, str(error)))
                break
            ends = dict.fromkeys((high, low))
            knots, points = [*knots, *ends], [*points, *[point] * len(ends)]
            reports.append(report)
        claim = Claim.over(Shown.REFIT, 2, track.exact)
        refitted = ScaledPath.of(knots, points, combine(reports, claim), track.exact)
        if not track.exact:
            return refitted
        refitted = dataclasses.replace(refitted, flat_before=True)
        return refitted.straightened(self.data.squares.units, 1.0)

    def _pieces(self, track: ScaledPath) -> Iterator[tuple[float, float, Array]]:
        """The stretches of lam on which the kept columns stay the same, with a beta from each."""
        knots, cutoff = track.knots, self.method.cutoff
        if not track.exact:
            yield from ((lam, lam, track.row(k)) for k, lam in enumerate(knots))
            return
        yield knots[0], knots[0], track.row(0)
        for k in range(len(knots) - 1):
            start, change = track.row(k), track.row(k + 1) - track.row(k)
            moving = change != 0
            cuts = (np.array([[-cutoff], [cutoff]]) - start[moving]) / change[moving]
            cuts = cuts[(cuts > BOUNDARY) & (cuts < 1 - BOUNDARY) & (cutoff > 0)]
            for shares in pairwise(np.unique([0.0, *cuts, 1.0])):
                high, low = ((1 - share) * knots[k] + share * knots[k + 1] for share in shares)
                inside = np.dot(shares, [1 - INNER_FRACTIONS[0], INNER_FRACTIONS[0]])
                yield high, low, start + inside * change

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        if lam is not None:
            return self._judge_line(lam, rows, between, tolerance)
        if self.method.stages:
            return self.selector.judge(None, rows, between, tolerance)
        return self._judge_steps(rows, between, tolerance)

    def _is_refit(self, selected: Array, rows: Rows, k: int, tolerance: float) -> Report:
        _, betas, levels = rows
        level = self.data.best_level(betas[k]) if levels is None else levels[k]
        problem = self._unpenalised(selected)
        return certify_point(problem, self.data, 0.0, betas[k], level, tolerance)

    def _judge_line(self, lam: float, rows: Rows, between: bool, tolerance: float) -> Report:
        rows, between = self.with_anchors(lam, rows, np.array([0.0, lam]), between)
        _, betas, levels = rows
        first = np.array([lam]), betas[:1], None if levels is None else levels[:1]
        selected = self.selector.judge(None, first, False, tolerance)
        refitted = self._is_refit(betas[0], rows, -1, tolerance)
        ends = (in_terms_of_s(end, lam, 0) for end in (selected, refitted))
        return combine([*ends, self._is_straight(lam, rows, tolerance)])

    def _is_straight(self, lam: float, rows: Rows, tolerance: float) -> Report:
        data, (knots, betas, levels) = self.data, rows
        heights = np.sqrt(data.total_weight) * (0 * knots if levels is None else levels)
        table = np.column_stack([betas * data.squares.units, heights])
        line = table[0] + np.outer(knots / (lam or 1.0), table[-1] - table[0])
        gaps, failures = np.abs(table - line) / (np.abs(table).max() or 1.0), []
        for k in np.flatnonzero(gaps.max(axis=1) > tolerance):
            name = data.features.name(min(gaps[k].argmax(), data.p - 1))
            failures.append(Failure(lam, name, _OFF_LINE, float(gaps[k].max()), float(knots[k])))
        return Report(float(gaps.max()), tolerance, _CLAIM, tuple(failures))

    def _judge_steps(self, rows: Rows, between: bool, tolerance: float) -> Report:
        """The rows do not show what was selected, so that comes from the certified selector."""
        knots, selector, reports = rows[0], self.selector, []
        sides = np.unique(np.outer(knots, [1 - AGREEMENT, 1, 1 + AGREEMENT]))[::-1]
        track = selector.in_lam(Span(sides[-1])) if self.data.gaussian else selector.sweep(sides)
        for k, lam in enumerate(knots):
            nearby = (track.at(lam * side)[0] for side in (1, 1 + AGREEMENT, 1 - AGREEMENT))
            options = (self._is_refit(beta, rows, k, tolerance) for beta in nearby)
            best = min(options, key=lambda report: report.max_violation)
            reports.append(_placed(best, lam, None))
        for high, low, beta in self._pieces(track) if between and track.exact else ():
            middle = (high + low) / 2
            k = int(np.searchsorted(-knots, -middle))
            is_inside = 0 < k < len(knots) and high > low * (1 + AGREEMENT)
            if is_inside and reports[k - 1].ok and reports[k].ok:
                found = combine(self._is_refit(beta, rows, end, tolerance) for end in (k - 1, k))
                reports.append(_placed(found, middle, (knots[k - 1], knots[k])))
        return combine(reports, Claim.over(Shown.REFIT, len(knots), between and track.exact))


def _placed(report: Report, lam: float, between: tuple[float, float] | None) -> Report:
    first = [dataclasses.replace(f, lam=float(lam), between=between) for f in report.failures[:1]]
    return dataclasses.replace(report, failures=tuple(first))
