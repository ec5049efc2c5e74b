"""Multinomial logistic regression, in which each class has coefficients of its own."""

import cvxpy as cp
import numpy as np
from scipy import sparse, special

from ..arrays import Array
from .base import summed
from .matrix import MatrixFamily


class Multinomial(MatrixFamily):
    """The family "multinomial": a row's loss is  log(sum_k exp(eta_k)) - y'eta.

    A row of y holds the proportion of each class. There is no reference class, so adding one
    constant to a row of eta changes nothing.

    Examples
    --------
    >>> Multinomial().mean(np.log([1.0, 2.0, 7.0]))
    array([0.1, 0.2, 0.7])
    """

    name, has_classes = "multinomial", True
    runaway = "separation", "some classes are"

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.log_sum_exp(eta, axis=1) - cp.sum(cp.multiply(y, eta), axis=1), weights)

    def mean(self, eta: Array) -> Array:
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def loss(self, y: Array, eta: Array) -> Array:
        eta = eta - eta.max(axis=-1, keepdims=True)
        return np.log(np.exp(eta).sum(axis=-1)) - (y * eta).sum(axis=-1)

    def saturated_loss(self, y: Array) -> Array:
        return special.entr(y).sum(axis=-1)

    def setback(self, y: Array, moves: Array) -> float:
        """Return the most that any class gains on an observed class, in the same row."""
        return float(((moves.max(axis=-1, keepdims=True) - moves) * (y > 0)).max())

    def near_ties(self, moves: Array, slack: float) -> sparse.csr_array:
        rows, classes = np.nonzero(moves.max(axis=1, keepdims=True) - moves <= slack)
        entries, starts = sparse.eye_array(moves.size, format="csr"), rows * moves.shape[1]
        return entries[starts + classes] - entries[starts + moves.argmax(axis=1)[rows]]
