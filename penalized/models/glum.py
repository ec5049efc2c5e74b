"""State the problem of a fit by glum, which minimises

    mean deviance / 2 + alpha * (l1_ratio * |P1 b|_1 + (1 - l1_ratio) / 2 * b'P2 b),

subject to any bounds on b and any inequalities A b <= c.
"""

from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems import Custom
from penalized_problems.core import L1, Method
from penalized_problems.core.forms import Boxed
from penalized_problems.core.losses import Family
from penalized_problems.surrogates import OfForm

from ..arguments import Column, Design, Estimator
from ..arrays import Array, Indices
from ..data import design, numbers
from ..errors import InputError
from .families import glm_family
from .stated import StatedFit, Supplied, class_name, elastic_net, require_fitted

_DISTRIBUTIONS = {"normal": "gaussian", "negativebinomial": "negative binomial"}


def read_glum(model: Estimator, supplied: Supplied) -> StatedFit:
    """Return the fit of a `GeneralizedLinearRegressor` or its CV class, or a whole search."""
    require_fitted(model)
    if getattr(model, "monotonic_constraints", None) is not None:
        raise InputError(
            "glum does not keep the inequalities that its monotonic_constraints stand for: state "
            "them as A_ineq and b_ineq"
        )
    X, sources = _design(model, supplied.X)
    if _is_search(model):
        knots, coefs, intercepts = model._alphas, model.coef_path_, model.intercept_path_
    else:
        alpha = getattr(model, "alpha_", None) or getattr(model, "alpha", None) or 0.0
        knots, coefs, intercepts = [alpha], [model.coef_], [model.intercept_]
    options = {
        "family": _family(model),
        "convention": "glum",
        "intercept": bool(model.fit_intercept),
        "sample_weight": supplied.setting("sample_weight"),
        "offset": supplied.setting("offset"),
    }
    method = _method(model, sources)
    coefs, knots = np.array(coefs, float), np.array(knots, float)
    return StatedFit(method, X, supplied.y, knots, coefs, np.array(intercepts, float), options)


def _is_search(model: Estimator) -> bool:
    """Return whether the model holds a whole path of alphas, and not one fit."""
    return not class_name(model).endswith("CV") and bool(model.alpha_search)


def _family(model: Estimator) -> str | Family:
    distribution = model.family_instance
    name = class_name(distribution).removeprefix("glum.").removesuffix("Distribution").lower()
    link = class_name(model.link_instance).removeprefix("glum.").removesuffix("Link").lower()
    # glum's negative binomial has the variance mu + theta * mu^2.
    parameter = (
        1 / distribution.theta
        if name == "negativebinomial"
        else getattr(distribution, "power", np.nan)
    )
    return glm_family(_DISTRIBUTIONS.get(name, name), link, parameter)


def _design(model: Estimator, X: Design) -> tuple[Design, Indices]:
    """Return X with categories as glum's indicators, and the column of X that each comes from."""
    p = len(model.coef_)
    if getattr(model, "formula", None) is not None:
        matrix = model.X_model_spec_.get_model_matrix(X)
        places = [list(matrix.get_names()).index(name) for name in model.feature_names_]
        return matrix.toarray()[:, places], np.arange(p)
    if not numbers.is_pandas(X) or X.select_dtypes(["number", "bool"]).shape == X.shape:
        names = list(getattr(model, "feature_names_", ()))
        X = X[names] if numbers.is_pandas(X) and names and set(names) <= set(X.columns) else X
        if np.shape(X)[1:] != (p,):
            raise InputError(f"the model has {p} coefficients, but X has shape {np.shape(X)}")
        return X, np.arange(p)
    columns: dict[str, Column] = {}
    sources: dict[str, int] = {}
    for j, (name, values) in enumerate(X.items()):
        found = {str(name): values}
        if values.dtype.kind not in "biuf":
            label = partial(model.categorical_format.format, name=name)
            levels = values.astype("category").cat.categories
            found = {label(category=level): values == level for level in levels}
        columns |= found
        sources |= dict.fromkeys(found, j)
    if missing := [name for name in model.feature_names_ if name not in columns]:
        raise InputError(f"X gives no column {missing[0]!r}, which the model was fitted on")
    import pandas as pd

    names = list(model.feature_names_)
    return pd.DataFrame(columns, dtype=float)[names], np.array([sources[name] for name in names])


def _penalty(name: str, given: object, sources: Indices) -> Array:
    """Return P1 or P2 for the coefficients. One entry may serve all of a column's categories."""
    if given is None or isinstance(given, str):
        return np.ones(len(sources))
    values = design.dense(given) if sparse.issparse(given) else np.array(given, float)
    if len(values) == len(sources):
        return values
    if values.shape != (sources.max() + 1,):
        raise InputError(f"{name} of the model does not match the columns of X")
    return values[sources]


def _method(model: Estimator, sources: Indices) -> Method:
    """Return the penalty on the given columns, with scale_predictors folded into P1 and P2."""
    p = len(sources)
    ratio = float(getattr(model, "l1_ratio_", model.l1_ratio))
    P1, P2 = _penalty("P1", model.P1, sources), _penalty("P2", model.P2, sources)
    if model.scale_predictors:
        sds = np.where(np.asarray(model.col_stds_) > 0, model.col_stds_, 1.0)
        P1, P2 = P1 * sds, P2 * (sds**2 if P2.ndim == 1 else np.outer(sds, sds))
    sides = {"lower": (model.lower_bounds, -np.inf), "upper": (model.upper_bounds, np.inf)}
    lower, upper = (
        np.full(p, absent if given is None else given, float) for given, absent in sides.values()
    )
    is_limited = np.isfinite([lower, upper]).any()
    if model.A_ineq is not None or (P2.ndim == 2 and ratio < 1):
        quadratic = np.diag(P2) if P2.ndim == 1 else (P2 + P2.T) / 2
        rows = np.vstack([-np.eye(p), np.eye(p), *([] if model.A_ineq is None else [model.A_ineq])])
        limits = np.concatenate([-lower, upper, [] if model.b_ineq is None else model.b_ineq])
        return _general_method(ratio * P1, (1 - ratio) * quadratic, rows, limits)
    if ratio == 1 or (P2 == 1).all():
        return elastic_net(ratio, P1, **({"lower": lower, "upper": upper} if is_limited else {}))
    form = L1(ratio * P1, ridge_slope=1 - ratio, ridge_factors=P2)
    return OfForm(Boxed(form, lower, upper) if is_limited else form)


def _general_method(weights: Array, quadratic: Array, rows: Array, limits: Array) -> Method:
    """Return the penalty  weights'|b| + b' quadratic b / 2,  subject to  rows @ b <= limits."""
    eigenvalues, vectors = np.linalg.eigh(quadratic)
    root = (vectors * np.sqrt(eigenvalues.clip(0))).T
    finite = np.isfinite(limits)

    def glum_penalty(b: cp.Expression) -> cp.Expression:
        return weights @ cp.abs(b) + cp.sum_squares(root @ b) / 2

    def glum_constraints(b: cp.Expression) -> list[cp.Constraint]:
        return [rows[finite] @ b <= limits[finite]] if finite.any() else []

    return Custom(glum_penalty, glum_constraints)
