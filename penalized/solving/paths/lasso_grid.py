"""Hand the grid of a lasso or an elastic net on a dense X to the batched quasi-Newton method."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from penalized_problems.core.forms import L1, Form
from penalized_problems.core.losses import Binomial
from penalized_solvers import threads
from penalized_solvers.newton import lasso_grid as algorithm
from penalized_solvers.newton.elastic_net import ElasticNetPenalty
from penalized_solvers.tolerances import SCALE_FLOOR

from ...arrays import Array
from ...data import Data, MatrixData, design
from ..points.candidates import Iterate
from .compiled_cox import batch_family
from .grid import GridProblem
from .steppers import History

#: On a grid with less work than this, the general proximal Newton method is about as quick.
_LEAST_WORK = 300_000
#: The rows of a tall X are taken in chunks of up to this many entries, which fit in the L3 cache.
#: Smaller ones would need more calls from Python, during which threads wait for the GIL.
_CHUNK_ENTRIES = 1_400_000
#: The lams' linear predictors and residuals take as much of the cache as this many columns do.
_VECTORS_PER_CHUNK = 32
#: Products with shorter columns than this are slow. So are those that end inside a cache line.
_LEAST_CHUNK_ROWS = 512
_ROWS_PER_CACHE_LINE = 16
#: Single precision is used from this many columns, if all norms are within this factor of 1.
_LEAST_SINGLE_COLUMNS = 48
_SINGLE_RANGE = 1e8
#: The floor of the intercept's error, as a fraction of the scale on which the checker measures it.
_INTERCEPT_FLOOR = 0.02


def suits(form: Form | None, data: Data) -> bool:
    """Return whether this is a lasso or an elastic net on a dense X."""
    return isinstance(data.X, np.ndarray) and suits_penalty(form, data)


def suits_penalty(form: Form | None, data: Data) -> bool:
    """Return whether this is a lasso or an elastic net that the engine can solve."""
    if not isinstance(form, L1):
        return False
    if form.positive and not form.weights.all():  # It would let an unpenalised b go negative.
        return False
    has_several_responses = isinstance(data, MatrixData) and data.gaussian
    is_sparse_penalty = 2 * int(np.count_nonzero(form.weights)) > data.p
    return is_sparse_penalty and not has_several_responses


def is_quicker(form: Form | None, data: Data, count: int) -> bool:
    """Return whether this engine suits the problem, and `count` lams are enough work for it."""
    n, p = data.X.shape
    # At each lam, an iteration multiplies by up to min(n, p) active columns.
    return suits(form, data) and count * n * min(n, p) >= _LEAST_WORK


def uses_gram(data: Data) -> bool:
    """Return whether the engine works on X'X alone, which it does for narrow least squares."""
    return data.gaussian and data.squares.has_cheap_gram


def threads_for(form: Form | None, data: Data) -> AbstractContextManager[object]:
    """Return the context in which to solve a grid. This engine shares out its own products."""
    return design.threads_for(data.X) if suits(form, data) else nullcontext()


def has_an_optimum(grid: GridProblem) -> bool:
    """Return whether the next lam of a lasso's grid is known to have a solution.

    A likelihood may have none at lam = 0, or at any lam if some columns are unpenalised. Only the
    general proximal Newton method detects that, so it gets the first point then.
    """
    assert isinstance(grid.form, L1)
    is_bounded = grid.data.gaussian or grid.next > 0 or grid.form.weights.all()
    return bool(is_bounded and grid.lams[grid.next] > 0)


def penalty_of(form: L1, data: Data) -> ElasticNetPenalty:
    """Return the form with an entry for each column. A zero column is excluded."""
    ones = np.ones(data.p)
    factors = ones if form.ridge_factors is None else form.ridge_factors
    weights = np.where(data.squares.norms > 0, form.weights, np.inf)
    return ElasticNetPenalty(weights, form.ridge * ones, form.ridge_slope * factors, form.positive)


def penalty_and_floors(form: L1, data: Data, intercepts: int) -> tuple[ElasticNetPenalty, Array]:
    """Return the penalty and the errors' floors, with the intercepts as the last variables.

    A variable's KKT violation is measured against its correlation's bound plus its floor.
    """
    penalty = penalty_of(form, data)
    squares = data.squares
    ones = np.ones(intercepts)
    is_free = data.intercept and not data.gaussian
    weights = np.append(penalty.weights, (0.0 if is_free else np.inf) * ones)
    if intercepts > 1:  # Only differences between the classes' intercepts matter.
        weights[-1] = np.inf
    ridges = np.append(penalty.ridges, 0 * ones)
    slopes = np.append(penalty.ridge_slopes, 0 * ones)
    intercept_floors = _INTERCEPT_FLOOR * np.sqrt(data.total_weight) * ones
    floors = squares.y_norm * np.append(SCALE_FLOOR * squares.safe_norms, intercept_floors)
    return ElasticNetPenalty(weights, ridges, slopes, form.positive), floors


