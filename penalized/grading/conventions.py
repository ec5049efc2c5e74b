"""The problems that other packages solve, restated as a method, data and scale of lam of ours.

Our objective is the sum of the losses plus lam times the penalty. Other packages average the loss,
standardise columns in other ways, or rescale penalty factors. docs/verifying.md lists the results.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from penalized_problems import Composite, ElasticNet, GroupLasso
from penalized_problems.core import L1, Concave, Method, Subset, checks
from penalized_problems.core.forms import Boxed, Form, Sizes
from penalized_problems.group_lasso import weighted_groups
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import SAME_FUNCTION

from ..arrays import Array, Mask, PathArrays
from ..data import Data, design
from ..declarations import is_built_in, is_form_of
from ..errors import InputError
from ..solving.preparation import form_of

#: glmnet starts its own grid as if alpha were at least this.
_GLMNET_LEAST_ALPHA = 1e-3

INFINITE_START = (
    "glmnet fits the first column of a ridge path at an infinite lambda, so it is judged there."
)
#: glmnet's infinity is 9.9e35, so its first column is far smaller than this fraction of the next.
_VANISHED = 1e-20
#: At this many times glmnet's first lambda, penalised columns add only rounding to the fit.
_AS_GOOD_AS_INFINITE = 1e12


@dataclass(frozen=True)
class Restated:
    """Another package's problem: its parameter times `factor` is the lam of `method` on `data`."""

    method: Method
    data: Data
    factor: float = 1.0
    name: str = "penalized"
    #: The penalty, if it is so nearly a ridge that glmnet fits the first row at an infinite lam.
    ridge: L1 | None = None
    #: Whether the rows are the steps of a search, and the knots their largest correlations.
    lists_steps: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _ElasticNetTerms:
    """The penalty  sum(factors * (ratio * |b| + (1 - ratio) / 2 * b^2))."""

    factors: Array
    ratio: float
    positive: bool

    @classmethod
    def of(cls, method: Method, data: Data) -> "_ElasticNetTerms | None":
        """Return the terms of the method's penalty, or None if it is no elastic net."""
        form, p = _confirmed_form(method, data), data.p
        if form is None or (terms := form.penalty_factors()) is None:
            return None
        weights, ridge_part = terms
        positive = not form.project(-np.ones(p)).any()
        if isinstance(method, ElasticNet) and 0 < ridge_part < 1:
            # The factors come from the confirmed form, since a subclass may ignore its settings.
            return cls(weights / (1 - ridge_part), 1 - ridge_part, positive)
        if type(method) is ElasticNet:
            factors = checks.penalty_weights("weights", method.weights, p)
            return cls(factors, 1 - ridge_part, positive)
        if ridge_part == 0 or (ridge_part == 1 and not weights.any()):
            return cls(weights + ridge_part, 1 - ridge_part, positive)
        return None

    def restated(self, method: Method, data: Data, l1: float, l2: float) -> Restated:
        """Restate a problem whose l1 and ridge terms are `l1` and `l2` times ours.

        As in glmnet, the penalty factors apply to both terms.
        """
        if self.ratio == 1:
            return Restated(method, data, l1)
        l1, l2, used = l1 * self.ratio, l2 * (1 - self.ratio), np.isfinite(self.factors)
        ridges, weights = np.where(used, self.factors, 1.0), self.factors.copy()
        weights[used] *= l1 / (l1 + l2)
        factors = None if (ridges == 1).all() else ridges
        form = L1(weights, self.positive, 0.0, l2 / (l1 + l2), factors)
        own = cast(Form, _confirmed_form(method._on_scale(data.original_scales), data))
        whole = own.with_terms(form) if isinstance(own, Boxed) else form
        return Restated(OfForm(whole), data, l1 + l2)


def _confirmed_form(method: Method, data: Data) -> Form | None:
    """Return the method's closed form, if the checker would accept it as the declared problem."""
    form = form_of(method, data)
    return form if form is not None and is_form_of(form, method, data) else None


def _rescaled(data: Data, factors: Array) -> Data:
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


def _mean_loss(method: Method, data: Data) -> Restated:
    """Restate loss / n + penalty. For MCP and SCAD it is our problem on X / sqrt(n)."""
    n = data.total_weight
    if isinstance(method, Composite):
        return Restated(method._with(penalty=_BesideMeanLoss(method.penalty, n)), data, n)
    if isinstance(method, Concave) and not is_built_in(method):
        return Restated(_BesideMeanLoss(method, n), data, n)
    if isinstance(method, Concave) and _scales_like_mcp(method):
        return Restated(method, _rescaled(data, np.full(data.X.shape[1], n**-0.5)), np.sqrt(n))
    return Restated(method, data, n)


