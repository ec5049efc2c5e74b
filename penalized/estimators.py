"""scikit-learn estimators for any method."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from penalized_problems import Lasso
from penalized_problems.core import Method

from .api import Options, setup
from .arrays import Array
from .data import numbers
from .errors import InputError
from .results import Fit
from .routes import check_point
from .tuning import tune
from .tuning.surface import fastest_fit

_CHECKS: dict[str, Any] = {"accept_sparse": ["csc", "csr"], "dtype": np.float64}


class _Penalized(BaseEstimator):
    method: Method | None
    lam: float | str
    s: float | None
    cv: Any
    intercept: bool
    standardize: bool | None
    random_state: Any
    n_jobs: int | None

    def _method(self) -> Method:
        return Lasso() if self.method is None else self.method

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The method's settings appear as `method__name`."""
        params = super().get_params(deep)
        if deep and isinstance(self.method, Method):
            params |= {f"method__{name}": value for name, value in self.method.settings().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        nested = {
            key.removeprefix("method__"): params.pop(key)
            for key in list(params)
            if key.startswith("method__")
        }
        super().set_params(**params)
        current = self._method().settings() if nested else {}
        for name in nested.keys() - current.keys():
            raise InputError(
                f"Invalid parameter 'method__{name}': {self._method()} has {list(current)}"
            )
        changed = {name: value for name, value in nested.items() if value is not current[name]}
        if changed:
            self.method = dataclasses.replace(self._method(), **changed)
        return self

    def _validated(self, X: Any, *y: Any, **checks: Any) -> Any:
        """A frame is passed on as it is, so that its names and categories reach the method."""
        numbers.require_aligned(X, y=y[0] if y else None)
        X = numbers.as_pandas(X)
        if not numbers.is_pandas(X) or all(dtype.kind in "biuf" for dtype in X.dtypes):
            checked = validate_data(self, X, *y, **_CHECKS, **checks)
            return checked if not numbers.is_pandas(X) else (X, checked[1]) if y else X
        validate_data(self, X, reset=bool(y), skip_check_array=True)
        return (X, *y) if y else X

    def _solve(self, X: Any, y: Any, family: str, sample_weight: Any) -> Fit:
        method = self._method()
        options = Options(
            family=family,
            intercept=self.intercept,
            standardize=self.standardize,
            sample_weight=sample_weight,
        )
        if isinstance(self.lam, str):
            if self.s is not None:
                raise InputError(f"lam={self.lam!r} chooses s as well, so leave s as None")
            self.tuning_ = tune(
                method,
                X,
                y,
                self.lam,
                cv=self.cv,
                random_state=self.random_state,
                n_jobs=self.n_jobs,
                **options,
            )
            fit = self.tuning_.fit
        else:
            self.__dict__.pop("tuning_", None)
            fit = fastest_fit(setup(method, X, y, options), *check_point(method, self.lam, self.s))
        self.fit_, self.lam_, self.s_ = fit, fit.lam, fit.s
        return fit

    def _link(self, X: Any) -> Array:
        check_is_fitted(self, "fit_")
        return self.fit_.predict(self._validated(X, reset=False), kind="link")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class PenalizedRegressor(RegressorMixin, _Penalized):
    """Any method as a scikit-learn regressor, on the fastest certified engine.

    Parameters
    ----------
    method : the default is Lasso(). Its settings are parameters too, such as `method__psi`.
    lam : a number on this package's scale, or a rule of `tune`, such as "cv" or "bic".
    s : for a numeric lam.
    family : "gaussian" or "poisson".
    cv, random_state, n_jobs : as for `tune`.

    Attributes
    ----------
    coef_, intercept_, lam_, s_ : the solution, and where it is.
    fit_ : the `Fit`, with its certificate. `tuning_` holds the scores, if lam was a rule.
    """

    def __init__(
        self,
        method: Method | None = None,
        lam: float | str = "cv",
        s: float | None = None,
        *,
        family: str = "gaussian",
        cv: Any = 5,
        intercept: bool = True,
        standardize: bool | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.method, self.lam, self.s, self.family, self.cv = method, lam, s, family, cv
        self.intercept, self.standardize = intercept, standardize
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._validated(X, y, y_numeric=True)
        fit = self._solve(X, y, self.family, sample_weight)
        self.coef_, self.intercept_ = fit.coef.copy(), fit.intercept
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self, "fit_")
        return self.fit_.predict(self._validated(X, reset=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags


class PenalizedClassifier(ClassifierMixin, _Penalized):
    """Any method as a scikit-learn classifier for two classes, by logistic regression.

    The parameters and attributes are those of `PenalizedRegressor`, with `classes_`. For more
    classes, wrap it in scikit-learn's `OneVsRestClassifier`.
    """

    def __init__(
        self,
        method: Method | None = None,
        lam: float | str = "cv",
        s: float | None = None,
        *,
        cv: Any = 5,
        intercept: bool = True,
        standardize: bool | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.method, self.lam, self.s, self.cv = method, lam, s, cv
        self.intercept, self.standardize = intercept, standardize
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = self._validated(X, y)
        check_classification_targets(y)
        if type_of_target(y, input_name="y", raise_unknown=True) != "binary":
            raise InputError(
                "Only binary classification is supported. Use OneVsRestClassifier for more classes"
            )
        self.classes_, events = np.unique(y, return_inverse=True)
        fit = self._solve(X, events, "binomial", sample_weight)
        self.coef_, self.intercept_ = fit.coef[None].copy(), np.array([fit.intercept])
        return self

    def decision_function(self, X: Any) -> Array:
        return self._link(X)

    def predict_proba(self, X: Any) -> Array:
        eta = self._link(X)
        return special.expit(np.column_stack([-eta, eta]))

    def predict(self, X: Any) -> Any:
        events = self._link(X) > 0
        return self.classes_[events.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
