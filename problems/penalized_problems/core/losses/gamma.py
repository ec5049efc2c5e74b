"""Gamma regression with a log link, for positive responses whose spread grows with their mean."""

import cvxpy as cp
import numpy as np

from ..arrays import Array
from .base import Family, capped_exp, summed


class Gamma(Family):
    """The family "gamma": a row's loss is  y exp(-eta) + eta,  for y > 0.

    Examples
    --------
    >>> import penalized as pz
    >>> fit = pz.solve(pz.Lasso(), [[0], [0], [1], [1]], [1, 3, 4, 8], lam=0, family="gamma")
    >>> fit.predict([[0], [1]]).round(3)  # the mean of each group
    array([2., 6.])
    """

    name = "gamma"
    has_dispersion = True

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.exp(np.log(y) - eta) + eta, weights)

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def loss(self, y: Array, eta: Array) -> Array:
        return _over_mean(y, eta) + eta

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return _over_mean(y, eta) - 1

    def second_derivative(self, y: Array, eta: Array) -> Array:
        return _over_mean(y, eta)

    def saturated_loss(self, y: Array) -> Array:
        return 1 + np.log(y)

    def check(self, y: Array) -> None:
        self.require(y, y > 0, "a positive y")


def _over_mean(y: Array, eta: Array) -> Array:
    """Return y / exp(eta), the term that the loss and both of its derivatives share."""
    return y * capped_exp(-eta)
