"""State the problem of a saved glmnet fit.

Its class gives its family. All else comes from the call that it keeps, with glmnet's defaults for
the arguments that were left out. `grading.conventions.glmnet` knows what those settings mean.
"""

import dataclasses
import re
from typing import Any

import numpy as np

from penalized_problems import GroupLasso
from penalized_problems.core import Method
from penalized_problems.core.losses import Cox, Family

from ..arguments import Response
from ..arrays import Array, Indices
from ..data import numbers
from ..errors import InputError
from ..files.r_fits import RFit, Unread, as_matrix
from .families import glm_family
from .r_data import class_columns, labelled, matched_columns, require_rows, with_either_class
from .stated import StatedFit, Supplied, elastic_net

#: glmnet's arguments that affect the problem. R lets a call abbreviate a name, so those with which
#: an abbreviation could be confused are listed too.
_FORMALS = (
    *("weights", "offset", "alpha", "standardize", "intercept", "exclude", "penalty.factor"),
    *("lower.limits", "upper.limits", "standardize.response", "cox.ties", "lambda", "pmax"),
)
_FAMILIES = {
    "coxnet": "cox",
    "elnet": "gaussian",
    "mrelnet": "gaussian",
    "lognet": "binomial",
    "multnet": "multinomial",
    "fishnet": "poisson",
}
#: The distribution that has each variance function of R's quasi().
_QUASI = {"constant": "gaussian", "mu(1-mu)": "binomial", "mu": "poisson", "mu^2": "gamma"}
_EFRON = (
    "The fit does not say how it treats ties. It suits Efron's rule, the default of glmnet 5.1."
)


def family_of(fit: RFit) -> str | Family:
    """Return the fit's family: one that was given by name, or that of its family object."""
    for kind in fit.fit.classes:
        if kind in _FAMILIES:
            return _FAMILIES[kind]
    described = RFit(fit.package, fit.part("family"))
    distribution = described.word("family").lower()
    link = described.word("link")
    parameter = np.nan
    if distribution == "quasi":
        distribution = _QUASI.get(described.word("varfun"), distribution)
    if match := re.fullmatch(r"negative binomial\((.*)\)", distribution):
        # The name shows theta rounded, and the variance function holds it in full.
        theta = described.part("variance").get(".Theta")
        distribution = "negative binomial"
        parameter = float(theta.values[0] if theta else match[1])
    return glm_family(re.sub("^quasi(?=.)", "", distribution), link, parameter)


def is_binomial(family: str | Family) -> bool:
    """Return whether a result of `family_of` models two classes, with any link."""
    return family == "binomial" if isinstance(family, str) else family.has_classes


def read_glmnet(fit: RFit, supplied: Supplied) -> StatedFit:
    """Return the path of a fit by glmnet or cv.glmnet, with the refits of relax=TRUE."""
    call = fit.arguments(_FORMALS)
    family = family_of(fit)
    coefs, intercepts, names = _coefficients(fit)
    X, places = matched_columns(supplied.X, names, coefs.shape[1])
    require_rows(fit, "nobs", X)
    offset = call.get("offset")
    if fit.fit.get("offset") is not None and not fit.vector("offset")[0]:
        offset = None  # The call may name a variable that was NULL.
    elif offset is None and fit.fit.get("offset") is not None:
        offset = Unread("it was made with one")
    elif isinstance(offset, np.ndarray) and coefs.ndim == 3:
        offset = offset.reshape(coefs.shape[2], -1).T  # R stores a matrix column by column.
    options = {
        "family": family,
        "convention": "glmnet_family" if "glmnetfit" in fit.fit.classes else "glmnet",
        "standardize": bool(supplied.number("standardize", call.get("standardize"), 1)),
        "intercept": bool(supplied.number("intercept", call.get("intercept"), 1)),
        "offset": supplied.setting("offset", offset),
    }
    weights = supplied.setting("sample_weight", call.get("weights"))
    y, options["sample_weight"] = _response(fit, family, supplied, weights)
    method = _method(fit, call, supplied, places)
    stated = StatedFit(method, X, y, fit.vector("lambda"), coefs[:, places], intercepts, options)
    if family == "cox":
        stated = _with_ties(stated, supplied.setting("cox_ties", call.get("cox.ties")))
    if "glmnetfit" in fit.fit.classes and is_binomial(family):
        stated = with_either_class(stated, supplied.y)
    if relaxed := fit.fit.get("relaxed"):
        stated = dataclasses.replace(
            stated, refits=_refits(RFit("glmnet", relaxed), stated, places)
        )
    held = call.get("standardize.response")
    if "mrelnet" in fit.fit.classes and supplied.number("standardize_response", held, 0):
        stated = _with_standardised_responses(stated)
    return stated


def _coefficients(fit: RFit) -> tuple[Array, Array | None, list[str] | None]:
    """Return the coefficients and the intercepts at each lambda, and the variables' names."""
    beta = fit.part("beta")
    if beta.kind != "list":
        matrix = as_matrix(beta)
        has_intercepts = fit.fit.get("a0") is not None and "coxnet" not in fit.fit.classes
        return matrix.values.T, fit.vector("a0") if has_intercepts else None, matrix.rows
    matrices = list(map(as_matrix, beta.values))
    coefs = np.stack([matrix.values.T for matrix in matrices], axis=-1)
    return coefs, fit.vector("a0").reshape(-1, len(matrices)), matrices[0].rows


