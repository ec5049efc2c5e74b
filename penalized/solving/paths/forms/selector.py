"""The Dantzig selector and its relatives: DASSO, which in a GLM solves each reweighted problem."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Convex, Selector
from penalized_solvers.common import CandidatePath
from penalized_solvers.simplex.dasso import DantzigTracer, dantzig_point

from ....arrays import Array
from ....data import Data, Squares
from ...points.reweighting import settle
from ...points.separation import Iterate
from ..steppers import History, Stepper, extended
from .base import Attempt, Engine, Range


class _Resumable(NamedTuple):
    """A DASSO basis, with the bounds at which it is optimal."""

    tracer: DantzigTracer
    bounds: Array


class SelectorEngine(Engine[Selector]):
    tracer = stepping = "DASSO"

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        wanted.require_affordable(min(self.data.X.shape), "dantzig")
        yield partial(self._trace, wanted, memory)

    def point(self, data: Data, lam: float, near: Array) -> Array:
        squares = data.squares.only(self.form.allowed)
        return dantzig_point(squares.X, squares.y, squares.norms, self.form.bounds(lam))

    def stepper(self, method: Convex) -> Stepper | None:
        return None if self.data.gaussian else partial(self._step, method)

    def _step(self, method: Convex, lam: float, history: History) -> Iterate:
        """Extend the last step in a straight line, then reweight."""
        start = extended(lam, history)
        return settle(method, self.data, lam, start, lambda local: self.point(local, lam, start[0]))

    def _trace(self, wanted: Range, memory: dict[str, Any]) -> CandidatePath:
        """From a finite start, go on from where the last stage ended, or else reach it first."""
        form, start, squares = self.form, wanted.start, self.data.squares.only(self.form.allowed)
        last, whole = memory.pop("last", None), form.allowed is None
        if np.isinf(start):
            tracer = DantzigTracer(squares.X, squares.y, squares.norms)
        elif whole and last is not None and np.array_equal(last.bounds, form.bounds(start)):
            tracer = last.tracer
        else:
            tracer = _reach(squares, form.bounds(start), memory if whole else {})
        line = tracer.trace(form.base, form.slope, start, wanted.stop, wanted.stored)
        if whole:
            memory["last"] = _Resumable(tracer, form.bounds(line.knots[-1]))
        return line


def _reach(squares: Squares, bounds: Array, memory: dict[str, Any]) -> DantzigTracer:
    """A basis that is optimal at these bounds. Equal ones go on from the last equal ones."""
    ones = np.ones(len(bounds))
    if np.ptp(bounds) > 0:
        tracer = DantzigTracer(squares.X, squares.y, squares.norms)
        tracer.move(bounds, ones, np.inf, 0.0)
        return tracer
    plain = memory.pop("plain", None)
    if plain is None or plain.bounds[0] <= bounds[0]:
        tracer, start = DantzigTracer(squares.X, squares.y, squares.norms), np.inf
    else:
        tracer, start = plain.tracer, plain.bounds[0]
    tracer.move(0 * ones, ones, start, bounds[0])
    memory["plain"] = _Resumable(tracer, bounds)
    return tracer.copy()
