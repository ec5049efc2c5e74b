"""Column generation, or the working-set method, for a sparse penalty and many columns.

The problem is  minimise |y - X b|^2 / 2 + lam * penalty(b).  Each round solves it on a working set
of columns, with the other coefficients held at zero. Each column outside is then priced by its dual
ratio: its correlation with the residual, divided by the largest that the KKT conditions allow for a
zero coefficient. Columns whose ratio is above 1 join the set, until there are none. A poor first
set costs rounds, but cannot change the answer. See Bertsimas and Tsitsiklis (1997), Introduction to
Linear Optimization, section 6.1.
"""

from collections.abc import Iterator

import numpy as np

from penalized_problems.core.forms import Form
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import BOUNDARY, EMPTY_SCALE

from ...arrays import Array, Mask
from ...data import Data, MatrixData
from ...declarations import is_built_in
from ..multipliers.selector import prices
from .candidates import PointCandidate
from .solver import PointProblem

#: With more columns than this, a working set is quicker than solving the whole problem.
WIDE = 300
#: Each round also adds this many columns with the next highest ratios, to save later rounds.
_EXTRA_COLUMNS = 20
#: A round adds at most as many violators as the set holds already, or this many if that is more.
_MIN_ENTERING = 50
#: A column whose dual ratio at the guess is this near 1 is active, or is tied with one that is.
_NEARLY_ACTIVE_GAP = 1e-6


def suits_column_generation(problem: PointProblem) -> bool:
    """Return whether there are many columns, and a known form that leaves most at zero."""
    form = problem.form
    if form is None or not form.is_sparse or problem.data.p <= WIDE:
        return False
    # A user's own declaration of a sorted norm may be far smaller than the form's, over all pairs.
    return is_built_in(problem.method) or not form.pairwise or isinstance(problem.data, MatrixData)


def is_wide(problem: PointProblem) -> bool:
    """Return whether this is wide least squares, not yet cut down to a working set."""
    is_vector_least_squares = not (problem.is_likelihood or isinstance(problem.data, MatrixData))
    return (
        is_vector_least_squares
        and suits_column_generation(problem)
        and not (problem.bound_form or problem.is_restricted)
    )


def column_generation(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the solution on the first working set outside which the KKT conditions hold."""
    form, data, lam = problem.form, problem.data, problem.value
    assert form is not None
    guess = problem.point_solver.guess(form, data, lam)
    ratios = dual_ratios(form, data, lam, guess)
    working = _widened(
        form, (guess != 0) | (ratios > 1 - _NEARLY_ACTIVE_GAP), ratios, _EXTRA_COLUMNS
    )
    while True:  # The set grows in each round.
        beta = np.zeros(data.p)
        columns = np.flatnonzero(working)
        working_data = data.columns(columns)
        working_method = OfForm(form.restricted(columns))
        solution = problem.solve_auxiliary(
            working_data, working_method, lam, None, is_restricted=True
        )
        beta[columns] = solution.beta
        ratios = dual_ratios(form, data, lam, beta)
        ratios = np.maximum(ratios, prices(form, data.squares, lam, beta, working))
        violators = ~working & (ratios > 1 + BOUNDARY)
        if not violators.any():
            break
        count = min(int(violators.sum()), max(len(columns), _MIN_ENTERING)) + _EXTRA_COLUMNS
        working = _widened(form, working, ratios, count)
    yield PointCandidate(lam, beta, 0.0, solution.solver)


def dual_ratios(form: Form, data: Data, lam: float, beta: Array, intercept: float = 0.0) -> Array:
    """Return each column's correlation with the residual, over its bound plus rounding error."""
    squares = data.squares
    noise = BOUNDARY * squares.rounding_floor(beta) * squares.safe_norms + EMPTY_SCALE
    return form.dual_ratios(beta, data.correlations(beta, intercept), lam, noise)


def _widened(form: Form, working: Mask, ratios: Array, count: int) -> Mask:
    """Return the working set with the `count` best other columns, and the rest of their groups."""
    working = working.copy()
    best_columns = np.argsort(-np.where(working, -1.0, ratios), kind="stable")[:count]
    # A column with the ratio 0 is of no use, but the first is taken so that the set always grows.
    working[best_columns[(ratios[best_columns] > 0) | (best_columns == best_columns[0])]] = True
    return form.closure(working)
