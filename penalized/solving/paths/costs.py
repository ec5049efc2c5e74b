"""Whether a penalty has an exact path, and whether tracing it is the quickest way to a grid.

These are rules of thumb from the benchmarks. They decide only which engine runs first.
"""

import numpy as np

from penalized_problems.core import Method
from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, Nuclear, SortedL1

from ... import limits
from ...data import Data
from . import lasso_grid, quantile
from .series import has_gaps, is_fused_series

#: From this many active columns, the lasso's homotopy costs more than proximal Newton on a grid.
_MANY_ACTIVE = 2000
#: From this many rows and columns of a dense X, it costs more than solving the grid in batches.
_BATCHED_ORDER = 100
#: From this many columns, a sorted l1 norm has too many knots to follow for the sake of a grid.
_MANY_SORTED = 40
#: From this many columns, a penalty on all pairwise differences has too many knots as well.
_MANY_PAIRED = 20
#: A quantile path has about one knot for each row. One point of a grid costs as much as this many,
#: and setting the grid up as much as the second number.
_ROWS_FOR_A_POINT, _FEW_ROWS = 4, 100
#: These three are generous estimates of the unknowns and constraints that the cone program gains.
#: The first is for each row and column of D, in a penalty |D b|_1.
_SIZE_PER_DIFFERENCE = 9
#: The second is for each coefficient, if the coefficients have limits.
_SIZE_PER_LIMITED_COLUMN = 6
#: The third is for each row and column of X, if the loss is not smooth.
_SIZE_PER_ROW = 3


def is_curved(form: Form | None) -> bool:
    """Return whether the form shows that the path is not piecewise linear."""
    if isinstance(form, Boxed):
        return is_curved(form.inner)
    if isinstance(form, Groups):
        return bool(form.ridge_slope or np.bincount(form.labels).max() > 1)
    return isinstance(form, Nuclear) or (isinstance(form, L1) and bool(form.ridge_slope))


def pivoting_size(form: Form | None, data: Data) -> int:
    """Return the number of rows and columns on which general pivoting would work."""
    return len(data.y) + data.p + (form.D.shape[0] if isinstance(form, Analysis) else 0)


def has_too_many_rows(data: Data) -> bool:
    """Return whether a loss with a constraint for each row is too large for pivoting."""
    return _SIZE_PER_ROW * sum(data.X.shape) > limits.PIVOTING


def has_costly_path(form: Form | None, data: Data) -> bool:
    """Return whether a grid is far cheaper to solve than the exact path is to trace."""
    if isinstance(form, L1):
        # Each response's path has knots of its own, and all responses are checked at each.
        responses = data.p // data.X.shape[1]
        return min(data.X.shape) * responses**2 > _MANY_ACTIVE
    if isinstance(form, Boxed):
        is_large = _SIZE_PER_LIMITED_COLUMN * data.p > limits.PIVOTING
        return is_large or has_costly_path(form.inner, data)
    if isinstance(form, SortedL1):
        return data.p > _MANY_SORTED
    if isinstance(form, Analysis):
        if data.p > _MANY_PAIRED and form.all_pairs is not None:
            return True
        is_large = _SIZE_PER_DIFFERENCE * sum(form.D.shape) > limits.PIVOTING
        return is_large and not is_fused_series(form, data)
    return False


def proximal_newton_is_quicker(form: Form | None) -> bool:
    """Return whether proximal Newton solves a grid faster than even a cheap path is traced."""
    return isinstance(form, L1 | Boxed)


def newton_beats_homotopy(form: Form | None, data: Data, count: int) -> bool:
    """Return whether, in tuning, Newton steps reach `count` lams faster than a homotopy does."""
    if isinstance(data.X, np.ndarray):
        is_large = count > 1 and min(data.X.shape) >= _BATCHED_ORDER
        return is_large and lasso_grid.is_quicker(form, data, count)
    return proximal_newton_is_quicker(form)


def stepping_is_quicker(method: Method, form: Form | None, data: Data, count: int) -> bool:
    """Return whether an active-set method solves `count` lams faster than the path is traced."""
    has_many_knots = len(data.y) > _ROWS_FOR_A_POINT * count + _FEW_ROWS
    return has_gaps(form, data) or (has_many_knots and quantile.suits(method, data))
