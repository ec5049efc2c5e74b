"""Exact paths: the fastest engine that a method's structure allows, then slower and surer ones."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import (
    L1,
    Analysis,
    Convex,
    Groups,
    Method,
    Selector,
    SortedL1,
    Steered,
    Structure,
)
from penalized_solvers.banded import banded_path
from penalized_solvers.common import Polyline, Stalled, last_row, stack_rows
from penalized_solvers.dasso import DantzigTracer
from penalized_solvers.lars import LassoProblem, lasso_path, stagewise_path
from penalized_solvers.sorted_l1 import sorted_l1_path
from penalized_solvers.sparse_fusion import sparse_fused_path

from .. import limits
from ..arrays import Array
from ..data import Data, Squares, design
from ..errors import InputError, SolveError
from ..points import PointSolver
from ..verification import certify
from .general import GeneralTracer, NotPiecewiseLinear
from .series import FusedTrack, band_of, fused_track, is_chain, is_series, sparsity_of
from .track import Track

_SHORTER = "Stop earlier with lam_min or max_knots, or give grid="


class _Resumable(NamedTuple):
    """A DASSO basis, with the bounds at which it is optimal and its solution."""

    tracer: DantzigTracer
    bounds: Array
    row: sparse.csr_array


class ExactTracer:
    """Traces and certifies paths on one Gaussian data set."""

    def __init__(self, data: Data, max_knots: float = np.inf) -> None:
        self.data, self.max_knots = data, min(max_knots, limits.KNOTS)
        self._wanted = max_knots
        self._points = PointSolver(data)
        self._dasso: _Resumable | None = None
        self._plain: _Resumable | None = None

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
                    cut_off = track.knots[-1] > stop and np.isinf(self._wanted)
                    if cut_off and isinstance(method, Convex):
                        raise InputError(f"this path has too many knots to store. {_SHORTER}")
                    return self.finish(track)
                reasons.append(f"the certificate fails {track.report.reason}")
            self._dasso = None
        raise SolveError(
            f"double precision cannot decide this path: {'; then '.join(dict.fromkeys(reasons))}. "
            "Stop earlier with lam_min, drop nearly dependent columns, or use standardize=True."
        )

    def finish(self, track: Track) -> Track:
        """Keep the true knots, and no more than were asked for."""
        if isinstance(track, FusedTrack):
            return track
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
        self._require_affordable(form, stop)
        if isinstance(form, Analysis) and np.isinf(start) and is_series(self.data):
            yield from self._series_engines(method, form, stop)
        if isinstance(form, L1):
            yield lambda: self._certified(method, self._homotopy(form, stop, quick=True), start)
        if isinstance(form, L1 | SortedL1):
            yield lambda: self._certified(method, self._homotopy(form, stop), start)
        if isinstance(form, Selector):
            yield lambda: self._certified(method, self._pivots(form, start, stop), start)
        general = GeneralTracer(method, self.data, self._points.compiled(method))
        for precise in (False, True):
            yield partial(self._general, general, start, stop, precise)

    def _require_affordable(self, form: Structure | None, stop: float) -> None:
        kinds = {L1: "lasso", Selector: "dantzig", SortedL1: "sorted"}
        if type(form) in kinds and stop == 0 and self.max_knots >= limits.KNOTS:
            n, p = self.data.X.shape
            if isinstance(form, L1):
                p = int(np.isfinite(form.weights).sum())
                n = p if form.ridge else n
            limit = limits.WHOLE_PATH[kinds[type(form)]]
            limits.require_at_most(
                min(n, p), limit, "a whole path's count of active columns", _SHORTER
            )

    def _series_engines(
        self, method: Convex, form: Analysis, stop: float
    ) -> Iterator[Callable[[], Track]]:
        data, band = self.data, band_of(form)
        if band is not None and is_chain(band):
            yield lambda: fused_track(data, stop, self._wanted)
        if data.weights is None and (sparsity := sparsity_of(form)):
            way_out = "Use solve(), which needs memory only in proportion to the length"
            limits.require_memory(200.0 * data.p**2, "this path", way_out)
            line = sparse_fused_path(data.y, sparsity, stop, self.max_knots)
            yield lambda: self._certified(method, line, np.inf)
        if data.weights is None and band is not None:
            knots = min(self.max_knots, band.shape[1] * data.p if stop == 0 else 0)
            limits.require_memory(60.0 * knots * data.p, "this path", _SHORTER)
            most = min(self.max_knots, limits.memory() / 60 / data.p)
            yield lambda: self._certified(method, banded_path(band, data.y, stop, most), np.inf)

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
            tracer, first = self._reach(squares, bounds, form.allowed is None)
        else:
            tracer, first = last.tracer, last.row
        line = tracer.trace(form.base, form.slope, start, stop, self.max_knots)
        if form.allowed is None:
            self._dasso = _Resumable(
                tracer, form.base + line.knots[-1] * form.slope, last_row(line.coefs)
            )
        if first is None:
            return line
        rows = stack_rows([first, line.coefs]), stack_rows([0 * first, line.duals])
        return Polyline(np.append(start, line.knots), *rows)

    def _reach(
        self, squares: Squares, bounds: Array | None, all_columns: bool
    ) -> tuple[DantzigTracer, sparse.csr_array | None]:
        """A tracer that is optimal at these bounds. Equal ones go on from the last equal ones."""
        ones, plain = np.ones(self.data.p), self._plain
        if bounds is None or not all_columns or np.ptp(bounds) > 0:
            tracer = DantzigTracer(squares.X, squares.y, squares.norms)
            return tracer, None if bounds is None else last_row(
                tracer.trace(bounds, ones, np.inf, 0.0).coefs
            )
        self._plain = None
        if plain is None or plain.bounds[0] <= bounds[0]:
            tracer, start = DantzigTracer(squares.X, squares.y, squares.norms), np.inf
        else:
            tracer, start = plain.tracer, plain.bounds[0]
        self._plain = _Resumable(
            tracer, bounds, last_row(tracer.trace(0 * ones, ones, start, bounds[0]).coefs)
        )
        return tracer.copy(), self._plain.row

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
