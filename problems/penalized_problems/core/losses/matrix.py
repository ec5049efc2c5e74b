"""Least squares with several responses, and multinomial logistic regression.

In both, y and eta have a last axis for the responses or the classes.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from ..arrays import Array
from .base import Family, summed


class MatrixFamily(Family):
    """A family whose y and eta are n by K. A row has one loss, and a gradient of K entries."""

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return y - self.mean(eta)

    def gradient_scale(self, y: Array) -> Array:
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

    name = "gaussian"
    is_squares = True

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        return cp.sum_squares(cp.multiply(roots[:, None], y - eta)) / 2

    def mean(self, eta: Array) -> Array:
        return eta

    def loss(self, y: Array, eta: Array) -> Array:
        return ((y - eta) ** 2).sum(axis=-1) / 2

    def saturated_loss(self, y: Array) -> Array:
        return np.zeros(len(y))


class Multinomial(MatrixFamily):
    """The family "multinomial": a row's loss is  log(sum_k exp(eta_k)) - y'eta.

    A row of y holds the proportion of each class. There is no reference class, so adding one
    constant to a row of eta changes nothing.

    Examples
    --------
    >>> Multinomial().mean(np.log([1.0, 2.0, 7.0]))
    array([0.1, 0.2, 0.7])
    """

    name = "multinomial"
    has_classes = True
    separation_words = "separation", "some classes are"

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(y, eta), axis=1), weights)

    def mean(self, eta: Array) -> Array:
        # numpy reduces slowly along a short last axis, so the classes are put before the rows.
        by_class = np.array(np.atleast_2d(eta).mT, dtype=float, order="C")
        by_class -= by_class.max(axis=-2, keepdims=True)
        odds = np.exp(by_class, out=by_class)
        odds /= odds.sum(axis=-2, keepdims=True)
        return odds.mT.reshape(np.shape(eta))

    def loss(self, y: Array, eta: Array) -> Array:
        eta = eta - eta.max(axis=-1, keepdims=True)
        return np.log(np.exp(eta).sum(axis=-1)) - (y * eta).sum(axis=-1)

    def saturated_loss(self, y: Array) -> Array:
        return special.entr(y).sum(axis=-1)

    def recession_violation(self, y: Array, step: Array) -> float:
        """Return the most that any class gains on an observed class, in the same row."""
        return float(((step.max(axis=-1, keepdims=True) - step) * (y > 0)).max())

    def near_ties(self, step: Array, slack: float) -> sparse.csr_array:
        rows, classes = np.nonzero(step.max(axis=1, keepdims=True) - step <= slack)
        entries = sparse.eye_array(step.size, format="csr")
        starts = rows * step.shape[1]
        return entries[starts + classes] - entries[starts + step.argmax(axis=1)[rows]]
