"""Our family for another package's distribution and link, or for its loss.

The families that are defined here serve only to judge such fits, so they are not exported.
"""

from dataclasses import dataclass
from typing import NoReturn

import cvxpy as cp
import numpy as np
from scipy import special

from penalized_problems.core.losses import Binomial, Family, NegativeBinomial
from penalized_problems.core.losses.base import capped_exp, summed
from penalized_problems.core.losses.epigraph import EpigraphAtom

from ..arrays import Array
from ..errors import InputError

_BUILT_IN = {
    ("gaussian", "identity"): "gaussian",
    ("binomial", "logit"): "binomial",
    ("poisson", "log"): "poisson",
    ("gamma", "log"): "gamma",
}
#: The Tweedie distributions that have names of their own, by the power in their variance function.
_TWEEDIE_POWERS = {0: "gaussian", 1: "poisson", 2: "gamma"}


def glm_family(distribution: str, link: str, parameter: float = np.nan) -> str | Family:
    """Return the family of a generalized linear model. Raises InputError if we have none.

    `parameter` is the power of a "tweedie" distribution, or the theta of a "negative binomial".
    """
    if distribution == "tweedie" and parameter in _TWEEDIE_POWERS:
        distribution = _TWEEDIE_POWERS[int(parameter)]
    if (distribution, link) in _BUILT_IN:
        return _BUILT_IN[distribution, link]
    if (distribution, link) == ("negative binomial", "log"):
        return NegativeBinomial(parameter)
    if (distribution, link) == ("tweedie", "log") and 1 < parameter < 2:
        return Tweedie(parameter)
    if distribution == "binomial" and link in ("probit", "cloglog"):
        return Probit() if link == "probit" else ComplementaryLogLog()
    raise InputError(
        f"the {distribution} family with the {link} link cannot be judged: it is not known here "
        "to have a loss that is convex and finite for every linear predictor"
    )


class _Unlisted:
    """A mixin that names a family without adding it to those that `family=` and --family accept."""

    name = "family of another package"


@dataclass(frozen=True)
class Tweedie(_Unlisted, Family):
    """The compound Poisson-gamma distribution with a log link, for a `power` between 1 and 2."""

    power: float
    has_dispersion = True

    def _terms(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return  mu^(2 - power)  and  y mu^(1 - power)."""
        return capped_exp((2 - self.power) * eta), y * capped_exp((1 - self.power) * eta)

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        up, down = 2 - self.power, self.power - 1
        return summed(cp.exp(up * eta) / up + cp.multiply(y / down, cp.exp(-down * eta)), weights)

    def mean(self, eta: Array) -> Array:
        return capped_exp(eta)

    def loss(self, y: Array, eta: Array) -> Array:
        rising, falling = self._terms(y, eta)
        return rising / (2 - self.power) + falling / (self.power - 1)

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        rising, falling = self._terms(y, eta)
        return falling - rising

    def second_derivative(self, y: Array, eta: Array) -> Array:
        rising, falling = self._terms(y, eta)
        return (2 - self.power) * rising + (self.power - 1) * falling

    def saturated_loss(self, y: Array) -> Array:
        return y ** (2 - self.power) / ((2 - self.power) * (self.power - 1))

    def recession_direction(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def check(self, y: Array) -> None:
        self.require(y, y >= 0, "y >= 0")


@dataclass(frozen=True)
class SquaredHinge(_Unlisted, Family):
    """gglasso's losses for y = -1 or 1:  scale * huber(max(1 - y eta, 0), delta).

    As in cvxpy, huber(t) is t^2 up to delta, and linear beyond it.
    """

    delta: float = np.inf
    scale: float = 1.0

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        hinge = cp.pos(1 - cp.multiply(y, eta))
        terms = cp.square(hinge) if np.isinf(self.delta) else cp.huber(hinge, self.delta)
        return self.scale * summed(terms, weights)

    def mean(self, eta: Array) -> Array:
        return eta

    def loss(self, y: Array, eta: Array) -> Array:
        hinge = (1 - y * eta).clip(0)
        capped = np.minimum(hinge, self.delta)
        return self.scale * capped * (2 * hinge - capped)

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return 2 * self.scale * y * (1 - y * eta).clip(0, self.delta)

    def second_derivative(self, y: Array, eta: Array) -> Array:
        hinge = 1 - y * eta
        return 2 * self.scale * ((hinge > 0) & (hinge < self.delta))

    def saturated_loss(self, y: Array) -> Array:
        return np.zeros(len(y))


class _BinomialLink(_Unlisted, Family):
    """The binomial loss  -y log F(eta) - (1 - y) log(1 - F(eta)),  for an inverse link F.

    It is convex if F and 1 - F are log-concave. A subclass gives the two terms, each with its first
    and second derivative.
    """

    has_classes = True

    def _success(self, eta: Array) -> Array:
        """Return -log F(eta) and its two derivatives, stacked."""
        raise NotImplementedError

    def _failure(self, eta: Array) -> Array:
        """Return -log(1 - F(eta)) and its two derivatives, stacked."""
        raise NotImplementedError

    def _derivative(self, order: int, y: Array, eta: Array) -> Array:
        return y * self._success(eta)[order] + (1 - y) * self._failure(eta)[order]

    def expression(self, y: Array, eta: cp.Expression, weights: Array | None) -> cp.Expression:
        row_weights = np.ones(len(y)) if weights is None else weights
        return EpigraphAtom(eta, lambda values: self.total(y, values, row_weights), self._epigraph)

    def _epigraph(self, eta: cp.Expression) -> NoReturn:
        """Raise InputError. The loss has no exact cone form, so only Newton engines can take it."""
        raise InputError(f"the loss of {self!r} cannot be written as a cone program")

    def mean(self, eta: Array) -> Array:
        return np.exp(-self._success(eta)[0])

    def loss(self, y: Array, eta: Array) -> Array:
        return self._derivative(0, y, eta)

    def negative_gradient(self, y: Array, eta: Array) -> Array:
        return -self._derivative(1, y, eta)

    def second_derivative(self, y: Array, eta: Array) -> Array:
        return self._derivative(2, y, eta)

    def saturated_loss(self, y: Array) -> Array:
        return Binomial().saturated_loss(y)

    def recession_direction(self, y: Array) -> Array:
        return Binomial().recession_direction(y)

    def check(self, y: Array) -> None:
        Binomial().check(y)


@dataclass(frozen=True)
class Probit(_BinomialLink):
    """The binomial loss whose F is the normal distribution function."""

    def _success(self, eta: Array) -> Array:
        # Beyond 30 the ratio is zero to working precision, and erfcx would overflow.
        mills_ratio = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(eta, 30) / np.sqrt(2))
        return np.array([-special.log_ndtr(eta), -mills_ratio, mills_ratio * (eta + mills_ratio)])

    def _failure(self, eta: Array) -> Array:
        value, slope, curvature = self._success(-eta)
        return np.array([value, -slope, curvature])


@dataclass(frozen=True)
class ComplementaryLogLog(_BinomialLink):
    """The binomial loss whose F(eta) is 1 - exp(-exp(eta))."""

    def _success(self, eta: Array) -> Array:
        rate = capped_exp(eta)
        # exprel(-rate) is F / rate, which keeps its accuracy as the rate goes to 0.
        relative = special.exprel(-rate)
        slope = np.exp(-rate) / relative
        value = -np.log(relative) - np.minimum(eta, np.log(rate.clip(1)))
        return np.array([value, -slope, slope * (rate + slope - 1)])

    def _failure(self, eta: Array) -> Array:
        return np.array([capped_exp(eta)] * 3)
