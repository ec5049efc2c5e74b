"""Poisson regression for counts, with a log link."""

import cvxpy as cp
from scipy import special

from ..arrays import Array
from .base import Canonical, capped_exp, summed


class Poisson(Canonical):
    """The family "poisson": a row's loss is  exp(eta) - y eta,  for y >= 0.

    Examples
    --------
    >>> import penalized as pz
    >>> fit = pz.solve(pz.Lasso(), [[0], [0], [1], [1]], [1, 3, 4, 8], lam=0, family="poisson")
    >>> fit.predict([[0], [1]]).round(3)  # the mean of each group
    array([2., 6.])
    """

    name, degenerate_words = "poisson", "is zero in every row"

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.exp(eta) - cp.multiply(y, eta), weights)

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * eta

    def conjugate(self, y: Array, mean: Array) -> Array:
        return special.xlogy(mean, mean) - mean

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def variance(self, mean: Array) -> Array:
        return mean

    def recession_direction(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def check(self, y: Array) -> None:
        self.require(y, y >= 0, "y >= 0")