def _unweighted_groups(method: Method, p: int) -> Method:
    """Return a group lasso with weights of 1 in place of our default, sqrt(group size)."""
    if not isinstance(method, GroupLasso) or method.weights is not None:
        return method
    count = len(checks.group_numbers(method.groups, p)[1])
    return dataclasses.replace(method, weights=np.ones(count))


def _sklearn(method: Method, data: Data) -> Restated:
    """scikit-learn averages the loss. Its only groups are the unweighted rows of a matrix."""
    rows = data.features.responses is not None
    return _mean_loss(_unweighted_groups(method, data.p) if rows else method, data)


def _celer(method: Method, data: Data) -> Restated:
    """celer averages the squared error, but sums the logistic loss."""
    problem = _mean_net(_unweighted_groups(method, data.p), data)
    ratio = 1.0 if data.gaussian else 1 / data.total_weight
    return dataclasses.replace(problem, factor=problem.factor * ratio)


def _adelie(method: Method, data: Data) -> Restated:
    """adelie averages the loss over the rows, and also over any responses or classes."""
    problem = _mean_net(method, data)
    return dataclasses.replace(problem, factor=problem.factor * data.p / data.X.shape[1])


def _mean_net(method: Method, data: Data) -> Restated:
    """Restate loss / n + penalty, where an elastic net's factors apply to its ridge term too."""
    net, n = _ElasticNetTerms.of(method, data), data.total_weight
    return _mean_loss(method, data) if net is None else net.restated(method, data, n, n)


def _unit_variance(
    method: Method, data: Data, net: _ElasticNetTerms | None, ridge: float = 1.0
) -> Restated:
    """Restate loss / n + penalty, where a standardised column has unit variance, not unit norm.

    `ridge` is a further factor on the ridge term.
    """
    n = data.total_weight
    l1, l2 = (np.sqrt(n), 1.0) if data.standardized else (n, n)
    if net is not None:
        return net.restated(method, data, l1, l2 * ridge)
    if type(method) is GroupLasso and method.l1_ratio < 1:
        return _group_net(method, data, l1, l2)
    return Restated(method, data, l1) if data.standardized else _mean_loss(method, data)


def _group_net(method: GroupLasso, data: Data, l1: float, l2: float) -> Restated:
    """Restate a group elastic net whose norms and ridge term are `l1` and `l2` times ours.

    As in glmnet, the weights of the groups apply to both terms.
    """
    l1, l2 = l1 * method.l1_ratio, l2 * (1 - method.l1_ratio)
    mixed = dataclasses.replace(method, l1_ratio=float(l1 / (l1 + l2)))
    weights = weighted_groups(method.groups, method.weights, data.p).column_weights
    factors = np.where(np.isfinite(weights), weights, 1.0)
    if (factors == 1).all():
        return Restated(mixed, data, l1 + l2)
    form = mixed._on_scale(data.original_scales).structure(data.p)
    if isinstance(form, Boxed):
        form = dataclasses.replace(
            form, inner=dataclasses.replace(form.inner, ridge_factors=factors)
        )
    else:
        form = dataclasses.replace(form, ridge_factors=factors)
    return Restated(OfForm(form), data, l1 + l2)


def _ncvreg(method: Method, data: Data) -> Restated:
    """ncvreg averages the loss, on columns of unit variance."""
    net = _ElasticNetTerms.of(method, data)
    if not data.gaussian and (isinstance(method, Concave) or (net and net.ratio < 1)):
        raise InputError(
            "outside least squares, ncvreg rescales all but the lasso's penalty at each step, so "
            f"its fits solve no problem that {method} states"
        )
    return _unit_variance(method, data, net)


def _glmnet(method: Method, data: Data) -> Restated:
    """glmnet rescales the penalty factors to a mean of 1, and standardises a Gaussian y.

    The latter changes the ridge term of its elastic net. It does not standardise several responses.
    """
    data = data if data.intercept or data.features.identity else _by_centred_spread(data)
    is_matrix = data.features.responses is not None
    if is_matrix and isinstance(method, GroupLasso):
        return _glmnet_rows(cast(GroupLasso, _unweighted_groups(method, data.p)), data)
    if (net := _ElasticNetTerms.of(method, data)) is None:
        return _unit_variance(method, data, None)
    is_scaled = data.gaussian and not is_matrix
    y_sd = data.squares.y_norm / np.sqrt(data.total_weight) if is_scaled else 1.0
    problem = _unit_variance(method, data, net, 1 / (y_sd or 1.0))
    mean = _mean_factor(net.factors)
    form = form_of(problem.method, data)
    ridge = cast(L1, getattr(form, "inner", form)) if net.ratio < _GLMNET_LEAST_ALPHA else None
    return dataclasses.replace(problem, factor=problem.factor / mean, ridge=ridge)


