"""Optimality for a group penalty."""

import numpy as np
from scipy import sparse

from penalized_problems.core import Groups

from ...arrays import Array, Indices
from ...data import Squares
from ..findings import Findings, Violation
from .base import EXCLUDED, Check, Stretch

_MISSES = "its covariance with the residual misses its share of its group's bound by {}"
_EXCEEDS = "its group is zero, but has covariances beyond the bound that lam sets, by {}"


class GroupsCheck(Check[Groups]):
    """A group's covariances are lam w b / |b|, or no longer than lam w where b is zero.

    X'r is linear on a segment. So the segment is optimal exactly when, at each end, that holds for
    the coefficients of both ends.
    """

    takes_sparse = True

    def __init__(self, form: Groups, squares: Squares, tolerance: float) -> None:
        super().__init__(form, squares, tolerance)
        self.barred = np.isinf(form.weights)
        self.weights = np.where(self.barred, 0.0, form.weights)

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        findings, columns = Findings(self.tolerance), self._in_question(stretch)
        if not len(columns):
            return findings
        lams, floors = stretch.lams[:, None], self.squares.rounding_floor(stretch.betas)[:, None]
        betas, scores = stretch.betas[:, columns], stretch.scores[:, columns]
        betas = betas.toarray() if sparse.issparse(betas) else betas
        bounds = lams * self.weights[self.form.labels[columns]]
        yardsticks = self.squares.yardstick(floors, bounds, columns)
        pairs = [(slice(None), slice(None))]
        if between and len(lams) > 1:
            pairs += [(slice(None, -1), slice(1, None)), (slice(1, None), slice(None, -1))]
        for here, there in pairs:
            flaws = self._flaws(columns, scores[here], bounds[here], yardsticks[here], betas[there])
            for k, flaw in enumerate(flaws):
                if here == there or lams[k] != lams[k + 1]:
                    findings.add(k, flaw, segment=here != there)
        return findings

    def _in_question(self, stretch: Stretch) -> Indices:
        """The columns of the groups that are anywhere in use, or beyond their bounds."""
        labels, betas, count = self.form.labels, stretch.betas, len(self.weights)
        doubtful = np.zeros(count, bool)
        for lam, score in zip(stretch.lams, stretch.scores, strict=True):
            doubtful |= ~(self.form.norms(score) <= lam * self.weights)
        doubtful &= ~self.barred
        doubtful[labels[betas.indices if sparse.issparse(betas) else betas.any(axis=0)]] = True
        return np.flatnonzero(doubtful[labels])

    def _flaws(
        self, columns: Indices, scores: Array, bounds: Array, yardsticks: Array, betas: Array
    ) -> list[Violation]:
        """The worst in each row. The arrays are on these columns."""
        groups, labels = np.unique(self.form.labels[columns], return_inverse=True)
        places = labels + len(groups) * np.arange(len(betas))[:, None]

        def lengths_of(values: Array) -> Array:
            return np.sqrt(np.bincount(places.ravel(), (values**2).ravel()))[places]

        significant = self.squares.significant(betas, columns=columns)
        active, barred = lengths_of(1.0 * significant) > 0, self.barred[groups][labels]
        # For an idle group, aim at a point of the ball that is near in the yardstick's terms.
        shrunk = np.sign(scores) * (np.abs(scores) - self.tolerance / 2 * yardsticks).clip(0)
        directions = np.where(active, betas, shrunk)
        lengths = lengths_of(directions)
        aims = bounds * directions / np.where(lengths > 0, lengths, 1.0)
        misses = np.abs(scores - np.where(~active & (lengths <= bounds), shrunk, aims))
        misses[barred | (~active & (lengths_of(scores) <= bounds))] = 0.0
        sizes, excluded, flaws = misses / yardsticks, significant & barred, []
        for k, j in enumerate(sizes.argmax(axis=1)):
            words = _MISSES if active[k, j] else _EXCEEDS
            flaws.append(Violation(sizes[k, j], int(columns[j]), words, misses[k, j]))
        for k in np.flatnonzero(excluded.any(axis=1)).tolist():
            j = excluded[k].argmax()
            flaws[k] = Violation(1.0, int(columns[j]), EXCLUDED, betas[k, j])
        return flaws
