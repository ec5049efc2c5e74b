"""Scores that are no sum over rows: the AUC, those of censored times, and scikit-learn's."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Cox
from penalized_solvers import deadlines

from ..arrays import Array, Indices, Matrix
from ..data import Data, design, numbers
from ..errors import InputError


class Holdout(NamedTuple):
    """Rows on the scale of some `Data`."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array
    #: Where they are in the data, if they are rows of it.
    places: Indices | None = None
    #: For Cox's model, the family that holds their times.
    times: Cox | None = None

    @classmethod
    def of(cls, data: Data, rows: Indices) -> "Holdout":
        assert data.given is not None
        y, offset = data.given.y[rows], data.given.offset[rows] + data.y_centre
        times = data.family.take(rows) if isinstance(data.family, Cox) else None
        return cls(design.take_rows(data.X, rows), y, data.row_weights[rows], offset, rows, times)


def two_values(data: Data) -> Array | None:
    values = np.unique(data.y if data.given is None else data.given.y)
    return values if len(values) == 2 else None


def events(data: Data, y: Array) -> Array:
    """For each row, the share of it that is of the positive class."""
    if data.features.responses is not None:
        raise InputError(
            "the AUC is for family='binomial'. With family='multinomial', use scoring='roc_auc_ovr'"
        )
    if data.family.has_classes:
        return y
    if (labels := two_values(data)) is None:
        raise InputError("the AUC needs family='binomial', or y with two values")
    return 1.0 * (y == labels[1])


def auc(events: Array, etas: Array, weights: Array) -> Array:
    """The chance that an event is ranked above a non-event, with ties counting half."""
    hits, misses = weights * events, weights * (1 - events)
    if not (hits.any() and misses.any()):
        return np.full(len(etas), np.nan)
    areas = []
    for eta in etas:
        deadlines.check()
        ranks = np.unique(eta, return_inverse=True)[1]
        level = np.bincount(ranks, misses)
        areas.append(np.bincount(ranks, hits) @ (np.cumsum(level) - level / 2))
    return np.array(areas) / (hits.sum() * misses.sum())


@dataclass(frozen=True)
class Scoring:
    """A scorer, and X as the user gave it, from which the scorer is shown the held-out rows."""

    scorer: Any
    X: Any

    @classmethod
    def of(cls, scorer: Any, X: Any) -> "Scoring":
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

    def scores(
        self, data: Data, rows: Holdout, etas: Array, coefs: Matrix, intercepts: Array, is_own: bool
    ) -> Array:
        """Higher is better. `coefs` and `intercepts` are on the scale of the rows.

        `is_own` says whether the method has a loss of its own.
        """
        if self.scorer == "roc_auc":
            return auc(events(data, rows.y), etas, rows.weights)
        from sklearn.metrics import get_scorer

        from .frozen import Classifier, Regressor

        classes, y = self._classes(data, is_own), rows.y
        if classes is not None and data.family.has_classes:
            y = classes[y.astype(int) if y.ndim == 1 else y.argmax(axis=1)]
        if rows.places is not None:
            coefs, intercepts = data.to_user(coefs, intercepts)
        kind, X = Regressor if classes is None else Classifier, self._shown(data, rows)
        shape = data.features.shape
        models = (
            kind(data, classes, X, eta, design.dense(coefs[[k]]).reshape(shape), intercepts[k])
            for k, eta in enumerate(etas)
        )
        return np.array([self._one(get_scorer(self.scorer), m, X, y, rows) for m in models])

    def _classes(self, data: Data, own_loss: bool) -> Any:
        """Scorers that go by name expect the labels 0, 1, ... A user's expects the user's."""
        if not data.family.has_classes:
            return two_values(data) if own_loss else None
        classes = data.features.classes
        if classes is None or (data.y.ndim == 2 and not np.isin(data.y, (0, 1)).all()):
            return None  # y holds proportions
        return np.array(range(len(classes)) if isinstance(self.scorer, str) else classes)

    def _shown(self, data: Data, rows: Holdout) -> Any:
        if self.X is None:
            return sparse.csr_array((len(rows.y), data.features.inputs))
        if rows.places is None:
            return self.X
        places = rows.places if data.kept is None else np.flatnonzero(data.kept)[rows.places]
        return self.X.iloc[places] if numbers.is_pandas(self.X) else self.X[places]

    def _one(self, scorer: Any, model: Any, X: Any, y: Array, rows: Holdout) -> float:
        deadlines.check()
        if not model.is_finite:
            return -np.inf
        weights = {} if (rows.weights == 1).all() else {"sample_weight": rows.weights}
        try:
            with warnings.catch_warnings():
                # An empty model predicts one class, which many scorers would warn of each time.
                warnings.filterwarnings("ignore", module="sklearn")
                return float(scorer(model, X, y, **weights))
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"the scorer {self.name} cannot score this fit: {error}") from error


def added_deviance(data: Data, places: Indices, etas: Array) -> Array:
    """What some rows add to the deviance of all the others, for each unit of their weight.

    Verweij and van Houwelingen (1993). A fold's own risk sets would be too small to tell much.
    """
    others, weights = np.delete(np.arange(len(data.y)), places), data.row_weights
    added = data.deviance(etas)
    if data.y[others].any():
        family = data.family.take(others)
        added -= family.total_deviance(data.y[others], etas[:, others], weights[others])
    return added / weights[places].sum()
