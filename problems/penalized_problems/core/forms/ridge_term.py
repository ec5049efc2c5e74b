"""The ridge term that the forms `L1` and `Groups` may add to their norms."""

from typing import Any

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices, Mask
from .base import Form

#: Ridge regression has no lam_max. Its path starts at this many times the largest squared norm of a
#: column, where a coefficient is about 1% of its least-squares value.
_HEAVY_RIDGE = 100.0


class WithRidge(Form):
    """A form with the term  sum_j (ridge + lam * ridge_slope * ridge_factors_j) * b_j^2 / 2."""

    ridge: float
    ridge_slope: float
    ridge_factors: Array | None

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

    def is_recession_direction(self, direction: Array, lam: float) -> bool | None:
        return False if self.ridge else super().is_recession_direction(direction, lam)

    def _plus_ridge(
        self, objective: cp.Expression, beta: cp.Expression, lam: cp.Expression
    ) -> cp.Expression:
        """Return the objective with the ridge term added, in cvxpy."""
        if self.ridge_factors is not None:
            squares = cp.square(beta)
            objective += lam * (self.ridge_slope / 2 * self.ridge_factors @ squares)
            return objective + self.ridge / 2 * cp.sum(squares)
        if self.ridge or self.ridge_slope:
            return objective + self.ridge_at(lam) / 2 * cp.sum_squares(beta)
        return objective

    def _checked_ridge(self, p: int) -> dict[str, Any]:
        """Return validated copies of the three fields, for p columns."""
        factors = self.ridge_factors
        if factors is not None:
            factors = checks.penalty_weights("ridge_factors", factors, p)
        return {
            "ridge": checks.number("ridge", self.ridge),
            "ridge_slope": checks.number("ridge", self.ridge_slope),
            "ridge_factors": factors,
        }

    def _ridge_factors_of(self, columns: Indices) -> Array | None:
        return None if self.ridge_factors is None else self.ridge_factors[columns]

    def _heavy_ridge_lam(self, largest_norm: float) -> float:
        """Return the lam at which a path starts if nothing is ever shrunk to zero."""
        return _HEAVY_RIDGE * largest_norm**2 / self.ridge_slope if self.ridge_slope else 0.0

    def _ridge_hessian(self, lam: float, active: Indices) -> Array | None:
        """Return the diagonal of the ridge term's Hessian, or None if it is zero."""
        ridges = self.ridges(lam, active)
        return ridges * np.ones(len(active)) if np.any(ridges) else None
