"""A smooth family's loss, as our own solver sees it: a correction to half a sum of squares."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...data import Data, design

#: A row that curves less than this, against the usual, could hide a fit that runs off for ever.
_FLAT = 1e-8
#: The most that one step may change a linear predictor.
_STRIDE = 4.0


@dataclass(frozen=True)
class Likelihood:
    """Of  u = X (beta, level) - y,  for the X and y given here, near the empty model it is u'u / 2.

    The level is counted from the empty model's.
    """

    data: Data
    X: Array
    y: Array
    root: float

    @classmethod
    def of(cls, data: Data) -> "Likelihood":
        empty = data.curvature(data.eta(np.zeros(data.p), data.null_level))
        root, X = float(np.sqrt(empty.diagonal.mean())), design.dense(data.X)
        X = np.column_stack([X, np.ones(len(X))]) if data.intercept else X
        return cls(data, root * X, empty.residuals / root, root)

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        data = self.data
        eta = (u + self.y) / self.root + (data.null_level + data.offset)
        curvature = data.family.curvature(data.y, eta, data.row_weights)
        return curvature.residuals / -self.root, curvature.diagonal / self.root**2

    def room(self, du: Array) -> float:
        """The share of a step that can be trusted."""
        return float(_STRIDE * self.root / np.abs(du).max(initial=_STRIDE * self.root))

    def is_curved(self, u: Array) -> bool:
        return bool(self.derivatives(u)[1].min() > _FLAT)
