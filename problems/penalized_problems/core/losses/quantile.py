"""Quantile regression, by the pinball loss."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array
from .base import Family, summed


@dataclass(frozen=True)
class Quantile(Family):
    """The family for a quantile of y. A row's loss is  r (tau - [r < 0])  with r = y - eta.

    With a piecewise linear penalty the problem is a linear program, and its path is exact: it is
    constant between knots and jumps at them.

    Parameters
    ----------
    tau : float, default 0.5
        The quantile, strictly between 0 and 1. The default is the median.

    Raises
    ------
    InputError
        If tau is not strictly between 0 and 1.

    References
    ----------
    Koenker and Bassett (1978), Regression quantiles.

    Li and Zhu (2008), L1-norm quantile regression, for the path.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[0], [1], [2], [3], [4]], [0, 2, 4, 6, 100]
    >>> pz.solve(pz.Lasso(), X, y, lam=0.01, family=pz.Quantile(0.5)).coef.round(3)
    array([2.])
    """

    tau: float = 0.5
    name = "quantile"
    is_smooth = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", checks.number("tau", self.tau, 0, 1, strict=True))

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.maximum(self.tau * (y - eta), (self.tau - 1) * (y - eta)), weights)

    def mean(self, eta: Array) -> Array:
        return eta

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) * self.negative_gradient(y, eta)

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return self.tau - (y < eta)

    def saturated_loss(self, y: Array) -> Array:
        return np.zeros_like(y)

    def deviance(self, y: Array, eta: Array) -> Array:
        """Return the pinball loss itself, by which quantile fits are usually scored."""
        return self.loss(y, eta)
