"""Hand the grid of a lasso or an elastic net on a large sparse X to batched coordinate descent."""

from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from penalized_problems.core.forms import L1, Form
from penalized_solvers import threads
from penalized_solvers.common import Stalled
from penalized_solvers.newton.sparse_grid import SparseLasso, solve_sparse_grid
from penalized_solvers.tolerances import SCALE_FLOOR

from ...arrays import Array
from ...data import Data, MatrixData, design
from ..points.candidates import Iterate
from ..points.proximal_newton import VectorNewtonAdapter
from . import lasso_grid
from .steppers import History, last_point

#: With fewer rows or columns than this, a factorisation of the Hessian is cheap.
_LEAST_ORDER = 1000
#: In a denser X than this, a sweep costs too much beside a factorisation.
_MOST_DENSITY = 0.05


def suits(form: Form | None, data: Data) -> bool:
    """Return whether this is a lasso or an elastic net on a large sparse X.

    The loss must be a sum over the rows, which Cox's is not.
    """
    n, p = data.X.shape
    is_sparse = min(n, p) >= _LEAST_ORDER and design.stored(data.X) <= _MOST_DENSITY * n * p
    is_a_sum = data.has_independent_rows
    return isinstance(form, L1) and is_sparse and is_a_sum and not isinstance(data, MatrixData)


def threads_for(form: Form | None, data: Data) -> AbstractContextManager[object]:
    """Return the context in which to solve a grid. Like the dense engine, this one has threads."""
    return threads.in_place_of_blas() if suits(form, data) else lasso_grid.threads_for(form, data)


class SparseLassoStepper:
    """Hands out the algorithm's solutions one by one, and restarts it after any other engine."""

    def __init__(self, form: Form | None, data: Data, lams: Array) -> None:
        assert isinstance(form, L1)
        self._lams = lams
        self._adapter = VectorNewtonAdapter(data)
        penalty, floors = lasso_grid.penalty_and_floors(form, data, intercepts=0)
        # The intercept is treated as an unpenalised column of ones.
        intercept_scale = SCALE_FLOOR * data.squares.y_norm * np.sqrt(data.total_weight)
        loss = self._adapter.loss
        self._problem = SparseLasso(loss, penalty, floors, intercept_scale, data.gaussian)
        self._solutions: Iterator[tuple[Array, float]] = iter(())
        self._last: Iterate | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        if lam == 0:
            raise Stalled("this engine needs a positive lam")
        if last_point(history) is not self._last:
            beta, intercept = last_point(history)
            uncentred_intercept = float(intercept - self._adapter.means @ beta)
            lams = self._lams[(self._lams > 0) & (self._lams <= lam)]
            self._solutions = solve_sparse_grid(self._problem, lams, beta, uncentred_intercept)
        self._last = None  # If this call fails, the next one starts afresh.
        self._last = self._adapter.read(*next(self._solutions))
        return self._last
