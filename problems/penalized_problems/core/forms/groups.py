"""The group lasso's penalty: a sum of l2 norms over disjoint groups.

Yuan and Lin (2006), Model selection and estimation in regression with grouped variables.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices, Mask
from ..model import Model
from .base import Face, Form, Resolution, Sizes, by_size, excluded, smallest_weight, times


@dataclass(frozen=True)
class Groups(Form):
    """lam * sum_g weights_g * |b_g|_2,  over disjoint groups

    Parameters
    ----------
    labels : ndarray of int, of shape (p,)
        The group of each column, numbered from 0.
    weights : ndarray
        The nonnegative weight of each group. 0 leaves a group unpenalised, and inf excludes it.

    Examples
    --------
    >>> Groups(np.array([0, 0, 1]), np.ones(2)).value(np.array([3.0, 4.0, -1.0]), lam=2.0)
    12.0
    """

    labels: Indices
    weights: Array

    def norms(self, values: Array) -> Array:
        """Return the l2 norm of each group's values."""
        return np.sqrt(np.bincount(self.labels, values**2, len(self.weights)))

    def value(self, beta: Array, lam: float) -> float:
        norms = self.norms(beta)
        return float(times(self.weights[norms > 0], lam) @ norms[norms > 0])

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the penalty in cvxpy, without lam and without the infinite weights.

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
        return model.minimize(model.loss + lam * self.norm(beta), self.constraints(beta))

    def checked(self, p: int) -> "Groups":
        weights = checks.penalty_weights("weights", self.weights, of="group")
        numbers, labels = checks.group_numbers(self.labels, p)
        if not set(labels) <= set(range(len(weights))):
            raise checks.InputError(f"labels must be numbers from 0 to {len(weights) - 1}")
        return Groups(numbers, weights[np.array(labels, dtype=int)])

    def project(self, beta: Array) -> Array:
        return beta * np.isfinite(self.weights)[self.labels]

    @property
    def smallest_weight(self) -> float:
        return smallest_weight(self.weights)

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        return float(
            (self.norms(correlations) / np.where(self.weights > 0, self.weights, np.inf)).max()
        )

    @property
    def is_sparse(self) -> bool:
        return bool(self.weights.any())

    def restricted(self, columns: Indices) -> "Groups":
        kept, labels = np.unique(self.labels[columns], return_inverse=True)
        return Groups(labels, self.weights[kept])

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
        return Face(np.flatnonzero(beta), curvature=layout.hessian(slopes, 0 * slopes, beta))
