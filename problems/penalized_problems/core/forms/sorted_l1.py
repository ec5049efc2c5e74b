"""The sorted l1 norm (the ordered weighted l1 norm), as in OSCAR and SLOPE.

Bogdan, van den Berg, Sabatti, Su and Candes (2015), SLOPE: adaptive variable selection via convex
optimization.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .. import checks
from ..arrays import Array, Indices
from ..model import Model
from .base import Change, Face, Form, Resolution
from .l1 import L1


@dataclass(frozen=True)
class SortedL1(Form):
    """lam * sum_i weights_i * |b|_(i),  with |b|_(1) >= |b|_(2) >= ...

    Parameters
    ----------
    weights : ndarray of shape (p,)
        Nonnegative, and in descending order.

    Examples
    --------
    >>> SortedL1(np.array([2.0, 1.0])).value(np.array([1.0, -3.0]), lam=1.0)
    7.0
    """

    weights: Array

    pairwise = is_sparse = True

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * (self.weights @ np.sort(np.abs(beta))[::-1]))

    def norm(self, beta: cp.Expression) -> cp.Expression:
        """Return the penalty in cvxpy, without lam."""
        return cp.dotsort(cp.abs(beta), self.weights)

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return model.minimize(model.loss + lam * self.norm(model.beta), [])

    def checked(self, p: int) -> "SortedL1 | L1":
        """Return a validated copy, or an `L1` if the first weight is 0 or inf.

        With 0 no coefficient is penalised, and with inf all are zero.
        """
        weights = checks.penalty_weights("weights", self.weights, p)
        if (weights[1:] > weights[:-1]).any():
            raise checks.InputError("weights must be descending")
        return SortedL1(weights) if 0 < weights[0] < np.inf else L1(np.full(p, weights[0]))

    def largest_lam(self, correlations: Array, largest_norm: float) -> float:
        """Return the dual norm of the correlations."""
        return float(
            (np.cumsum(np.sort(np.abs(correlations))[::-1]) / np.cumsum(self.weights)).max()
        )

    def restricted(self, columns: Indices) -> "SortedL1":
        return SortedL1(self.weights[: len(columns)])

    def dual_ratios(self, beta: Array, correlations: Array, lam: float, noise: Array) -> Array:
        # The k inactive columns with the largest correlations enter together once the sum of those
        # exceeds lam times the sum of the next k weights.
        inactive = np.flatnonzero(beta == 0)
        order = inactive[np.argsort(-np.abs(correlations[inactive]))]
        thresholds = np.cumsum(lam * self.weights[len(beta) - len(inactive) :] + noise[order])
        cumulative_ratios = np.cumsum(np.abs(correlations[order])) / thresholds
        ratios = np.zeros(len(beta))
        ratios[order] = np.maximum.accumulate(cumulative_ratios[::-1])[::-1]
        return ratios

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        active_in_both = np.flatnonzero((before != 0) & (after != 0))
        old_ranks, new_ranks = (
            self.ties(beta, resolution)[active_in_both] for beta in (before, after)
        )
        # A cluster has split if its old rank is paired with several new ones, and the reverse for
        # clusters that have fused.
        pairs = np.unique(np.column_stack([old_ranks, new_ranks]), axis=0)
        return [
            (kind, tuple(map(int, active_in_both[labels == label])))
            for kind, labels, seen in (
                ("split", old_ranks, pairs[:, 0]),
                ("fuse", new_ranks, pairs[:, 1]),
            )
            for label in np.flatnonzero(np.bincount(seen) > 1)
        ]

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        active = np.flatnonzero(beta)
        labels = self.ties(beta, resolution)[active]
        return Face(active, np.sign(beta[active, None]) * (labels[:, None] == np.unique(labels)))
