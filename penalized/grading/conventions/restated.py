"""`Restated`, and the changes of scale that several packages have in common."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from penalized_problems import Composite, ElasticNet, GroupLasso
from penalized_problems.core import L1, Concave, Groups, Method, checks
from penalized_problems.core.forms import Boxed, Form, Sizes
from penalized_problems.core.forms.base import times
from penalized_problems.group_lasso import weighted_groups
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import SAME_FUNCTION

from ...arrays import Array, Indices
from ...data import Data, design
from ...declarations import is_built_in, is_form_of
from ...solving.preparation import form_of


@dataclass(frozen=True)
class Restated:
    """Another package's problem: its parameter times `factor` is the lam of `method` on `data`."""

    method: Method
    data: Data
    factor: float = 1.0
    name: str = "penalized"
    #: The penalty, if it is so nearly a ridge that glmnet fits the first row at an infinite lam.
    ridge: L1 | Groups | None = None
    #: Whether the rows are the steps of a search, and the knots their largest correlations.
    lists_steps: bool = False
    notes: tuple[str, ...] = ()
    #: Words that say when the package uses this convention. A hint that proposes it quotes them.
    remark: str = ""


@dataclass(frozen=True)
class ElasticNetTerms:
    """The penalty  ratio * sum_k factors_k |b_k| + (1 - ratio) / 2 * |b|^2.

    Each b_k is a coefficient or a group, as in `form`.
    """

    form: L1 | Groups
    factors: Array
    ratio: float

    @classmethod
    def of(cls, method: Method, data: Data) -> "ElasticNetTerms | None":
        """Return the terms of the method's penalty, or None if it is no (group) elastic net."""
        form = without_limits(_confirmed_form(method, data))
        if not isinstance(form, L1 | Groups) or form.ridge_factors is not None:
            return None
        weights = form.weights
        ratio = 1 - form.ridge_slope
        if isinstance(method, ElasticNet | GroupLasso) and 0 < ratio < 1:
            # The factors come from the confirmed form, since a subclass may ignore its settings.
            return cls(form, weights / ratio, ratio)
        if type(method) is ElasticNet:
            return cls(form, checks.penalty_weights("weights", method.weights, data.p), ratio)
        if type(method) is GroupLasso:
            return cls(form, weighted_groups(method.groups, method.weights, data.p).weights, ratio)
        if ratio == 1 or (ratio == 0 and not weights.any()):
            return cls(form, weights + form.ridge_slope, ratio)
        return None

    def restated(
        self, method: Method, data: Data, l1: float, l2: float, factors_on_ridge: bool = True
    ) -> Restated:
        """Restate a problem whose norms and ridge term are `l1` and `l2` times ours.

        With `factors_on_ridge`, the penalty factors multiply the ridge term too, as in glmnet.
        """
        if self.ratio == 1:
            return Restated(method, data, l1)
        l1, l2 = l1 * self.ratio, l2 * (1 - self.ratio)
        ridges = np.where(np.isfinite(self.factors), self.factors, 1.0)
        ridges = ridges[self.form.labels] if isinstance(self.form, Groups) else ridges
        if not factors_on_ridge:
            ridges = np.ones(data.p)
        # Equal factors are folded into `ridge_slope`, since the fast engines need a uniform ridge.
        are_equal = not np.ptp(ridges)
        l2 *= ridges[0] if are_equal else 1.0
        total = (l1 + l2) or 1.0
        if type(method) is GroupLasso and (ridges == 1).all():
            return Restated(dataclasses.replace(method, l1_ratio=float(l1 / total)), data, total)
        form = dataclasses.replace(
            self.form,
            weights=times(self.factors, l1 / total),
            ridge_slope=l2 / total,
            ridge_factors=None if are_equal else ridges,
        )
        limited = _confirmed_form(method._on_scale(data.original_scales), data)
        whole = dataclasses.replace(limited, inner=form) if isinstance(limited, Boxed) else form
        return Restated(OfForm(whole), data, total)


def without_limits(form: Form | None) -> Form | None:
    """Return the penalty of a form, without any bounds on the coefficients."""
    return form.inner if isinstance(form, Boxed) else form


def _confirmed_form(method: Method, data: Data) -> Form | None:
    """Return the method's closed form, if the checker would accept it as the declared problem."""
    form = form_of(method, data)
    return form if form is not None and is_form_of(form, method, data) else None


