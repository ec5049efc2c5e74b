"""The magnitudes to which a concave penalty applies, and the convex problem that is tangent to it.

For a `Composite` the magnitudes are the user's terms, which may have read the rows. For any other
concave method they are the `sizes` of single coefficients or of groups.
"""

from typing import NamedTuple

import numpy as np

from penalized_problems import Composite, surrogates
from penalized_problems.composite import Terms
from penalized_problems.core import Concave, Penalized
from penalized_solvers.tolerances import RESPONSE_NOISE

from ..arrays import Array
from ..data import Data
from ..errors import InputError
from .by_name import Observed, require_rows
from .conditioning import probe_values
from .methods import remembered
from .traits import kept_with


class WeightedSizes(NamedTuple):
    """The magnitudes to which the concave penalty P applies, and the factor on lam for each."""

    values: Array
    weights: Array


def terms_of(method: Composite, data: Data) -> Terms:
    """Return the method's terms on the real rows."""
    origin = data.origin or data
    request = method._request("terms")
    shape = origin.features.shape
    if not request.names:
        return remembered(method, ("terms", shape), lambda: method._declared(shape, {}))

    def declare() -> Terms:
        return method._declared(shape, require_rows(Observed.of(data)).for_penalty(request))

    return kept_with(origin, method, "terms", declare)


def magnitudes(method: Concave, data: Data, beta: Array) -> WeightedSizes:
    """Return the magnitudes at these coefficients."""
    if not isinstance(method, Composite):
        layout = method.sizes(len(beta))
        return WeightedSizes(layout.of(beta), layout.weights)
    terms = terms_of(method, data)
    values = terms.at(beta)
    # A difference that vanishes leaves rounding error, which an infinite slope at zero would
    # magnify. So a term counts as zero if it is no larger than the change in it when the
    # coefficients are perturbed by their own rounding error.
    nearby = beta + RESPONSE_NOISE * np.abs(beta).max() * probe_values(len(beta))
    is_noise = values <= np.abs(terms.at(nearby) - values)
    return WeightedSizes(np.where(is_noise, 0.0, values), method._weights(terms.count))


def tangent(method: Concave, data: Data, beta: Array, lam: float) -> Penalized:
    """Return the convex problem, to be solved at lam = 1, that beta solves if it is stationary."""
    if not isinstance(method, Composite):
        return surrogates.tangent(method, beta, lam)
    return tangent_at(method, data, magnitudes(method, data, beta).values, lam)


def tangent_at(
    method: Composite, data: Data, values: Array, lam: float
) -> surrogates.WeightedTerms:
    """Return the convex problem in which P is replaced by its tangents at these values."""
    terms = terms_of(method, data)
    slopes = np.asarray(method.slope(values, lam * method._weights(terms.count)), float)
    if not (slopes >= 0).all():
        raise InputError(f"{method.penalty} must be increasing, but has the slope {slopes.min():g}")
    return surrogates.WeightedTerms(terms, slopes, method.ridge)
