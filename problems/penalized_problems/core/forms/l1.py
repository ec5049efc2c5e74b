"""The weighted l1 norm, with an optional ridge term and sign constraint.

Tibshirani (1996), Regression shrinkage and selection via the lasso. Zou and Hastie (2005),
Regularization and variable selection via the elastic net.
"""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Face, Form, Resolution, excluded, smallest_weight, times

#: Ridge regression has no lam_max. Its path starts at this many times the largest squared norm of a
#: column, where a coefficient is about 1% of its least-squares value.
_HEAVY_RIDGE = 100.0


@dataclass(frozen=True)
class L1(Form):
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

    def ridge_at(self, lam: float) -> float:
        """Return the ridge penalty at lam on a column whose factor is 1."""
        return self.ridge + lam * self.ridge_slope

    def ridges(
        self, lam: float | Array, columns: Indices | Mask | slice = slice(None)
    ) -> Array | float:
        """Return the ridge penalty on each of these columns, or one number if all are equal."""
        if self.ridge_factors is None:
            return self.ridge + lam * self.ridge_slope
        return self.ridge + lam * self.ridge_slope * self.ridge_factors[columns]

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
        objective = model.loss + lam * self.norm(model.beta)
        if self.ridge_factors is not None:
            squares = cp.square(model.beta)
            objective += lam * (self.ridge_slope / 2 * self.ridge_factors @ squares)
            objective += self.ridge / 2 * cp.sum(squares)
        elif self.ridge or self.ridge_slope:
            objective += self.ridge_at(lam) / 2 * cp.sum_squares(model.beta)
        return model.minimize(objective, self.constraints(model.beta))

    def checked(self, p: int) -> "L1":
        ridge, slope = (checks.number("ridge", value) for value in (self.ridge, self.ridge_slope))
        weights = checks.penalty_weights("weights", self.weights, p)
        factors = self.ridge_factors
        if factors is not None:
            factors = checks.penalty_weights("ridge_factors", factors, p)
        return L1(weights, bool(self.positive), ridge, slope, factors)

    def project(self, beta: Array) -> Array:
        return (beta.clip(0) if self.positive else beta) * np.isfinite(self.weights)

    def is_recession_direction(self, direction: Array, lam: float) -> bool | None:
        return False if self.ridge else super().is_recession_direction(direction, lam)

    @property
    def smallest_weight(self) -> float:
        return smallest_weight(self.weights)

    def _magnitudes(self, correlations: Array) -> Array:
        """Return |X'r|, or only its positive part if the coefficients cannot be negative."""
        return correlations.clip(0) if self.positive else np.abs(correlations)

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        if not self.weights[np.isfinite(self.weights)].any():  # nothing is ever shrunk to zero
            return _HEAVY_RIDGE * largest_norm**2 / self.ridge_slope if self.ridge_slope else 0.0
        weights = np.where(self.weights > 0, self.weights, np.inf)
        return float((self._magnitudes(correlations) / weights).max())

    @property
    def is_sparse(self) -> bool:
        return bool(self.weights.any())

    def restricted(self, columns: Indices) -> Self:
        factors = None if self.ridge_factors is None else self.ridge_factors[columns]
        return replace(self, weights=self.weights[columns], ridge_factors=factors)

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        return self._magnitudes(correlations) / (times(self.weights, lam) + noise)

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        active = np.flatnonzero(beta)
        ridges = self.ridges(lam, active)
        return Face(active, curvature=ridges * np.eye(len(active)) if np.any(ridges) else None)

    def penalty_factors(self) -> tuple[Array, float]:
        return self.weights, self.ridge_slope
