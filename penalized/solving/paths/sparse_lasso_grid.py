"""Choose the batched engine for the grid of a lasso or an elastic net on a sparse X, and drive it.

The engine for a dense X is preferred if X'X, or a dense copy of X, is not much larger than X, since
correlated columns do not slow it down. Otherwise the engine is Gauss-Seidel.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from penalized_problems.core.forms import L1, Form
from penalized_problems.core.losses import Canonical
from penalized_solvers import threads
from penalized_solvers.common import Stalled
from penalized_solvers.jit.lanes import WIDTH
from penalized_solvers.newton.sparse_grid import SparseLasso, solve_sparse_grid
from penalized_solvers.tolerances import SCALE_FLOOR

from ...arrays import Array
from ...data import Data, MatrixData, design
from ..points.candidates import Iterate
from ..points.proximal_newton import VectorNewtonAdapter
from . import lasso_grid
from .grid import GridProblem
from .steppers import History, last_point

#: With fewer nonzeros than this, the general proximal Newton method is about as quick.
_LEAST_NONZEROS = 4000
#: It is quicker on a short grid, unless more than this many columns may enter.
_FEW_COLUMNS = 150
#: From this density on, X is made dense.
_NEARLY_FULL = 0.5


def suits(form: Form | None, data: Data) -> bool:
    """Return whether this is a lasso or an elastic net on a sparse X that is not small.

    The loss must be a sum over the rows, which Cox's is not.
    """
    is_sparse = not isinstance(data.X, np.ndarray) and design.stored(data.X) >= _LEAST_NONZEROS
    is_a_sum = data.has_independent_rows
    return isinstance(form, L1) and is_sparse and is_a_sum and not isinstance(data, MatrixData)


def is_quicker(grid: GridProblem) -> bool:
    """Return whether a batched engine suits the grid, and is quicker than the general one.

    A batch costs as much for one lam as for WIDTH. The general engine pays only for the lams that
    there are, but its factorisations are costly if many columns are active.
    """
    form, data = grid.form, grid.data
    if not suits(form, data):
        return False
    if len(grid.lams) >= WIDTH:
        return True
    assert isinstance(form, L1)
    correlations_at_zero = data.squares.y @ data.squares.X
    ratios = lasso_grid.penalty_of(form, data).dual_ratios(correlations_at_zero)
    return int(np.count_nonzero(ratios > grid.lams[-1])) > _FEW_COLUMNS


def suits_dense_engine(grid: GridProblem) -> bool:
    """Return whether the grid should be batched, and by the engine for a dense X."""
    data = grid.data
    if not (is_quicker(grid) and lasso_grid.suits_penalty(grid.form, data)):
        return False
    n, p = data.X.shape
    return lasso_grid.uses_gram(data) or design.stored(data.X) >= _NEARLY_FULL * n * p


def dense_stepper(grid: GridProblem) -> lasso_grid.LassoStepper:
    """Return the engine for a dense X, on X'X if that will do, and otherwise on a dense copy."""
    data = grid.data
    if not lasso_grid.uses_gram(data):
        data = replace(data, X=design.dense(data.X))
    return lasso_grid.LassoStepper(grid.form, data, grid.lams)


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
        canonical = data.family if isinstance(data.family, Canonical) else None
        self._problem = SparseLasso(
            self._adapter.loss, penalty, floors, intercept_scale, data.gaussian, canonical
        )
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
