"""State the problem of a fit that was saved from lars, grpreg, ncvreg, gglasso or quantreg."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems import (
    ForwardSelection,
    ForwardStagewise,
    GroupLasso,
    Lar,
    Lasso,
    Mcp,
    Scad,
)
from penalized_problems.core import Concave, Method
from penalized_problems.core.losses import Cox, Family, Quantile

from ..arrays import Array, Indices
from ..data.survival import survival_columns
from ..errors import InputError
from ..files.r_fits import RFit, Unread, as_matrix
from ..grading.conventions.restated import ConcaveNet
from . import glmnet
from .families import SquaredHinge
from .r_data import class_columns, matched_columns, require_rows, with_either_class
from .stated import StatedFit, Supplied, elastic_net, with_constant

_LARS_TYPES: dict[str, Callable[[], Method]] = {
    "LASSO": Lasso,
    "LAR": Lar,
    "Forward Stagewise": ForwardStagewise,
    "Forward Stepwise": lambda: ForwardSelection(by="correlation"),
}
#: The concave penalties of ncvreg and grpreg, with the gamma that grpreg gives each by default.
_SHAPES: dict[str, tuple[Callable[[float], Concave], float]] = {
    "MCP": (Mcp, 3.0),
    "SCAD": (Scad, 4.0),
}


def read_r(fit: RFit, supplied: Supplied) -> StatedFit:
    """Return what a saved fit of any known package states."""
    try:
        stated = _READERS[fit.package](fit, supplied)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, LookupError) as error:
        raise InputError(f"the parts of the fit do not match each other ({error!r})") from None
    if not (np.isfinite(stated.knots).all() and np.isfinite(stated.coefs).all()):
        raise InputError("the fit has lambdas or coefficients that are missing or infinite")
    return stated


def response_kind(fit: RFit) -> str:
    """Return the name of the built-in family whose kind of response the fit has."""
    if fit.package == "glmnet":
        family = glmnet.family_of(fit)
        if glmnet.is_binomial(family):
            return "binomial"
        return family if isinstance(family, str) else "gaussian"
    if fit.package == "gglasso":
        return "gaussian" if {"ls", "wls"} & set(fit.fit.classes) else "binomial"
    if fit.package in ("lars", "quantreg"):
        return "gaussian"
    return fit.word("family") if fit.fit.get("family") else "cox"


def _lars(fit: RFit, supplied: Supplied) -> StatedFit:
    """Read an exact path. lars lists no lambda for its last row, so `verify` works that one out."""
    beta = as_matrix(fit.part("beta"))
    X, places = matched_columns(supplied.X, beta.columns, beta.values.shape[1])
    means, mean_response = fit.vector("meanx"), fit.vector("mu")
    options = {
        "convention": "lars",
        "between": True,
        "intercept": bool(means.any() or mean_response.any()) or _counts_intercept(fit),
        "standardize": fit.fit.get("normx") is None or bool((fit.vector("normx") != 1).any()),
    }
    method = _LARS_TYPES[fit.word("type") if fit.fit.get("type") else "LASSO"]()
    intercepts = mean_response - beta.values @ means
    knots = fit.vector("lambda")
    coefs = beta.values[:, places]
    return StatedFit(method, X, supplied.y, knots, coefs, intercepts, options)


def _counts_intercept(fit: RFit) -> bool:
    """Return whether lars lists an intercept in its degrees of freedom."""
    degrees = fit.fit.get("df")
    return degrees is not None and degrees.names[:1] == ["Intercept"]


def _coefficient_table(fit: RFit, supplied: Supplied) -> tuple[StatedFit, Indices]:
    """Read what ncvreg and grpreg share. The caller replaces the method.

    Also returns the place of each column of X among the fit's variables.
    """
    beta = as_matrix(fit.part("beta"))
    kind = response_kind(fit)
    first = int(kind != "cox")  # The first row holds the intercepts.
    names = beta.rows and beta.rows[first:]
    X, places = matched_columns(supplied.X, names, len(beta.values) - first)
    require_rows(fit, "n", X)
    family: str | Family = kind
    if kind == "cox":
        _refuse_tied_times(fit, supplied)
        family = Cox("breslow")
    options = {"family": family, "convention": fit.package, "standardize": True}
    coefs = beta.values[first:][places].T
    intercepts = beta.values[0] if first else None
    stated = StatedFit(Lasso(), X, supplied.y, fit.vector("lambda"), coefs, intercepts, options)
    return with_either_class(stated, supplied.y) if kind == "binomial" else stated, places


def _refuse_tied_times(fit: RFit, supplied: Supplied) -> None:
    """Raise InputError if an event comes after another row that has the same time."""
    times = np.asarray(survival_columns(supplied.y)["time"], float)
    if len(np.unique(times)) < len(times):
        sorted_times, events = fit.vector("time"), fit.vector("fail")
        if (events[1:] * (np.diff(sorted_times) == 0)).any():
            raise InputError(
                f"{fit.package} breaks tied times by the order of the rows, which is neither "
                "Breslow's rule nor Efron's, so its fit to these times cannot be judged"
            )


def _ncvreg(fit: RFit, supplied: Supplied) -> StatedFit:
    stated, places = _coefficient_table(fit, supplied)
    factors = (
        fit.vector("penalty.factor") if fit.fit.get("penalty.factor") else np.ones(len(places))
    )
    if len(factors) != len(places):
        raise InputError("ncvreg dropped constant columns from this fit: drop them, and fit again")
    alpha = fit.vector("alpha")[0] if fit.fit.get("alpha") else 1.0
    penalty = fit.word("penalty")
    method = elastic_net(float(alpha), factors[places])
    if penalty != "lasso":
        method = shape = _SHAPES[penalty][0](float(fit.vector("gamma")[0]))
        if alpha < 1 or (factors != 1).any():
            method = ConcaveNet(shape, np.arange(len(places)), factors[places], float(alpha))
    return dataclasses.replace(stated, method=method)


def _grpreg(fit: RFit, supplied: Supplied) -> StatedFit:
    penalty = fit.word("penalty")
    if penalty not in ("grLasso", "grMCP", "grSCAD"):
        raise InputError(
            f"grpreg's penalty {penalty!r} selects within groups by a function that no method here "
            "states. Only grLasso, grMCP and grSCAD are judged"
        )
    stated, places = _coefficient_table(fit, supplied)
    labels, weights = _grpreg_groups(fit)
    labels = labels[places]
    alpha = float(fit.vector("alpha")[0])
    if penalty == "grLasso":
        return dataclasses.replace(stated, method=GroupLasso(labels, weights, l1_ratio=alpha))
    shape, default = _SHAPES[penalty.removeprefix("gr")]
    held = fit.vector("gamma") if fit.fit.get("gamma") else None
    gamma = supplied.number("gamma", held, default)
    is_assumed = held is None and "gamma" not in supplied.settings
    method = ConcaveNet(shape(gamma), labels, weights, alpha)
    return dataclasses.replace(
        stated, method=method, assumed={"gamma": gamma} if is_assumed else {}
    )


def _grpreg_groups(fit: RFit) -> tuple[Indices, Array]:
    """Return each variable's group, and each group's weight. The group "0" has no penalty."""
    levels = fit.part("group").attributes["levels"]
    assert levels is not None
    labels = fit.vector("group").astype(int) - 1
    is_penalised = np.array(levels.values) != "0"
    multipliers = fit.vector("group.multiplier")
    if len(multipliers) != is_penalised.sum():
        raise InputError("grpreg dropped a constant group from this fit: drop it, and fit again")
    weights = np.zeros(len(is_penalised))
    weights[is_penalised] = multipliers
    return labels, weights


def _gglasso(fit: RFit, supplied: Supplied) -> StatedFit:
    beta = as_matrix(fit.part("beta"))
    call = fit.arguments(("pf", "intercept", "delta", "pmax", "dfmax"))
    X, places = matched_columns(supplied.X, beta.rows, len(beta.values))
    # gglasso takes each group as a run of columns, whatever the order of the labels.
    labels = np.sort(fit.vector("group").astype(int) - 1)
    lengths = np.bincount(labels)
    weights = supplied.vector("pf", call.get("pf"), np.sqrt(lengths), len(lengths))
    loss = fit.fit.classes[-1]
    y = supplied.y
    family: str | Family = "gaussian"
    if loss == "wls":
        raise InputError("gglasso's loss 'wls' has a matrix of weights, which no family here takes")
    if loss == "logit":
        family = "binomial"
        y = class_columns(y, ["-1", "1"])[:, 1]
    elif loss != "ls":
        family = SquaredHinge()
        y = class_columns(y, ["-1", "1"]) @ [-1.0, 1.0]
    if loss == "hsvm":
        delta = supplied.number("delta", call.get("delta"), 1)
        family = SquaredHinge(delta, 1 / (2 * delta))
    has_intercept = bool(supplied.number("intercept", call.get("intercept"), 1))
    options = {"family": family, "convention": "gglasso", "intercept": has_intercept}
    method = GroupLasso(labels[places], weights)
    coefs = beta.values[places].T
    return StatedFit(method, X, y, fit.vector("lambda"), coefs, fit.vector("b0"), options)


def _quantreg(fit: RFit, supplied: Supplied) -> StatedFit:
    """Read rq(method="lasso") or rq.fit.lasso, which keep a lambda for each coefficient."""
    coef = fit.vector("coefficients")
    lambdas = fit.vector("lambda")
    names = fit.part("coefficients").names
    is_lasso = fit.fit.get("method") is None or fit.word("method") == "lasso"
    if not is_lasso or len(fit.vector("tau")) > 1 or len(lambdas) != len(coef):
        raise InputError("a fit of quantreg is judged for method='lasso' and a single tau")
    first = int(names[:1] == ["(Intercept)"] or np.shape(supplied.X)[1] == len(coef) - 1)
    X, places = matched_columns(supplied.X, names[first:] or None, len(coef) - first)
    has_intercept = bool(first) and lambdas[0] == 0
    order = places + first
    if first and not has_intercept:  # The intercept is penalised, as one more coefficient.
        X = with_constant(X)
        order = np.append(order, 0)
    held = fit.vector("weights") if fit.fit.get("weights") else None
    if held is None and "weights" in fit.arguments(()):
        held = Unread("its call has weights")  # type: ignore[assignment]
    options = {
        "family": Quantile(float(fit.vector("tau")[0])),
        "convention": "quantreg",
        "intercept": has_intercept,
        "sample_weight": supplied.setting("sample_weight", held),
    }
    lam = lambdas.max()
    method = elastic_net(1.0, lambdas[order] / lam if lam else None)
    return StatedFit(
        method, X, supplied.y, [lam], coef[None, order], [coef[0] * has_intercept], options
    )


_READERS = {
    "glmnet": glmnet.read_glmnet,
    "lars": _lars,
    "ncvreg": _ncvreg,
    "grpreg": _grpreg,
    "gglasso": _gglasso,
    "quantreg": _quantreg,
}
