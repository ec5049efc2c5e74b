"""scikit-learn estimators for any method."""

import dataclasses
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from penalized_problems import Lasso
from penalized_problems.core import Method
from penalized_problems.core.losses import Cox, Family

from .api import Options, setup
from .arrays import Array
from .calls import public_call
from .data import numbers
from .data.response import sorted_labels
from .data.survival import read_survival
from .declarations.matrices import obstacle
from .errors import InputError
from .results import Fit
from .solving.drivers import check_point
from .tuning import tune
from .tuning.axes import restated
from .tuning.surface import fastest_fit

_CHECKS: dict[str, Any] = {"accept_sparse": ["csc", "csr"], "dtype": np.float64}
#: The parameters that go to `tune` as they are.
_TUNING = "cv", "one_se", "scoring", "fractions", "convention", "random_state", "n_jobs"


@dataclasses.dataclass(eq=False, repr=False)
class _Penalized(BaseEstimator):
    """One that was pickled before a parameter existed finds its default on the class."""

    method: Method | None = None
    lam: float | str = "cv"
    s: float | None = None
    _: dataclasses.KW_ONLY
    cv: Any = 5
    intercept: bool = True
    standardize: bool | None = None
    random_state: Any = 0
    n_jobs: int | None = None
    one_se: bool = False
    scoring: Any = None
    fractions: Any = None
    convention: str | None = None

    def _method(self) -> Method:
        return Lasso() if self.method is None else self.method

    @property
    def _takes_matrices(self) -> bool:
        return isinstance(method := self._method(), Method) and obstacle(method) is None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The method's settings appear as `method__name`."""
        params = super().get_params(deep)
        if deep and isinstance(self.method, Method):
            params |= {f"method__{name}": value for name, value in self.method.settings().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        keys = [key for key in params if key.startswith("method__")]
        nested = {key.removeprefix("method__"): params.pop(key) for key in keys}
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
        X, y = numbers.as_pandas(X), tuple(map(numbers.as_pandas, y))
        names = list(getattr(self, "feature_names_in_", ()))
        if not y and names and numbers.is_pandas(X) and set(names) <= set(X.columns):
            X = X[names]
        if not numbers.is_pandas(X) or all(dtype.kind in "biuf" for dtype in X.dtypes):
            checked = validate_data(self, X, *y, **_CHECKS, **checks)
            return checked if not numbers.is_pandas(X) else (X, checked[1]) if y else X
        validate_data(self, X, reset=bool(y), skip_check_array=True)
        return (X, *y) if y else X

    def _rows(self, X: Any, y: Any, **columns: Any) -> dict[str, Any]:
        """Row labels are compared before validation takes them off."""
        numbers.require_aligned(X, y=y, cv=self.cv, **columns)
        return columns

    def _solve(
        self, X: Any, y: Any, family: Any, sample_weight: Any, groups: Any, offset: Any
    ) -> Fit:
        method = self._method()
        options = Options(family=family, intercept=self.intercept, standardize=self.standardize)
        options |= Options(sample_weight=sample_weight, offset=offset)
        if isinstance(self.lam, str):
            if self.s is not None:
                raise InputError(f"lam={self.lam!r} chooses s as well, so leave s as None")
            settings = {name: getattr(self, name) for name in _TUNING}
            best = self.tuning_ = tune(method, X, y, self.lam, groups=groups, **settings, **options)
            self.fit_, self.lam_, self.s_ = best.fit, best.lam, best.s
        else:
            self.__dict__.pop("tuning_", None)
            self.lam_, self.s_ = check_point(method, self.lam, self.s)
            with public_call("Solving"):
                route, factor = restated(setup(method, X, y, options), self.convention)
                self.fit_ = fastest_fit(route, factor * self.lam_, factor * self.s_)
        return self.fit_

    def _predict(self, X: Any, offset: Any, kind: str) -> Array:
        check_is_fitted(self, "fit_")
        return self.fit_.predict(self._validated(X, reset=False), offset, kind=kind)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PenalizedRegressor(RegressorMixin, _Penalized):
    """Any method as a scikit-learn regressor, on the fastest certified engine.

    Parameters
    ----------
    method : the default is Lasso(). Its settings are parameters too, such as `method__psi`.
    lam : a number on this package's scale, or a rule of `tune`, such as "cv" or "bic".
    s : for a numeric lam.
    family : as for `solve`. For Cox's model, y holds the times and events, `predict` gives relative
        risks, and `fit_.survival` curves.
    cv, one_se, scoring, fractions, random_state, n_jobs : as for `tune`.
    convention : the package on whose scale lam, s, `lam_` and `s_` are, as for `tune`.

    `fit` takes `groups`, which stay together in the folds, and an `offset`. Predictions then need
    an offset too.

    Attributes
    ----------
    coef_, intercept_, lam_, s_ : the solution, and where it is. A Gaussian y may have K columns,
        and `coef_` is then (K, p), as in scikit-learn.
    fit_ : the `Fit`, with its certificate. `tuning_` holds the scores, if lam was a rule.
    """

    family: str | Family = "gaussian"

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, offset: Any = None
    ) -> Self:
        rows = self._rows(X, y, sample_weight=sample_weight, groups=groups, offset=offset)
        if self._is_cox:  # scikit-learn would not know what to make of y
            X = self._validated(X, np.zeros(np.shape(X)[:1]))[0]
        else:
            given = numbers.as_pandas(y)
            several = self.family == "gaussian" and np.asarray(given).shape[1:] not in ((), (1,))
            X, y = self._validated(X, given, y_numeric=True, multi_output=several)
            y = given if several and numbers.is_pandas(given) else y  # with the responses' names
        fit = self._solve(X, y, self.family, **rows)
        self.coef_, self.intercept_ = fit.coef.T.copy(), fit.intercept + 0.0
        return self

    def predict(self, X: Any, offset: Any = None) -> Array:
        return self._predict(X, offset, "mean")

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """R squared, or for Cox's model, Harrell's concordance."""
        numbers.require_aligned(X, y=y, sample_weight=sample_weight)
        if self._is_cox:
            return _concordance(y, self._predict(X, offset, "link"), sample_weight)
        return r2_score(numbers.as_pandas(y), self.predict(X, offset), sample_weight=sample_weight)

    @property
    def _is_cox(self) -> bool:
        return getattr(self.family, "name", self.family) == Cox.name

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        name = getattr(self.family, "name", self.family)
        tags.target_tags.multi_output = self.family == "gaussian" and self._takes_matrices
        tags.target_tags.positive_only = name not in ("gaussian", "quantile")
        return tags


