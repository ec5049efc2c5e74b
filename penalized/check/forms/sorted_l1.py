"""Optimality for a sorted l1 penalty."""

import numpy as np

from penalized_problems.core import SortedL1
from penalized_solvers.jit.compiling import kernel
from penalized_solvers.linalg.sorting import sort_down
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array, Indices
from ..findings import Findings, Violation
from .base import Check, Stretch

_WORDS = "the covariances in its cluster do not match their share of the penalty, by {}"
#: Rows of the array in which the kernel puts what it finds at each knot.
_SIZE, _COLUMN, _AMOUNT = range(3)


class SortedL1Check(Check[SortedL1]):
    """Within a cluster, any m signed covariances must sum to between its m smallest and its m
    largest weights. For the zeros, only the upper bound applies, to absolute values.

    X'r is linear on a segment. So the segment is optimal exactly when, at each end, that holds for
    the clusters of both ends.
    """

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        (lams, betas, scores, _), squares, weights = stretch, self.squares, self.form.weights
        floors = squares.rounding_floor(betas)[:, None]
        yardsticks = squares.yardstick(floors, lams[:, None] * weights[0])
        lams, betas, scores, yardsticks, weights = (
            np.require(part, float, ["C", "W"])
            for part in (lams, betas, scores, yardsticks, weights)
        )
        order = np.argsort(-np.abs(betas), axis=1)
        limits = float(squares.resolution().floor), NEGLIGIBLE, float(self.tolerance)
        findings = Findings(self.tolerance)

        def compare(here: slice, there: slice, segments: bool) -> None:
            """The covariances at some knots with the clusters at others."""
            found = np.zeros((3, len(lams[here])))
            covariances = lams[here], scores[here], yardsticks[here]
            _judge(*covariances, betas[there], order[there], weights, limits, found)
            sizes = found[_SIZE] * (lams[here] != lams[there]) if segments else found[_SIZE]
            for k in {int(sizes.argmax()), *np.flatnonzero(~(sizes <= self.tolerance)).tolist()}:
                flaw = Violation(sizes[k], int(found[_COLUMN, k]), _WORDS, found[_AMOUNT, k])
                findings.add(k, flaw, segments)

        compare(slice(None), slice(None), False)
        if between and len(lams) > 1:
            compare(slice(None, -1), slice(1, None), True)
            compare(slice(1, None), slice(None, -1), True)
        return findings


@kernel
def _judge(
    lams: Array,
    scores: Array,
    yardsticks: Array,
    betas: Array,
    orders: Indices,
    weights: Array,
    limits: tuple[float, float, float],
    found: Array,
) -> None:
    """`limits` are the floor and the tolerance of the resolution, and the check's own tolerance."""
    (floor, resolution, tolerance), p = limits, len(weights)
    keys, members = np.empty(p), np.empty(p, np.int64)
    for k in range(len(lams)):
        beta, order, score, yardstick, first = betas[k], orders[k], scores[k], yardsticks[k], 0
        for last in range(p):
            size = abs(beta[order[last]])
            below = abs(beta[order[last + 1]]) if last < p - 1 else 0.0
            ends_above_zero = size - below > resolution * (size + floor)
            if not (ends_above_zero or last == p - 1):
                continue
            # Side 1 tests the largest sums against the largest weights, and side -1 the smallest.
            for side in range(1, -2 if ends_above_zero else 0, -2):
                count, lowest = 0, lams[k] * weights[last]
                for rank in range(first, last + 1):
                    j = order[rank]
                    value = side * np.sign(beta[j]) * score[j] if ends_above_zero else abs(score[j])
                    keys[j], members[count] = value - tolerance * yardstick[j], j
                    count += 1 if ends_above_zero or not value <= lowest else 0
                if count > 1:
                    sort_down(members, 0, count, keys)
                excess, scale = 0.0, 0.0
                for i in range(count):
                    j, weight = members[i], weights[first + i if side > 0 else last - i]
                    value = side * np.sign(beta[j]) * score[j] if ends_above_zero else abs(score[j])
                    excess, scale = excess + (value - side * lams[k] * weight), scale + yardstick[j]
                    if not excess <= found[_SIZE, k] * scale:
                        found[_SIZE, k] = excess / scale if excess == excess else np.inf
                        found[_COLUMN, k], found[_AMOUNT, k] = j, excess
            first = last + 1
