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

    With a penalty of linear pieces the problem is a linear program, and its path is exact: it is
    constant between knots and jumps at them.

    Koenker and Bassett (1978), Regression quantiles; Li and Zhu (2008) for the path.

    Parameters
    ----------
    tau : float
        Strictly between 0 and 1. The default is the median.
    """

    tau: float = 0.5
    name, is_smooth = "quantile", False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", checks.number("tau", self.tau, 0, 1, strict=True))

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        return summed(cp.maximum(self.tau * (y - eta), (self.tau - 1) * (y - eta)), weights)

    def mean(self, eta: Array) -> Array:
        return eta

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) * self.pull(y, eta)

    def pull(self, y: Array, eta: Array) -> Array:
        return self.tau - (y < eta)

    def least(self, y: Array) -> Array:
        return np.zeros_like(y)

    def deviance(self, y: Array, eta: Array) -> Array:
        """Scores are the pinball loss itself."""
        return self.loss(y, eta)
