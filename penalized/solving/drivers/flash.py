"""FLASH before relaxation. Each point solves a weighted lasso, whose weights the steps give."""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np

from penalized_problems import Lasso
from penalized_problems.core import Overshooting
from penalized_solvers.common import Stalled
from penalized_solvers.homotopy.flash import (
    CurvedFollower,
    Follower,
    LinearFollower,
    Point,
    flash_knots,
    shrunk,
)
from penalized_solvers.homotopy.lars import LassoProblem
from penalized_solvers.tolerances import CERTIFICATE, RESPONSE_NOISE

from ...arrays import Array
from ...check import Report, combine
from ...check.claims import Claim, Shown
from ...check.flash import certify_flash
from ...errors import SolveError
from ..certifying import certify_point
from ..paths import ScaledPath
from ..paths.track import OUT_OF_TIME
from ..points import Solution
from ..points.descent import DataDescent
from ..points.separation import Iterate, Separated
from .base import Driver, Posed, Rows, Span
from .convex import ConvexDriver

_SOLVES_ITS_STEP = Claim(Shown.STEP)


class _Knot(NamedTuple):
    """`bounds` are those at the start of its step, of which the share `t` is left."""

    lam: float
    point: Iterate
    bounds: Array
    t: float


class _Steps(NamedTuple):
    knots: list[_Knot]
    track: ScaledPath

    def problem(self, k: int, share: float) -> Lasso:
        """At lam = 1, `share` of the way from knot k to the next."""
        here = self.knots[k]
        if share == 0:
            return Lasso(shrunk(here.bounds, here.t))
        ahead = self.knots[k + 1]
        t = here.t if here.bounds is ahead.bounds else 1.0
        return Lasso(shrunk(ahead.bounds, t + share * (ahead.t - t)))


class FlashDriver(Driver[Overshooting]):
    engine = "stepwise updates"

    def point(self, lam: float, s: float = 0.0) -> Solution:
        steps = self._reaching(lam)
        problem = steps.problem(*steps.track.locate(lam))
        solved = self.points.on(self.data).solve(problem, 1.0, steps.track.at(lam))
        report = combine([solved.report, steps.track.report])
        return solved._replace(problem=self.method, lam=lam, report=report)

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        steps = self._reaching(lam)
        return Posed(steps.problem(*steps.track.locate(lam)), self.data, 1.0)

    def in_lam(self, span: Span) -> ScaledPath:
        must_reach = span.values is not None and span.strict and np.isinf(span.deadline)
        steps = self._reaching(span.stop) if must_reach else self._steps(span)
        track = steps.track
        if track.exact:
            return self.on_grid(track.until(span.stop), span)
        if span.grid is None:
            return track.take(np.flatnonzero(track.knots >= min(span.stop, track.knots[0])))
        lams = self.on_grid(track, span).knots
        lams = lams[lams >= min(track.knots[-1], lams[0])]
        solved = []
        for lam in lams:
            route = ConvexDriver(steps.problem(*track.locate(lam)), self.points, self.to)
            solved.append(route.grid(np.ones(1), track.at(lam)))
        report = combine([*(one.report for one in solved), track.report])
        return ScaledPath.of(lams, [one.point(0, 0.0) for one in solved], report, exact=False)

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        """For other families its knots are still the places worth looking at."""
        return self.in_lam(Span(lam_min))

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        knots, betas, levels = rows
        if between and self.data.gaussian and len(knots) > 1 and not betas[0].any():
            return certify_flash(self.method, self.data, knots, betas, tolerance)
        # Single points do not show the steps behind them, so those come from the certified path.
        steps, reports = self._steps(Span(knots.min() * (1 - tolerance))), []
        for k, value in enumerate(knots):
            level = self.data.best_level(betas[k]) if levels is None else levels[k]
            same = np.flatnonzero(np.isclose(steps.track.knots, value, rtol=tolerance, atol=0))
            places = [steps.track.locate(value), *((int(row), 0.0) for row in same)]
            options = (
                certify_point(steps.problem(*place), self.data, 1.0, betas[k], level, tolerance)
                for place in places
            )
            report = min(options, key=lambda option: option.max_violation)
            failures = tuple(dataclasses.replace(f, lam=float(value)) for f in report.failures)
            reports.append(dataclasses.replace(report, failures=failures))
        return combine(reports, _SOLVES_ITS_STEP)

    def _reaching(self, lam: float) -> _Steps:
        steps = self._steps(Span(lam))
        if steps.track.knots[-1] > lam:
            raise Separated(steps.track.report.notes[-1])
        return steps

    def _steps(self, span: Span) -> _Steps:
        """Whole steps, down to the span's end or just beyond."""
        data, engine = self.data, DataDescent(self.data)
        origin = np.zeros(data.p), data.null_level
        start = Point(1.0, *origin, data.squares.y @ data.squares.X)
        knots = [_Knot(float(np.abs(start.scores).max()), origin, np.full(data.p, np.inf), 1.0)]
        notes = []
        points = flash_knots(self._follower(engine, origin), start, self.method.overshoot)
        try:
            while knots[-1].lam > span.stop and len(knots) < span.budget.knots:
                if span.budget.is_late:
                    notes.append(f"The path stops: {OUT_OF_TIME}")
                    break
                point, bounds = next(points)
                lam = min(knots[-1].lam, float(np.abs(point.scores).max()))
                knots.append(_Knot(lam, engine.read(point.beta, point.level), bounds, point.t))
        except StopIteration:
            knots[-1] = knots[-1]._replace(lam=0.0)
        except Separated as error:
            notes.append(f"The path stops: {error}")
        except Stalled as error:
            raise SolveError(f"double precision cannot decide this path: {error}") from None
        return self._certified(knots, notes)

    def _follower(self, engine: DataDescent, origin: Iterate) -> Follower:
        squares = self.data.squares
        if self.data.gaussian:
            unadmitted = np.full(self.data.p, np.inf)
            problem = LassoProblem(squares.X, squares.y, squares.norms, unadmitted)
            return LinearFollower(problem, 30 * RESPONSE_NOISE * squares.y_norm * squares.norms)
        return CurvedFollower(
            engine.start(*origin),
            lambda penalty: partial(engine.watch, Lasso(penalty.weights), 1.0),
        )

    def _certified(self, knots: list[_Knot], notes: list[str]) -> _Steps:
        lams, points = np.array([knot.lam for knot in knots]), [knot.point for knot in knots]
        if self.data.gaussian:
            betas = np.array([beta for beta, _ in points])
            report = certify_flash(self.method, self.data, lams, betas, CERTIFICATE)
        else:
            checks = (
                certify_point(Lasso(shrunk(k.bounds, k.t)), self.data, 1.0, *k.point) for k in knots
            )
            report = combine(checks, _SOLVES_ITS_STEP)
        if not report.ok:
            raise SolveError(f"double precision cannot decide this path: it fails {report.reason}")
        report = dataclasses.replace(report, complete=not notes).noting(*notes)
        track = ScaledPath.of(lams, points, report, self.data.gaussian)
        return _Steps(knots, dataclasses.replace(track, flat_before=True))
