"""The KKT conditions of the lasso for a quantile, given multipliers from an engine.

The problem is to minimise  sum_i w_i rho(r_i) + lam * sum_j d_j |b_j|,  where rho is the pinball
loss of the residual r (Koenker and Bassett 1978). A point is optimal if some theta has

    theta_i / w_i = tau  if r_i > 0,      tau - 1  if r_i < 0,      anything between if r_i = 0,

adds up to zero if there is an intercept, and makes X'theta a subgradient of the penalty at b.

The path is constant between its jumps. The lams at which one point is optimal form an interval, so
the multipliers at a step's two ends prove all of it.
"""

from collections.abc import Sequence

import numpy as np

from penalized_problems.core import L1, Method
from penalized_problems.core.losses import Quantile
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..data import Data, design
from ..declarations import is_form_of
from .claims import OPTIMAL_PATH
from .findings import Findings, Violation
from .forms import Knots
from .report import Report


class QuantileCheck:
    """Checks a path a batch of jumps at a time, since its multipliers are too many to store."""

    def __init__(self, method: Method, form: L1, data: Data) -> None:
        self.conditions = QuantileConditions(form, data)
        self._largest = 0.0 if is_form_of(form, method, data) else np.inf
        #: The coefficients after the last jump that was checked. For a large lam they are zero.
        self._beta = np.zeros(data.p)
        #: The intercept after that jump, once there has been one.
        self._intercept: float | None = None

    def check(self, lams: Array, duals: Array, betas: Array, intercepts: Array) -> Report:
        """Check the next jumps, and return the verdict on the whole path so far.

        The solution jumps from row k to row k + 1 at lams[k], where its multipliers are duals[k].
        """
        joins = np.array_equal(betas[0], self._beta) and self._intercept in (None, intercepts[0])
        violation = self.conditions.violation(lams, duals, betas, intercepts) if joins else np.inf
        self._beta = betas[-1].copy()
        self._intercept = float(intercepts[-1])
        self._largest = max(self._largest, violation)
        return Report(self._largest, tol.CERTIFICATE, OPTIMAL_PATH)


class QuantileConditions:
    """The conditions above, for one penalty and one data set."""

    def __init__(self, form: L1, data: Data) -> None:
        self.form = form
        self.data = data
        self.X = design.dense(data.X)
        #: The two slopes of the loss, tau - 1 and tau.
        self.slopes = data.family.negative_gradient(np.array([-1.0, 1.0]), np.zeros(2))
        #: The least norm of multipliers that are all at a bound.
        self.least_dual_norm = np.abs(self.slopes).min() * np.sqrt(data.total_weight)

    def violation(self, lams: Array, duals: Array, betas: Array, intercepts: Array) -> float:
        """Return the largest violation. `duals[k]` must serve the points k and k + 1 at lams[k]."""
        if len(betas) != len(lams) + 1:
            return np.inf
        sides = slice(None, -1), slice(1, None)
        return float(self._violations(lams, duals, betas, intercepts, sides).max())

    def at_points(self, knots: Knots, duals: Array, tolerance: float) -> Findings:
        """Check each point of a grid, with its own row of `duals`."""
        lams, betas, intercepts = knots
        findings = Findings(tolerance)
        for k, size in enumerate(self._violations(lams, duals, betas, intercepts, [slice(None)])):
            findings.add(k, Violation(size, None, "the multipliers do not prove it optimal"))
        return findings

    def _violations(
        self, lams: Array, duals: Array, betas: Array, intercepts: Array, served: Sequence[slice]
    ) -> Array:
        """Return the violation at each lam. Each slice in `served` picks a point for each lam."""
        data = self.data
        form = self.form
        low, high = self.slopes
        # A subclass of Quantile may declare another loss.
        is_other = type(data.family) is not Quantile or form.ridge or form.ridge_slope
        if is_other or (intercepts.any() and not data.intercept):
            return np.full(len(lams), np.inf)
        residuals = data.y - betas @ self.X.T - intercepts[:, None]
        root_n = np.sqrt(data.total_weight)
        theta = duals / data.row_weights
        terms = np.abs(betas) @ data.squares.norms / root_n + np.abs(intercepts)
        # The cap stops huge coefficients that cancel from making every residual count as zero.
        spread = data.squares.y_norm / root_n
        cancellation = np.minimum(tol.CANCELLATION_FRACTION * terms, tol.CANCELLATION_CAP * spread)
        noise = tol.NEGLIGIBLE * (spread + cancellation)
        above, below = (
            np.logical_or.reduce([mask[points] for points in served])
            for mask in (residuals > noise[:, None], residuals < -noise[:, None])
        )
        # theta must be at its upper bound above the fit, at its lower below, and within both
        # always.
        errors = [
            ((high - theta) * above).max(axis=1),
            ((theta - low) * below).max(axis=1),
            theta.max(axis=1) - high,
            low - theta.min(axis=1),
        ]
        correlations = duals @ self.X
        violations = [
            np.max(errors, axis=0) / min(high, -low),
            np.abs(duals.sum(axis=1)) * data.intercept / (self.least_dual_norm * root_n),
            *(self._of_penalty(lams, correlations, np.sign(betas[points])) for points in served),
        ]
        largest = np.max(violations, axis=0)
        return np.where(np.isfinite(residuals).all() & ~np.isnan(largest), largest, np.inf)

    def _of_penalty(self, lams: Array, correlations: Array, signs: Array) -> Array:
        """Return how far each row of correlations X'theta is from a subgradient at these signs."""
        form = self.form
        allowed = np.isfinite(self.form.weights)
        if not np.array_equal(form.project(signs), signs) or (lams < 0).any():
            return np.full(len(lams), np.inf)
        correlations, signs = correlations[:, allowed], signs[:, allowed]
        bounds = np.outer(lams, form.weights[allowed])
        errors = (correlations if form.positive else np.abs(correlations)) - bounds
        errors = np.maximum(errors, np.abs(signs) * bounds - signs * correlations)
        floors = tol.SCALE_FLOOR * self.least_dual_norm * self.data.squares.norms[allowed]
        return (errors / (bounds + floors + tol.EMPTY_SCALE)).max(axis=1, initial=0.0)
