"""Families whose y and eta have a last axis for the responses or the classes."""

import cvxpy as cp
import numpy as np

from ..arrays import Array
from .base import Family


class MatrixFamily(Family):
    """A family whose y and eta are n by K. A row has one loss, and a gradient of K entries."""

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def sizes(self, y: Array) -> Array:
        return np.abs(y)

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        return weights[:, None] * self.negative_gradient(y, etas)


class SeveralGaussian(MatrixFamily):
    """The family "gaussian" for a y of several columns: a row's loss is  |y - eta|^2 / 2.

    Examples
    --------
    >>> SeveralGaussian().loss(np.array([[3.0, 4.0]]), np.zeros((1, 2)))
    array([12.5])
    """

    name, is_squares = "gaussian", True

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        return cp.sum_squares(cp.multiply(roots[:, None], y - eta)) / 2

    def mean(self, eta: Array) -> Array:
        return eta

    def loss(self, y: Array, eta: Array) -> Array:
        return ((y - eta) ** 2).sum(axis=-1) / 2

    def saturated_loss(self, y: Array) -> Array:
        return np.zeros(len(y))
