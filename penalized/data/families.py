"""The response distributions, each with its canonical link."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from penalized_problems.core import checks

from ..arrays import Array
from ..errors import InputError
from . import numbers

#: exp overflows beyond this, and a Poisson loss there is as good as infinite.
_LARGEST_ETA = 300.0


class Family(ABC):
    name: str

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def skewness(self, mean: Array) -> Array:
        """The derivative of the variance with respect to eta."""

    @abstractmethod
    def loss(self, y: Array, eta: Array) -> Array:
        """Each row's negative log-likelihood, without terms in y alone."""

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * self.loss(y, eta)

    def escape(self, y: Array) -> Array:
        """For each row, the direction in which eta can run off while the fit only improves."""
        return np.zeros(len(y))

    def read(self, y: Any, n: int | None, weighted: bool) -> tuple[Array, tuple[Any, Any] | None]:
        """The response as numbers, and its two labels if it has any."""
        return numbers.vector(y, "y", n), None


class Gaussian(Family):
    name = "gaussian"

    def mean(self, eta: Array) -> Array:
        return eta

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def skewness(self, mean: Array) -> Array:
        return np.zeros_like(mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return (y - eta) ** 2 / 2


class Binomial(Family):
    name = "binomial"

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def skewness(self, mean: Array) -> Array:
        return self.variance(mean) * (1 - 2 * mean)

    def loss(self, y: Array, eta: Array) -> Array:
        return np.log1p(np.exp(-np.abs(eta))) + ((eta > 0) - y) * eta

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (self.loss(y, eta) + special.xlogy(y, y) + special.xlogy(1 - y, 1 - y))

    def escape(self, y: Array) -> Array:
        return 1.0 * (y == 1) - (y == 0)

    def read(self, y: Any, n: int | None, weighted: bool) -> tuple[Array, tuple[Any, Any] | None]:
        """Of two labels, the later in sorted or categorical order is the event."""
        y = numbers.one_column(y, "y", n)
        if y.dtype.kind in "biuf":
            values = numbers.vector(y, "y")
            labels = np.unique(np.asarray(y)).tolist()
        else:
            labels = _labels(y)
        if len(labels) == 2:
            return 1.0 * (np.asarray(y) == labels[1]), (labels[0], labels[1])
        if y.dtype.kind in "biuf" and values.size and values.min() >= 0 and values.max() <= 1:
            if weighted or len(labels) == 1:
                return values, None
            raise InputError("y holds proportions: give the numbers of trials as sample_weight")
        raise InputError(
            f"family='binomial' needs y with two values, but it has {len(labels)}: {labels[:5]}"
        )


def _labels(y: Any) -> list[Any]:
    import pandas as pd

    missing = np.flatnonzero(pd.isna(y))
    if len(missing):
        raise InputError(f"y has a missing value in row {missing[0]}")
    present = set(np.asarray(y).tolist())
    if isinstance(y.dtype, pd.CategoricalDtype):
        return [label for label in y.dtype.categories if label in present]
    return sorted(present, key=lambda label: (isinstance(label, str), label))


class Poisson(Family):
    name = "poisson"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST_ETA))

    def variance(self, mean: Array) -> Array:
        return mean

    def skewness(self, mean: Array) -> Array:
        return mean

    def loss(self, y: Array, eta: Array) -> Array:
        return self.mean(eta) - y * eta

    def deviance(self, y: Array, eta: Array) -> Array:
        return 2 * (self.loss(y, eta) + special.xlogy(y, y) - y)

    def escape(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def read(self, y: Any, n: int | None, weighted: bool) -> tuple[Array, None]:
        counts = numbers.vector(y, "y", n)
        if (counts < 0).any():
            row = int(np.argmax(counts < 0))
            raise InputError(f"family='poisson' needs y >= 0, but row {row} has {counts[row]:g}")
        return counts, None


_FAMILIES = {family.name: family for family in (Gaussian(), Binomial(), Poisson())}
GAUSSIAN = _FAMILIES["gaussian"]


def family_named(name: Any) -> Family:
    return _FAMILIES[checks.one_of("family", name, tuple(_FAMILIES))]
