"""Counts, with a log link."""

import cvxpy as cp
import numpy as np
from scipy import special

from ..arrays import Array
from ..checks import InputError
from .base import Family, summed

#: exp overflows beyond this, and the loss there is as good as infinite.
_LARGEST_ETA = 300.0


class Poisson(Family):
    name, one_sided = "poisson", "is zero in every row"

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.exp(eta) - cp.multiply(y, eta), weights)

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * eta

    def conjugate(self, y: Array, mean: Array) -> Array:
        return special.xlogy(mean, mean) - mean

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def variance(self, mean: Array) -> Array:
        return mean

    def skewness(self, mean: Array) -> Array:
        return mean

    def escape(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def check(self, y: Array) -> None:
        if (y < 0).any():
            row = int(np.argmax(y < 0))
            raise InputError(f"family='poisson' needs y >= 0, but row {row} has {y[row]:g}")
