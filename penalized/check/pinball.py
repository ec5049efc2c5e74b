"""Optimality for the lasso of a quantile, from multipliers that an engine claims."""

import numpy as np

from penalized_problems.core import L1
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..data import Data, design


class PinballWitness:
    """Multipliers prove a point optimal if they are subgradients of the loss at its residuals,
    and their covariances with the columns are a subgradient of the penalty.

    The lams at which one point is optimal form an interval, so its two ends prove a whole step.
    """

    def __init__(self, form: L1, data: Data) -> None:
        self.form, self.data, self.X = form, data, design.dense(data.X)
        self.slopes = data.family.pull(np.array([-1.0, 1.0]), np.zeros(2))
        #: The least that multipliers which are all at a bound can amount to.
        self.size = np.abs(self.slopes).min() * np.sqrt(data.total_weight)

    def violation(self, lams: Array, duals: Array, betas: Array, levels: Array) -> float:
        """The multipliers of lams[k] must serve both the points k and k + 1."""
        data, (low, high) = self.data, self.slopes
        shares, residuals = duals / data.row_weights, data.y - betas @ self.X.T - levels[:, None]
        spread = data.squares.y_norm / np.sqrt(data.total_weight)
        terms = np.abs(betas) @ data.squares.norms / np.sqrt(data.total_weight) + np.abs(levels)
        noise = tol.NEGLIGIBLE * (spread + tol.CANCELLATION_FRACTION * terms)[:, None]
        above, below = residuals > noise, residuals < -noise
        misses = [
            (high - shares).max(where=above[:-1] | above[1:], initial=0.0),
            (shares - low).max(where=below[:-1] | below[1:], initial=0.0),
            shares.max() - high,
            low - shares.min(),
        ]
        total = np.abs(duals.sum(axis=1)).max() * data.intercept
        sizes = [
            np.max(misses) / min(high, -low),
            total / (self.size * np.sqrt(data.total_weight)),
            self._of_columns(lams, duals @ self.X, np.sign(betas)),
        ]
        return float(np.max(sizes)) if np.isfinite(residuals).all() else np.inf

    def _of_columns(self, lams: Array, scores: Array, signs: Array) -> float:
        form, allowed = self.form, np.isfinite(self.form.weights)
        if not np.array_equal(form.nearest(signs), signs):
            return np.inf
        scores, signs = scores[:, allowed], signs[:, allowed]
        bounds = np.outer(lams, form.weights[allowed])
        misses = (scores if form.positive else np.abs(scores)) - bounds
        for side in (signs[:-1], signs[1:]):
            misses = np.maximum(misses, np.abs(side) * bounds - side * scores)
        floors = tol.RESPONSE_FRACTION * self.size * self.data.squares.norms[allowed]
        return float((misses / (bounds + floors + tol.EMPTY_SCALE)).max(initial=0.0))
