"""Check a stretch of path on the columns outside the working set, and choose the next ones."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask, dense_columns
from ...jit.compiling import kernel
from ...tolerances import RESPONSE_NOISE, TIE
from .working_set import LassoProblem, Stretch, WorkingSet

#: Idle columns in a working set.
_SPARES = 90
#: How much of a pressure's last rise is expected to come again.
_TREND = 0.25


class _Bounds(NamedTuple):
    """A covariance may reach lam * slope + floor."""

    slopes: Array
    floors: Array
    positive: bool


@kernel
def _pressures(bounds: _Bounds, covariances: Array, lam: float) -> Array:
    """Each covariance as a share of its bound: above 1 is a violation."""
    out, upward = np.empty(len(covariances)), 0.0 if bounds.positive else -1.0
    for j in range(len(out)):
        size = max(covariances[j], upward * covariances[j])
        out[j] = size / (lam * bounds.slopes[j] + bounds.floors[j])
    return out


@kernel
def _first_breach(
    bounds: _Bounds, covariances: Array, knots: Array, columns: Indices, broken: Mask
) -> int:
    """The first knot at which some of the columns break their bounds. Those become `broken`."""
    upward = 0.0 if bounds.positive else -1.0
    for k in range(len(knots)):
        found = False
        for q, j in enumerate(columns):
            size = max(covariances[k, q], upward * covariances[k, q])
            if size > knots[k] * bounds.slopes[j] + bounds.floors[j]:
                broken[j], found = True, True
        if found:
            return k
    return len(knots)


class Screen:
    """A `quick` one looks at all columns at a stretch's end, and within it only at those that come
    nearest their bounds. What it might miss, a certificate catches."""

    def __init__(self, problem: LassoProblem, quick: bool) -> None:
        self.problem, self.quick, usable = problem, quick, problem.usable
        slopes, floors = np.zeros(len(problem.norms)), np.full(len(problem.norms), np.inf)
        slopes[usable] = problem.weights[usable] * (1 + TIE)
        floors[usable] = RESPONSE_NOISE * problem.y_norm * problem.scales[usable]
        floors += np.finfo(float).tiny + (0.0 if problem.base is None else problem.base * (1 + TIE))
        self.bounds = _Bounds(slopes, floors, problem.positive)
        self._last: Array = 0 * slopes
        self._held = usable[:0] if problem.held is None else usable[problem.held[usable] != 0]

    def first_columns(self, coef: Array) -> Indices:
        X, y, used = self.problem.X, self.problem.y, np.flatnonzero(coef)
        covariances = (y - X @ coef if len(used) else y) @ X
        self._last = _pressures(self.bounds, covariances, np.abs(covariances).max())
        return np.concatenate([used, self._held, self._spares(self._last.copy(), used)])

    def _spares(self, urgency: Array, taken: Indices) -> Indices:
        urgency[taken] = -1.0
        best = np.argpartition(urgency, -_SPARES)[-_SPARES:]
        return best[(urgency[best] >= 0) & (self.bounds.floors[best] < np.inf)]

    def check(self, working: WorkingSet, stretch: Stretch) -> tuple[int, Indices]:
        """How many of the rows hold on all columns, and the columns to go on with."""
        X, knots, rows = self.problem.X, stretch.knots, stretch.rows
        residuals, outside = self.problem.y - rows @ working.X.T, np.ones(X.shape[1], dtype=bool)
        outside[working.indices] = False
        good, broken, spares = len(knots), np.zeros(len(outside), dtype=bool), self._held
        if not self.quick:
            others = np.flatnonzero(outside)
            covariances = np.take(residuals[1:] @ X, others, axis=1)
            good = 1 + _first_breach(self.bounds, covariances, knots[1:], others, broken)
        while good > 1:
            pressures = self._scan(residuals[:good], knots[:good])
            urgency = pressures + _TREND * np.maximum(pressures - self._last, 0.0)
            urgency[outside & (pressures > 1)] = np.inf
            spares = self._spares(urgency, working.indices[rows[good - 1] != 0])
            new = spares[outside[spares]]
            covariances = residuals[1:good] @ dense_columns(X, new)
            holding = 1 + _first_breach(self.bounds, covariances, knots[1:good], new, broken)
            if holding == good:
                self._last = pressures
                return good, np.concatenate([spares, self._held, *broken.nonzero()])
            good = holding
        # Without progress the set must only grow, or two sets could take turns for ever.
        return 1, np.concatenate([working.indices, spares, *broken.nonzero()])

    def _scan(self, residuals: Array, knots: Array) -> Array:
        pressures = _pressures(self.bounds, residuals[-1] @ self.problem.X, knots[-1])
        if knots[-1] > 0 or len(knots) == 2:
            return pressures
        # At lam = 0 every covariance is zero, which shows nothing of who came close just before.
        before = _pressures(self.bounds, residuals[-2] @ self.problem.X, knots[-2])
        return np.maximum(pressures, before)
