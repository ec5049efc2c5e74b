"""`verify_model`: judge a fitted estimator of scikit-learn, celer or skglm.

Each known class of estimator has a reader, which states the problem that the estimator's settings
describe as one of our methods. The fitted coefficients then go to `verify`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems import Custom, ElasticNet, GroupLasso, Lar, Lasso, Mcp, Ridge, Scad
from penalized_problems.core import Method
from penalized_problems.core.losses import Cox, Quantile
from penalized_solvers.tolerances import CERTIFICATE, NEAR

from .api import verify
from .arguments import Column, Design, Estimator, Numbers, Response, Setting, documented
from .arrays import Array, Indices
from .data import numbers
from .errors import InputError
from .grading import GradedReport
from .results.fit import Intercept

#: An estimator, or one of skglm's penalties: whichever object holds the penalty's settings.
_Settings: TypeAlias = Estimator


@dataclass(frozen=True)
class _FittedProblem:
    """The problem that an estimator solved. `knot` is its lam, on the scale of `convention`."""

    method: Method
    knot: float
    convention: str = "penalized"
    options: dict[str, Any] = field(default_factory=dict)


@documented
def verify_model(
    fitted: Estimator,
    X: Design,
    y: Response,
    *,
    sample_weight: Column = None,
    tolerance: float = CERTIFICATE,
    near: float = NEAR,
) -> GradedReport:
    """Judge a fitted scikit-learn, celer or skglm estimator on the problem that it states.

    Parameters
    ----------
    fitted : estimator
        A fitted linear model, such as scikit-learn's ``Lasso`` or ``LogisticRegression``. A
        pipeline or a search is judged by its final estimator.
    X : array-like, DataFrame or sparse matrix of shape (n, p)
        The predictors that it was fitted to.
    y : array-like of shape (n,) or (n, K)
        The response that it was fitted to.
    sample_weight : array-like of shape (n,), optional
        The weights that it was fitted with.
    tolerance : float, default 1e-8
        The largest relative violation of the optimality conditions that counts as "optimal".
    near : float, default 0.0001
        The largest relative objective gap, and infeasibility, that counts as "near".

    Returns
    -------
    GradedReport
        The report of `verify`. Its lam is the estimator's alpha, or 1 / C.

    Raises
    ------
    InputError
        If the estimator is not fitted or is of an unknown class, or the data do not match it.
    SolveError
        If no verdict can be reached.

    Examples
    --------
    >>> import penalized as pz
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import LassoLars
    >>> X, y = load_diabetes(return_X_y=True)
    >>> pz.verify_model(LassoLars(alpha=0.1).fit(X, y), X, y).verdict
    'optimal'
    """
    numbers.require_aligned(X, y=y, sample_weight=sample_weight)
    model, X = _final_estimator(fitted, numbers.as_pandas(X))
    read = _READERS.get(_class_name(model))
    if read is None:
        raise InputError(
            f"verify_model does not know {_class_name(model)}. State its problem as a method, and "
            "pass its coefficients to verify"
        )
    coef, intercept = _coefficients(model)
    X, y = _as_fitted(model, X, len(coef)), _response(model, y)
    problem = read(model, len(coef))
    if coef.ndim == 2:
        problem = _for_a_matrix(model, problem)
    options: dict[str, Any] = {
        "intercept": bool(getattr(model, "fit_intercept", True)),
        "standardize": False,
        "sample_weight": _row_weights(model, y, sample_weight),
        **problem.options,
    }
    if getattr(model, "solver", None) == "liblinear" and options["intercept"]:
        # liblinear penalises the intercept, as the coefficient of a constant column.
        X = _with_constant(X, model.intercept_scaling)
        coef = np.append(coef, intercept / model.intercept_scaling)
        options["intercept"], intercept = False, 0.0
    if numbers.is_pandas(y):  # The indicators were made here, so they need the rows' labels.
        y.index = next((v.index for v in (X, sample_weight) if hasattr(v, "iloc")), y.index)
    options |= {"convention": problem.convention, "between": False}
    rows = [problem.knot], [coef], [intercept]
    return verify(problem.method, X, y, *rows, tolerance=tolerance, near=near, **options)


def _class_name(thing: object) -> str:
    """Return "package.Class" for the exact class, since a subclass may solve another problem."""
    if isinstance(thing, type):
        raise InputError(f"give a fitted estimator, not the class {thing.__name__}")
    return f"{type(thing).__module__.partition('.')[0]}.{type(thing).__name__}"


def _final_estimator(model: Estimator, X: Design) -> tuple[Estimator, Design]:
    """Return the estimator inside any pipelines and searches, and X as that estimator saw it."""
    if hasattr(model, "best_estimator_"):
        return _final_estimator(model.best_estimator_, X)
    if _class_name(model) == "sklearn.Pipeline":
        if not hasattr(model[-1], "n_features_in_") and not hasattr(model[-1], "coef_"):
            raise InputError("the pipeline is not fitted: call its fit first")
        return _final_estimator(model[-1], model[:-1].transform(X) if len(model) > 1 else X)
    return model, X


def _coefficients(model: Estimator) -> tuple[Array, Intercept]:
    """Return the coefficients and the intercept, with a column for each response or class."""
    if getattr(model, "coef_", None) is None:
        raise InputError(f"{_class_name(model)} is not fitted: call its fit first")
    coef = model.coef_.toarray() if sparse.issparse(model.coef_) else model.coef_
    coef = np.atleast_2d(np.asarray(coef, float))
    if len(coef) > 1:
        return coef.T, np.ravel(getattr(model, "intercept_", 0.0)) + np.zeros(len(coef))
    return coef[0], float(np.ravel(getattr(model, "intercept_", 0.0))[0])


def _as_fitted(model: Estimator, X: Design, p: int) -> Design:
    """Return X with its columns in the fitted order, and with any categories as numbers."""
    if numbers.is_pandas(X):
        names = list(getattr(model, "feature_names_in_", X.columns))
        if missing := [name for name in names if name not in X.columns]:
            raise InputError(f"X lacks the column {missing[0]!r}, which the model was fitted on")
        X = X[names]
        X = X.astype(dict.fromkeys(X.select_dtypes("category"), float))
    if np.shape(X)[1:] != (p,):
        raise InputError(f"the model has {p} coefficients, but X has shape {np.shape(X)}")
    return X


def _response(model: Estimator, y: Response) -> Response:
    """Return y as numbers: 0 and 1 for two classes, and a column of indicators for each of more."""
    values = np.asarray(y)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if getattr(model, "classes_", None) is None:
        return values
    if not (known := np.isin(values, model.classes_)).all():
        raise InputError(f"y holds {values[~known].tolist()[0]!r}, which is no class of the model")
    if len(model.classes_) == 2:
        return 1.0 * (values == model.classes_[-1])
    import pandas as pd

    return pd.DataFrame(1.0 * (values[:, None] == model.classes_), columns=model.classes_)


def _row_weights(model: Estimator, y: Array, given: Column) -> Column:
    """Return the weight of each row: the given one, times the estimator's weight of its class."""
    given = np.full(len(y), given) if np.isscalar(given) else given
    by_class = getattr(model, "class_weight", None)
    if by_class is None:
        return given
    from sklearn.utils.class_weight import compute_class_weight

    rows = np.ones(len(y)) if given is None else numbers.vector(given, "sample_weight", len(y))
    classes = model.classes_
    codes = y.astype(int) if y.ndim == 1 else np.argmax(y, axis=1)
    weights = compute_class_weight(by_class, classes=classes, y=classes[codes], sample_weight=rows)
    return rows * weights[codes]


