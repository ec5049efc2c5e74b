"""Exact paths: the fastest engine that a method's form allows, then slower and surer ones."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method, Steered
from penalized_solvers.common import UNLIMITED, Budget, CandidatePath, Stalled
from penalized_solvers.homotopy.lars import (
    LassoProblem,
    lasso_path,
    least_angle_path,
    stagewise_path,
)
from penalized_solvers.tolerances import PASSED_OVER

from ...arrays import Array
from ...data import Data
from ...errors import InputError, SolveError
from ..certifying import certify
from ..points import PointSolver
from ..points.matrix import point_solver
from ..preparation import form_on, is_selector
from .forms import Range, engine_for
from .forms.base import SHORTER, Attempt
from .general import GeneralTracer, NotPiecewiseLinear
from .pinball import pinball_attempts
from .track import OUT_OF_TIME, ScaledPath

#: How many engines' reasons a refusal gives.
_REASONS = 3
#: General pivoting costs as much for this many rows and columns as one point of a grid does.
_SIZE_FOR_A_POINT = 8
_NARROW = 1e4


class Grid(NamedTuple):
    size: int
    #: A lam among its values, if they are known and close together.
    middle: float | None = None

    @classmethod
    def of(cls, lams: Array) -> "Grid":
        is_narrow = lams[0] < _NARROW * lams[-1]
        return cls(len(lams), float(np.sqrt(lams[0] * lams[-1])) if is_narrow else None)


class ExactTracer:
    """Traces and certifies paths on one data set."""

    def __init__(
        self,
        data: Data,
        budget: Budget = UNLIMITED,
        points: PointSolver | None = None,
        grid: Grid | None = None,
    ) -> None:
        """If only a `grid` is wanted, a path that would cost more than its points is refused."""
        self.data, self.budget, self._grid = data, budget, grid
        self._points = points or point_solver(data)
        self._memory: dict[str, Any] = {}

    def trace(
        self,
        method: Convex | Steered,
        start: float = np.inf,
        stop: float = 0.0,
        origin: Array | None = None,
    ) -> ScaledPath:
        """The path in lam from `start` down to `stop`. A steered path sets out from `origin`."""
        reasons = []
        for engine, attempt in self._attempts(method, Range(start, stop, self.budget), origin):
            try:
                track = self._certified(method, attempt(), start).by(engine)
            except Stalled as error:
                reasons.append(str(error))
            else:
                if track.report.ok:
                    return self.finish(self._explained(method, track, stop))
                reasons.append(f"the certificate fails {track.report.reason}")
            self._memory.clear()
        first = "; then ".join(list(dict.fromkeys(reasons))[:_REASONS])
        raise SolveError(
            f"double precision cannot decide this path: {first}. "
            "Stop earlier with lam_min, drop nearly dependent columns, or use standardize=True."
        )

    def _explained(self, method: Method, track: ScaledPath, stop: float) -> ScaledPath:
        """Say why a path stops short, unless the caller asked for that."""
        if track.knots[-1] <= stop or not track.report.complete:
            return track
        if self.budget.is_late and len(track.knots) < self.budget.knots:
            return track.stopped(OUT_OF_TIME)
        if np.isinf(self.budget.knots) and isinstance(method, Convex):
            raise InputError(f"this path has too many knots to store. {SHORTER}")
        return track

    def finish(self, track: ScaledPath) -> ScaledPath:
        """Keep the true knots, and no more than were asked for."""
        track = track.straightened(self.data.squares.units, np.sqrt(self.data.total_weight))
        if len(track.knots) > self.budget.knots:
            return track.take(np.arange(int(self.budget.knots)))
        return track

    def _attempts(
        self, method: Convex | Steered, wanted: Range, origin: Array | None
    ) -> Iterator[tuple[str, Attempt]]:
        """Each with the name of its engine."""
        if not self.data.family.of_residuals:
            raise NotPiecewiseLinear("the loss is curved")
        if isinstance(method, Steered):
            yield from zip(repeat("least angle"), self._steered(method, wanted, origin))
            return
        engine = engine_for(form_on(method, self.data), self.data)
        if engine.curved:
            raise NotPiecewiseLinear(engine.curved)
        yield from zip(repeat(engine.tracer), engine.attempts(wanted, self._memory))
        yield from zip(repeat("quantile simplex"), pinball_attempts(method, self.data, wanted))
        is_long = self._grid is not None and engine.size > _SIZE_FOR_A_POINT * self._grid.size
        if is_long and not is_selector(method, self.data):
            raise NotPiecewiseLinear("its points cost less than its knots")
        yield "parametric pivoting", partial(self._general, method, wanted)

    def _general(self, method: Convex, wanted: Range) -> ScaledPath:
        tracer = GeneralTracer(
            method, self._points, wanted.budget, self._grid and self._grid.middle
        )
        return tracer.trace(wanted.start, wanted.stop)

    def _steered(self, method: Steered, wanted: Range, origin: Array | None) -> Iterator[Attempt]:
        squares, form = self.data.squares, method.steering(self.data.p)
        data, until = (squares.X, squares.y, squares.norms), (wanted.stop, wanted.stored)
        if form.monotone:
            yield partial(stagewise_path, *data, *until)
            return
        problem = LassoProblem(*data, form.slope, drops=False, base=form.base, held=form.held)
        start = None if origin is None else (wanted.start, origin)
        yield partial(lasso_path, problem, *until, start)
        yield (by_qr := partial(least_angle_path, problem, *until, start))
        for distance in PASSED_OVER:
            yield partial(self._passing_over, method, by_qr, distance, wanted.start)

    def _passing_over(
        self,
        method: Steered,
        trace: Callable[[float], CandidatePath],
        distance: float,
        start: float,
    ) -> ScaledPath:
        """The columns that are kept out are judged with the rest, on the data as they are."""
        track = self._certified(method, trace(distance), start)
        note = (
            f"Columns within {distance:g} of the span of earlier ones do not enter, since double "
            "precision cannot hold the coefficients that would follow. Their covariances keep to "
            "the bound within the tolerance, but exact arithmetic may give another fit."
        )
        return dataclasses.replace(track, report=track.report.noting(note))

    def _certified(
        self, method: Method, line: CandidatePath | ScaledPath, start: float
    ) -> ScaledPath:
        if isinstance(line, ScaledPath):
            return line
        levels = np.zeros(len(line.knots))
        report = certify(method, self.data, line.knots, line.coefs, levels=levels, duals=line.duals)
        track = ScaledPath(
            line.knots, line.coefs, levels, report, flat_before=bool(np.isinf(start))
        )
        return track if np.isinf(start) or start == line.knots[0] else track.from_value(start)
