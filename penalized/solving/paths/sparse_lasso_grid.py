"""Hand the grid of a lasso or an elastic net on a large sparse X to coordinate descent (SOR)."""

from penalized_problems.core.forms import L1, Form
from penalized_solvers.newton.descent.overrelaxation import SparseLassoGrid

from ...data import Data, MatrixData, design
from ..points.candidates import Iterate
from ..points.proximal_newton import VectorNewtonAdapter
from .lasso_grid import penalty_and_floors
from .steppers import History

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


class SparseLassoStepper:
    """Keeps the algorithm's state from one lam to the next."""

    def __init__(self, form: Form | None, data: Data) -> None:
        assert isinstance(form, L1)
        self._adapter = VectorNewtonAdapter(data)
        self._penalty, self._floors = penalty_and_floors(form, data, intercepts=0)
        self._grid: SparseLassoGrid | None = None
        self._last: Iterate | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        adapter = self._adapter
        if self._grid is None or history[-1][1] is not self._last:
            beta, intercept = history[-1][1]
            start = beta, float(intercept - adapter.means @ beta)
            is_quadratic = adapter.data.gaussian
            self._grid = SparseLassoGrid(
                adapter.loss, self._penalty, self._floors, is_quadratic, start
            )
        self._last = None  # If this call fails, the next one starts afresh.
        self._last = adapter.read(*self._grid.solve(lam))
        return self._last
