"""The weighted l1 norm, with an optional ridge term and sign constraint.

Tibshirani (1996), Regression shrinkage and selection via the lasso. Zou and Hastie (2005),
Regularization and variable selection via the elastic net.
"""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices
from ..model import Model
from .base import Face, Resolution, excluded, smallest_weight, times
from .ridge_term import WithRidge


@dataclass(frozen=True)
class L1(WithRidge):
    """lam * sum(weights * |b|) + (ridge + lam * ridge_slope) / 2 * |b|^2

    This is the form of the lasso, the elastic net and ridge regression.

    Parameters
    ----------
    weights : ndarray of shape (p,)
        Nonnegative. 0 leaves a coefficient out of the l1 term, and inf fixes it at zero.
    positive : bool, default False
        Require b >= 0.
    ridge : float, default 0
        The part of the ridge penalty that does not depend on lam.
    ridge_slope : float, default 0
        The part of the ridge penalty that lam multiplies.
    ridge_factors : ndarray of shape (p,), optional
        They multiply `ridge_slope` column by column, as glmnet's penalty factors do.

    Examples
    --------
    >>> L1(np.array([1.0, 2.0])).value(np.array([3.0, -1.0]), lam=2.0)
    10.0
    """

    weights: Array
    positive: bool = False
    ridge: float = 0.0
    ridge_slope: float = 0.0
    ridge_factors: Array | None = None

    @property
    def column_weights(self) -> Array:
        """The weight of the norm in which each column stands."""
        return self.weights

    def value(self, beta: Array, lam: float) -> float:
        active = beta != 0
        l1 = self.weights[active] @ np.abs(beta[active])
        return float(l1 if np.isinf(l1) else lam * l1 + (self.ridges(lam) * beta) @ beta / 2)

    def penalty(self, beta: Array) -> float:
        return replace(self, ridge=0.0).value(beta, 1.0)

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the l1 term in cvxpy, without lam and without the infinite weights."""
        penalised = np.flatnonzero(np.isfinite(self.weights) & (self.weights > 0))
        if not len(penalised):
            return cp.Constant(0.0)
        return self.weights[penalised] @ cp.abs(beta[penalised])

    def constraints(self, beta: cp.Expression) -> list[cp.Constraint]:
        """Return the constraints that come from infinite weights and from `positive`."""
        return excluded(beta, self.weights) + ([beta >= 0] if self.positive else [])

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        objective = self._plus_ridge(model.loss + lam * self.norm(model.beta), model.beta, lam)
        return model.minimize(objective, self.constraints(model.beta))

    def checked(self, p: int) -> "L1":
        weights = checks.penalty_weights("weights", self.weights, p)
        return L1(weights, bool(self.positive), **self._checked_ridge(p))

    def project(self, beta: Array) -> Array:
        return (beta.clip(0) if self.positive else beta) * np.isfinite(self.weights)

    @property
    def smallest_weight(self) -> float:
        return smallest_weight(self.weights)

    def _magnitudes(self, correlations: Array) -> Array:
        """Return |X'r|, or only its positive part if the coefficients cannot be negative."""
        return correlations.clip(0) if self.positive else np.abs(correlations)

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        if not self.weights[np.isfinite(self.weights)].any():  # nothing is ever shrunk to zero
            return self._heavy_ridge_lam(largest_norm)
        weights = np.where(self.weights > 0, self.weights, np.inf)
        return float((self._magnitudes(correlations) / weights).max())

    @property
    def is_sparse(self) -> bool:
        return bool(self.weights.any())

    def restricted(self, columns: Indices) -> Self:
        factors = self._ridge_factors_of(columns)
        return replace(self, weights=self.weights[columns], ridge_factors=factors)

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        return self._magnitudes(correlations) / (times(self.weights, lam) + noise)

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        active = np.flatnonzero(beta)
        return Face(active, curvature=self._ridge_hessian(lam, active))

    def penalty_factors(self) -> tuple[Array, float]:
        return self.weights, self.ridge_slope
