"""The form `L1` or `Groups`, with a lower and an upper bound on each coefficient."""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Change, Face, Form, Resolution
from .groups import Groups
from .l1 import L1


@dataclass(frozen=True)
class Boxed(Form):
    """The penalty `inner`, subject to  lower <= b <= upper.

    Parameters
    ----------
    inner : L1 or Groups
        The penalty. It must not have a sign constraint of its own.
    lower, upper : ndarray of shape (p,)
        The bounds, on the scale of the penalty. They are infinite where there is none.

    Examples
    --------
    >>> Boxed(L1(np.ones(2)), np.zeros(2), np.ones(2)).project(np.array([-1.0, 3.0]))
    array([0., 1.])
    """

    inner: L1 | Groups
    lower: Array
    upper: Array

    def value(self, beta: Array, lam: float) -> float:
        return self.inner.value(beta, lam)

    def penalty(self, beta: Array) -> float:
        return self.inner.penalty(beta)

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the sum of norms in cvxpy, without lam."""
        return self.inner.norm(beta)

    def constraints(self, beta: cp.Expression) -> list[cp.Constraint]:
        """Return the bounds and the constraints of `inner` in cvxpy."""
        return self.inner.constraints(beta) + bound_constraints(beta, self.lower, self.upper)

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        problem = self.inner.declare(model, lam)
        bounds = bound_constraints(model.beta, self.lower, self.upper)
        return cp.Problem(problem.objective, [*problem.constraints, *bounds])

    def checked(self, p: int) -> "Boxed":
        return replace(self, inner=self.inner.checked(p))

    def project(self, beta: Array) -> Array:
        return self.inner.project(beta).clip(self.lower, self.upper)

    def is_recession_direction(self, direction: Array, lam: float) -> bool | None:
        facing_bounds = np.where(direction > 0, self.upper, self.lower)[direction != 0]
        if np.isfinite(facing_bounds).any():
            return False
        return self.inner.is_recession_direction(direction, lam)

    @property
    def _zero_is_feasible(self) -> bool:
        return not self.project(np.zeros(len(self.lower))).any()

    def _projected(self, correlations: Array) -> Array:
        """Return the correlations, with 0 for those that point out of a bound at zero."""
        return correlations * (np.where(correlations > 0, self.upper, self.lower) != 0)

    @property
    def smallest_weight(self) -> float:
        return self.inner.smallest_weight

    def largest_lam(self, correlations: Array, largest_norm: float) -> float | None:
        if not self._zero_is_feasible:
            return None
        return self.inner.largest_lam(self._projected(correlations), largest_norm)

    @property
    def is_sparse(self) -> bool:
        return self.inner.is_sparse and self._zero_is_feasible

    def restricted(self, columns: Indices) -> Self:
        return type(self)(self.inner.restricted(columns), self.lower[columns], self.upper[columns])

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        return self.inner.dual_ratios(beta, self._projected(correlations), lam, noise)

    def closure(self, columns: Mask) -> Mask:
        return self.inner.closure(columns)

    def ties(self, beta: Array, resolution: Resolution) -> Indices:
        return self.inner.ties(beta, resolution)

    def _at_bound(self, beta: Array, resolution: Resolution) -> Mask:
        """Return which of the nonzero coefficients are at a bound."""
        slack = np.minimum(beta - self.lower, self.upper - beta)
        return (beta != 0) & (slack <= resolution.tolerance * np.abs(beta))

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        was_at_bound = self._at_bound(before, resolution)
        is_at_bound = self._at_bound(after, resolution)
        return [
            ("tighten" if is_at_bound[j] else "release", (int(j),))
            for j in np.flatnonzero(was_at_bound != is_at_bound)
        ]

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        return self.inner.face(beta, lam, resolution).without(self._at_bound(beta, resolution))

    def penalty_factors(self) -> tuple[Array, float] | None:
        return self.inner.penalty_factors()

    def with_terms(self, terms: L1) -> Self:
        """Return the same bounds, with these l1 and ridge terms."""
        return replace(self, inner=replace(terms, positive=False))


def bound_constraints(beta: cp.Expression, lower: Array, upper: Array) -> list[cp.Constraint]:
    """Return the finite bounds in cvxpy. Equal bounds become an equation."""
    is_fixed = lower == upper
    with_lower, with_upper = (np.flatnonzero(np.isfinite(a) & ~is_fixed) for a in (lower, upper))
    fixed = np.flatnonzero(is_fixed)
    constraints = [beta[with_lower] >= lower[with_lower]] if len(with_lower) else []
    constraints += [beta[with_upper] <= upper[with_upper]] if len(with_upper) else []
    return constraints + ([beta[fixed] == lower[fixed]] if len(fixed) else [])
