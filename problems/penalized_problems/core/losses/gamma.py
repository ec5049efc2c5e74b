"""Positive responses whose spread grows with their mean, with a log link."""

import cvxpy as cp
import numpy as np

from ..arrays import Array
from .base import Family, capped_exp, summed


class Gamma(Family):
    name, has_dispersion = "gamma", True

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.exp(np.log(y) - eta) + eta, weights)

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def loss(self, y: Array, eta: Array) -> Array:
        return self.bend(y, eta) + eta

    def pull(self, y: Array, eta: Array) -> Array:
        return self.bend(y, eta) - 1

    def bend(self, y: Array, eta: Array) -> Array:
        return y * capped_exp(-eta)

    def least(self, y: Array) -> Array:
        return 1 + np.log(y)

    def check(self, y: Array) -> None:
        self.require(y, y > 0, "a positive y")