class LassoStepper:
    """Solves several lams at a time, and hands their solutions out one by one."""

    def __init__(self, form: Form | None, data: Data, lams: Array) -> None:
        assert isinstance(form, L1)
        self.data = data
        self.lams = lams[lams > 0]
        self._loss = _loss(data)
        classes = data.p // data.X.shape[1]
        #: The algorithm counts the intercepts among its variables, after the coefficients.
        self._intercepts = 0 if isinstance(self._loss, algorithm.GramLoss) else classes
        self._penalty, self._floors = penalty_and_floors(form, data, self._intercepts)
        self._grid: algorithm.LassoGrid | None = None
        self._waiting: list[Array] = []
        self._last: Iterate | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        if self._grid is None or history[-1][1] is not self._last:
            # If another engine has had to step in, single precision may have been the cause.
            if self._grid is not None:
                self._loss.leave_single_precision()
            self._waiting = []
            start = self._joined(*history[-1][1])
            if self._intercepts > 1:
                start[self.data.p :] -= start[-1]
            self._grid = algorithm.LassoGrid(self._loss, self._penalty, self._floors, start, lam)
        self._last = None  # If this call fails, the next one starts afresh.
        while not self._waiting:
            self._waiting = self._grid.advance(self.lams[self.lams <= lam])
        self._last = self._split(self._waiting.pop(0))
        return self._last

    def _joined(self, beta: Array, intercept: Array | float) -> Array:
        """Return the algorithm's vector of variables: the coefficients, and then the intercepts."""
        joined = np.empty(self.data.p + self._intercepts)
        joined[: self.data.p], joined[self.data.p :] = beta, intercept
        return joined

    def _split(self, solution: Array) -> Iterate:
        """Undo `_joined`. The intercepts of several classes are made to sum to zero."""
        beta, intercepts = solution[: self.data.p], solution[self.data.p :]
        if self._intercepts > 1:
            return beta, intercepts - intercepts.mean()
        return beta, float(intercepts.sum())


def _loss(data: Data) -> algorithm.BatchLoss:
    """Return the loss as a Gram matrix where that is cheap, or else as a sum over chunks of X."""
    if uses_gram(data):
        return algorithm.GramLoss(*data.squares.normal_equations)
    kind = _kind_of_chunk(data)
    y = np.asfortranarray(data.y)
    offset = np.asfortranarray(np.broadcast_to(data.offset, y.shape))
    family = batch_family(data)
    chunks = [
        kind(data.X[rows], y[rows], data.row_weights[rows], offset[rows], family)
        for rows in _chunks_of_rows(data)
    ]
    return algorithm.GlmLoss(chunks, _suits_single_precision(data))


def _kind_of_chunk(data: Data) -> type[algorithm.RowChunk]:
    if isinstance(data, MatrixData):
        return algorithm.MultinomialChunk
    if data.gaussian:
        return algorithm.SquaresChunk
    # A user's subclass of the family may have another link function.
    return algorithm.LogisticChunk if type(data.family) is Binomial else algorithm.RowChunk


def _chunks_of_rows(data: Data) -> list[slice]:
    """Cut the rows of a tall X into chunks of equal size, if the loss is a sum over them."""
    n, p = data.X.shape
    if not data.has_independent_rows or n <= 2 * p:
        return [slice(n)]
    longest = max(_CHUNK_ENTRIES // (p + _VECTORS_PER_CHUNK), _LEAST_CHUNK_ROWS)
    return threads.even_slices(n, longest, _ROWS_PER_CACHE_LINE)


def _suits_single_precision(data: Data) -> bool:
    """Return whether products with X are most of the work, and cannot overflow or underflow."""
    squares = data.squares
    scales = np.append(squares.safe_norms, [squares.y_norm, data.total_weight])
    is_in_range = scales.min() > 1 / _SINGLE_RANGE and scales.max() < _SINGLE_RANGE
    return bool(is_in_range) and data.X.shape[1] >= _LEAST_SINGLE_COLUMNS
