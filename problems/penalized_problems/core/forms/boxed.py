"""Weighted l1, with an optional ridge term, and limits on each coefficient."""

from dataclasses import dataclass, replace
from typing import Self

import cvxpy as cp
import numpy as np

from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Change, Face, Form, Resolution
from .l1 import L1


@dataclass(frozen=True)
class Boxed(Form):
    """`inner`, which has no sign constraint of its own, subject to  lower <= b <= upper."""

    inner: L1
    lower: Array
    upper: Array

    def value(self, beta: Array, lam: float) -> float:
        return self.inner.value(beta, lam)

    def penalty(self, beta: Array) -> float:
        return self.inner.penalty(beta)

    def norm(self, beta: cp.Expression) -> cp.Expression:
        return self.inner.norm(beta)

    def constraints(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self.inner.constraints(beta) + self._walls(beta)

    def _walls(self, beta: cp.Expression) -> list[cp.Constraint]:
        pinned = self.lower == self.upper
        low, high = (np.flatnonzero(np.isfinite(a) & ~pinned) for a in (self.lower, self.upper))
        fixed = np.flatnonzero(pinned)
        walls = [beta[low] >= self.lower[low]] if len(low) else []
        walls += [beta[high] <= self.upper[high]] if len(high) else []
        return walls + ([beta[fixed] == self.lower[fixed]] if len(fixed) else [])

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        problem = self.inner.declare(model, lam)
        return cp.Problem(problem.objective, [*problem.constraints, *self._walls(model.beta)])

    def checked(self, p: int) -> "Boxed":
        return replace(self, inner=self.inner.checked(p))

    def nearest(self, beta: Array) -> Array:
        return self.inner.nearest(beta).clip(self.lower, self.upper)

    def is_free(self, direction: Array, lam: float) -> bool | None:
        walls = np.where(direction > 0, self.upper, self.lower)[direction != 0]
        return False if np.isfinite(walls).any() else self.inner.is_free(direction, lam)

    @property
    def _holds_zero(self) -> bool:
        return not self.nearest(np.zeros(len(self.lower))).any()

    def _felt(self, scores: Array) -> Array:
        """Without the pull of an idle column against a limit at zero."""
        return scores * (np.where(scores > 0, self.upper, self.lower) != 0)

    @property
    def lightest(self) -> float:
        return self.inner.lightest

    def largest_lam(self, scores: Array, unit: float) -> float | None:
        return self.inner.largest_lam(self._felt(scores), unit) if self._holds_zero else None

    @property
    def is_sparse(self) -> bool:
        return self.inner.is_sparse and self._holds_zero

    def restricted(self, columns: Indices) -> Self:
        return type(self)(self.inner.restricted(columns), self.lower[columns], self.upper[columns])

    def pull(self, beta: Array, scores: Array, lam: float, noise: Array) -> Array:
        return self.inner.pull(beta, self._felt(scores), lam, noise)

    def _held(self, beta: Array, resolution: Resolution) -> Mask:
        """The nonzero coefficients that are at a limit."""
        room = np.minimum(beta - self.lower, self.upper - beta)
        return (beta != 0) & (room <= resolution.tolerance * np.abs(beta))

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        was, now = self._held(before, resolution), self._held(after, resolution)
        return [("tighten" if now[j] else "release", (int(j),)) for j in np.flatnonzero(was != now)]

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        return self.inner.face(beta * ~self._held(beta, resolution), lam, resolution)

    def penalty_factors(self) -> tuple[Array, float]:
        return self.inner.penalty_factors()

    def with_terms(self, terms: L1) -> Self:
        return replace(self, inner=replace(terms, positive=False))