def _response(
    fit: RFit, family: str | Family, supplied: Supplied, weights: Any
) -> tuple[Response, Any]:
    """Return y with its classes or responses in the fit's order, and the weights of the rows."""
    y = supplied.y
    beta = fit.part("beta")
    if beta.kind == "list":
        names = beta.names or [f"y{k + 1}" for k in range(len(beta.values))]
        if family == "gaussian" and np.ndim(y) != 2:
            raise InputError(f"the fit has {len(names)} responses, but y has one")
        return labelled(class_columns(y, names), names, y, supplied.X, weights), weights
    if not is_binomial(family):
        return y, weights
    classes = fit.fit.get("classnames")
    if np.shape(y)[1:] != (2,) and (classes is None or len(np.unique(np.asarray(y))) != 2):
        return y, weights
    # Given two columns of counts, glmnet's own family models the second, and R's the first.
    counts = class_columns(y, classes.values if classes else ["1", "2"])
    successes = counts[:, int("lognet" in fit.fit.classes)]
    totals = counts.sum(axis=1)
    if (totals != 1).any():
        given = 1 if weights is None else numbers.vector(weights, "sample_weight", len(y))
        weights = totals * given
    return successes / np.where(totals > 0, totals, 1), weights


def _method(fit: RFit, call: dict[str, Any], supplied: Supplied, places: Indices) -> Method:
    """Return the elastic net, or the group elastic net on the rows of a matrix."""
    p = len(places)
    alpha = float(np.clip(supplied.number("alpha", call.get("alpha"), 1), 0, 1))
    factors = supplied.vector("penalty_factor", call.get("penalty.factor"), 1, p).clip(0)
    excluded = supplied.vector("exclude", call.get("exclude"), [], None)
    if not np.isin(excluded, np.arange(1, p + 1)).all():
        raise InputError(f"exclude must hold R's positions of variables, from 1 to {p}")
    factors[excluded.astype(int) - 1] = np.inf
    limits: dict[str, Any] = {}
    for side, absent in (("lower", -np.inf), ("upper", np.inf)):
        held = call.get(f"{side}.limits")
        held = held[:p] if isinstance(held, np.ndarray) else held
        if np.isfinite(values := supplied.vector(f"{side}_limits", held, absent, p)).any():
            limits[side] = values[places]
    is_grouped = fit.fit.get("grouped") and fit.vector("grouped")[0]
    if is_grouped or "mrelnet" in fit.fit.classes:
        return GroupLasso(np.arange(p), factors[places], l1_ratio=alpha, **limits)
    return elastic_net(alpha, factors[places], **limits)


def _with_ties(stated: StatedFit, ties: str | None) -> StatedFit:
    """Return the fit under its rule for tied times.

    The default rule depends on glmnet's version, which the fit does not record. So if the call
    names no rule, both are tried.
    """
    is_efron = ties is not None and "efron".startswith(str(ties))
    if not (ties is None or is_efron or "breslow".startswith(str(ties))):
        raise InputError(f"cox_ties must be 'breslow' or 'efron', not {ties!r}")
    return dataclasses.replace(
        stated,
        options=stated.options | {"family": Cox("efron" if is_efron else "breslow")},
        alternatives=[({"family": Cox("efron")}, _EFRON)] if ties is None else (),
    )


def _refits(relaxed: RFit, stated: StatedFit, places: Indices) -> list[tuple[str, StatedFit]]:
    """Return the relaxed fits, each of which has no penalty and uses one active set of the path."""
    coefs, intercepts, _ = _coefficients(relaxed)
    refits: dict[bytes, tuple[str, StatedFit]] = {}
    for k, lam in enumerate(relaxed.vector("lambda")):
        selected = stated.coefs[np.argmin(np.abs(stated.knots - lam))]
        is_active = selected.reshape(len(places), -1).any(axis=1)
        row = coefs[k : k + 1, places]
        limits = {side: getattr(stated.method, side) for side in ("lower", "upper")}
        refit = dataclasses.replace(
            stated,
            method=elastic_net(1.0, np.where(is_active, 1.0, np.inf), **limits),
            knots=[0.0],
            coefs=row,
            intercepts=None if intercepts is None else intercepts[k : k + 1],
        )
        if is_active.any():
            key = is_active.tobytes() + row.tobytes()
            refits.setdefault(key, (f"the relaxed fit for lambda = {lam:.6g}", refit))
    return list(refits.values())


def _with_standardised_responses(stated: StatedFit) -> StatedFit:
    """Return the fit with each response and its coefficients divided by its standard deviation."""
    options = stated.options
    offset = 0.0 if options["offset"] is None else np.asarray(options["offset"])
    y = stated.y - offset
    weights = options["sample_weight"]
    centred = np.asarray(y) - np.average(y, axis=0, weights=weights)
    sds = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    # glmnet's limits are on the responses' own scales, so now each response has its own.
    limits = {side: getattr(stated.method, side) for side in ("lower", "upper")}
    limits = {side: np.outer(held, 1 / sds) for side, held in limits.items() if held is not None}
    return dataclasses.replace(
        stated,
        method=dataclasses.replace(stated.method, **limits),
        y=y / sds,
        coefs=stated.coefs / sds,
        intercepts=stated.intercepts / sds,
        options=options | {"offset": None},
    )
