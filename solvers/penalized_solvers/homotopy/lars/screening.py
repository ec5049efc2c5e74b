"""Check the KKT conditions of the columns outside the LARS working set, and choose the next set.

A column's dual ratio is |x_j'r| divided by its bound, so that a ratio above 1 is a violation. The
inactive columns with the largest ratios, extrapolated a little, are the candidates to enter next.
This is a heuristic in the spirit of the strong rules (Tibshirani et al. 2012), and like them it is
made safe by checking all the columns afterwards.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Mask, dense_columns
from ...jit.compiling import kernel
from ...tolerances import RESPONSE_NOISE, TIE_TOL
from .working_set import LassoProblem, Segments, WorkingSet

#: The number of inactive columns in a working set.
_CANDIDATES = 90
#: Candidates are ranked by their dual ratio plus this fraction of its last increase.
_TREND = 0.25


class _CorrelationBounds(NamedTuple):
    """The bound on each correlation is  lam * slope + floor,  with rounding allowed for."""

    slopes: Array
    floors: Array
    positive: bool


@kernel
def _dual_ratios(bounds: _CorrelationBounds, correlations: Array, lam: float) -> Array:
    """Return each correlation divided by its bound at lam."""
    out = np.empty(len(correlations))
    negative_side = 0.0 if bounds.positive else -1.0
    for j in range(len(out)):
        magnitude = max(correlations[j], negative_side * correlations[j])
        out[j] = magnitude / (lam * bounds.slopes[j] + bounds.floors[j])
    return out


@kernel
def _first_violation(
    bounds: _CorrelationBounds, correlations: Array, knots: Array, columns: Indices, violated: Mask
) -> int:
    """Return the first knot at which any of `columns` exceeds its bound, and mark those that do.

    Returns len(knots) if there is none.
    """
    negative_side = 0.0 if bounds.positive else -1.0
    for k in range(len(knots)):
        found = False
        for q, j in enumerate(columns):
            magnitude = max(correlations[k, q], negative_side * correlations[k, q])
            if magnitude > knots[k] * bounds.slopes[j] + bounds.floors[j]:
                violated[j] = True
                found = True
        if found:
            return k
    return len(knots)


class KKTScreen:
    """Checks traced segments against all columns, and proposes the next working set.

    A `quick` screen checks all columns only at the last knot, and at the earlier knots only those
    that come nearest to their bounds. The path's certificate catches whatever that misses.
    """

    def __init__(self, problem: LassoProblem, quick: bool) -> None:
        self.problem = problem
        self.quick = quick
        usable = problem.usable
        slopes = np.zeros(len(problem.norms))
        floors = np.full(len(problem.norms), np.inf)
        slopes[usable] = problem.weights[usable] * (1 + TIE_TOL)
        floors[usable] = RESPONSE_NOISE * problem.y_norm * problem.scales[usable]
        base = 0.0 if problem.base is None else problem.base * (1 + TIE_TOL)
        # No bound may be zero, since the ratios divide by it.
        floors += np.finfo(float).tiny + base
        self.bounds = _CorrelationBounds(slopes, floors, problem.positive)
        self._last_ratios: Array = 0 * slopes
        self._held = usable[:0] if problem.held is None else usable[problem.held[usable] != 0]

    def first_columns(self, coef: Array) -> Indices:
        """Return the first working set, for a path that starts at `coef`."""
        X = self.problem.X
        y = self.problem.y
        active = np.flatnonzero(coef)
        correlations = (y - X @ coef if len(active) else y) @ X
        self._last_ratios = _dual_ratios(self.bounds, correlations, np.abs(correlations).max())
        return np.concatenate(
            [active, self._held, self._candidates(self._last_ratios.copy(), active)]
        )

    def _candidates(self, priority: Array, taken: Indices) -> Indices:
        """Return the usable columns of highest priority, apart from those already `taken`."""
        priority[taken] = -1.0
        best = np.argpartition(priority, -_CANDIDATES)[-_CANDIDATES:]
        return best[(priority[best] >= 0) & (self.bounds.floors[best] < np.inf)]

    def check(self, working: WorkingSet, segments: Segments) -> tuple[int, Indices]:
        """Return how many leading rows are optimal for all columns, and the next working set."""
        X = self.problem.X
        knots = segments.knots
        rows = segments.rows
        residuals = self.problem.y - rows @ working.X.T
        outside = np.ones(X.shape[1], dtype=bool)
        outside[working.indices] = False
        n_valid = len(knots)
        violated = np.zeros(len(outside), dtype=bool)
        candidates = self._held
        if not self.quick:
            outside_columns = np.flatnonzero(outside)
            correlations = np.take(residuals[1:] @ X, outside_columns, axis=1)
            n_valid = 1 + _first_violation(
                self.bounds, correlations, knots[1:], outside_columns, violated
            )
        while n_valid > 1:
            ratios = self._scan(residuals[:n_valid], knots[:n_valid])
            priority = ratios + _TREND * np.maximum(ratios - self._last_ratios, 0.0)
            priority[outside & (ratios > 1)] = np.inf
            candidates = self._candidates(priority, working.indices[rows[n_valid - 1] != 0])
            new_columns = candidates[outside[candidates]]
            correlations = residuals[1:n_valid] @ dense_columns(X, new_columns)
            n_confirmed = 1 + _first_violation(
                self.bounds, correlations, knots[1:n_valid], new_columns, violated
            )
            if n_confirmed == n_valid:
                self._last_ratios = ratios
                return n_valid, np.concatenate([candidates, self._held, *violated.nonzero()])
            n_valid = n_confirmed
        # Without progress the set must only grow, or it could cycle between two sets.
        return 1, np.concatenate([working.indices, candidates, *violated.nonzero()])

    def _scan(self, residuals: Array, knots: Array) -> Array:
        """Return the dual ratios of all columns at the last of these knots."""
        ratios = _dual_ratios(self.bounds, residuals[-1] @ self.problem.X, knots[-1])
        if knots[-1] > 0 or len(knots) == 2:
            return ratios
        # At lam = 0 every correlation is zero, so the knot before shows which columns came close.
        before = _dual_ratios(self.bounds, residuals[-2] @ self.problem.X, knots[-2])
        return np.maximum(ratios, before)