def _concordance(y: Any, eta: Array, sample_weight: Any) -> float:
    family, events = read_survival(Cox("breslow"), y)
    events, n = numbers.vector(events, "y", len(eta)), len(eta)
    weights = np.ones(n) if sample_weight is None else sample_weight
    return family.concordance(events, eta, numbers.vector(weights, "sample_weight", n))


class PenalizedClassifier(ClassifierMixin, _Penalized):
    """Any method as a scikit-learn classifier: binomial for two classes, multinomial for more.

    The parameters and attributes are those of `PenalizedRegressor`, with `classes_`. For K > 2
    classes, `coef_` is (K, p), and an offset has a column for each of `classes_`.
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, offset: Any = None
    ) -> Self:
        rows = self._rows(X, y, sample_weight=sample_weight, groups=groups, offset=offset)
        X, y = self._validated(X, y)
        check_classification_targets(y)
        kind = type_of_target(y, input_name="y", raise_unknown=True)
        self.classes_ = np.unique(y := np.asarray(y))
        if kind == "binary":
            fit = self._solve(X, y, "binomial", **rows)
            self.coef_ = self._sign * fit.coef[None]
            self.intercept_ = self._sign * np.array([fit.intercept])
            return self
        if (reason := obstacle(self._method())) is not None:
            raise InputError(
                f"Only binary classification is supported. {self._method()} is not defined for "
                f"family='multinomial': {reason}. Wrap it in OneVsRestClassifier"
            )
        self._order = np.argsort(np.array(sorted_labels(y), y.dtype))
        fit = self._solve(X, y, "multinomial", **rows | {"offset": self._reordered(offset)})
        self.coef_, self.intercept_ = fit.coef.T[self._order], fit.intercept[self._order]
        return self

    def _reordered(self, offset: Any) -> Any:
        """From the order of `classes_` to that of the fit, unless its columns have their names."""
        offset = numbers.as_pandas(offset)
        is_named = numbers.is_pandas(offset) and set(offset.columns) == set(self.classes_)
        if is_named or np.shape(offset)[1:] != self.classes_.shape:
            return offset
        return np.asarray(offset)[:, np.argsort(self._order)]

    @property
    def _sign(self) -> int:
        """scikit-learn sorts labels such as "9" and "10" as text, and the fit as numbers."""
        classes = self.fit_.classes
        return -1 if classes and classes[::-1] == tuple(self.classes_) else 1

    def decision_function(self, X: Any, offset: Any = None) -> Array:
        """The log-odds of `classes_[1]`; or for more classes, a column for each."""
        check_is_fitted(self, "fit_")
        if len(self.classes_) > 2:
            return self._predict(X, self._reordered(offset), "link")[:, self._order]
        return self._predict(X, offset, "link") * self._sign

    def predict_proba(self, X: Any, offset: Any = None) -> Array:
        eta = self.decision_function(X, offset)
        if eta.ndim == 2:
            return special.softmax(eta, axis=1)
        return special.expit(np.column_stack([-eta, eta]))

    def predict(self, X: Any, offset: Any = None) -> Any:
        eta = self.decision_function(X, offset)
        return self.classes_[eta.argmax(axis=1) if eta.ndim == 2 else 1 * (eta > 0)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The accuracy."""
        numbers.require_aligned(X, y=y, sample_weight=sample_weight)
        labels = self.predict(X, offset)
        return accuracy_score(numbers.as_pandas(y), labels, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._takes_matrices
        return tags