def _with_constant(X: Design, value: float) -> Design:
    """Return X with one more column, which holds `value` in every row."""
    column = np.full((X.shape[0] if hasattr(X, "shape") else len(X), 1), float(value))
    if numbers.is_pandas(X):
        return X.assign(**{"(Intercept)": column[:, 0]})
    return sparse.hstack([X, column]) if sparse.issparse(X) else np.hstack([X, column])


# --- The problem of each kind of estimator ---

_Reader = Callable[[Estimator, int], _FittedProblem]
_READERS: dict[str, _Reader] = {}


def _reads(**classes: str) -> Callable[[_Reader], _Reader]:
    """Return a decorator that registers a reader for the named classes of each package."""

    def register(read: _Reader) -> _Reader:
        for package, names in classes.items():
            _READERS.update({f"{package}.{name}": read for name in names.split()})
        return read

    return register


def _chosen(model: Estimator, setting: str, default: Setting = None) -> Setting:
    """Return the value of a setting that cross-validation picked, or else the one that was set."""
    value: Setting = getattr(model, f"{setting}_", getattr(model, setting, default))
    if len(set(np.ravel(value))) > 1:
        raise InputError(
            f"{_class_name(model)} has its own {setting} for each response or class, so its fits "
            "are separate problems: verify them one at a time"
        )
    return value if value is None else float(np.ravel(value)[0])