def _mean_factor(factors: Array) -> float:
    """Return the mean penalty factor, in which glmnet counts an excluded column as 1."""
    return float(np.where(np.isinf(factors), 1.0, factors).mean()) or 1.0


def _glmnet_rows(method: GroupLasso, data: Data) -> Restated:
    """Restate glmnet's group lasso on the rows of a matrix, whose weights are penalty factors."""
    problem = _unit_variance(method, data, None)
    weights = weighted_groups(method.groups, method.weights, data.p).weights
    return dataclasses.replace(problem, factor=problem.factor / _mean_factor(weights))


def _by_centred_spread(data: Data) -> Data:
    """Rescale the columns as glmnet does without an intercept.

    It does not centre them then, but still divides by the centred standard deviation and drops
    constant columns.
    """
    if data.summary:
        if data.standardized:
            raise InputError("glmnet's scaling without an intercept needs the rows, not Dask input")
        return data
    spreads = design.column_norms(design.centre(data.X, data.weights)[0], data.weights)
    if data.standardized:
        return _rescaled(data, 1 / np.where(spreads > 0, spreads, np.inf))
    return data if spreads.all() else _rescaled(data, 1.0 * (spreads > 0))


def _lars(method: Method, data: Data) -> Restated:
    """lars uses our scale, but lists the steps of a stepwise search in its own way."""
    if not (isinstance(method, Subset) and method.search == "correlation"):
        return Restated(method, data)
    note = "As lars lists them for type='stepwise', the knots are each step's largest |X'r|."
    return Restated(method, data, lists_steps=True, notes=(note,))


#: For each package, the function that restates its problem.
CONVENTIONS: dict[str, Callable[[Method, Data], Restated]] = {
    "penalized": Restated,
    "sklearn": _sklearn,
    "glmnet": _glmnet,
    "elasticnet": lambda method, data: Restated(method, data, 0.5),
    "lars": _lars,
    "genlasso": Restated,
    "ncvreg": _ncvreg,
    "skglm": lambda method, data: _mean_loss(_unweighted_groups(method, data.p), data),
    "celer": _celer,
    "adelie": _adelie,
}


def convert(convention: str | None, method: Method, data: Data) -> Restated:
    """Return the problem that the named package solves. Raises InputError for an unknown name."""
    name = str(convention or "penalized").lower().replace("scikit-learn", "sklearn")
    if name not in CONVENTIONS:
        raise InputError(f"convention must be one of {', '.join(CONVENTIONS)}, not {convention!r}")
    return dataclasses.replace(CONVENTIONS[name](method, data), name=name)


def _penalised(form: L1) -> Mask:
    """Return the columns that have a ridge term."""
    return np.broadcast_to(form.ridges(1.0), form.weights.shape) > 0


def has_infinite_start(problem: Restated, coefs: Array) -> bool:
    """Return whether the first row of a glmnet ridge path is its fit at an infinite lam."""
    if problem.ridge is None or len(coefs) < 2:
        return False
    first, second = np.abs(coefs[:2, _penalised(problem.ridge)]).max(axis=1, initial=0.0)
    return bool(first < _VANISHED * second)


def from_infinity(problem: Restated, rows: PathArrays) -> PathArrays:
    """Move the first row to a huge lam, where only its unpenalised coefficients matter.

    The penalised ones are given their tiny optimal values there, so that they pass.
    """
    knots, betas, intercepts = rows
    knots, betas = knots.copy(), betas.copy()
    data, form = problem.data, problem.ridge
    assert form is not None
    knots[0] *= _AS_GOOD_AS_INFINITE
    intercept = data.best_intercept(betas[0]) if intercepts is None else intercepts[:1]
    correlations = data.correlations(betas[:1], intercept)[0]
    shrunk = _penalised(form)
    betas[0, shrunk] = (
        correlations[shrunk] * (form.weights[shrunk] == 0) / form.ridges(knots[0], shrunk)
    )
    betas[0, shrunk] = form.project(betas[0])[shrunk]
    return PathArrays(knots, betas, intercepts)
