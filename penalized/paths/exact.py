"""Exact paths: the fastest engine that a method's structure allows, then slower and surer ones."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from penalized_problems.core import L1, Convex, Groups, Selection, Selector, SortedL1, Staged
from penalized_solvers.common import Polyline, Stalled, stack_rows
from penalized_solvers.dasso import DantzigTracer
from penalized_solvers.lars import LassoProblem, lasso_path
from penalized_solvers.sorted_l1 import sorted_l1_path
from scipy import sparse

from ..data import Data, design
from ..errors import SolveError
from ..points import PointSolver
from ..verification import certify, select
from ..verification.certify import claim, in_terms_of_s
from ..verification.report import combine
from .general import GeneralTracer, NotPiecewiseLinear
from .track import Track, join

__all__ = ["ExactTracer", "NotPiecewiseLinear"]


class ExactTracer:
    """Traces and certifies paths on one data set."""

    def __init__(self, data: Data, max_knots: float = np.inf) -> None:
        self.data, self.max_knots = data, max_knots
        self._points = PointSolver(data)
        self._dasso: DantzigTracer | None = None
        self._last_row = sparse.csr_array((1, data.p))

    def trace(self, method: Convex, start: float = np.inf, stop: float = 0.0) -> Track:
        """The path in lam from `start` down to `stop`."""
        reasons = []
        for engine in self._engines(method, start, stop):
            try:
                track = engine()
            except Stalled as error:
                reasons.append(str(error))
            else:
                if track.report.ok:
                    return self._finish(track)
                reasons.append(f"the certificate fails {track.report.reason}")
            self._dasso = None
        raise SolveError(
            f"double precision cannot decide this path: "
            f"{'; then '.join(dict.fromkeys(reasons))}. Stop earlier with lam_min, drop nearly "
            "dependent columns, or use standardize=True."
        )

    def trace_staged(self, method: Staged, lam: float) -> Track:
        """The path in s."""
        selected = self.trace(method.selector(self.data.p), stop=lam)
        pieces = [selected.take(np.array([len(selected.knots) - 1]))]
        pieces[0] = dataclasses.replace(pieces[0], knots=np.zeros(1))
        reports = [selected.report]
        selections: list[Selection] = []
        for number in range(method.stages if lam > 0 else 0):
            selections.append(select(self.data, pieces[-1].row(len(pieces[-1].knots) - 1), lam))
            stage = self.trace(method.stage(lam, selections), start=lam)
            pieces.append(dataclasses.replace(stage, knots=number * lam + (lam - stage.knots)))
            reports.append(in_terms_of_s(stage.report, lam, number))
        return self._finish(join(pieces, combine(reports, claim(2, between=True))))

    def _finish(self, track: Track) -> Track:
        track = track.straightened(self.data.squares.units, np.sqrt(self.data.total_weight))
        if len(track.knots) > self.max_knots:
            return track.take(np.arange(int(self.max_knots)))
        return track

    def _engines(self, method: Convex, start: float, stop: float) -> Iterator[Callable[[], Track]]:
        form = method.structure(self.data.p)
        if isinstance(form, L1) and form.ridge_slope:
            raise NotPiecewiseLinear("lam multiplies a quadratic term")
        if isinstance(form, Groups) and np.bincount(form.labels).max() > 1:
            raise NotPiecewiseLinear("the penalty is curved within a group")
        if isinstance(form, L1 | SortedL1):
            yield lambda: self._certified(method, self._homotopy(form, stop), start)
        if isinstance(form, Selector) and (np.isinf(start) or self._dasso is not None):
            yield lambda: self._certified(method, self._pivots(form, start, stop), np.inf, start)
        general = GeneralTracer(method, self.data, self._points.compiled(method))
        for precise in (False, True):
            yield partial(self._general, general, start, stop, precise)

    def _homotopy(self, form: L1 | SortedL1, stop: float) -> Polyline:
        squares = self.data.squares
        if isinstance(form, SortedL1):
            small = squares.compressed
            return sorted_l1_path(
                design.dense(small.X), small.y, form.weights, stop, self.max_knots
            )
        problem = LassoProblem(
            squares.X, squares.y, squares.norms, form.weights, form.ridge, form.positive
        )
        return lasso_path(problem, stop, self.max_knots)

    def _pivots(self, form: Selector, start: float, stop: float) -> Polyline:
        """A finite start goes on from the basis in which the last stage ended."""
        squares = self.data.squares
        if self._dasso is None or np.isinf(start):
            self._dasso = DantzigTracer(squares.X, squares.y, squares.norms)
        line = self._dasso.trace(form.base, form.slope, start, stop, self.max_knots)
        if np.isfinite(start):
            line = Polyline(
                np.append(start, line.knots),
                stack_rows([self._last_row, line.coefs]),
                stack_rows([0 * self._last_row, line.duals]),
            )
        self._last_row = line.coefs[[-1]]
        return line

    def _certified(
        self, method: Convex, line: Polyline, clip: float, start: float = np.inf
    ) -> Track:
        report = certify(method, self.data, line.knots, line.coefs, duals=line.duals)
        levels = np.zeros(len(line.knots))
        track = Track(line.knots, line.coefs, levels, report, flat_before=bool(np.isinf(start)))
        return track if np.isinf(clip) else track.from_value(clip)

    def _general(self, general: GeneralTracer, start: float, stop: float, precise: bool) -> Track:
        track = general.trace(start, stop, precise)
        if general.method.structure(self.data.p) is None:
            return track
        track = track.straightened(self.data.squares.units, 1.0)
        report = certify(general.method, self.data, track.knots, track.betas)
        return dataclasses.replace(track, report=report)
