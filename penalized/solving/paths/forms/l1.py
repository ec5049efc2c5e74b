"""A weighted l1 penalty: the lasso's homotopy, and descent on grids."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from penalized_problems.core.forms import L1
from penalized_problems.core.forms.base import times
from penalized_solvers.homotopy.lars import LassoProblem, lasso_path
from penalized_solvers.newton.descent import Penalty

from ....arrays import Indices
from ....data import MatrixData
from ..responses import side_by_side
from .base import Attempt, DescentEngine, Range

_MANY_ACTIVE = 2000


class L1Engine(DescentEngine[L1]):
    tracer = "lasso homotopy"
    steps_on_grids = True

    @property
    def curved(self) -> str | None:
        return "lam multiplies a quadratic term" if self.form.ridge_slope else None

    @property
    def is_costly(self) -> bool:
        # Each response's path has knots of its own, at which all are certified.
        count = self.data.p // self.data.X.shape[1]
        return min(self.data.X.shape) * count**2 > _MANY_ACTIVE

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        if isinstance(self.data, MatrixData):
            yield from self._response_by_response(self.data, wanted)
            return
        form, squares = self.form, self.data.squares
        free = int(np.isfinite(form.weights).sum())
        wanted.require_affordable(free if form.ridge else min(len(squares.y), free), "lasso")
        problem = LassoProblem(
            squares.X, squares.y, squares.norms, form.weights, form.ridge, form.positive
        )
        for quick in (True, False):
            yield partial(lasso_path, problem, wanted.stop, wanted.stored, quick=quick)

    def _response_by_response(self, data: MatrixData, wanted: Range) -> Iterator[Attempt]:
        forms = (self.form.restricted(np.arange(k, data.p, data.count)) for k in range(data.count))
        engines = (L1Engine(form, data.squares.response(k)) for k, form in enumerate(forms))
        for attempts in zip(*(engine.attempts(wanted, {}) for engine in engines), strict=True):
            yield partial(side_by_side, attempts)

    @cached_property
    def _singles(self) -> Indices:
        return np.arange(len(self.form.weights))

    def penalty(self, lam: float) -> Penalty:
        form = self.form
        return Penalty(self._singles, times(form.weights, lam), form.ridge_at(lam), form.positive)
