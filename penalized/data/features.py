"""The columns that a model was fitted on, and how new data are matched to them."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Matrix
from ..errors import InputError
from . import numbers


@dataclass(frozen=True)
class Features:
    """`labels` are a frame's column names. `identity` says that X was None."""

    count: int
    labels: tuple[Hashable, ...] | None = None
    identity: bool = False

    @classmethod
    def learn(cls, X: Any) -> tuple["Features", Matrix]:
        if numbers.is_pandas(X, "Series"):
            X = X.to_frame()
        labels = _labels(X)
        values = numbers.matrix(X)
        return cls(values.shape[1], labels), values

    @cached_property
    def names(self) -> Sequence[Hashable]:
        return self.labels or tuple(f"x{j}" for j in range(self.count))

    def name(self, j: int | np.integer) -> Hashable:
        return self.labels[j] if self.labels else f"x{j}"

    def match(self, X: Any) -> Matrix:
        """New rows with the fitted columns, in the fitted order."""
        if X is None and self.identity:
            return sparse.eye_array(self.count, format="csc")
        if numbers.is_pandas(X, "Series"):
            X = X.to_frame() if self.count == 1 else X.to_frame().T
        if self.labels is not None and (given := _labels(X)) is not None:
            missing = [label for label in self.labels if label not in set(given)]
            if missing:
                raise InputError(f"X lacks the fitted columns {missing}")
            X = X[list(self.labels)]
        values = numbers.matrix(X)
        if values.shape[1] != self.count:
            raise InputError(f"X has {values.shape[1]} columns, but the fit has {self.count}")
        return values


def _labels(X: Any) -> tuple[Hashable, ...] | None:
    if not numbers.is_pandas(X):
        return None
    repeated = [label for label, times in Counter(X.columns).items() if times > 1]
    if repeated:
        raise InputError(f"X has more than one column named {repeated[0]!r}")
    return tuple(X.columns)
