"""Optimality for a group penalty."""

import numpy as np

from penalized_problems.core import Groups

from ...arrays import Array
from ...data import Squares
from ..findings import Flaw, worst
from .base import EXCLUDED, Subgradients


class GroupsCheck(Subgradients[Groups]):
    """A group's covariances are lam w b / |b|, or no longer than lam w where b is zero."""

    def __init__(self, form: Groups, squares: Squares, tolerance: float) -> None:
        super().__init__(form, squares, tolerance)
        self.barred = np.isinf(form.weights)[form.labels]
        self.weights = np.where(self.barred, 0.0, form.weights[form.labels])

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Flaw:
        yardstick = self.squares.yardstick(floor, lam * self.weights)
        return worst(*(self._at(score, lam * self.weights, yardstick, beta) for beta in betas))

    def _at(self, score: Array, bounds: Array, yardstick: Array, beta: Array) -> Flaw:
        form, significant = self.form, self.squares.significant(beta)
        if (significant & self.barred).any():
            j = int(np.argmax(significant & self.barred))
            return Flaw(1.0, j, EXCLUDED, beta[j])
        active = (form.norms(1.0 * significant) > 0)[form.labels]
        # For an idle group, aim at a point of the ball that is near in the yardstick's terms.
        shrunk = np.sign(score) * (np.abs(score) - self.tolerance / 2 * yardstick).clip(0)
        direction = np.where(active, beta, shrunk)
        lengths = form.norms(direction)[form.labels]
        inside = ~active & (lengths <= bounds)
        misses = np.abs(score - bounds * direction / np.where(lengths > 0, lengths, 1.0))
        sound = self.barred | (~active & (form.norms(score)[form.labels] <= bounds))
        misses = np.where(sound, 0.0, np.where(inside, np.abs(score - shrunk), misses))
        j = int(np.argmax(misses / yardstick))
        words = (
            "its covariance with the residual misses its share of its group's bound by {}"
            if active[j]
            else "its group is zero, but has covariances beyond the bound that lam sets, by {}"
        )
        return Flaw(misses[j] / yardstick[j], j, words, misses[j])
