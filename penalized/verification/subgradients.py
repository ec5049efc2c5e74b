"""Optimality for analysis, sorted-l1 and group penalties: X'r must be lam times a subgradient.

X'r is linear on a segment. So the segment is optimal exactly when, at each end, X'r / lam is a
subgradient of the penalty at both ends' coefficients.
"""

from abc import ABC, abstractmethod

import numpy as np

from penalized_problems.core import Analysis, Groups, SortedL1
from penalized_solvers.tolerances import NEGLIGIBLE

from ..arrays import Array, Indices, Mask
from ..data import Squares
from .box import fit_in_box
from .findings import Findings, Flaw, worst
from .l1 import EXCLUDED

#: Up to this many entries, dense algebra is faster and safer than sparse.
_DENSE_ENTRIES = 2500


class Subgradients(ABC):
    def __init__(self, squares: Squares, tolerance: float) -> None:
        self.squares, self.tolerance = squares, tolerance

    @abstractmethod
    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Flaw:
        """How far `score` is from lam times a subgradient at every row of `betas`."""

    def proofs(self, lams: Array, betas: Array, scores: Array, duals: Array) -> Array:
        """For each segment, the violation under claimed subgradients, one for each knot."""
        return np.full(len(lams), np.inf)

    def judge(
        self, lams: Array, betas: Array, scores: Array, between: bool, duals: Array | None = None
    ) -> Findings:
        floors = self.squares.rounding_floor(betas)
        proved = (
            np.full(len(lams), np.inf) if duals is None else self.proofs(lams, betas, scores, duals)
        )

        def check(k: int, first: int, count: int) -> Flaw:
            return self.flaw(scores[k], lams[k], floors[k], betas[first : first + count])

        return Findings(self.tolerance).walk(
            lams,
            between,
            at_knot=lambda k: check(k, k, 1),
            on_segment=lambda k: (
                Flaw(proved[k])
                if proved[k] <= self.tolerance
                else worst(check(k, k, 2), check(k + 1, k, 2))
            ),
        )


def smallest_visible(squares: Squares) -> float:
    """A coefficient that shows in no column's contribution to the fit is a share of this."""
    return squares.y_norm / squares.units.max()


class AnalysisSubgradients(Subgradients):
    """X'r = lam D'u, where u is the sign of D b, or anything in [-1, 1] where D b is zero."""

    def __init__(self, form: Analysis, squares: Squares, tolerance: float) -> None:
        super().__init__(squares, tolerance)
        self.D, self.magnitudes = form.D, abs(form.D)
        self.reach = self.magnitudes.sum(axis=0)
        small = np.prod(form.D.shape) <= _DENSE_ENTRIES
        self.transposed = form.D.T.toarray() if small else form.D.T.tocsc()
        self.u = np.zeros(form.D.shape[0])

    def _signs(self, betas: Array) -> Array:
        """Of D b, for each row b."""
        differences = betas @ self.D.T
        noise = NEGLIGIBLE * ((np.abs(betas) + smallest_visible(self.squares)) @ self.magnitudes.T)
        return np.sign(differences) * (np.abs(differences) > noise)

    def proofs(self, lams: Array, betas: Array, scores: Array, duals: Array) -> Array:
        signs, floors = self._signs(betas), self.squares.rounding_floor(betas)[:, None]
        either = np.sign(signs[1:] + signs[:-1])
        worst_of = np.where((signs[1:] * signs[:-1] < 0).any(axis=1), np.inf, 0.0)
        for end in (slice(None, -1), slice(1, None)):
            u = np.where(either != 0, either, duals[end].clip(-1, 1))
            yardstick = self.squares.yardstick(floors[end], np.outer(lams[end], self.reach))
            misses = np.abs(scores[end] - lams[end, None] * (u @ self.D)) / yardstick
            worst_of = np.maximum(worst_of, misses.max(axis=1))
        return worst_of

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Flaw:
        signs = self._signs(betas)
        rises, falls = (signs > 0).any(axis=0), (signs < 0).any(axis=0)
        if (rises & falls).any() and lam > 0:
            column = self.D[[np.argmax(rises & falls)]].indices[0]
            return Flaw(1.0, int(column), "a penalised difference that it is part of changes sign")
        yardstick = self.squares.yardstick(floor, lam * self.reach)
        if lam > 0:
            A = self.transposed * (lam / yardstick)[:, None]
            A = A if isinstance(A, np.ndarray) else A.tocsc()
            box = np.where(rises, 1.0, -1.0), np.where(falls, -1.0, 1.0)
            self.u = fit_in_box(A, score / yardstick, box, self.u, self.tolerance / 10)
        misses = np.abs(score - lam * (self.transposed @ self.u))
        j = int(np.argmax(misses / yardstick))
        words = "no subgradient of the penalty balances its covariance with the residual, by {}"
        return Flaw(misses[j] / yardstick[j], j, words, misses[j])


def clusters(beta: Array, squares: Squares, tolerance: float) -> Indices:
    """Number the distinct magnitudes from the largest down, ending with zero."""
    order = np.argsort(-np.abs(beta), kind="stable")
    sizes = np.append(np.abs(beta[order]), 0.0)
    apart = -np.diff(sizes) > tolerance * (sizes[:-1] + smallest_visible(squares))
    numbers = np.empty(len(beta) + 1, np.int64)
    numbers[np.append(order, len(beta))] = np.append(0, np.cumsum(apart))
    return numbers


class SortedSubgradients(Subgradients):
    """Within a cluster, any m signed covariances must sum to between its m smallest and its m
    largest weights. For the zeros, only the upper bound applies, to absolute values."""

    def __init__(self, form: SortedL1, squares: Squares, tolerance: float) -> None:
        super().__init__(squares, tolerance)
        self.weights = form.weights

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Flaw:
        yardstick = self.squares.yardstick(floor, lam * self.weights[0])
        return worst(*(self._at(score, lam, yardstick, beta) for beta in betas))

    def _at(self, score: Array, lam: float, yardstick: Array, beta: Array) -> Flaw:
        numbers = clusters(beta, self.squares, NEGLIGIBLE)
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


class GroupSubgradients(Subgradients):
    """A group's covariances are lam w b / |b|, or no longer than lam w where b is zero."""

    def __init__(self, form: Groups, squares: Squares, tolerance: float) -> None:
        super().__init__(squares, tolerance)
        self.form = form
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