def rescaled(data: Data, factors: Array) -> Data:
    """Return the data with each column multiplied by its factor. A zero leaves the column out."""
    scales = data.scales / np.repeat(np.where(factors > 0, factors, 1.0), data.p // len(factors))
    return dataclasses.replace(data, X=design.scale_columns(data.X, factors), scales=scales)


@dataclass(frozen=True, eq=False, repr=False)
class _BesideMeanLoss(Concave):
    """n times a user's penalty at lam / n, so that the objective is n (loss / n + penalty)."""

    inner: Concave
    n: float

    def value(self, sizes: Array, lam: Array) -> Array:
        return self.n * self.inner.value(sizes, lam / self.n)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return self.n * self.inner.slope(sizes, lam / self.n)

    def sizes(self, p: int) -> Sizes:
        return self.inner.sizes(p)

    def _on_scale(self, column_scales: Array) -> "_BesideMeanLoss":
        return _BesideMeanLoss(self.inner._on_scale(column_scales), self.n)

    def _box(self, p: int) -> tuple[Array, Array] | None:
        return self.inner._box(p)

    def _limiting(self, other: Method) -> Any:
        return self.inner._limiting(other)

    @property
    def ridge(self) -> float:
        return self.n * self.inner.ridge

    @property
    def inflation(self) -> float:
        return self.inner.inflation

    def __repr__(self) -> str:
        return repr(self.inner)


def _scales_like_mcp(method: Concave) -> bool:
    """Return whether a built-in penalty has P(c t; c lam) = c^2 P(t; lam), as MCP and SCAD do."""
    sizes = np.geomspace(1e-2, 1e2, 9)
    once, twice = (method.value(c * sizes, np.full_like(sizes, c)) for c in (1.0, 2.0))
    return bool(np.allclose(twice, 4 * once, rtol=SAME_FUNCTION, atol=0))


def mean_loss(method: Method, data: Data) -> Restated:
    """Restate loss / n + penalty. For MCP and SCAD it is our problem on X / sqrt(n)."""
    n = data.total_weight
    if isinstance(method, Composite):
        return Restated(method._with(penalty=_BesideMeanLoss(method.penalty, n)), data, n)
    if isinstance(method, Concave) and not is_built_in(method):
        return Restated(_BesideMeanLoss(method, n), data, n)
    if isinstance(method, Concave) and _scales_like_mcp(method):
        return Restated(method, rescaled(data, np.full(data.X.shape[1], n**-0.5)), np.sqrt(n))
    return Restated(method, data, n)


def unweighted_groups(method: Method, p: int) -> Method:
    """Return a group lasso with weights of 1 in place of our default, sqrt(group size)."""
    if not isinstance(method, GroupLasso) or method.weights is not None:
        return method
    count = len(checks.group_numbers(method.groups, p)[1])
    return dataclasses.replace(method, weights=np.ones(count))


@dataclass(frozen=True, eq=False, repr=False)
class ConcaveNet(Concave):
    """The penalty  P(t; ratio * lam) + (1 - ratio) * lam * t^2 / 2  of ncvreg and grpreg.

    P is that of `shape`, t is the norm of a group, and lam includes the group's weight.
    `ridge_scale` multiplies the second term, to make up for a change in the scale of the columns.
    """

    shape: Concave
    labels: Indices
    weights: Array
    ratio: float
    ridge_scale: float = 1.0

    def value(self, sizes: Array, lam: Array) -> Array:
        return self.shape.value(sizes, self.ratio * lam) + self._ridges(lam) * sizes**2 / 2

    def slope(self, sizes: Array, lam: Array) -> Array:
        return self.shape.slope(sizes, self.ratio * lam) + self._ridges(lam) * sizes

    def _ridges(self, lam: Array) -> Array:
        return (1 - self.ratio) * self.ridge_scale * lam

    def sizes(self, p: int) -> Sizes:
        return Sizes(self.labels, np.arange(len(self.weights)), self.weights)

    def __repr__(self) -> str:
        grouped = " on groups" * (len(self.weights) < len(self.labels))
        return f"{self.shape}{grouped}" + f" with alpha={self.ratio:g}" * (self.ratio < 1)


def unit_variance(
    method: Method, data: Data, net: ElasticNetTerms | None, ridge: float = 1.0
) -> Restated:
    """Restate loss / n + penalty, where a standardised column has unit variance, not unit norm.

    `ridge` is a further factor on the ridge term.
    """
    n = data.total_weight
    l1, l2 = (np.sqrt(n), 1.0) if data.standardized else (n, n)
    if net is not None:
        return net.restated(method, data, l1, l2 * ridge)
    if isinstance(method, ConcaveNet):
        method = dataclasses.replace(method, ridge_scale=l2 / l1)
    return Restated(method, data, l1) if data.standardized else mean_loss(method, data)
