"""Present one candidate as a fitted scikit-learn estimator, which is what a scorer expects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from ..arguments import Design
from ..arrays import Array
from ..data import Data


@dataclass(eq=False, repr=False)
class _FittedCandidate(BaseEstimator):
    """A candidate. `eta` is its linear predictor, with any offset, for the held-out rows `X`."""

    data: Data
    #: The labels in an array, or None for regression.
    classes_: Any
    X: Design
    eta: Array
    coef_: Array
    intercept_: float

    @property
    def is_finite(self) -> bool:
        """Whether every predicted mean is finite."""
        with np.errstate(over="ignore"):
            return bool(np.isfinite(self.data.family.mean(self.eta)).all())

    def _link(self, X: Design) -> Array:
        """Return the linear predictor. A scorer may ask about other rows than the held-out ones."""
        if X is self.X:
            return self.eta
        eta = self.data.features.match(X) @ self.coef_ + self.intercept_
        return eta + self.data.features.offset_for(X, None, len(eta), None, self.data.family)


class Regressor(RegressorMixin, _FittedCandidate):
    """A candidate that predicts the mean response."""

    def predict(self, X: Design) -> Array:
        return self.data.family.mean(self._link(X))


class Classifier(ClassifierMixin, _FittedCandidate):
    """A candidate that predicts one of `classes_`."""

    def decision_function(self, X: Design) -> Array:
        """Return a column for each class, or for two classes one that favours the second."""
        if (eta := self._link(X)).ndim == 2:
            return eta if eta.shape[1] > 2 else eta[:, 1] - eta[:, 0]
        return eta - (0.0 if self.data.family.has_classes else self.classes_.mean())

    def predict(self, X: Design) -> np.ndarray:
        decisions = self.decision_function(X)
        best = decisions.argmax(axis=1) if decisions.ndim == 2 else 1 * (decisions > 0)
        return self.classes_[best]

    def predict_proba(self, X: Design) -> Array:
        if not self.data.family.has_classes:
            raise ValueError("a loss of your own gives no probabilities")
        eta = self._link(X)
        return self.data.family.mean(eta if eta.ndim == 2 else np.column_stack([-eta, eta]))
