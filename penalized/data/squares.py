"""A plain least-squares problem, and the scales against which its solutions are judged."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from penalized_problems.core.forms import Resolution
from penalized_solvers import tolerances as tol

from ..arrays import Array, Mask, Matrix
from .coefficients import times, weighted_norm1
from .design import FULL, column_norms, dense, scale_columns, stored

#: Entries of X from which it pays to replace a tall X by its triangular factor.
_WORTH_COMPRESSING = 2000


@dataclass(frozen=True)
class Squares:
    """|y - X b|^2 / 2, with the intercept and the sample weights already folded in."""

    X: Matrix
    y: Array
    #: Stands in for the norm of y, where that says nothing about the size of the fit.
    reach: float | None = None

    @cached_property
    def norms(self) -> Array:
        return column_norms(self.X)

    @cached_property
    def y_norm(self) -> float:
        return float(self.reach or np.sqrt(self.y @ self.y))

    @cached_property
    def units(self) -> Array:
        """Column norms, with the largest standing in for those of empty columns."""
        return np.where(self.norms > 0, self.norms, self.norms.max() or 1.0)

    @cached_property
    def factor(self) -> "Squares":
        """The same problem, with at most one row more than it has columns."""
        n, p = self.X.shape
        if n <= p + 1 or n * p < _WORTH_COMPRESSING or stored(self.X) < FULL * n * p:
            return self
        (R,) = linalg.qr(np.column_stack([dense(self.X), self.y]), mode="r", overwrite_a=True)
        return Squares(np.ascontiguousarray(R[: p + 1, :p]), R[: p + 1, p].copy())

    @cached_property
    def compressed(self) -> "Squares":
        """The same up to a constant: without the row that holds only the residual's norm."""
        return self if self.factor is self else Squares(self.factor.X[:-1], self.factor.y[:-1])

    def resolution(self, tolerance: float = tol.TIE) -> Resolution:
        """Its floor is a coefficient that would show in the fit through any column."""
        return Resolution(self.y_norm / self.units.max(), tolerance)

    def residuals(self, betas: Array) -> Array:
        fitted = times(self.X, betas)
        return np.subtract(self.y, fitted, out=fitted)

    def covariances(self, betas: Array) -> Array:
        """X'(y - X b) for each row b."""
        return self.residuals(betas) @ self.X

    def only(self, allowed: Mask | None) -> "Squares":
        """With the other columns emptied."""
        return self if allowed is None else Squares(scale_columns(self.X, 1.0 * allowed), self.y)

    def rounding_floor(self, betas: Array) -> Array:
        """For each row b, the part of a covariance's yardstick that remains at lam = 0."""
        cancellation = tol.CANCELLATION_FRACTION * weighted_norm1(betas, self.norms)
        capped = np.minimum(cancellation, tol.CANCELLATION_CAP * self.y_norm)
        return tol.RESPONSE_FRACTION * self.y_norm + capped

    def yardstick(self, floor: Array, bounds: Array | float, columns: Any = slice(None)) -> Array:
        """What an error in a covariance is measured against, given the covariance's bound."""
        norms = self.norms[columns]
        reach = np.minimum(bounds, norms * self.y_norm)
        return reach + tol.CANCELLATION_FRACTION * bounds + floor * norms + tol.EMPTY_SCALE

    def on_boundary(self, betas: Array, scores: Array, bounds: Array) -> Mask:
        """The columns whose scores are at their bounds, for one b or for each row b."""
        floors = np.expand_dims(self.rounding_floor(betas), -1)
        slack = tol.BOUNDARY * self.yardstick(floors, bounds)
        return (np.abs(scores) >= bounds - slack) & (self.norms > 0)

    def significant(
        self, betas: Array, tolerance: float = tol.NEGLIGIBLE, columns: Any = slice(None)
    ) -> Mask:
        """The coefficients that are not zero in all but rounding, for the fit or the penalty.

        They may be given on some `columns` only, if the rest are zero.
        """
        sizes, least = np.abs(betas), self.y_norm / self.units.max()
        typical = sizes.max(axis=-1, keepdims=True, initial=least)
        return sizes > tolerance * np.minimum(typical, self.y_norm / self.units[columns])
