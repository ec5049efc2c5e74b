"""State the problem of a result of statsmodels.

A result keeps its model, with the weights and any offset. It does not keep the penalty of
`fit_regularized`, except for the discrete models' method "l1".
"""

from typing import Any

import numpy as np

from penalized_problems.core.losses import Family

from ..arguments import Design, Estimator
from ..arrays import Array
from ..data import design, numbers
from ..errors import InputError
from ..files.r_fits import Unread
from .families import glm_family
from .stated import StatedFit, Supplied, class_name, elastic_net

#: The distribution and the link of each class of model, but for GLM, which holds its own.
_MODELS = {
    "OLS": ("gaussian", "identity"),
    "WLS": ("gaussian", "identity"),
    "Logit": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
    "Poisson": ("poisson", "log"),
}
_NOT_KEPT = Unread("statsmodels does not keep the arguments of fit_regularized")
_OTHER_PROBLEMS = (
    "The result does not show whether it was fitted with profile_scale=True or "
    "method='sqrt_lasso'. Those solve other problems, to which this verdict does not apply."
)


def read_statsmodels(result: Estimator, supplied: Supplied) -> StatedFit:
    """Return the fit in a result of `fit_regularized` or of `fit`."""
    if getattr(result, "params", None) is None or not hasattr(result, "model"):
        raise InputError(f"give the result of {class_name(result)}'s fit or fit_regularized")
    model = result.model
    coef = np.asarray(result.params, float)
    family = _family(model)
    kind = class_name(model).removeprefix("statsmodels.")
    X = _design(model, supplied.X)
    if np.shape(supplied.y)[0] != len(model.endog):
        raise InputError(
            f"the model has {len(model.endog)} rows, but y has {np.shape(supplied.y)[0]}"
        )
    weights = supplied.setting("sample_weight", _weights(model, kind))
    # statsmodels stores the logarithm of the exposure, so that is an offset too.
    shifts = [getattr(model, name, None) for name in ("offset", "exposure")]
    offsets = [np.asarray(shift) for shift in shifts if shift is not None]
    alphas: Array = np.zeros(len(coef))
    ratio = 1.0
    assumed = {}
    caveat = ""
    is_l1 = class_name(result).startswith("statsmodels.L1")
    # `alphas` are each coefficient's penalty, beside the sum of the losses.
    if is_l1:  # It penalises the sum of the losses, and the elastic net their mean.
        alphas = supplied.vector("alpha", result.mle_settings.get("alpha", _NOT_KEPT), 0, len(coef))
    elif "Regularized" in class_name(result):
        total = np.sum(weights) if kind == "WLS" else len(model.endog)
        alphas = total * supplied.vector("alpha", _NOT_KEPT, 0, len(coef))
        ratio = supplied.number("L1_wt", None, 1)
        if kind == "GLM" and ratio == 0 and _has_scale(model):
            raise InputError(
                "with L1_wt=0, statsmodels' GLM divides this family's loss by a scale that it "
                "estimates anew at each step, so the fit solves no fixed problem"
            )
        caveat = _OTHER_PROBLEMS * (kind in ("OLS", "WLS"))
        assumed = {} if "L1_wt" in supplied.settings else {"L1_wt": 1}
    elif getattr(result, "regularized", False):  # refit=True fits the selected columns unpenalised.
        alphas[coef == 0] = np.inf
    lam = alphas[np.isfinite(alphas)].max(initial=0.0)
    options: dict[str, Any] = {
        "family": family,
        "intercept": False,
        "sample_weight": weights,
        "offset": supplied.setting("offset", sum(offsets) if offsets else None),
        # As in adelie, the weights multiply the ridge term too.
        "convention": "adelie",
    }
    method = elastic_net(ratio, alphas / lam if lam else np.where(alphas > 0, np.inf, 1.0))
    knots = [lam / (len(model.endog) if weights is None else np.sum(weights))]
    y = model.endog if np.ndim(supplied.y) == 2 else supplied.y  # Counts have become proportions.
    return StatedFit(method, X, y, knots, coef[None], None, options, assumed, caveat=caveat)


def _family(model: Estimator) -> str | Family:
    kind = class_name(model).removeprefix("statsmodels.")
    if kind in _MODELS:
        return glm_family(*_MODELS[kind])
    if kind != "GLM":
        raise InputError(
            f"verify_model knows statsmodels' GLM, {', '.join(_MODELS)}, but not {kind}"
        )
    distribution, link = (type(part).__name__.lower() for part in (model.family, model.family.link))
    if distribution == "negativebinomial":
        return glm_family("negative binomial", link, 1 / model.family.alpha)
    return glm_family(distribution, link, getattr(model.family, "var_power", np.nan))


def _has_scale(model: Estimator) -> bool:
    """Return whether the GLM's family has a dispersion that statsmodels estimates."""
    return type(model.family).__name__ in ("Gaussian", "Gamma", "Tweedie")


def _weights(model: Estimator, kind: str) -> Array | None:
    """Return the weight of each row, which for a GLM is a product of three kinds."""
    if kind == "GLM":
        return np.asarray(
            model.freq_weights * model.var_weights * getattr(model, "n_trials", 1), float
        )
    return np.asarray(model.weights, float) if kind == "WLS" else None


def _design(model: Estimator, X: Design) -> Design:
    """Return the model's own design, after checking that X is that, with or without its constant.

    A formula builds its design from a frame, so there the frame is not compared.
    """
    import pandas as pd

    exog = np.asarray(model.exog, float)
    if getattr(model, "formula", None) is None:
        given = design.dense(numbers.matrix(X, "X"))
        varying = exog[:, np.ptp(exog, axis=0) > 0]
        if not any(np.array_equal(given, columns) for columns in (exog, varying)):
            raise InputError(
                "X is not the design that the model holds, with or without its constant"
            )
    return pd.DataFrame(
        exog, getattr(X, "index", None) if numbers.is_pandas(X) else None, model.exog_names
    )
