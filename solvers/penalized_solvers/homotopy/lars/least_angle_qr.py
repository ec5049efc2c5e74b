"""Least angle regression by QR, for columns that are too nearly dependent for their Gram matrix.

This is the algorithm of Efron, Hastie, Johnstone and Tibshirani (2004), without the lasso's drops.
Each correlation is bounded by  base + lam * w.  With X_A = Q R for the active columns, and their
signs s, the residual and the coefficients are

    r = (I - Q Q') y + Q t,      R b = Q'y - t,      R't = (base_A + lam * w_A) * s.

Columns only enter, so Q, R and t only grow. The residual is never formed as y - X b, in which large
coefficients would cancel. This is slower than `lars_steps`, and is used when that fails.
"""

import numpy as np
from scipy import linalg

from ...common import UNLIMITED, Array, Budget, CandidatePath, dense_columns, entries, stack_entries
from ...tolerances import RESPONSE_NOISE, SUM_NOISE, TIE_TOL
from .working_set import LassoProblem


class _ActiveQR:
    """The QR factors of the active columns at unit norm, and the vector t defined above."""

    def __init__(self, problem: LassoProblem, dependence: float) -> None:
        self.problem, self.dependence = problem, dependence
        n, p = len(problem.y), len(problem.norms)
        base = np.zeros(p) if problem.base is None else problem.base
        self.bounds = np.array([base, problem.weights])
        self.columns: list[int] = []
        capacity = min(n, len(problem.usable))
        self.Q = np.empty((capacity, n))
        self.R = np.zeros((capacity, capacity))
        # The two columns of t are its constant part and its slope in lam.
        self.t = np.empty((capacity, 2))

    def admit(self, j: int, sign: float) -> bool:
        """Add column j by Gram-Schmidt. Return False, and leave it out, if the others span it."""
        k = len(self.columns)
        scale = self.problem.scales[j]
        Q = self.Q[:k]
        projection = np.zeros(k)
        orthogonal = dense_columns(self.problem.X, np.array([j]))[:, 0] / scale
        for _ in range(2):  # The second pass of Gram-Schmidt restores orthogonality.
            part = Q @ orthogonal
            projection = projection + part
            orthogonal = orthogonal - part @ Q
        distance = np.linalg.norm(orthogonal)
        rounding = SUM_NOISE * (1 + np.abs(self._solve(projection)).sum())
        if k == len(self.R) or distance <= max(rounding, self.dependence):
            return False
        self.Q[k] = orthogonal / distance
        self.R[:k, k] = projection
        self.R[k, k] = distance
        self.t[k] = (sign * self.bounds[:, j] / scale - projection @ self.t[:k]) / distance
        self.columns.append(j)
        return True

    def correlations(self) -> Array:
        """Return c0 and c_slope as two rows, where  X'r = c0 + lam * c_slope  on this segment."""
        Q = self.Q[: len(self.columns)]
        y = self.problem.y
        residuals = self.t[: len(Q)].T @ Q
        residuals[0] += y - (Q @ y) @ Q
        return residuals @ self.problem.X

    def coefficients(self, lam: float) -> Array:
        """Return all the coefficients at a lam on this segment."""
        k = len(self.columns)
        coef = np.zeros(len(self.problem.norms))
        coef[self.columns] = self._solve(self.Q[:k] @ self.problem.y - self.t[:k] @ [1, lam])
        return coef / self.problem.scales

    def _solve(self, rhs: Array) -> Array:
        k = len(rhs)
        return linalg.solve_triangular(self.R[:k, :k], rhs, check_finite=False) if k else rhs


def least_angle_path(
    problem: LassoProblem,
    stop: float = 0.0,
    budget: Budget = UNLIMITED,
    start: tuple[float, Array] | None = None,
    dependence: float = 0.0,
) -> CandidatePath:
    """Trace a path as `lasso_path` does, for a problem without drops or a ridge term.

    A column within the distance `dependence` of the span of the active ones never enters. Its
    correlation may then exceed its bound by that fraction of the residual's norm, so the caller
    must check the result.
    """
    active = _ActiveQR(problem, dependence)
    p = len(problem.norms)
    lam, coef = start or (np.inf, np.zeros(p))
    knots = [] if start is None else [lam]
    rows = [] if start is None else [entries(coef[None], np.arange(p))]
    # The columns that are active at the start enter first, and those held at zero last of them.
    held = np.zeros(p) if problem.held is None else problem.held
    sides = np.where(held, held, np.sign((problem.y - problem.X @ coef) @ problem.X) * (coef != 0))
    inactive = np.isin(np.arange(p), problem.usable)
    for j in sorted(np.flatnonzero(inactive & (sides != 0)).tolist(), key=lambda j: coef[j] == 0):
        active.admit(j, sides[j])
        inactive[j] = False
    while lam > stop and budget.allows(len(knots)):
        c0, c_slope = active.correlations()
        times = _entry_times(problem, active.bounds, c0, c_slope) * inactive
        j = int(times.argmax())
        if times[j] < lam * (1 - TIE_TOL):
            lam = times[j] if times[j] > stop * (1 + TIE_TOL) else stop
            knots.append(lam)
            rows.append(entries(active.coefficients(lam)[None], np.arange(p)))
        inactive[j] = False
        if not active.admit(j, np.sign(c0[j])) and active.bounds[0, j] > 0:
            break  # This correlation would exceed its constant bound, so the path ends.
    return CandidatePath(np.array(knots), stack_entries(rows, p))


def _entry_times(problem: LassoProblem, bounds: Array, c0: Array, c_slope: Array) -> Array:
    """Return the lam at which each correlation reaches its bound: 0 if never, huge if at once."""
    excess = np.abs(c0) - bounds[0]
    closing_rate = bounds[1] - np.sign(c0) * c_slope
    at_once = np.full(len(c0), np.finfo(float).max)
    times = np.divide(excess, closing_rate, out=at_once, where=closing_rate > 0)
    return np.where(excess > RESPONSE_NOISE * problem.y_norm * problem.norms, times, 0.0)
