"""scikit-learn estimators for any method: `PenalizedRegressor` and `PenalizedClassifier`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from penalized_problems import ElasticNet, Lasso, LeastSquares
from penalized_problems.core import Method
from penalized_problems.core.losses import Cox, Family
from penalized_problems.core.pickling import State

from .api import Options, setup
from .arguments import (
    ClassWeights,
    Column,
    Columns,
    Design,
    Folds,
    Numbers,
    Response,
    Scorer,
    Seed,
    Setting,
    documented,
)
from .arrays import Array
from .calls import public_call
from .data import numbers
from .data.response import Label, sorted_labels
from .data.survival import read_survival
from .declarations import is_built_in
from .declarations.matrices import obstacle
from .errors import InputError
from .restating import restated
from .results import Fit
from .solving.drivers import check_point
from .tuning import tune
from .tuning.surface import fastest_fit

_VALIDATION: dict[str, Any] = {"accept_sparse": ["csc", "csr"], "dtype": np.float64}
#: The parameters that go to `tune` as they are.
_TUNING = "cv", "one_se", "scoring", "fractions", "convention", "random_state", "n_jobs"


@dataclasses.dataclass(eq=False, repr=False)
class _SharedEstimator(BaseEstimator):
    """The parameters and the fitting that both estimators share.

    The defaults are class attributes, so an estimator that was pickled before some parameter
    existed still finds a value for it.
    """

    method: Method | None = None
    lam: float | str | Sequence[float] = "cv"
    s: float | None = None
    _: dataclasses.KW_ONLY
    cv: Folds = 5
    intercept: bool = True
    standardize: bool | None = None
    random_state: Seed = 0
    n_jobs: int | None = None
    one_se: bool = False
    scoring: Scorer = None
    fractions: Numbers = None
    convention: str | None = None
    params: Mapping[str, Sequence[Setting]] | None = None
    lams: Numbers = None
    l1_ratio: Numbers = None

    def __getstate__(self) -> State:
        return State(super().__getstate__())

    def _method(self) -> Method:
        if self.method is not None:
            return self.method
        return Lasso() if self.l1_ratio is None else ElasticNet(l1_ratio=1.0)

    def _method_and_params(self) -> tuple[Method, Mapping[str, Sequence[Setting]] | None]:
        """Return the method and the settings to tune, with `l1_ratio` put into one or the other."""
        method = self._method()
        if self.l1_ratio is None:
            return method, self.params
        if "l1_ratio" not in method.settings() or "l1_ratio" in (self.params or ()):
            raise InputError(
                f"l1_ratio needs a method that has one, such as ElasticNet, and no l1_ratio in "
                f"params, but the method is {method}"
            )
        if np.ndim(self.l1_ratio) == 0:
            return method._with(l1_ratio=self.l1_ratio), self.params
        return method, {**(self.params or {}), "l1_ratio": list(self.l1_ratio)}

    @property
    def penalty(self) -> str | None:
        """The word "l1" if the method selects, so that `SelectFromModel` keeps what it selects."""
        fit = getattr(self, "fit_", None)
        method = self._method() if fit is None else fit.method
        if not isinstance(method, Method) or isinstance(method, LeastSquares):
            return None
        has_zeros = fit is not None and len(fit.support) < len(fit.coef)
        return "l1" if (method.degree <= 1 if is_built_in(method) else has_zeros) else None

    @property
    def feature_importances_(self) -> Array:
        """For each column of X, the sum of |coef| times standard deviation over its terms."""
        check_is_fitted(self, "fit_")
        sources = self.fit_._features.sources
        magnitudes = self.fit_._effects.sum(axis=1)[: len(sources)]
        return np.bincount(sources, magnitudes).astype(float)

    @property
    def _takes_matrices(self) -> bool:
        return isinstance(method := self._method(), Method) and obstacle(method) is None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the estimator's parameters.

        Parameters
        ----------
        deep : bool, default True
            Whether to include the method's own settings, as ``method__name``.

        Returns
        -------
        dict
            The value of each parameter, by name.

        Examples
        --------
        >>> import penalized as pz
        >>> pz.PenalizedRegressor(pz.Oscar(0.1)).get_params()["method__psi"]
        0.1
        """
        params = super().get_params(deep)
        if deep and isinstance(self.method, Method):
            params |= {f"method__{name}": value for name, value in self.method.settings().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set the estimator's parameters.

        Parameters
        ----------
        **params
            New values by name. ``method__name`` changes one of the method's own settings.

        Returns
        -------
        self
            The estimator.

        Raises
        ------
        ValueError
            If there is no parameter of some name.

        Examples
        --------
        >>> import penalized as pz
        >>> pz.PenalizedRegressor(pz.Oscar(0.1)).set_params(method__psi=0.5).method.psi
        0.5
        """
        keys = [key for key in params if key.startswith("method__")]
        nested = {key.removeprefix("method__"): params.pop(key) for key in keys}
        super().set_params(**params)
        current = self._method().settings() if nested else {}
        changed = {k: v for k, v in nested.items() if k not in current or v is not current[k]}
        try:
            self.method = self._method()._with(**changed) if changed else self.method
        except InputError as error:
            names = ", ".join(f"'method__{name}'" for name in sorted(changed.keys() - current))
            if not names:
                raise
            raise InputError(f"Invalid parameter {names}: {error}") from None
        return self

    def _validated(self, X: Design, *y: Response, **checks: Any) -> Any:
        """Validate X, and y if it is given, as scikit-learn does, and return them.

        A frame is returned as a frame, so that its names and categories reach the method.
        """
        X = numbers.as_pandas(X)
        y = tuple(map(numbers.as_pandas, y))
        names = list(getattr(self, "feature_names_in_", ()))
        if not y and names and numbers.is_pandas(X) and set(names) <= set(X.columns):
            X = X[names]
        if not numbers.is_pandas(X) or all(dtype.kind in "biuf" for dtype in X.dtypes):
            checked = validate_data(self, X, *y, **_VALIDATION, **checks)
            if not numbers.is_pandas(X):
                return checked
            return (X, checked[1]) if y else X
        validate_data(self, X, reset=bool(y), skip_check_array=True)
        return (X, *y) if y else X

    def _aligned(self, X: Design, y: Response, **columns: Column) -> dict[str, Column]:
        """Check that row labels agree, before validation removes them, and return `columns`."""
        numbers.require_aligned(X, y=y, cv=self.cv, **columns)
        return columns

    def _solve(
        self,
        X: Design,
        y: Response,
        family: str | Family,
        groups: Column,
        **given: Any,
    ) -> Fit:
        """Tune or solve, set the attributes that both estimators have, and return the fit.

        `given` are further options of `solve`.
        """
        method, params = self._method_and_params()
        options = Options(family=family, intercept=self.intercept, standardize=self.standardize)
        options |= cast(Options, given)
        is_list = not isinstance(self.lam, str) and np.ndim(self.lam) > 0
        if self.lams is not None and not isinstance(self.lam, str):
            raise InputError("lams are the values among which a rule chooses, so lam must name one")
        if is_list or isinstance(self.lam, str):
            if self.s is not None:
                raise InputError(f"lam={self.lam!r} chooses s as well, so leave s as None")
            settings = {name: getattr(self, name) for name in _TUNING}
            settings |= (
                {"by": "cv", "lams": self.lam} if is_list else {"by": self.lam, "lams": self.lams}
            )
            best = tune(method, X, y, groups=groups, params=params, **settings, **options)
            self.tuning_ = best
            self.fit_ = best.fit
            self.lam_ = best.lam
            self.s_ = best.s
            chosen_method = best.least.method
        else:
            if params is not None:
                raise InputError(
                    "params and a list of l1_ratio are chosen together with lam, so lam must name "
                    "a rule or be a list. To fix a setting, use set_params(method__name=value)"
                )
            self.__dict__.pop("tuning_", None)
            self.lam_, self.s_ = check_point(method, self.lam, self.s)
            with public_call("Solving"):
                driver, scale = restated(setup(method, X, y, options), self.convention)
                fit = fastest_fit(driver, scale.to_ours(self.lam_), scale.to_ours(self.s_))
                self.fit_ = fit._on_our_scale(scale.knowing(self.lam_, self.s_))
            chosen_method = method
        self.l1_ratio_ = chosen_method.settings().get("l1_ratio")
        return self.fit_

    def _predict(self, X: Design, offset: Column, kind: str, exposure: Column = None) -> Array:
        check_is_fitted(self, "fit_")
        X = self._validated(X, reset=False)
        return self.fit_.predict(X, offset, kind=kind, exposure=exposure)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@documented
@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class PenalizedRegressor(RegressorMixin, _SharedEstimator):
    """Any method as a scikit-learn regressor, solved by the fastest engine and certified.

    Parameters
    ----------
    {estimator}
    family : str or Family, default "gaussian"
        The loss, as for `solve`. For Cox's model, y holds the times and events, `predict` gives
        relative risks, and ``fit_.survival`` gives survival curves.
    event : label, optional
        The status that means an event in Cox's model, or the binomial class that is modelled.

    Attributes
    ----------
    coef_ : ndarray of shape (p,) or (K, p)
        The coefficients, with a row for each of K Gaussian responses, as in scikit-learn.
    intercept_ : float or ndarray of shape (K,)
        The intercept.
    lam_, s_ : float
        Where the problem was solved.
    l1_ratio_ : float or None
        The method's l1_ratio, as it was given or chosen, if it has one.
    feature_importances_ : ndarray
        The size of each column's standardised coefficients, with a categorical one counted once.
        For such a frame, give `SelectFromModel` this name as its `importance_getter`.
    fit_ : Fit
        The solution, with its certificate and its attempts.
    tuning_ : Tuning
        The scores of all the candidates. It exists only if `lam` names a rule.

    Examples
    --------
    >>> import penalized as pz
    >>> model = pz.PenalizedRegressor(pz.Lasso(), lam=0).fit([[1], [2], [3]], [2, 4, 6])
    >>> model.predict([[10]]).round(6)
    array([20.])
    """

    family: str | Family = "gaussian"
    event: Label = None

    def fit(
        self,
        X: Design,
        y: Response,
        sample_weight: Column = None,
        *,
        groups: Column = None,
        offset: Column = None,
        exposure: Column = None,
        row_data: Columns = None,
    ) -> Self:
        """Fit the model, choosing lam first if `lam` names a rule.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n, p)
            The predictors.
        y : array-like of shape (n,) or (n, K)
            The response, or K Gaussian responses, or times and events for Cox's model.
        sample_weight : array-like of shape (n,), optional
            Nonnegative weights of the rows.
        groups : array-like of shape (n,), optional
            A label for each row. Rows with the same label stay together in the folds.
        offset : array-like of shape (n,) or (n, K), optional
            A known term of the linear predictor. Predictions then need an offset too.
        exposure : array-like of shape (n,), optional
            For counts, the time or population over which each was observed. Predictions then need
            an exposure too.
        row_data : mapping of str to array-like, or DataFrame, optional
            The arrays that the method's own functions ask for. scikit-learn's searches split a
            DataFrame among their folds, but not a mapping.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If a parameter or the data are not valid.
        SolveError
            If no answer can be certified.

        Examples
        --------
        >>> import penalized as pz
        >>> model = pz.PenalizedRegressor(lam=0).fit([[1], [2], [3]], [2, 4, 6])
        >>> model.coef_.round(6)
        array([2.])
        """
        rows = self._aligned(
            X,
            y,
            sample_weight=sample_weight,
            groups=groups,
            offset=offset,
            exposure=exposure,
            row_data=row_data,
        )
        if self._is_cox:  # scikit-learn cannot validate times with events.
            X = self._validated(X, np.zeros(np.shape(X)[:1]))[0]
        else:
            given = numbers.as_pandas(y)
            several = self.family == "gaussian" and np.asarray(given).shape[1:] not in ((), (1,))
            X, y = self._validated(X, given, y_numeric=True, multi_output=several)
            y = given if several and numbers.is_pandas(given) else y  # A frame keeps the names.
        fit = self._solve(X, y, self.family, event=self.event, **rows)
        self.coef_ = fit.coef.T.copy()
        self.intercept_ = fit.intercept + 0.0  # Adding 0.0 copies an array.
        return self

    def predict(self, X: Design, offset: Column = None, exposure: Column = None) -> Array:
        """Predict the mean response of new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.
        exposure : array-like of shape (m,), optional
            Their exposure, if the fit had one.

        Returns
        -------
        ndarray of shape (m,) or (m, K)
            The means, or for Cox's model the relative risks.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> model = pz.PenalizedRegressor(lam=0).fit([[1], [2], [3]], [2, 4, 6])
        >>> model.predict([[10]]).round(6)
        array([20.])
        """
        return self._predict(X, offset, "mean", exposure)

    def score(
        self,
        X: Design,
        y: Response,
        sample_weight: Column = None,
        offset: Column = None,
        exposure: Column = None,
    ) -> float:
        """Score the predictions for new rows. Higher is better.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        y : array-like of length m
            Their true responses.
        sample_weight : array-like of shape (m,), optional
            Their weights.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.
        exposure : array-like of shape (m,), optional
            Their exposure, if the fit had one.

        Returns
        -------
        float
            R squared, or for Cox's model Harrell's concordance index.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> model = pz.PenalizedRegressor(lam=0).fit([[1], [2], [3]], [2, 4, 6])
        >>> round(model.score([[0], [10]], [0, 20]), 6)
        1.0
        """
        numbers.require_aligned(X, y=y, sample_weight=sample_weight)
        if self._is_cox:
            return _concordance(
                y, self._predict(X, offset, "link", exposure), sample_weight, self.event
            )
        means = self.predict(X, offset, exposure)
        return r2_score(numbers.as_pandas(y), means, sample_weight=sample_weight)

    @property
    def _is_cox(self) -> bool:
        return getattr(self.family, "name", self.family) == Cox.name

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        name = getattr(self.family, "name", self.family)
        tags.target_tags.multi_output = self.family == "gaussian" and self._takes_matrices
        tags.target_tags.positive_only = name not in ("gaussian", "quantile")
        return tags


def _concordance(y: Response, eta: Array, sample_weight: Column, event: Label) -> float:
    family, events = read_survival(Cox("breslow"), y, event)
    events = numbers.vector(events, "y", len(eta))
    n = len(eta)
    weights = np.ones(n) if sample_weight is None else sample_weight
    return family.concordance(events, eta, numbers.vector(weights, "sample_weight", n))


@documented
@dataclasses.dataclass(eq=False, repr=False)
class PenalizedClassifier(ClassifierMixin, _SharedEstimator):
    """Any method as a scikit-learn classifier: binomial for two classes, multinomial for more.

    Parameters
    ----------
    {estimator}
    class_weight : "balanced" or mapping, optional
        A factor on the sample weights of each class, as for `solve`.

    Attributes
    ----------
    classes_ : ndarray of shape (K,)
        The labels, sorted. For K > 2, an offset has a column for each, in this order.
    coef_ : ndarray of shape (1, p) or (K, p)
        The coefficients: one row for two classes, and otherwise a row for each class.
    intercept_ : ndarray of shape (1,) or (K,)
        The intercepts.
    lam_, s_ : float
        Where the problem was solved.
    l1_ratio_ : float or None
        The method's l1_ratio, as it was given or chosen, if it has one.
    feature_importances_ : ndarray
        The size of each column's standardised coefficients, with a categorical one counted once.
        For such a frame, give `SelectFromModel` this name as its `importance_getter`.
    fit_ : Fit
        The solution, with its certificate and its attempts.
    tuning_ : Tuning
        The scores of all the candidates. It exists only if `lam` names a rule.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[1], [2], [3], [4]], ["no", "no", "yes", "yes"]
    >>> pz.PenalizedClassifier(pz.Lasso(), lam=0.1).fit(X, y).predict([[0], [5]]).tolist()
    ['no', 'yes']
    """

    class_weight: ClassWeights = dataclasses.field(default=None, kw_only=True)

    def fit(
        self,
        X: Design,
        y: Response,
        sample_weight: Column = None,
        *,
        groups: Column = None,
        offset: Column = None,
        row_data: Columns = None,
    ) -> Self:
        """Fit the model, choosing lam first if `lam` names a rule.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n, p)
            The predictors.
        y : array-like of shape (n,)
            The class labels.
        sample_weight : array-like of shape (n,), optional
            Nonnegative weights of the rows.
        groups : array-like of shape (n,), optional
            A label for each row. Rows with the same label stay together in the folds.
        offset : array-like of shape (n,) or (n, K), optional
            A known term of the linear predictor. Predictions then need an offset too.
        row_data : mapping of str to array-like, or DataFrame, optional
            The arrays that the method's own functions ask for. scikit-learn's searches split a
            DataFrame among their folds, but not a mapping.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If a parameter or the data are not valid.
        SolveError
            If no answer can be certified.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [0], [0], [1], [1], [1]], ["no", "no", "yes", "no", "yes", "yes"]
        >>> model = pz.PenalizedClassifier(lam=0).fit(X, y)
        >>> model.coef_.round(3)  # The odds ratio is 4.
        array([[1.386]])
        """
        rows = self._aligned(
            X, y, sample_weight=sample_weight, groups=groups, offset=offset, row_data=row_data
        )
        X, y = self._validated(X, y)
        check_classification_targets(y)
        kind = type_of_target(y, input_name="y", raise_unknown=True)
        self.classes_ = np.unique(y := np.asarray(y))
        if kind == "binary":
            fit = self._solve(X, y, "binomial", class_weight=self.class_weight, **rows)
            self.coef_ = self._sign * fit.coef[None]
            self.intercept_ = self._sign * np.array([fit.intercept])
            return self
        if (reason := obstacle(self._method())) is not None:
            raise InputError(
                f"Only binary classification is supported. {self._method()} is not defined for "
                f"family='multinomial': {reason}. Wrap it in OneVsRestClassifier"
            )
        # `_order` takes the fit's order of classes to that of `classes_`.
        self._order = np.argsort(np.array(sorted_labels(y), y.dtype))
        rows["offset"] = self._reordered(offset)
        fit = self._solve(X, y, "multinomial", class_weight=self.class_weight, **rows)
        self.coef_ = fit.coef.T[self._order]
        self.intercept_ = fit.intercept[self._order]
        return self

    def _reordered(self, offset: Column) -> Column:
        """Return an offset with its columns in the fit's order of classes, not that of `classes_`.

        A frame whose columns are named after the classes is matched by name later, and is left
        alone.
        """
        offset = numbers.as_pandas(offset)
        is_named = numbers.is_pandas(offset) and set(offset.columns) == set(self.classes_)
        if is_named or np.shape(offset)[1:] != self.classes_.shape:
            return offset
        return np.asarray(offset)[:, np.argsort(self._order)]

    @property
    def _sign(self) -> int:
        """-1 if the fit has the two classes in the reverse order of `classes_`, and otherwise 1.

        scikit-learn sorts labels such as "9" and "10" as text, but the fit sorts them as numbers.
        """
        classes = self.fit_.classes
        return -1 if classes and classes[::-1] == tuple(self.classes_) else 1

    def decision_function(self, X: Design, offset: Column = None) -> Array:
        """Return the linear predictor of new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.

        Returns
        -------
        ndarray of shape (m,) or (m, K)
            The log-odds of ``classes_[1]``, or for K > 2 a column for each class.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [0], [0], [1], [1], [1]], ["no", "no", "yes", "no", "yes", "yes"]
        >>> model = pz.PenalizedClassifier(lam=0).fit(X, y)
        >>> model.decision_function([[1]]).round(3)  # The odds are 2 to 1.
        array([0.693])
        """
        check_is_fitted(self, "fit_")
        if len(self.classes_) > 2:
            return self._predict(X, self._reordered(offset), "link")[:, self._order]
        return self._predict(X, offset, "link") * self._sign

    def predict_proba(self, X: Design, offset: Column = None) -> Array:
        """Predict the probability of each class for new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.

        Returns
        -------
        ndarray of shape (m, K)
            A column for each of `classes_`.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [0], [0], [1], [1], [1]], ["no", "no", "yes", "no", "yes", "yes"]
        >>> model = pz.PenalizedClassifier(lam=0).fit(X, y)
        >>> model.predict_proba([[1]]).round(3)
        array([[0.333, 0.667]])
        """
        eta = self.decision_function(X, offset)
        if eta.ndim == 2:
            return special.softmax(eta, axis=1)
        return special.expit(np.column_stack([-eta, eta]))

    def predict(self, X: Design, offset: Column = None) -> np.ndarray:
        """Predict the class of new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.

        Returns
        -------
        ndarray of shape (m,)
            The likeliest label of each row.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [0], [0], [1], [1], [1]], ["no", "no", "yes", "no", "yes", "yes"]
        >>> model = pz.PenalizedClassifier(lam=0).fit(X, y)
        >>> model.predict([[0], [1]]).tolist()
        ['no', 'yes']
        """
        eta = self.decision_function(X, offset)
        return self.classes_[eta.argmax(axis=1) if eta.ndim == 2 else 1 * (eta > 0)]

    def score(
        self, X: Design, y: Response, sample_weight: Column = None, offset: Column = None
    ) -> float:
        """Return the accuracy of the predictions for new rows.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (m, p)
            The new rows.
        y : array-like of length m
            Their true labels.
        sample_weight : array-like of shape (m,), optional
            Their weights.
        offset : array-like of shape (m,) or (m, K), optional
            Their offset, if the fit had one.

        Returns
        -------
        float
            The weighted fraction of rows that are classified correctly.

        Raises
        ------
        NotFittedError
            If `fit` has not been called.
        ValueError
            If X does not match the fitted columns.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [0], [0], [1], [1], [1]], ["no", "no", "yes", "no", "yes", "yes"]
        >>> model = pz.PenalizedClassifier(lam=0).fit(X, y)
        >>> round(model.score(X, y), 3)
        0.667
        """
        numbers.require_aligned(X, y=y, sample_weight=sample_weight)
        labels = self.predict(X, offset)
        return accuracy_score(numbers.as_pandas(y), labels, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self._takes_matrices
        return tags
