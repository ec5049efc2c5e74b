"""Least squares."""

import cvxpy as cp
import numpy as np

from ..arrays import Array
from .base import Canonical


class Gaussian(Canonical):
    """The family "gaussian", which is the default: a row's loss is  (y - eta)^2 / 2.

    Examples
    --------
    >>> Gaussian().loss(np.array([3.0]), np.array([1.0]))
    array([2.])
    """

    name = "gaussian"
    is_squares = True

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        if weights is None:
            return cp.sum_squares(y - eta) / 2
        return weights @ cp.square(y - eta) / 2

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) ** 2 / 2

    def conjugate(self, y: Array, mean: Array) -> Array:
        return (mean - y) * (mean + y) / 2

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)
