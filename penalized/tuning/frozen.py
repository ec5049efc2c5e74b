"""One candidate as a fitted scikit-learn estimator, for a scorer to question."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from ..arrays import Array
from ..data import Data


@dataclass(eq=False, repr=False)
class _Frozen(BaseEstimator):
    """`eta` is its linear predictor, with any offset, for the held-out rows `X`."""

    data: Data
    classes_: Any
    X: Any
    eta: Array
    coef_: Array
    intercept_: float

    @property
    def is_finite(self) -> bool:
        with np.errstate(over="ignore"):
            return bool(np.isfinite(self.data.family.mean(self.eta)).all())

    def _link(self, X: Any) -> Array:
        if X is self.X:
            return self.eta
        eta = self.data.features.match(X) @ self.coef_ + self.intercept_
        return eta + self.data.features.offset_for(X, None, len(eta))


class Regressor(RegressorMixin, _Frozen):
    def predict(self, X: Any) -> Array:
        return self.data.family.mean(self._link(X))


class Classifier(ClassifierMixin, _Frozen):
    def decision_function(self, X: Any) -> Array:
        """For two classes, one column that favours the second."""
        if (eta := self._link(X)).ndim == 2:
            return eta if eta.shape[1] > 2 else eta[:, 1] - eta[:, 0]
        return eta - (0.0 if self.data.family.has_classes else self.classes_.mean())

    def predict(self, X: Any) -> Any:
        merits = self.decision_function(X)
        return self.classes_[merits.argmax(axis=1) if merits.ndim == 2 else 1 * (merits > 0)]

    def predict_proba(self, X: Any) -> Array:
        if not self.data.family.has_classes:
            raise ValueError("a loss of your own gives no probabilities")
        eta = self._link(X)
        return self.data.family.mean(eta if eta.ndim == 2 else np.column_stack([-eta, eta]))
