"""Held-out rows, and the scores that are not sums over those rows.

They are the area under the ROC curve (AUC), computed from ranks as the Mann-Whitney statistic; the
cross-validated partial likelihood of Cox's model; and any scorer of scikit-learn's. `losses` has
the scores that are sums.

References
----------
Hanley and McNeil (1982), "The meaning and use of the area under a receiver operating characteristic
(ROC) curve", Radiology 143.
Verweij and van Houwelingen (1993), "Cross-validation in survival analysis".
"""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Cox
from penalized_solvers import deadlines

from ..arguments import Design, Estimator, Scorer
from ..arrays import Array, Indices, Matrix
from ..data import Data, design, numbers
from ..data.row_data import RowData, take
from ..declarations.by_name import Observed
from ..errors import InputError


class Holdout(NamedTuple):
    """The rows on which candidates are scored, on the same scale as the coefficients."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array
    #: Their positions in the data, if they are a fold of it and not a separate validation set.
    positions: Indices | None = None
    #: For Cox's model, the family that holds their times.
    times: Cox | None = None
    row_data: RowData | None = None
    #: Whether X is on the user's scale, as a validation set is, and not on that of the penalty.
    is_unscaled: bool = False

    @classmethod
    def of(cls, data: Data, rows: Indices) -> "Holdout":
        """Return some rows of the data, with X on the penalty's scale and y as it was given."""
        assert data.given is not None
        y = data.given.y[rows]
        offset = data.given.offset[rows] + data.y_centre
        times = data.family.take(rows) if isinstance(data.family, Cox) else None
        X = design.take_rows(data.X, rows)
        weights = data.row_weights[rows]
        return cls(X, y, weights, offset, rows, times, take(data.row_data, rows))

    def observed(self, data: Data) -> Observed:
        """Return the rows as a user's loss asks for them, with X on the scale of the penalty."""

        def scaled_design() -> Array:
            X = design.dense(self.X)
            step = data.p // self.X.shape[1]
            return (X - data.centres[::step]) / data.scales[::step] if self.is_unscaled else X

        return Observed(scaled_design, self.y, self.weights, self.row_data or {})


def two_values(data: Data) -> Array | None:
    """Return the two values that y takes, in order, or None unless there are exactly two."""
    values = np.unique(data.y if data.given is None else data.given.y)
    return values if len(values) == 2 else None


def positive_class(data: Data, y: Array) -> Array:
    """Return 1 for each row of the positive class and 0 for the others, or a row's proportion."""
    if data.features.responses is not None:
        raise InputError(
            "the AUC is for family='binomial'. With family='multinomial', use scoring='roc_auc_ovr'"
        )
    if data.family.has_classes:
        return y
    if (labels := two_values(data)) is None:
        raise InputError("the AUC needs family='binomial', or y with two values")
    return 1.0 * (y == labels[1])


def auc(is_positive: Array, etas: Array, weights: Array) -> Array:
    """Return the area under the ROC curve for each row of `etas`, or NaN if there is one class.

    It is the probability that a positive row is ranked above a negative one, with ties counting
    half.
    """
    positives, negatives = weights * is_positive, weights * (1 - is_positive)
    if not (positives.any() and negatives.any()):
        return np.full(len(etas), np.nan)
    areas = []
    for eta in etas:
        deadlines.check()
        ranks = np.unique(eta, return_inverse=True)[1]
        tied = np.bincount(ranks, negatives)
        areas.append(np.bincount(ranks, positives) @ (np.cumsum(tied) - tied / 2))
    return np.array(areas) / (positives.sum() * negatives.sum())


