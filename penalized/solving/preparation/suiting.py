"""Check that a method can be used on the data, and centre and measure y as its loss needs."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from functools import cache

import cvxpy as cp
import numpy as np

from penalized_problems.core import Concave, Convex, FlashMethod, Method, Refit, Staged, trees
from penalized_solvers.tolerances import AGREEMENT, SAME_FUNCTION, TIE_TOL

from ...arrays import Array
from ...data import Data
from ...declarations import DataLayout, data_layout, is_built_in, is_selector, traits_of
from ...declarations.conditioning import probe_values
from ...declarations.methods import splits
from ...declarations.symbolic import Rows, call
from ...declarations.traits import rows_of, share_statements, statement_of
from ...errors import InputError, SolveError
from .early_checks import try_concave_penalty, try_family
from .losses import own_loss

#: The standard deviation of a normal sample is about this times its median absolute deviation.
_NORMAL_SPREAD = 1.5
#: A fit is large enough once it has lowered the loss by this fraction of the most that scaling the
#: fit can.
_FRACTION_OF_THE_FALL = 0.5
#: The magnitude of a good fit is looked for among the powers of this number.
_STRIDE = 4.0
#: The exponents of those powers range from minus this to this.
_FARTHEST = 30
#: The trial shift of y, as a multiple of its largest entry.
_SHIFT = 1.7


def suited(method: Method, data: Data) -> Data:
    """Return the data with a centre and a scale for y that suit the method's loss.

    For any loss but least squares, the mean and the norm of y may say nothing about the fit. One
    outlier makes them as large as it likes, and labels are not on the scale of the fit. The centre
    goes into the intercept, so the problem does not change.
    """
    if isinstance(method, Concave) and not is_built_in(method):
        try_concave_penalty(method, data)
    if not data.family.is_built_in() and data.y.ndim == 1:
        try_family(data.family, data.y)
    if not data.family.is_smooth and _needs_gradient(method, data):
        raise InputError(
            f"{method} is defined by the covariances X'(y - mu), so it is not defined for "
            f"family={data.family.argument!r}, whose loss has corners"
        )
    needs_every_row = data_layout(method, data) is DataLayout.RAW_ROWS
    if not needs_every_row or data.given is None or not data.family.of_residuals:
        return data
    if data.y.ndim > 1:  # Several responses stay centred at their means.
        return data
    traits = traits_of(method, data)
    weights = data.row_weights
    if data.intercept and not traits.has_intercept:
        warnings.warn(
            f"{method} uses model.y but no intercept, so y is centred at its mean. Use "
            "model.residual or model.fitted to have the intercept fitted",
            stacklevel=2,
        )
        return data
    y = data.given.y - data.given.offset
    # A loss of the residual is centred at the median of y. For any other, such as a hinge, y holds
    # labels that must stay as they are, and only the scale of a good fit is estimated.
    if not data.gaussian or is_shift_invariant(method, data):
        centre = _median(y, weights) if data.intercept else 0.0
        spread = _spread(y - centre, weights)
    else:
        factor = _link_factor(method, data)
        centre = -_median(data.given.offset, weights) if data.intercept else 0.0
        spread = factor * (_spread(data.given.y - _median(data.given.y, weights), weights) or 1.0)
    recentred = dataclasses.replace(data, y=y - centre, y_centre=centre, fit_scale=spread or None)
    share_statements(data, recentred)
    return recentred


def is_shift_invariant(method: Method, data: Data) -> bool:
    """Return whether adding a number to y seems only to add it to the intercept.

    This is a guess from a few values. It decides where y is centred and which information criterion
    applies, and no certificate rests on it.
    """
    traits = traits_of(method, data)
    if traits.squares or not traits.reads & {"y", "fitted", "intercept"}:
        return True
    assert isinstance(method, Convex)
    facts = statement_of(method, data).facts
    if "shift invariant" not in facts:
        facts["shift invariant"] = _unchanged_by_a_shift(method, rows_of(data))
    return facts["shift invariant"]


def _unchanged_by_a_shift(method: Convex, rows: Rows) -> bool:
    """Return whether trial values stay the same when y and the intercept shift together."""
    y = rows.per_row(rows.y)
    y_scale = float(np.abs(y).max()) or 1.0

    def values(shift: float) -> list[Array]:
        """Return the objective's and the constraints' values, for large and small residuals."""
        shifted_rows = dataclasses.replace(rows, y=y + shift, has_intercept=True)
        statement = call(method, "misfit" if splits(method) else "declare", shifted_rows)
        results = []
        for residual in (y_scale * probe_values(y.shape), probe_values(y.shape)):
            fit = y + shift - residual
            symbol_values = {
                "residual": residual,
                "fitted": fit,
                "product": y - residual,
                "intercept": np.array([shift]),
            }
            leaves = (
                n
                for n in trees.nodes(*statement.roots)
                if isinstance(n, cp.Variable | cp.Parameter)
            )
            point = {id(leaf): np.abs(probe_values(leaf.shape)) for leaf in leaves}
            point |= {
                id(statement.symbols[name]): symbol_values[name]
                for name in symbol_values.keys() & statement.symbols.keys()
            }
            parts = [
                statement.roots[0],
                *(getattr(c, "_expr", c.args[0]) for c in statement.roots[1:]),
            ]
            results += [trees.evaluate(part, point) for part in parts]
        return results

    try:
        unshifted = values(0.0)
        shifted = values(_SHIFT * y_scale)
    except InputError:  # The function accepts only some values of y, such as labels.
        return False
    return len(unshifted) == len(shifted) and all(
        np.shape(a) == np.shape(b)
        and np.isfinite(a).all()
        and np.allclose(a, b, rtol=AGREEMENT, atol=TIE_TOL * y_scale)
        for a, b in zip(unshifted, shifted, strict=True)
    )


def agree(first: float, second: float) -> bool:
    """Return whether two values of a function are finite, and equal up to rounding error."""
    return math.isfinite(first) and math.isclose(first, second, rel_tol=SAME_FUNCTION)


def _needs_gradient(method: Method, data: Data) -> bool:
    """Return whether the method is defined by the correlations, which need a gradient.

    A user's staged method counts, since its stages may read which correlations are at their bounds.
    """
    if isinstance(method, FlashMethod) or (isinstance(method, Staged) and not is_built_in(method)):
        return True
    if isinstance(method, Staged | Refit):
        return _needs_gradient(method.selector(data.p), data)
    return is_selector(method, data)


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _spread(values: Array, weights: Array) -> float:
    """Return a robust scale of centred values, which is at most their root mean square."""
    if not values.any():
        return 0.0
    median = _median(np.abs(values[values != 0]), weights[values != 0])
    return min(_NORMAL_SPREAD * median, float(np.sqrt(np.average(values**2, weights=weights))))


def _link_factor(method: Method, data: Data) -> float:
    """Return the magnitude of a good linear predictor, as a multiple of y.

    It is the least t for which the fit t * y lowers the loss by half as much as the best t does.
    """
    assert data.given is not None
    if (loss := own_loss(method, data)) is None:
        return 1.0
    y = data.given.y
    total = loss.function(data.given.y, data.row_weights)

    @cache
    def value(power: int) -> float:
        return float(np.nan_to_num(total(_STRIDE**power * y), nan=np.inf, posinf=np.inf))

    try:
        return _STRIDE ** _half_way(value)
    except SolveError:  # So far from a good fit, the loss's own Variables cannot be solved for.
        return 1.0


def _half_way(value: Callable[[int], float]) -> int:
    """Return the least k at which `value(k)` has fallen half way to its minimum.

    `value` is a convex function at the points `_STRIDE ** k`. If it never falls, the result is 0.
    """
    first_finite = next((k for k in range(-_FARTHEST, _FARTHEST) if value(k) < np.inf), _FARTHEST)
    start_value = value(first_finite)
    k = max(first_finite, 0)
    while k < _FARTHEST and (value(k + 1) < value(k) or agree(value(k + 1), start_value)):
        k += 1
    while k > first_finite and value(k - 1) <= value(k):
        k -= 1
    if not value(k) < start_value:
        return 0
    target_value = start_value - _FRACTION_OF_THE_FALL * (start_value - value(k))
    while k > first_finite and value(k - 1) <= target_value:
        k -= 1
    return k