def _lasso_or_elastic_net(settings: _Settings, l1_ratio: float) -> Method:
    weights = getattr(settings, "weights", None)
    positive = bool(getattr(settings, "positive", False))
    if l1_ratio == 1:
        return Lasso(weights, positive)
    return ElasticNet(l1_ratio=l1_ratio, weights=weights, positive=positive)


@_reads(sklearn="Lasso LassoCV ElasticNet ElasticNetCV LassoLars LassoLarsCV LassoLarsIC")
@_reads(celer="Lasso LassoCV ElasticNet ElasticNetCV")
@_reads(skglm="Lasso WeightedLasso ElasticNet SparseLogisticRegression")
def _elastic_net(model: Estimator, p: int) -> _FittedProblem:
    method = _lasso_or_elastic_net(model, _chosen(model, "l1_ratio", 1.0))
    package = _class_name(model).partition(".")[0]
    family = "gaussian" if getattr(model, "classes_", None) is None else "binomial"
    return _FittedProblem(method, _chosen(model, "alpha"), package, {"family": family})


def _for_a_matrix(model: Estimator, problem: _FittedProblem) -> _FittedProblem:
    """Return the problem for a matrix of coefficients, which for a classifier is multinomial."""
    if getattr(model, "classes_", None) is None:
        return problem
    is_joint = _class_name(model).startswith("sklearn.") and model.solver != "liblinear"
    if not is_joint or getattr(model, "multi_class", None) == "ovr":
        raise InputError(
            f"{_class_name(model)} fits each class against the rest here, so its fits are separate "
            "problems: verify them one at a time"
        )
    return replace(problem, options=problem.options | {"family": "multinomial"})


@_reads(sklearn="MultiTaskLasso MultiTaskLassoCV MultiTaskElasticNet MultiTaskElasticNetCV")
@_reads(celer="MultiTaskLasso MultiTaskLassoCV", skglm="MultiTaskLasso")
def _multi_task(model: Estimator, p: int) -> _FittedProblem:
    """Read a multi-task model. With one response a row's norm is |b|, so it is a plain lasso."""
    ratio, alpha = _chosen(model, "l1_ratio", 1.0), _chosen(model, "alpha")
    if len(model.coef_) == 1 or ratio == 0:
        return _FittedProblem(_lasso_or_elastic_net(model, ratio), alpha, "sklearn")
    if ratio == 1:
        return _FittedProblem(GroupLasso(np.arange(p), np.ones(p)), alpha, "sklearn")
    return _FittedProblem(Custom(partial(_multi_task_elastic_net, ratio)), alpha, "sklearn")


def _multi_task_elastic_net(ratio: float, B: cp.Expression) -> cp.Expression:
    return ratio * cp.sum(cp.norm(B, 2, axis=1)) + (1 - ratio) / 2 * cp.sum_squares(B)


@_reads(sklearn="Lars LarsCV")
def _least_angle(model: Estimator, p: int) -> _FittedProblem:
    """Read least-angle regression, which stops after a number of steps, at its last alpha."""
    alpha = model.alpha_ if hasattr(model, "alpha_") else np.ravel(model.alphas_)[-1]
    return _FittedProblem(Lar(), float(alpha), "sklearn")


@_reads(sklearn="Ridge RidgeCV LinearRegression")
def _ridge(model: Estimator, p: int) -> _FittedProblem:
    return _FittedProblem(_lasso_or_elastic_net(model, 0.0), _chosen(model, "alpha", 0.0))


@_reads(sklearn="LogisticRegression LogisticRegressionCV", celer="LogisticRegression")
def _logistic(model: Estimator, p: int) -> _FittedProblem:
    if not getattr(model, "refit", True):
        raise InputError(
            f"{_class_name(model)} with refit=False averages fits, which solves no problem"
        )
    penalty = getattr(model, "penalty", "elasticnet")
    ratios = {"l1": 1.0, "l2": 0.0, None: 0.0}
    ratio = ratios[penalty] if penalty in ratios else _l1_ratio(model)
    lam = 0.0 if penalty is None else 1 / _chosen(model, "C")
    return _FittedProblem(_lasso_or_elastic_net(model, ratio), lam, options={"family": "binomial"})


def _l1_ratio(model: Estimator) -> float:
    ratio = model.l1_ratio_ if hasattr(model, "l1_ratio_") else model.l1_ratio
    return float(np.ravel(ratio)[0] or 0.0)