@dataclass(frozen=True)
class Scoring:
    """A scikit-learn scorer, with the user's own X, whose held-out rows are passed to it."""

    scorer: Scorer
    X: Design

    @classmethod
    def of(cls, scorer: Scorer, X: Design) -> "Scoring":
        if isinstance(scorer, str):
            from sklearn.metrics import get_scorer_names

            if scorer not in (*get_scorer_names(), "concordance"):
                raise InputError(
                    f"scoring={scorer!r} is not in sklearn.metrics.get_scorer_names(), as "
                    "'roc_auc' and 'r2' are"
                )
            return cls(scorer, None)
        if not callable(scorer):
            raise InputError(f"scoring must be a scikit-learn scorer or its name, not {scorer!r}")
        X = numbers.as_pandas(X)
        return cls(scorer, X if X is None or numbers.is_pandas(X) else numbers.matrix(X))

    @property
    def name(self) -> str:
        scorer = self.scorer
        return scorer if isinstance(scorer, str) else getattr(scorer, "__name__", "score")

    def of_candidates(
        self,
        data: Data,
        rows: Holdout,
        etas: Array,
        coefs: Matrix,
        intercepts: Array,
        has_own_loss: bool,
    ) -> Array:
        """Return each candidate's score, of which higher is better.

        `coefs` and `intercepts` are on the scale of the rows. `has_own_loss` says whether the
        method has a loss of its own.
        """
        if self.scorer == "roc_auc":
            return auc(positive_class(data, rows.y), etas, rows.weights)
        from sklearn.metrics import get_scorer

        from .as_estimator import Classifier, Regressor

        classes = self._classes(data, has_own_loss)
        y = rows.y
        if classes is not None and data.family.has_classes:
            y = classes[y.astype(int) if y.ndim == 1 else y.argmax(axis=1)]
        if rows.positions is not None:
            coefs, intercepts = data.to_user(coefs, intercepts)
        if classes is not None and etas.ndim == 2 and classes[0] > classes[1]:
            # scikit-learn's scorers take the event to be the class that sorts last.
            classes = classes[::-1]
            etas = -etas
            coefs = -coefs
            intercepts = -intercepts
        kind = Regressor if classes is None else Classifier

        def scores(X: Design, y: Array, etas: Array, weights: Array) -> Array:
            scorer = get_scorer(self.scorer)
            shape = data.features.shape
            models = (
                kind(data, classes, X, eta, design.dense(coefs[[k]]).reshape(shape), intercepts[k])
                for k, eta in enumerate(etas)
            )
            return np.array([self._score_one(scorer, model, X, y, weights) for model in models])

        X = self._rows_for_scorer(data, rows)
        try:
            return scores(X, y, etas, rows.weights)
        except InputError:
            if classes is None or not len(absent := classes[~np.isin(classes, y)]):
                raise
        # Scorers such as the log loss learn the classes from y. So each class that these rows lack
        # is added, as a copy of the first row with a weight of zero.
        padded = np.append(np.arange(len(y)), np.zeros(len(absent), int))
        X = X.iloc[padded] if numbers.is_pandas(X) else X[padded]
        weights = np.append(rows.weights, np.zeros(len(absent)))
        return scores(X, np.append(y, absent), etas[:, padded], weights)

    def _classes(self, data: Data, has_own_loss: bool) -> np.ndarray | None:
        """Return the labels that the scorer expects, or None for regression.

        Scorers that are given by name expect 0, 1, ... A user's scorer expects the user's labels.
        """
        if not data.family.has_classes:
            return two_values(data) if has_own_loss else None
        classes = data.features.classes
        if classes is None or (data.y.ndim == 2 and not np.isin(data.y, (0, 1)).all()):
            return None  # Here y holds proportions.
        return np.array(range(len(classes)) if isinstance(self.scorer, str) else classes)

    def _rows_for_scorer(self, data: Data, rows: Holdout) -> Design:
        """Return the held-out rows of X. A named scorer never reads them, and gets zeros."""
        if self.X is None:
            return sparse.csr_array((len(rows.y), data.features.inputs))
        if rows.positions is None:
            return self.X
        positions = (
            rows.positions if data.kept is None else np.flatnonzero(data.kept)[rows.positions]
        )
        return self.X.iloc[positions] if numbers.is_pandas(self.X) else self.X[positions]

    def _score_one(
        self, scorer: Scorer, model: Estimator, X: Design, y: Array, weights: Array
    ) -> float:
        deadlines.check()
        if not model.is_finite:
            return -np.inf
        options = {} if (weights == 1).all() else {"sample_weight": weights}
        try:
            with warnings.catch_warnings():
                # An empty model predicts one class, which many scorers would warn of each time.
                warnings.filterwarnings("ignore", module="sklearn")
                return float(scorer(model, X, y, **options))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"the scorer {self.name} cannot score this fit: {error}") from error


def cross_validated_deviance(data: Data, positions: Indices, etas: Array) -> Array:
    """Return the deviance of all rows minus that of the training rows, per unit of test weight.

    This is the cross-validated partial likelihood of Verweij and van Houwelingen (1993), for Cox's
    model. A fold's own risk sets would be too small to score it alone.
    """
    others = np.delete(np.arange(len(data.y)), positions)
    weights = data.row_weights
    added = data.deviance(etas)
    if data.y[others].any():
        family = data.family.take(others)
        added -= family.total_deviance(data.y[others], etas[:, others], weights[others])
    return added / weights[positions].sum()
