"""Logistic regression."""

import cvxpy as cp
import numpy as np
from scipy import special

from ..arrays import Array
from .base import Canonical, summed


class Binomial(Canonical):
    """The family "binomial": a row's loss is  log(1 + exp(eta)) - y eta,  for y in [0, 1].

    Examples
    --------
    >>> import penalized as pz
    >>> y = [0, 1, 0, 1, 1, 1]
    >>> fit = pz.solve(pz.Lasso(), [[0]] * 2 + [[1]] * 4, y, lam=0, family="binomial")
    >>> fit.predict([[0], [1]]).round(3)  # the proportion in each group
    array([0.5 , 0.75])
    """

    name = "binomial"
    has_classes = True
    degenerate_words = "has one class only"

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.logistic(eta) - cp.multiply(y, eta), weights)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + ((eta > 0) - y) * eta

    def conjugate(self, y: Array, mean: Array) -> Array:
        return special.xlogy(mean, mean) + special.xlogy(1 - mean, 1 - mean)

    def mean(self, eta: Array) -> Array:
        # This is scipy's `expit`, but three times as fast, since numpy vectorises exp.
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(-eta))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def recession_direction(self, y: Array) -> Array:
        return 1.0 * (y == 1) - (y == 0)
