"""A weighted l1 penalty with limits: descent on grids. Its exact path is the general tracer's."""

from contextlib import suppress

from penalized_problems.core import Convex
from penalized_problems.core.forms import Boxed
from penalized_solvers.common import Stalled

from .... import limits
from ....arrays import Array
from ....data import Data
from ...points.descent import descent_on
from ...points.separation import Iterate
from ..steppers import History, Stepper
from .base import Engine
from .l1 import L1Engine

#: Unknowns and constraints of the quadratic program, for each column.
_PIVOTS_PER_COLUMN = 6


class BoxedEngine(Engine[Boxed]):
    stepping = "descent"
    steps_on_grids = True

    def __init__(self, form: Boxed, data: Data) -> None:
        super().__init__(form, data)
        self._inner, self._limits = L1Engine(form.inner, data), (form.lower, form.upper)

    @property
    def curved(self) -> str | None:
        return self._inner.curved

    @property
    def is_costly(self) -> bool:
        return self._inner.is_costly or _PIVOTS_PER_COLUMN * self.data.p > limits.PIVOTING

    def stepper(self, method: Convex) -> Stepper:
        engine = descent_on(self.data)

        def step(lam: float, history: History) -> Iterate:
            descent = engine.start_within(self._limits, *history[-1][1])
            descent.solve(self._inner.penalty(lam), lambda *pair: engine.watch(method, lam, *pair))
            return engine.read(descent.beta, descent.level)

        return step

    def point(self, data: Data, lam: float, near: Array) -> Array:
        descent = descent_on(data).start_within(self._limits, near, 0.0)
        with suppress(Stalled):
            descent.solve(self._inner.penalty(lam))
        return descent.beta
