"""Optimality for a sorted l1 penalty."""

import numpy as np

from penalized_problems.core import SortedL1
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array, Indices, Mask
from ...data import Squares
from ..findings import Flaw, worst
from .base import Subgradients


class SortedL1Check(Subgradients[SortedL1]):
    """Within a cluster, any m signed covariances must sum to between its m smallest and its m
    largest weights. For the zeros, only the upper bound applies, to absolute values."""

    def __init__(self, form: SortedL1, squares: Squares, tolerance: float) -> None:
        super().__init__(form, squares, tolerance)
        self.weights = form.weights

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Flaw:
        yardstick = self.squares.yardstick(floor, lam * self.weights[0])
        return worst(*(self._at(score, lam, yardstick, beta) for beta in betas))

    def _at(self, score: Array, lam: float, yardstick: Array, beta: Array) -> Flaw:
        numbers = self.squares.resolution(NEGLIGIBLE).magnitudes(beta)
        labels, zero = numbers[:-1], numbers[:-1] == numbers[-1]
        signed = np.where(zero, np.abs(score), np.sign(beta) * score)
        ranked = np.sort(labels)
        first, after = np.searchsorted(ranked, ranked), np.searchsorted(ranked, ranked, "right")
        mirrored = self.weights[first + after - 1 - np.arange(len(beta))]
        above = self._excess(signed, lam * self.weights, yardstick, labels, first, ranked >= 0)
        below = self._excess(
            -signed, -lam * mirrored, yardstick, labels, first, ranked < numbers[-1]
        )
        return worst(above, below)

    def _excess(
        self,
        values: Array,
        shares: Array,
        yardstick: Array,
        labels: Indices,
        first: Indices,
        on: Mask,
    ) -> Flaw:
        order = np.lexsort((self.tolerance * yardstick - values, labels))
        excess, scale = (
            _sums_from(first, values[order] - shares),
            _sums_from(first, yardstick[order]),
        )
        i = int(np.argmax(np.where(on, excess / scale, -np.inf)))
        words = "the covariances in its cluster do not match their share of the penalty, by {}"
        return Flaw(max(excess[i] / scale[i], 0.0) * on[i], int(order[i]), words, excess[i])


def _sums_from(first: Indices, values: Array) -> Array:
    """Running sums that restart at `first`, without subtracting sums of very different sizes."""
    sums, offsets, span = values.copy(), np.arange(len(values)) - first, 1
    while span <= offsets.max():
        later = np.flatnonzero(offsets >= span)
        sums[later] += sums[later - span]
        span *= 2
    return sums
