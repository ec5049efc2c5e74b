"""What every loss answers, and every family."""

from abc import ABC, abstractmethod
from typing import ClassVar

import cvxpy as cp
import numpy as np

from ..arrays import Array


class Loss(ABC):
    """Scores some fits of y. `etas` has one row for each fit."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The prediction."""

    @abstractmethod
    def total(self, y: Array, etas: Array, weights: Array) -> Array: ...

    @abstractmethod
    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        """What cross-validation minimises, for one observation."""


class Family(Loss):
    """A loss that is a sum over rows of the negative log-likelihood, with the canonical link.

    Its gradient in eta is mean - y, and its curvature is the variance.
    """

    name: ClassVar[str]
    #: Whether the loss is half the sum of squares, so that centring removes the intercept.
    is_squares: ClassVar[bool] = False
    #: Whether y is two labels, or the proportion of the second.
    has_classes: ClassVar[bool] = False
    #: What is wrong with y if every row can be fitted better by one endless move of the intercept.
    one_sided: ClassVar[str] = ""

    @abstractmethod
    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        """The whole loss, for cvxpy."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's negative log-likelihood, without terms in y alone."""

    @abstractmethod
    def conjugate(self, y: Array, mean: Array) -> Array:
        """Each row's convex conjugate of the loss, at the gradient mean - y."""

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def skewness(self, mean: Array) -> Array:
        """The derivative of the variance with respect to eta."""

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        return self.loss(y, etas) @ weights

    def score(self, y: Array, etas: Array, weights: Array) -> Array:
        return self.deviance(y, etas) @ weights / weights.sum()

    def deviance(self, y: Array, eta: Array) -> Array:
        """Twice the loss above the least that it can be."""
        return 2 * (self.loss(y, eta) + self.conjugate(y, y))

    def escape(self, y: Array) -> Array:
        """For each row, the direction in which eta can run off while the fit only improves."""
        return np.zeros(len(y))

    def check(self, y: Array) -> None:
        """Raise InputError if some finite y is outside the family's range."""


def summed(terms: cp.Expression, weights: Array | None) -> cp.Expression:
    return cp.sum(terms) if weights is None else weights @ terms
