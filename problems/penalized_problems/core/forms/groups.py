"""The group lasso's penalty: a sum of l2 norms over disjoint groups, and any ridge term.

Yuan and Lin (2006), Model selection and estimation in regression with grouped variables.
"""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Face, Resolution, Sizes, by_size, excluded, smallest_weight, times
from .ridge_term import WithRidge


@dataclass(frozen=True)
class Groups(WithRidge):
    """lam * sum_g weights_g * |b_g|_2 + (ridge + lam * ridge_slope) / 2 * |b|^2

    The groups are disjoint.

    Parameters
    ----------
    labels : ndarray of int, of shape (p,)
        The group of each column, numbered from 0.
    weights : ndarray
        The nonnegative weight of each group. 0 leaves out its norm, and inf excludes the group.
    ridge, ridge_slope : float, default 0
        The part of the ridge penalty that does not depend on lam, and the part that lam multiplies.
    ridge_factors : ndarray of shape (p,), optional
        They multiply `ridge_slope` column by column, as glmnet's penalty factors do.

    Examples
    --------
    >>> Groups(np.array([0, 0, 1]), np.ones(2)).value(np.array([3.0, 4.0, -1.0]), lam=2.0)
    12.0
    """

    labels: Indices
    weights: Array
    ridge: float = 0.0
    ridge_slope: float = 0.0
    ridge_factors: Array | None = None

    @property
    def column_weights(self) -> Array:
        """The weight of the norm in which each column stands."""
        return self.weights[self.labels]

    def norms(self, values: Array) -> Array:
        """Return the l2 norm of each group's values."""
        return np.sqrt(np.bincount(self.labels, values**2, len(self.weights)))

    def value(self, beta: Array, lam: float) -> float:
        norms = self.norms(beta)
        total = float(times(self.weights[norms > 0], lam) @ norms[norms > 0])
        if self.ridge or self.ridge_slope:
            total += float((self.ridges(lam) * beta) @ beta / 2)
        return total

    def penalty(self, beta: Array) -> float:
        return replace(self, ridge=0.0).value(beta, 1.0)

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the sum of norms in cvxpy, without lam and without the infinite weights.

        All groups of one size share an atom, since cvxpy is slow with many atoms.
        """
        group_lengths = np.bincount(self.labels)
        order = np.argsort(self.labels, kind="stable")
        starts = np.cumsum(group_lengths) - group_lengths
        penalised = np.isfinite(self.weights) & (self.weights > 0)
        total = cp.Constant(0.0)
        for length in np.unique(group_lengths[penalised]):
            chosen = np.flatnonzero(penalised & (group_lengths == length))
            members = beta[order[(starts[chosen, None] + np.arange(length)).ravel()]]
            rows = cp.reshape(members, (len(chosen), length), order="C")
            norms = cp.abs(members) if length == 1 else cp.norm(rows, 2, axis=1)
            total += self.weights[chosen] @ norms
        return total

    def constraints(self, beta: cp.Expression) -> list[cp.Constraint]:
        """Return the constraint that the groups with infinite weights are zero."""
        return excluded(beta, self.weights[self.labels])

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        beta = model.beta
        objective = self._plus_ridge(model.loss + lam * self.norm(beta), beta, lam)
        return model.minimize(objective, self.constraints(beta))

    def checked(self, p: int) -> "Groups":
        weights = checks.penalty_weights("weights", self.weights, of="group")
        numbers, labels = checks.group_numbers(self.labels, p)
        if not set(labels) <= set(range(len(weights))):
            raise checks.InputError(f"labels must be numbers from 0 to {len(weights) - 1}")
        return Groups(numbers, weights[np.array(labels, dtype=int)], **self._checked_ridge(p))

    def project(self, beta: Array) -> Array:
        return beta * np.isfinite(self.weights)[self.labels]

    @property
    def smallest_weight(self) -> float:
        return smallest_weight(self.weights)

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        if not self.weights[np.isfinite(self.weights)].any():  # nothing is ever shrunk to zero
            return self._heavy_ridge_lam(largest_norm)
        return float(
            (self.norms(correlations) / np.where(self.weights > 0, self.weights, np.inf)).max()
        )

    @property
    def is_sparse(self) -> bool:
        return bool(self.weights.any())

    def restricted(self, columns: Indices) -> "Groups":
        kept, labels = np.unique(self.labels[columns], return_inverse=True)
        factors = self._ridge_factors_of(columns)
        return replace(self, labels=labels, weights=self.weights[kept], ridge_factors=factors)

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        thresholds = times(self.weights, lam) + self.norms(noise)
        return (self.norms(correlations) / thresholds)[self.labels]

    def closure(self, columns: Mask) -> Mask:
        return np.isin(self.labels, self.labels[columns])

    def ties(self, beta: Array, resolution: Resolution) -> Indices:
        return by_size(self.labels, beta)

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        layout = Sizes(self.labels, np.arange(len(self.weights)), self.weights)
        slopes = np.where(np.isinf(self.weights), 0, self.weights) * lam
        active = np.flatnonzero(beta)
        hessian = layout.hessian(slopes, 0 * slopes, beta)
        ridges = self._ridge_hessian(lam, active)
        return Face(active, curvature=hessian if ridges is None else hessian + np.diag(ridges))
