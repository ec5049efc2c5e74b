"""Exact paths: the fastest engine that a method's structure allows, then slower and surer ones."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from penalized_problems.core import L1, Convex, Groups, Method, Selector, SortedL1, Steered
from penalized_solvers.common import Polyline, Stalled, stack_rows
from penalized_solvers.dasso import DantzigTracer
from penalized_solvers.lars import LassoProblem, lasso_path, stagewise_path
from penalized_solvers.sorted_l1 import sorted_l1_path
from scipy import sparse

from ..arrays import Array
from ..data import Data, design
from ..errors import SolveError
from ..points import PointSolver
from ..verification import certify
from .general import GeneralTracer, NotPiecewiseLinear
from .track import Track


class _Resumable(NamedTuple):
    """A DASSO basis, with the bounds at which it is optimal and its solution."""

    tracer: DantzigTracer
    bounds: Array
    row: sparse.csr_array


class ExactTracer:
    """Traces and certifies paths on one Gaussian data set."""

    def __init__(self, data: Data, max_knots: float = np.inf) -> None:
        self.data, self.max_knots = data, max_knots
        self._points = PointSolver(data)
        self._dasso: _Resumable | None = None

    def trace(
        self,
        method: Convex | Steered,
        start: float = np.inf,
        stop: float = 0.0,
        origin: Array | None = None,
    ) -> Track:
        """The path in lam from `start` down to `stop`. A steered path sets out from `origin`."""
        reasons = []
        for engine in self._engines(method, start, stop, origin):
            try:
                track = engine()
            except Stalled as error:
                reasons.append(str(error))
            else:
                if track.report.ok:
                    return self.finish(track)
                reasons.append(f"the certificate fails {track.report.reason}")
            self._dasso = None
        raise SolveError(
            f"double precision cannot decide this path: {'; then '.join(dict.fromkeys(reasons))}. "
            "Stop earlier with lam_min, drop nearly dependent columns, or use standardize=True."
        )

    def finish(self, track: Track) -> Track:
        """Keep the true knots, and no more than were asked for."""
        track = track.straightened(self.data.squares.units, np.sqrt(self.data.total_weight))
        if len(track.knots) > self.max_knots:
            return track.take(np.arange(int(self.max_knots)))
        return track

    def _engines(
        self, method: Convex | Steered, start: float, stop: float, origin: Array | None
    ) -> Iterator[Callable[[], Track]]:
        if not self.data.gaussian:
            raise NotPiecewiseLinear("the loss is curved")
        if isinstance(method, Steered):
            begin = None if origin is None else (start, origin)
            yield lambda: self._certified(method, self._steer(method, begin, stop), start)
            return
        form = method.structure(self.data.p)
        if isinstance(form, L1) and form.ridge_slope:
            raise NotPiecewiseLinear("lam multiplies a quadratic term")
        if isinstance(form, Groups) and np.bincount(form.labels).max() > 1:
            raise NotPiecewiseLinear("the penalty is curved within a group")
        if isinstance(form, L1):
            yield lambda: self._certified(method, self._homotopy(form, stop, quick=True), start)
        if isinstance(form, L1 | SortedL1):
            yield lambda: self._certified(method, self._homotopy(form, stop), start)
        if isinstance(form, Selector):
            yield lambda: self._certified(method, self._pivots(form, start, stop), start)
        general = GeneralTracer(method, self.data, self._points.compiled(method))
        for precise in (False, True):
            yield partial(self._general, general, start, stop, precise)

    def _homotopy(self, form: L1 | SortedL1, stop: float, quick: bool = False) -> Polyline:
        squares = self.data.squares
        if isinstance(form, SortedL1):
            small = squares.compressed
            return sorted_l1_path(
                design.dense(small.X), small.y, form.weights, stop, self.max_knots
            )
        problem = LassoProblem(
            squares.X, squares.y, squares.norms, form.weights, form.ridge, form.positive
        )
        return lasso_path(problem, stop, self.max_knots, quick=quick)

    def _steer(self, method: Steered, start: tuple[float, Array] | None, stop: float) -> Polyline:
        squares, form = self.data.squares, method.steering(self.data.p)
        if form.monotone:
            return stagewise_path(squares.X, squares.y, squares.norms, stop, self.max_knots)
        problem = LassoProblem(
            squares.X,
            squares.y,
            squares.norms,
            form.slope,
            drops=False,
            base=form.base,
            held=form.held,
        )
        return lasso_path(problem, stop, self.max_knots, start)

    def _pivots(self, form: Selector, start: float, stop: float) -> Polyline:
        """From a finite start, go on from where the last stage ended, or else reach it first."""
        squares, bounds = self.data.squares.only(form.allowed), None
        if np.isfinite(start):
            bounds = form.base + start * form.slope
        last, self._dasso = self._dasso, None
        if (
            last is None
            or form.allowed is not None
            or not np.array_equal(last.bounds, np.array(bounds))
        ):
            tracer = DantzigTracer(squares.X, squares.y, squares.norms)
            first = (
                None
                if bounds is None
                else tracer.trace(bounds, np.ones(len(bounds)), np.inf, 0.0).coefs[[-1]]
            )
        else:
            tracer, first = last.tracer, last.row
        line = tracer.trace(form.base, form.slope, start, stop, self.max_knots)
        if form.allowed is None:
            self._dasso = _Resumable(
                tracer, form.base + line.knots[-1] * form.slope, line.coefs[[-1]]
            )
        if first is None:
            return line
        rows = stack_rows([first, line.coefs]), stack_rows([0 * first, line.duals])
        return Polyline(np.append(start, line.knots), *rows)

    def _certified(self, method: Method, line: Polyline, start: float) -> Track:
        levels = np.zeros(len(line.knots))
        report = certify(method, self.data, line.knots, line.coefs, levels=levels, duals=line.duals)
        track = Track(line.knots, line.coefs, levels, report, flat_before=bool(np.isinf(start)))
        return track if np.isinf(start) or start == line.knots[0] else track.from_value(start)

    def _general(self, general: GeneralTracer, start: float, stop: float, precise: bool) -> Track:
        track = general.trace(start, stop, precise)
        if general.method.structure(self.data.p) is None:
            return track
        track = track.straightened(self.data.squares.units, 1.0)
        report = certify(general.method, self.data, track.knots, track.betas)
        return dataclasses.replace(track, report=report)
