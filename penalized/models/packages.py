"""State the problem of a fit by adelie, scikit-survival or sortedl1."""

from collections.abc import Callable
from typing import Any

import numpy as np

from penalized_problems import GroupLasso, Slope
from penalized_problems.core.losses import Cox, Family

from ..arguments import Estimator
from ..arrays import Array
from ..data import design, numbers
from ..errors import InputError
from .families import glm_family
from .stated import StatedFit, Supplied, as_fitted, class_name, elastic_net, require_fitted

_ADELIE_FAMILIES = {
    "gaussian": "gaussian",
    "multigaussian": "gaussian",
    "binomial_logit": "binomial",
    "binomial_probit": glm_family("binomial", "probit"),
    "poisson": "poisson",
    "multinomial": "multinomial",
}
_SLOPE_LOSSES = {"quadratic": "gaussian", "logistic": "binomial", "poisson": "poisson"}
#: What sortedl1 divides each column by, for each value of its setting `scaling`.
_SLOPE_SCALES: dict[str, Callable[[Array], Array]] = {
    "sd": lambda X: X.std(axis=0),
    "l1": lambda X: np.abs(X).sum(axis=0),
    "l2": lambda X: np.linalg.norm(X, axis=0),
    "range": lambda X: np.ptp(X, axis=0),
    "max_abs": lambda X: np.abs(X).max(axis=0),
}


def read_adelie(fitted: Estimator, supplied: Supplied) -> StatedFit:
    """Return the path in the state that `grpnet` returns, or in a `GroupElasticNet`."""
    if class_name(fitted) == "adelie.GroupElasticNet":
        require_fitted(fitted, "state_")
    state: Estimator = getattr(fitted, "state_", fitted)
    if not hasattr(state, "_glm") or not hasattr(state, "lmdas"):
        raise InputError(f"give the state that adelie's grpnet returns, not {class_name(fitted)}")
    if any(constraint is not None for constraint in state.constraints or ()):
        raise InputError(
            "adelie's constraints do not show their settings, so they cannot be rebuilt"
        )
    glm = state._glm
    family: str | Family | None = _ADELIE_FAMILIES.get(glm.name)
    family = Cox(glm.tie_method) if glm.name == "cox" else family
    if family is None:
        raise InputError(f"verify_model does not know adelie's family {glm.name!r}")
    coefs = design.dense(state.betas).astype(float)
    lengths = np.asarray(state.group_sizes)
    weights = np.asarray(state.penalty, float)
    has_intercept = bool(state.intercept)
    intercepts = np.asarray(state.intercepts, float)
    offset = np.asarray(state._offsets, float)
    if glm.is_multi:
        # The intercepts of K responses are K unpenalised groups at the front.
        count = offset.shape[1]
        has_intercept = bool(state.multi_intercept)
        first = count * has_intercept
        lengths = lengths[first:] // count
        weights = weights[first:]
        coefs = coefs.reshape(len(coefs), -1, count)
    options = {
        "family": family,
        "convention": "adelie",
        "intercept": has_intercept,
        "sample_weight": supplied.setting(
            "sample_weight", np.asarray(glm.weights, float) * len(offset)
        ),
        "offset": supplied.setting("offset", offset if offset.any() else None),
    }
    ratio = float(state.alpha)
    method = elastic_net(ratio, weights)
    if glm.is_multi or lengths.max() > 1:
        method = GroupLasso(np.repeat(np.arange(len(lengths)), lengths), weights, l1_ratio=ratio)
    X = as_fitted(state, supplied.X, coefs.shape[1])
    given_intercepts = None if glm.name == "cox" else intercepts  # It has no effect there.
    return StatedFit(
        method, X, supplied.y, np.array(state.lmdas, float), coefs, given_intercepts, options
    )


def read_coxnet(model: Estimator, supplied: Supplied) -> StatedFit:
    """Return the path of scikit-survival's `CoxnetSurvivalAnalysis`, which uses Breslow's rule."""
    require_fitted(model)
    coefs = np.asarray(model.coef_, float).T
    # As in adelie, the loss is averaged, and the penalty factors multiply the ridge term too.
    options = {
        "family": Cox("breslow"),
        "convention": "adelie",
        "standardize": bool(model.normalize),
    }
    method = elastic_net(float(model.l1_ratio), model.penalty_factor_)
    X = as_fitted(model, supplied.X, coefs.shape[1])
    return StatedFit(method, X, supplied.y, model.alphas_, coefs, None, options)


def read_cox_ridge(model: Estimator, supplied: Supplied) -> StatedFit:
    """Return the fit of scikit-survival's `CoxPHSurvivalAnalysis`, a Cox ridge regression."""
    require_fitted(model)
    coef = np.asarray(model.coef_, float)
    alphas = np.broadcast_to(np.asarray(model.alpha, float), coef.shape)
    lam = alphas.max()
    X = as_fitted(model, supplied.X, len(coef))
    method = elastic_net(0.0, alphas / lam if lam else None)
    options = {"family": Cox(model.ties), "convention": "adelie"}
    return StatedFit(method, X, supplied.y, [lam / np.shape(X)[0]], coef[None], None, options)


def read_slope(model: Estimator, supplied: Supplied) -> StatedFit:
    """Return the fit of sortedl1's `Slope`, on the columns as it centres and scales them."""
    require_fitted(model)
    if model.loss not in _SLOPE_LOSSES:
        raise InputError(
            f"sortedl1's Slope does not keep all its intercepts for loss={model.loss!r}"
        )
    if not model.fit_intercept and model.centering != "none":
        raise InputError(
            "sortedl1's Slope with centering and no intercept returns coefficients that do not "
            "give the fit that it made. Centre X yourself"
        )
    coef = np.atleast_1d(np.asarray(model.coef_, float))
    X: Any = as_fitted(model, supplied.X, len(coef))
    if model.scaling != "none":
        columns = design.dense(numbers.matrix(X, "X"))
        scales = _SLOPE_SCALES[model.scaling](columns)
        scales = np.where(scales > 0, scales, 1.0)
        X, coef = (X if numbers.is_pandas(X) else columns) / scales, coef * scales
    options = {
        "family": _SLOPE_LOSSES[model.loss],
        "convention": "sklearn",
        "intercept": bool(model.fit_intercept),
    }
    method = Slope(np.ravel(model.lambda_))
    knots = np.ravel(model.alpha_)
    return StatedFit(method, X, supplied.y, knots, coef[None], np.ravel(model.intercept_), options)
