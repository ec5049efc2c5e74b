"""The elastic net penalty, as the input of `lasso_grid` and of `sparse_grid`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Array, Indices, Mask


@dataclass(frozen=True)
class ElasticNetPenalty:
    """lam * sum(weights * |b|) + sum((ridges + lam * ridge_slopes) * b^2) / 2

    A weight of inf fixes a variable at zero. With `positive`, the penalised ones are nonnegative.
    """

    weights: Array
    ridges: Array
    ridge_slopes: Array
    positive: bool

    def ridges_at(self, lams: Array | float, variables: Indices) -> Array:
        """Return the ridge penalty of these variables, in a row for each lam."""
        return self.ridges[variables] + np.multiply.outer(lams, self.ridge_slopes[variables])

    def dual_ratios(self, correlations: Array) -> Array:
        """Return the lam at which each correlation would be on its bound, or 0 if unpenalised."""
        magnitudes = correlations if self.positive else np.abs(correlations)
        return magnitudes * self._inverse_weights

    @cached_property
    def _inverse_weights(self) -> Array:
        return 1 / np.where(self.weights > 0, self.weights, np.inf)

    def is_active(self, beta: Array) -> Mask:
        """Return which variables are nonzero or unpenalised."""
        return (beta != 0) | (self.weights == 0)
