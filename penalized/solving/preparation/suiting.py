"""Check a method against the data, and centre and measure y as its loss needs."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from penalized_problems.core import Concave, Method, Overshooting, Refit, Staged

from ...arrays import Array
from ...data import Data
from ...declarations.probes import agree
from ...declarations.traits import Treatment, is_built_in, traits_of, treatment
from ...errors import InputError, SolveError
from .forms import is_selector, require_slope
from .losses import own_loss
from .own_family import require_consistent

#: The spread of a normal sample, against the median distance from its middle.
_NORMAL_SPREAD = 1.5
#: The share of a loss's fall along a line that marks the size of a good fit.
_SHARE_OF_THE_FALL = 0.5
#: The size of a fit is looked for among so many powers of this, each way.
_STRIDE, _FARTHEST = 4.0, 30


def suited(method: Method, data: Data) -> Data:
    """For any loss but least squares, the mean and the norm of y may say nothing about the fit.

    One outlier would make them as large as it likes, and labels are not on the scale of the fit.
    """
    if isinstance(method, Concave) and not is_built_in(method):
        require_slope(method, data.p)
    if not data.family.is_built_in() and data.y.ndim == 1:
        require_consistent(data.family, data.y)
    if not data.family.is_smooth and _needs_gradient(method, data):
        raise InputError(
            f"{method} is defined by the covariances X'(y - mu), so it is not defined for "
            f"family={data.family.argument!r}, whose loss has corners"
        )
    by_rows = treatment(method, data) is Treatment.ROWS
    if not by_rows or data.given is None or not data.family.of_residuals:
        return data
    traits, weights = traits_of(method, data.p), data.row_weights
    if data.intercept and not traits.has_intercept:
        warnings.warn(
            f"{method} uses model.y but no intercept, so y is centred at its mean. Use "
            "model.residual or model.fitted to have the intercept fitted",
            stacklevel=2,
        )
        return data
    y = data.given.y - data.given.offset
    if traits.shift_invariant or not data.gaussian:
        centre = _median(y, weights) if data.intercept else 0.0
        spread = _spread(y - centre, weights)
    else:
        factor = _link_factor(method, data)
        centre = -_median(data.given.offset, weights) if data.intercept else 0.0
        spread = factor * (_spread(data.given.y - _median(data.given.y, weights), weights) or 1.0)
    return dataclasses.replace(data, y=y - centre, y_centre=centre, spread=spread or None)


def _needs_gradient(method: Method, data: Data) -> bool:
    """A user's stages may read which covariances are on the boundary."""
    if isinstance(method, Overshooting) or (isinstance(method, Staged) and not is_built_in(method)):
        return True
    if isinstance(method, Staged | Refit):
        return _needs_gradient(method.selector(data.p), data)
    return is_selector(method, data)


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _spread(values: Array, weights: Array) -> float:
    if not values.any():
        return 0.0
    middling = _median(np.abs(values[values != 0]), weights[values != 0])
    return min(_NORMAL_SPREAD * middling, float(np.sqrt(np.average(values**2, weights=weights))))


def _link_factor(method: Method, data: Data) -> float:
    """The least t for which the fit t * y gains half of what any such fit gains."""
    assert data.given is not None
    if (loss := own_loss(method, data.p)) is None:
        return 1.0
    y, total = data.given.y, loss.function(data.given.y, data.row_weights)

    @cache
    def value(power: int) -> float:
        return float(np.nan_to_num(total(_STRIDE**power * y), nan=np.inf, posinf=np.inf))

    try:
        return _STRIDE ** _half_way(value)
    except SolveError:  # its own Variables are out of reach so far from any good fit
        return 1.0


def _half_way(value: Callable[[int], float]) -> int:
    """The first power at which a convex function has made its share of its fall, or else 0."""
    first = next((k for k in range(-_FARTHEST, _FARTHEST) if value(k) < np.inf), _FARTHEST)
    start, k = value(first), max(first, 0)
    while k < _FARTHEST and (value(k + 1) < value(k) or agree(value(k + 1), start)):
        k += 1
    while k > first and value(k - 1) <= value(k):
        k -= 1
    if not value(k) < start:
        return 0
    enough = start - _SHARE_OF_THE_FALL * (start - value(k))
    while k > first and value(k - 1) <= enough:
        k -= 1
    return k
