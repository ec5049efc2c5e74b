"""The Dantzig selector's problem: the smallest l1 norm within bounds on the correlations.

Candes and Tao (2007), The Dantzig selector: statistical estimation when p is much larger than n.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Form


@dataclass(frozen=True)
class Selector(Form):
    """minimise  |b|_1  subject to  |X'r| <= base + lam * slope.  There is no loss.

    Parameters
    ----------
    base, slope : ndarray of shape (p,)
        The nonnegative constant and the multiple of lam in each column's bound.
    allowed : ndarray of bool, of shape (p,), optional
        Any other column has a coefficient of zero, and no bound on its correlation.

    Examples
    --------
    >>> Selector(np.array([0.0, 1.0]), np.array([1.0, 0.0])).bounds(lam=2.0)
    array([2., 1.])
    """

    base: Array
    slope: Array
    allowed: Mask | None = None

    is_sparse = True

    def value(self, beta: Array, lam: float) -> float:
        return float(np.abs(beta).sum())

    def objective(self, loss: float, beta: Array, lam: float) -> float:
        return self.value(beta, lam)

    @property
    def _is_allowed(self) -> Mask:
        return np.ones(len(self.base), bool) if self.allowed is None else self.allowed

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        allowed_columns = np.flatnonzero(self._is_allowed)
        other_columns = np.flatnonzero(~self._is_allowed)
        constraints = [model.beta[other_columns] == 0] if len(other_columns) else []
        if len(allowed_columns):
            correlations = model.covariances[allowed_columns]
            bounds = self.base[allowed_columns] + lam * self.slope[allowed_columns]
            constraints += [-bounds <= correlations, correlations <= bounds]
        return model.minimize(cp.norm1(model.beta), constraints)

    def checked(self, p: int) -> "Selector | None":
        base = checks.penalty_weights("base", self.base, p)
        slope = checks.penalty_weights("slope", self.slope, p)
        allowed = self.allowed
        if allowed is not None:
            allowed = checks.penalty_weights("allowed", allowed, p) > 0
        return Selector(base, slope, allowed) if np.isfinite(base + slope).all() else None

    def project(self, beta: Array) -> Array:
        return beta * self._is_allowed

    def is_feasible(self, beta: Array, correlations: Array, lam: float) -> bool:
        return bool(
            np.where(self._is_allowed, np.abs(correlations) <= self.bounds(lam), beta == 0).all()
        )

    def bounds(self, lam: float) -> Array:
        return self.base + lam * self.slope

    @property
    def candidates(self) -> Mask | None:
        return self.allowed

    def is_recession_direction(self, direction: Array, lam: float) -> bool:
        return not self.bounds(lam)[direction != 0].any()

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        moving = self._is_allowed & (self.slope > 0)
        return float(
            ((np.abs(correlations) - self.base)[moving] / self.slope[moving]).max(initial=0.0)
        )

    def restricted(self, columns: Indices) -> "Selector":
        allowed = None if self._is_allowed[columns].all() else self._is_allowed[columns]
        return Selector(self.base[columns], self.slope[columns], allowed)

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        return np.abs(correlations) / (self.bounds(lam) + noise) * self._is_allowed
