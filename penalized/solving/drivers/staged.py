"""Methods that select at lam and then run stages in s."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems.core import Convex, Method, Selection, Staged, Steered
from penalized_solvers.common import UNLIMITED, Budget

from ...arrays import Array
from ...check import Report, combine
from ...check.certify import quality
from ...check.claims import Claim
from ...check.staged import in_terms_of_s
from ...errors import NoSolution
from ..certifying import certify_staged, select
from ..paths import ExactTracer, NotPiecewiseLinear, ScaledPath, join
from ..paths.track import stopped
from ..points import PointSolver, Solution
from ..points.reweighting import Cycling
from ..points.separation import Iterate
from .base import Driver, Posed, Rows
from .convex import GridDriver
from .steered import SATURATED, SteeredDriver
from .two_stage import TwoStageDriver, places_on

#: Grid points in a stage that is not piecewise linear, after its start.
_POINTS_PER_STAGE = 20


class StagedDriver(TwoStageDriver[Staged]):
    @property
    def engine(self) -> str:
        return "stage by stage"

    def __init__(self, method: Staged, points: PointSolver, to: Callable[[Method], Driver]) -> None:
        super().__init__(method, points, to)
        self._tracer = ExactTracer(self.data)
        self._stage_ends: dict[tuple[float, int], Solution] = {}

    def point(self, lam: float, s: float = 0.0) -> Solution:
        route, own_lam, reports = self._stage_at(lam, s)
        solution = route.point(own_lam)
        return solution._replace(report=combine([*reports, solution.report]))

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        route, own_lam, _ = self._stage_at(lam, s)
        return route.posed(own_lam)

    def _stages_entered(self, lam: float, s: float) -> int:
        return min(int(np.ceil(s / lam)), self.method.stages) if s > 0 else 0

    def _stage_at(self, lam: float, s: float) -> tuple[Driver, float, list[Report]]:
        """The route of the stage at s, its own lam, and the certificates that it rests on."""
        count = self._stages_entered(lam, s)
        if count == 0:
            return self.selector, lam, []
        ends = [self._stage_end(lam, number) for number in range(count)]
        route = self.to(
            self.method.stage(lam, [select(self.data, e.beta, e.level, lam) for e in ends])
        )
        if isinstance(route, SteeredDriver):
            route.origin = lam, ends[-1].beta
        return route, min(max(count * lam - s, 0.0), lam), [end.report for end in ends]

    def _stage_end(self, lam: float, number: int) -> Solution:
        if (lam, number) not in self._stage_ends:
            self._stage_ends[lam, number] = self.point(lam, number * lam)
        return self._stage_ends[lam, number]

    def from_selection(
        self,
        lam: float,
        first: Iterate,
        report: Report,
        shares: Array | None,
        strict: bool,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        data, tracer = self.data, self._tracer
        tracer.budget = budget
        pieces, reports = [ScaledPath.of([0.0], [first], report)], [report]
        stage: Convex | Steered = self.method.selector(data.p)
        selections: list[Selection] = []
        for number in range(
            self._stages_entered(lam, lam * (self.method.stages if shares is None else shares[-1]))
        ):
            start = pieces[-1].point(len(pieces[-1].knots) - 1, 0.0)
            selections.append(select(data, *start, lam))
            stage = self.method.stage(lam, selections)
            try:
                piece = self._stage(
                    stage, tracer, lam, start, self._levels(lam, number, shares), strict
                )
            except (NoSolution, Cycling) as error:
                if strict:
                    raise
                reports.append(stopped(report, str(error)))
                break
            pieces.append(dataclasses.replace(piece, knots=number * lam + (lam - piece.knots)))
            reports.append(in_terms_of_s(piece.report, lam, number))
            if piece.knots[-1] > 0 and (shares is None or number + 1 < shares[-1] or piece.exact):
                if piece.exact and piece.report.complete:
                    reports.append(stopped(report, f"{SATURATED} s = {pieces[-1].knots[-1]:.6g}."))
                break
        exact = all(piece.exact for piece in pieces)
        track = join(pieces, combine(reports, Claim.over(quality(stage, data), 2, exact)))
        return tracer.finish(track) if exact else track

    def _levels(self, lam: float, number: int, shares: Array | None) -> Array:
        """The stage's own lams for a grid. It runs to its end if another stage must follow."""
        if shares is None:
            return np.linspace(lam, 0, _POINTS_PER_STAGE + 1)[1:]
        inside = shares[(shares > number) & (shares <= number + 1)]
        return lam * (
            number + 1 - np.union1d(inside, [number + 1] if shares[-1] > number + 1 else [])
        )

    def _stage(
        self,
        stage: Convex | Steered,
        tracer: ExactTracer,
        lam: float,
        start: Iterate,
        levels: Array,
        strict: bool,
    ) -> ScaledPath:
        try:
            return tracer.trace(stage, lam, 0.0, start[0] if isinstance(stage, Steered) else None)
        except NotPiecewiseLinear:
            route = self.to(stage)
            assert isinstance(route, GridDriver)
            return route.grid(levels, start, strict, tracer.budget)

    def problem_at(
        self, track: ScaledPath, lam: float | None, value: float
    ) -> tuple[Method, float]:
        assert lam is not None
        count = self._stages_entered(lam, value)
        if count == 0:
            return self.method.selector(self.data.p), lam
        selections = [
            select(self.data, *self._stage_start(track, lam, number), lam)
            for number in range(count)
        ]
        return self.method.stage(lam, selections), max(count * lam - value, 0.0)

    def _stage_start(self, track: ScaledPath, lam: float, number: int) -> Iterate:
        """From the track if it is there, and otherwise found as the track's own was."""
        start = np.array([float(number)])
        (place,) = places_on(track, lam * start)
        return track.point(*place) if place else self.in_s(lam, start).point(0, 0.0)

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        assert lam is not None
        starts = lam * np.arange(self.method.stages)
        rows, between = self.with_anchors(lam, rows, starts[starts < rows[0].max()], between)
        return certify_staged(self.method, self.data, lam, rows, between, tolerance)
