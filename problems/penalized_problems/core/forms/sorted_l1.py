"""An l1 norm whose weights go by rank, as in OSCAR and SLOPE."""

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
    """lam * sum(weights * sorted |b|), both in descending order."""

    weights: Array

    pairwise = is_sparse = True

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * (self.weights @ np.sort(np.abs(beta))[::-1]))

    def norm(self, beta: cp.Expression) -> cp.Expression:
        return cp.dotsort(cp.abs(beta), self.weights)

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return model.minimize(model.loss + lam * self.norm(model.beta), [])

    def checked(self, p: int) -> "SortedL1 | L1":
        """If the largest coefficient is free, all are; and if it is barred, all are."""
        weights = checks.penalty_weights("weights", self.weights, p)
        if (weights[1:] > weights[:-1]).any():
            raise checks.InputError("weights must be descending")
        return SortedL1(weights) if 0 < weights[0] < np.inf else L1(np.full(p, weights[0]))

    def largest_lam(self, scores: Array, unit: float) -> float:
        return float((np.cumsum(np.sort(np.abs(scores))[::-1]) / np.cumsum(self.weights)).max())

    def restricted(self, columns: Indices) -> "SortedL1":
        return SortedL1(self.weights[: len(columns)])

    def pull(self, beta: Array, scores: Array, lam: float, noise: Array) -> Array:
        idle = np.flatnonzero(beta == 0)
        order, pull = idle[np.argsort(-np.abs(scores[idle]))], np.zeros(len(beta))
        room = np.cumsum(lam * self.weights[len(beta) - len(idle) :] + noise[order])
        ratios = np.cumsum(np.abs(scores[order])) / room
        pull[order] = np.maximum.accumulate(ratios[::-1])[::-1]
        return pull

    def changes(self, before: Array, after: Array, resolution: Resolution) -> list[Change]:
        both = np.flatnonzero((before != 0) & (after != 0))
        old, new = (self.ties(beta, resolution)[both] for beta in (before, after))
        pairs = np.unique(np.column_stack([old, new]), axis=0)
        return [
            (kind, tuple(map(int, both[labels == label])))
            for kind, labels, seen in (("split", old, pairs[:, 0]), ("fuse", new, pairs[:, 1]))
            for label in np.flatnonzero(np.bincount(seen) > 1)
        ]

    def face(self, beta: Array, lam: float, resolution: Resolution) -> Face:
        used = np.flatnonzero(beta)
        labels = self.ties(beta, resolution)[used]
        return Face(used, np.sign(beta[used, None]) * (labels[:, None] == np.unique(labels)))
