"""State the problem of a fitted estimator of scikit-learn, celer or skglm.

They keep their coefficients in the same way. A function for each class reads its settings.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from penalized_problems import Custom, GroupLasso, Lar, Lasso, Mcp, Ridge, Scad
from penalized_problems.core import Method
from penalized_problems.core.losses import Cox, Quantile

from ..arguments import Column, Estimator, Numbers, Setting
from ..arrays import Array, Indices
from ..data import numbers
from ..errors import InputError
from ..results.fit import Intercept
from .families import glm_family
from .r_data import labelled
from .stated import (
    StatedFit,
    Supplied,
    as_fitted,
    class_name,
    elastic_net,
    indicators,
    require_fitted,
    with_constant,
)

#: An estimator, or one of skglm's penalties: whichever object holds the penalty's settings.
_Settings: TypeAlias = Estimator


@dataclass(frozen=True)
class _FittedProblem:
    """The problem that an estimator solved. `knot` is its lam, on the scale of `convention`."""

    method: Method
    knot: float
    convention: str = "penalized"
    options: dict[str, Any] = field(default_factory=dict)


def read_estimator(model: Estimator, supplied: Supplied) -> StatedFit:
    """Return the fit of an estimator whose class is one of `CLASSES`."""
    require_fitted(model)
    if getattr(model, "jitter", None):
        raise InputError(
            f"{class_name(model)} with jitter adds noise to y and does not keep it, so its problem "
            "cannot be rebuilt"
        )
    coef, intercept = _coefficients(model)
    X = as_fitted(model, supplied.X, len(coef))
    y = np.asarray(supplied.y)
    y = y[:, 0] if y.shape[1:] == (1,) else y
    if (classes := getattr(model, "classes_", None)) is not None:
        y = indicators(y, classes)
    problem = CLASSES[class_name(model)](model, len(coef))
    if coef.ndim == 2:
        problem = _for_a_matrix(model, problem)
    given_weights = supplied.setting("sample_weight")
    options: dict[str, Any] = {
        "intercept": bool(getattr(model, "fit_intercept", True)),
        "sample_weight": _row_weights(model, y, given_weights),
        "convention": problem.convention,
        **problem.options,
    }
    if _solver(model) == "liblinear" and options["intercept"]:
        # liblinear penalises the intercept, as the coefficient of a constant column.
        scaling = _unless_deprecated(model, "intercept_scaling", 1.0)
        X = with_constant(X, scaling)
        coef = np.append(coef, intercept / scaling)
        options["intercept"] = False
        intercept = 0.0
    if classes is not None and y.ndim == 2:
        y = labelled(y, classes, X, given_weights)
    return StatedFit(problem.method, X, y, [problem.knot], coef[None], [intercept], options)


def _solver(model: Estimator) -> object:
    """Return the solver that ran. From scikit-learn 1.10 the setting may be "auto"."""
    return getattr(model, "solver_", getattr(model, "solver", None))


def _unless_deprecated(model: Estimator, setting: str, default: Setting) -> Setting:
    """Return a setting, or `default` if scikit-learn has retired it and the user left it alone."""
    value = getattr(model, setting, default)
    return default if isinstance(value, str) and value == "deprecated" else value


def _coefficients(model: Estimator) -> tuple[Array, Intercept]:
    """Return the coefficients and the intercept, with a column for each response or class."""
    coef = model.coef_.toarray() if sparse.issparse(model.coef_) else model.coef_
    coef = np.atleast_2d(np.asarray(coef, float))
    if len(coef) > 1:
        return coef.T, np.ravel(getattr(model, "intercept_", 0.0)) + np.zeros(len(coef))
    return coef[0], float(np.ravel(getattr(model, "intercept_", 0.0))[0])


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


# --- The problem of each kind of estimator ---

_Reader = Callable[[Estimator, int], _FittedProblem]
#: For each known class, as "package.Class", the function that reads its settings.
CLASSES: dict[str, _Reader] = {}


def _reads(**classes: str) -> Callable[[_Reader], _Reader]:
    """Return a decorator that registers a reader for the named classes of each package."""

    def register(read: _Reader) -> _Reader:
        for package, names in classes.items():
            CLASSES.update({f"{package}.{name}": read for name in names.split()})
        return read

    return register


def _chosen(model: Estimator, setting: str, default: Setting = None) -> Setting:
    """Return the value of a setting that cross-validation picked, or else the one that was set."""
    value: Setting = getattr(model, f"{setting}_", getattr(model, setting, default))
    if len(set(np.ravel(value))) > 1:
        raise InputError(
            f"{class_name(model)} has its own {setting} for each response or class, so its fits "
            "are separate problems: verify them one at a time"
        )
    return value if value is None else float(np.ravel(value)[0])


def _lasso_or_elastic_net(settings: _Settings, l1_ratio: float) -> Method:
    positive = bool(getattr(settings, "positive", False))
    return elastic_net(l1_ratio, getattr(settings, "weights", None), positive=positive)


@_reads(sklearn="Lasso LassoCV ElasticNet ElasticNetCV LassoLars LassoLarsCV LassoLarsIC")
@_reads(celer="Lasso LassoCV ElasticNet ElasticNetCV")
@_reads(skglm="Lasso WeightedLasso ElasticNet SparseLogisticRegression")
def _elastic_net(model: Estimator, p: int) -> _FittedProblem:
    method = _lasso_or_elastic_net(model, _chosen(model, "l1_ratio", 1.0))
    package = class_name(model).partition(".")[0]
    family = "gaussian" if getattr(model, "classes_", None) is None else "binomial"
    return _FittedProblem(method, _chosen(model, "alpha"), package, {"family": family})


def _for_a_matrix(model: Estimator, problem: _FittedProblem) -> _FittedProblem:
    """Return the problem for a matrix of coefficients, which for a classifier is multinomial."""
    if getattr(model, "classes_", None) is None:
        return problem
    is_joint = class_name(model).startswith("sklearn.") and _solver(model) != "liblinear"
    if not is_joint or getattr(model, "multi_class", None) == "ovr":
        raise InputError(
            f"{class_name(model)} fits each class against the rest here, so its fits are separate "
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
    return _FittedProblem(GroupLasso(np.arange(p), np.ones(p), l1_ratio=ratio), alpha, "sklearn")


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
            f"{class_name(model)} with refit=False averages fits, which solves no problem"
        )
    penalty = getattr(model, "penalty", "elasticnet")
    ratios = {"l1": 1.0, "l2": 0.0, None: 0.0}
    ratio = ratios[penalty] if penalty in ratios else _l1_ratio(model)
    # scikit-learn 1.10 replaced C by alpha, which is 1 / C.
    uses_c = not hasattr(model, "alpha_") and (
        hasattr(model, "C_") or _unless_deprecated(model, "C", None)
    )
    lam = 0.0 if penalty is None else 1 / _chosen(model, "C") if uses_c else _chosen(model, "alpha")
    return _FittedProblem(_lasso_or_elastic_net(model, ratio), lam, options={"family": "binomial"})


def _l1_ratio(model: Estimator) -> float:
    ratio = model.l1_ratio_ if hasattr(model, "l1_ratio_") else model.l1_ratio
    return float(np.ravel(ratio)[0] or 0.0)


@_reads(sklearn="PoissonRegressor GammaRegressor TweedieRegressor")
def _glm(model: Estimator, p: int) -> _FittedProblem:
    power = {"PoissonRegressor": 1, "GammaRegressor": 2}.get(type(model).__name__) or model.power
    link = getattr(model, "link", "log")
    link = ("log" if power > 0 else "identity") if link == "auto" else link
    # They have an l1_ratio from scikit-learn 1.10.
    method = elastic_net(getattr(model, "l1_ratio", 0.0))
    options = {"family": glm_family("tweedie", link, power)}
    return _FittedProblem(method, model.alpha, "sklearn", options)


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
    datafit = class_name(model.datafit).removeprefix("skglm.")
    penalty = class_name(model.penalty).removeprefix("skglm.")
    family = _DATAFITS.get(datafit.removesuffix("Group"))
    if family is None or penalty not in _PENALTIES:
        part = f"datafit {datafit}" if family is None else f"penalty {penalty}"
        raise InputError(f"verify_model does not know the {part} of {class_name(model)}")
    options = {"family": family, "intercept": bool(getattr(model.solver, "fit_intercept", False))}
    return _FittedProblem(
        _PENALTIES[penalty](model.penalty, p), model.penalty.alpha, "skglm", options
    )
