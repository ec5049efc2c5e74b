"""Least angle regression by QR, for columns too nearly dependent for their Gram matrix.

The bounds on the covariances are base + lam * w. With X_A = Q R for the columns that have entered,
and their signs s, the residual and the coefficients are

    r = (I - Q Q') y + Q t,     R b = Q'y - t,     R't = (base_A + lam * w_A) * s

Columns only enter, so Q, R and t only grow. The residual is never formed as y - X b, which cancels.
"""

import numpy as np
from scipy import linalg

from ...common import UNLIMITED, Array, Budget, CandidatePath, dense_columns, entries, stack_entries
from ...tolerances import RESPONSE_NOISE, SUM_NOISE, TIE
from .working_set import LassoProblem


class _Entered:
    """The factors of the columns that have entered, at unit norm."""

    def __init__(self, problem: LassoProblem, dependence: float) -> None:
        self.problem, self.dependence = problem, dependence
        n, p = len(problem.y), len(problem.norms)
        self.bounds = np.array(
            [np.zeros(p) if problem.base is None else problem.base, problem.weights]
        )
        self.columns: list[int] = []
        room = min(n, len(problem.usable))
        self.Q, self.R = np.empty((room, n)), np.zeros((room, room))
        self.t = np.empty((room, 2))  # its constant part, and its rate in lam

    def admit(self, j: int, sign: float) -> bool:
        """Add column j, unless the others span it."""
        k, scale = len(self.columns), self.problem.scales[j]
        Q, inside = self.Q[:k], np.zeros(k)
        rest = dense_columns(self.problem.X, np.array([j]))[:, 0] / scale
        for _ in range(2):  # the second pass restores orthogonality
            part = Q @ rest
            inside, rest = inside + part, rest - part @ Q
        distance = np.linalg.norm(rest)
        rounding = SUM_NOISE * (1 + np.abs(self._solve(inside)).sum())
        if k == len(self.R) or distance <= max(rounding, self.dependence):
            return False
        self.Q[k], self.R[:k, k], self.R[k, k] = rest / distance, inside, distance
        self.t[k] = (sign * self.bounds[:, j] / scale - inside @ self.t[:k]) / distance
        self.columns.append(j)
        return True

    def covariances(self) -> Array:
        """At lam = 0, and their rates in lam."""
        Q, y = self.Q[: len(self.columns)], self.problem.y
        residuals = self.t[: len(Q)].T @ Q
        residuals[0] += y - (Q @ y) @ Q
        return residuals @ self.problem.X

    def coefficients(self, lam: float) -> Array:
        k, coef = len(self.columns), np.zeros(len(self.problem.norms))
        coef[self.columns] = self._solve(self.Q[:k] @ self.problem.y - self.t[:k] @ [1, lam])
        return coef / self.problem.scales

    def _solve(self, side: Array) -> Array:
        k = len(side)
        return linalg.solve_triangular(self.R[:k, :k], side, check_finite=False) if k else side


def least_angle_path(
    problem: LassoProblem,
    stop: float = 0.0,
    budget: Budget = UNLIMITED,
    start: tuple[float, Array] | None = None,
    dependence: float = 0.0,
) -> CandidatePath:
    """As `lasso_path`, for a problem without drops or a ridge term.

    A column within the distance `dependence` of the span of those before it never enters, and its
    covariance may then pass its bound by that share of the residual's norm. The caller must check.
    """
    entered, p = _Entered(problem, dependence), len(problem.norms)
    lam, coef = start or (np.inf, np.zeros(p))
    knots, rows = ([], []) if start is None else ([lam], [entries(coef[None], np.arange(p))])
    held = np.zeros(p) if problem.held is None else problem.held
    sides = np.where(held, held, np.sign((problem.y - problem.X @ coef) @ problem.X) * (coef != 0))
    waiting = np.isin(np.arange(p), problem.usable)
    for j in sorted(np.flatnonzero(waiting & (sides != 0)).tolist(), key=lambda j: coef[j] == 0):
        entered.admit(j, sides[j])
        waiting[j] = False
    while lam > stop and budget.allows(len(knots)):
        end, rate = entered.covariances()
        times = _entry_times(problem, entered.bounds, end, rate) * waiting
        j = int(times.argmax())
        if times[j] < lam * (1 - TIE):
            lam = times[j] if times[j] > stop * (1 + TIE) else stop
            knots.append(lam)
            rows.append(entries(entered.coefficients(lam)[None], np.arange(p)))
        waiting[j] = False
        if not entered.admit(j, np.sign(end[j])) and entered.bounds[0, j] > 0:
            break  # a constant bound cannot be kept
    return CandidatePath(np.array(knots), stack_entries(rows, p))


def _entry_times(problem: LassoProblem, bounds: Array, end: Array, rate: Array) -> Array:
    """The lam at which each covariance reaches its bound: 0 for never, and huge for overdue."""
    excess, closing = np.abs(end) - bounds[0], bounds[1] - np.sign(end) * rate
    overdue = np.full(len(end), np.finfo(float).max)
    times = np.divide(excess, closing, out=overdue, where=closing > 0)
    return np.where(excess > RESPONSE_NOISE * problem.y_norm * problem.norms, times, 0.0)