@_reads(sklearn="PoissonRegressor GammaRegressor")
def _glm(model: Estimator, p: int) -> _FittedProblem:
    family = type(model).__name__.removesuffix("Regressor").lower()
    return _FittedProblem(Ridge(), model.alpha, "sklearn", {"family": family})


@_reads(sklearn="QuantileRegressor")
def _quantile(model: Estimator, p: int) -> _FittedProblem:
    return _FittedProblem(Lasso(), model.alpha, "sklearn", {"family": Quantile(model.quantile)})


@_reads(skglm="CoxEstimator")
def _cox(model: Estimator, p: int) -> _FittedProblem:
    options = {"family": Cox(model.method)}
    return _FittedProblem(
        _lasso_or_elastic_net(model, model.l1_ratio), model.alpha, "skglm", options
    )


@_reads(skglm="SqrtLasso")
def _square_root(model: Estimator, p: int) -> _FittedProblem:
    return _FittedProblem(Custom(cp.norm1, loss=cp.norm2), model.alpha)


def _group_labels(groups: Numbers, p: int) -> Indices:
    """Return each column's group, from one common size, a size for each, or lists of columns."""
    if not hasattr(groups, "__len__"):
        return np.arange(p) // (groups or 1)
    if np.isscalar(groups[0]):
        return np.repeat(np.arange(len(groups)), groups)
    labels = np.full(p, -1)
    for number, columns in enumerate(groups):
        labels[list(columns)] = number
    if labels.min() < 0 or sum(map(len, groups)) != p:
        raise InputError("verify_model needs groups that hold each column exactly once")
    return labels


def _grouped(settings: _Settings, labels: Indices) -> Method:
    weights = getattr(settings, "weights", None)
    method = GroupLasso(labels, np.ones(labels.max() + 1) if weights is None else weights)
    if getattr(settings, "positive", False):
        return Custom(method.regularizer, lambda b: [b >= 0])
    return method


@_reads(celer="GroupLasso GroupLassoCV", skglm="GroupLasso")
def _group_lasso(model: Estimator, p: int) -> _FittedProblem:
    return _FittedProblem(
        _grouped(model, _group_labels(model.groups, p)), _chosen(model, "alpha"), "sklearn"
    )


def _mcp(settings: _Settings) -> Method:
    if settings.positive or getattr(settings, "weights", None) is not None:
        raise InputError("verify_model does not know skglm's MCP with weights or positive=True")
    return Mcp(settings.gamma)


@_reads(skglm="MCPRegression")
def _mcp_regression(model: Estimator, p: int) -> _FittedProblem:
    return _FittedProblem(_mcp(model), model.alpha, "skglm")


_PENALTIES: dict[str, Callable[[_Settings, int], Method]] = {
    "L1": lambda penalty, p: _lasso_or_elastic_net(penalty, 1.0),
    "WeightedL1": lambda penalty, p: _lasso_or_elastic_net(penalty, 1.0),
    "L1_plus_L2": lambda penalty, p: _lasso_or_elastic_net(penalty, penalty.l1_ratio),
    "L2": lambda penalty, p: Ridge(),
    "MCPenalty": lambda penalty, p: _mcp(penalty),
    "SCAD": lambda penalty, p: Scad(penalty.gamma),
    "WeightedGroupL2": lambda penalty, p: _grouped(
        penalty, _group_labels(np.split(penalty.grp_indices, penalty.grp_ptr[1:-1]), p)
    ),
}
_DATAFITS = {
    "Quadratic": "gaussian",
    "Logistic": "binomial",
    "Poisson": "poisson",
    "Gamma": "gamma",
}


@_reads(skglm="GeneralizedLinearEstimator")
def _composed(model: Estimator, p: int) -> _FittedProblem:
    """Read skglm's estimator that combines any datafit with any penalty."""
    datafit = _class_name(model.datafit).removeprefix("skglm.")
    penalty = _class_name(model.penalty).removeprefix("skglm.")
    family = _DATAFITS.get(datafit.removesuffix("Group"))
    if family is None or penalty not in _PENALTIES:
        part = f"datafit {datafit}" if family is None else f"penalty {penalty}"
        raise InputError(f"verify_model does not know the {part} of {_class_name(model)}")
    options = {"family": family, "intercept": bool(getattr(model.solver, "fit_intercept", False))}
    return _FittedProblem(
        _PENALTIES[penalty](model.penalty, p), model.penalty.alpha, "skglm", options
    )
