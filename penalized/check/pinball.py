"""The KKT conditions of the lasso for a quantile, given multipliers from an engine.

The problem is to minimise  sum_i w_i rho(r_i) + lam * sum_j d_j |b_j|,  where rho is the pinball
loss of the residual r (Koenker and Bassett 1978). A point is optimal if some theta has

    theta_i / w_i = tau  if r_i > 0,      tau - 1  if r_i < 0,      anything between if r_i = 0,

adds up to zero if there is an intercept, and makes X'theta a subgradient of the penalty at b.

The path is constant between its jumps. The lams at which one point is optimal form an interval, so
the multipliers at a step's two ends prove all of it.
"""

import numpy as np

from penalized_problems.core import L1
from penalized_problems.core.losses import Quantile
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..data import Data, design


class QuantileConditions:
    """The conditions above, for one penalty and one data set."""

    def __init__(self, form: L1, data: Data) -> None:
        self.form, self.data, self.X = form, data, design.dense(data.X)
        #: The two slopes of the loss, tau - 1 and tau.
        self.slopes = data.family.negative_gradient(np.array([-1.0, 1.0]), np.zeros(2))
        #: The least norm of multipliers that are all at a bound.
        self.size = np.abs(self.slopes).min() * np.sqrt(data.total_weight)

    def violation(self, lams: Array, duals: Array, betas: Array, intercepts: Array) -> float:
        """Return the largest violation. `duals[k]` must serve the points k and k + 1 at lams[k]."""
        data, form, (low, high) = self.data, self.form, self.slopes
        # A subclass of Quantile may declare another loss.
        if type(data.family) is not Quantile or form.ridge or form.ridge_slope:
            return np.inf
        if len(betas) != len(lams) + 1 or (intercepts.any() and not data.intercept):
            return np.inf
        residuals = data.y - betas @ self.X.T - intercepts[:, None]
        root_n, theta = np.sqrt(data.total_weight), duals / data.row_weights
        terms = np.abs(betas) @ data.squares.norms / root_n + np.abs(intercepts)
        noise = tol.NEGLIGIBLE * (data.squares.y_norm / root_n + tol.CANCELLATION_FRACTION * terms)
        above, below = residuals > noise[:, None], residuals < -noise[:, None]
        errors = [
            (high - theta).max(where=above[:-1] | above[1:], initial=0.0),
            (theta - low).max(where=below[:-1] | below[1:], initial=0.0),
            theta.max() - high,
            low - theta.min(),
        ]
        sizes = [
            np.max(errors) / min(high, -low),
            np.abs(duals.sum(axis=1)).max() * data.intercept / (self.size * root_n),
            self._of_penalty(lams, duals @ self.X, np.sign(betas)),
        ]
        largest = float(np.max(sizes))
        return largest if np.isfinite(residuals).all() and not np.isnan(largest) else np.inf

    def _of_penalty(self, lams: Array, correlations: Array, signs: Array) -> float:
        """Return how far the correlations X'theta are from a subgradient at both points."""
        form, allowed = self.form, np.isfinite(self.form.weights)
        if not np.array_equal(form.project(signs), signs) or (lams < 0).any():
            return np.inf
        correlations, signs = correlations[:, allowed], signs[:, allowed]
        bounds = np.outer(lams, form.weights[allowed])
        errors = (correlations if form.positive else np.abs(correlations)) - bounds
        for side in (signs[:-1], signs[1:]):
            errors = np.maximum(errors, np.abs(side) * bounds - side * correlations)
        floors = tol.RESPONSE_FRACTION * self.size * self.data.squares.norms[allowed]
        return float((errors / (bounds + floors + tol.EMPTY_SCALE)).max(initial=0.0))
