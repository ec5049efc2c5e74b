"""A smooth family's negative log-likelihood, as a function for our own interior-point solver.

The solver's program has the term u'u / 2, for  u = X (beta, intercept) - y.  The X and y here are
scaled and shifted so that this term matches the likelihood, to second order, near the model that
has only an intercept. The solver then replaces its gradient and Hessian by the true ones.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...data import Data, design

#: A row whose curvature is less than this fraction of the usual may be a sign of separation.
_LEAST_CURVATURE = 1e-8
#: The most that one step may change a linear predictor. A quadratic model is useless beyond that.
_LONGEST_STEP = 4.0


@dataclass(frozen=True)
class Likelihood:
    """The loss as a function of u. The intercept is measured from that of the null model."""

    data: Data
    X: Array
    y: Array
    #: The square root of the rows' mean curvature at the model that has only an intercept.
    root: float

    @classmethod
    def of(cls, data: Data) -> "Likelihood":
        """Return the loss of these data, scaled by its curvature at the null model."""
        null_curvature = data.curvature(data.eta(np.zeros(data.p), data.null_intercept))
        root = float(np.sqrt(null_curvature.diagonal.mean()))
        X = design.dense(data.X)
        X = np.column_stack([X, np.ones(len(X))]) if data.intercept else X
        return cls(data, root * X, null_curvature.residuals / root, root)

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        """Return the gradient in u, and the diagonal of the Hessian."""
        data = self.data
        eta = (u + self.y) / self.root + (data.null_intercept + data.offset)
        curvature = data.family.curvature(data.y, eta, data.row_weights)
        return curvature.residuals / -self.root, curvature.diagonal / self.root**2

    def trusted_length(self, du: Array) -> float:
        """Return the longest step length, up to 1, for which the direction du can be trusted."""
        longest = _LONGEST_STEP * self.root
        return float(longest / np.abs(du).max(initial=longest))

    def is_curved(self, u: Array) -> bool:
        """Return whether every row's loss is still clearly convex at u."""
        _, curvatures = self.derivatives(u)
        return bool(curvatures.min() > _LEAST_CURVATURE)
