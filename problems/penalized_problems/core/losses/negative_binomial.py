"""Negative binomial regression with a log link, for overdispersed counts."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import special

from .. import checks
from ..arrays import Array
from .base import Family, capped_exp, summed


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The family for counts with mean mu = exp(eta) and variance mu + mu^2 / theta.

    A row's loss is  (y + theta) log(theta + mu) - y eta.

    Parameters
    ----------
    theta : float
        The shape parameter, which is positive and is held fixed. As it grows, the family tends to
        the Poisson.

    Raises
    ------
    InputError
        If theta is not a positive, finite number.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[0], [0], [1], [1]], [1, 3, 4, 8]
    >>> fit = pz.solve(pz.Lasso(), X, y, lam=0, family=pz.NegativeBinomial(2.0))
    >>> fit.predict([[0], [1]]).round(3)  # the mean count of each group
    array([2., 6.])
    """

    theta: float
    name, degenerate_words = "negative_binomial", "is zero in every row"

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", checks.number("theta", self.theta, strict=True))

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        odds = eta - np.log(self.theta)
        terms = cp.multiply(y + self.theta, cp.logistic(odds)) - cp.multiply(y, odds)
        return summed(terms + self.theta * np.log(self.theta), weights)

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def loss(self, y: Array, eta: Array) -> Array:
        theta = self.theta
        odds = eta - np.log(self.theta)
        return theta * (np.log(theta) + np.logaddexp(0, odds)) + y * np.logaddexp(0, -odds)

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        odds = eta - np.log(self.theta)
        return y * special.expit(-odds) - self.theta * special.expit(odds)

    def second_derivative(self, y: Array, eta: Array) -> Array:
        odds = eta - np.log(self.theta)
        return (y + self.theta) * special.expit(odds) * special.expit(-odds)

    def saturated_loss(self, y: Array) -> Array:
        theta = self.theta
        return theta * np.log(theta + y) + special.xlog1py(y, theta / np.where(y > 0, y, 1.0))

    def gradient_scale(self, y: Array) -> Array:
        return y * self.theta / (y + self.theta)

    def recession_direction(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def check(self, y: Array) -> None:
        self.require(y, y >= 0, "y >= 0")
