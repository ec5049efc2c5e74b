"""A weighted l1 penalty: the lasso's homotopy, and descent on grids."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from penalized_problems.core.forms import L1
from penalized_problems.core.forms.base import times
from penalized_solvers.descent import Penalty
from penalized_solvers.lars import LassoProblem, lasso_path

from .base import Attempt, DescentEngine, Range

_MANY_ACTIVE = 2000


class L1Engine(DescentEngine[L1]):
    steps_on_grids = True

    @property
    def curved(self) -> str | None:
        return "lam multiplies a quadratic term" if self.form.ridge_slope else None

    @property
    def is_costly(self) -> bool:
        return min(self.data.X.shape) > _MANY_ACTIVE

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        form, squares = self.form, self.data.squares
        free = int(np.isfinite(form.weights).sum())
        wanted.require_affordable(free if form.ridge else min(len(squares.y), free), "lasso")
        problem = LassoProblem(
            squares.X, squares.y, squares.norms, form.weights, form.ridge, form.positive
        )
        for quick in (True, False):
            yield partial(lasso_path, problem, wanted.stop, wanted.stored, quick=quick)

    def penalty(self, lam: float) -> Penalty:
        form = self.form
        weights = times(form.weights, lam)
        return Penalty(np.arange(len(weights)), weights, form.ridge_at(lam), form.positive)
