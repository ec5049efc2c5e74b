"""The whole path of the one-dimensional fused lasso, in O(n log n) time and O(n) memory.

    minimise  sum_i w_i (y_i - b_i)^2 / 2 + lam * sum_i |b_(i+1) - b_i|

As lam grows, neighbouring groups of equal values only ever merge (Friedman, Hastie, Hoefling and
Tibshirani 2007). So the path is described by the lam at which each pair of neighbours fuses, and a
heap gives the next such event (Hoefling 2010). Between events, a group's value is

    (sum of its w y + lam * (sign of the step on its right - sign on its left)) / sum of its w.
"""

from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from .. import deadlines
from ..common import Array, Budget, CandidatePath, Indices, sparse_rows
from ..jit.compiling import kernel
from ..tolerances import TIE_TOL

#: `fused_fits` is quickest on about this many entries at a time, which stay in the cache.
BLOCK_ENTRIES = 20_000

#: A compiled call with this many merges takes under a second.
_MERGES_PER_CALL = 200_000


class _FusedGroups(NamedTuple):
    """The groups of fused points, and a binary heap of the edges between them, soonest first.

    Edge i joins points i and i + 1. A group's other end, its sum of w y (`totals`) and its sum of w
    (`weight_sums`) are stored at both of its end points.
    """

    #: The sign of each step in y, with a 0 before the first point and after the last.
    signs: Array
    other_end: Indices
    totals: Array
    weight_sums: Array
    times: Array  #: For each edge, the lam at which it fuses.
    heap: Indices
    places: Indices  #: The position of each edge in the heap.


def fusion_times(y: Array, weights: Array) -> Array:
    """Return, for each pair of neighbours, the least lam at which they are equal."""
    n, edges = len(y), np.arange(len(y) - 1)
    signs = np.concatenate([[0.0], np.sign(np.diff(y)), [0.0]])
    totals = weights * (y - np.average(y, weights=weights))
    groups = _FusedGroups(
        signs, np.arange(n), totals, weights.copy(), np.zeros(n - 1), edges, edges.copy()
    )
    _build_heap(groups)
    for n_remaining in range(n - 1, 0, -_MERGES_PER_CALL):
        deadlines.check()
        _merge(groups, n_remaining, max(n_remaining - _MERGES_PER_CALL, 0))
    return groups.times


@kernel
def _meeting_time(groups: _FusedGroups, edge: int, now: float) -> float:
    """Return the lam, no less than `now`, at which the two groups beside an edge would meet."""
    signs, weight_sums = groups.signs, groups.weight_sums
    sign = signs[edge + 1]
    first = groups.other_end[edge]
    last = groups.other_end[edge + 1]
    if sign == 0:
        return -1.0  # Equal neighbours fuse before anything else.
    gap = groups.totals[edge + 1] / weight_sums[edge + 1] - groups.totals[edge] / weight_sums[edge]
    left_slope = (sign - signs[first]) / weight_sums[edge]
    speed = left_slope - (signs[last + 1] - sign) / weight_sums[edge + 1]
    return max(gap / speed, now) if speed != 0 else np.inf


@kernel
def _sift(groups: _FusedGroups, place: int, size: int) -> None:
    """Restore the order of a heap of `size` edges, after a change to the one at `place`."""
    heap, times = groups.heap, groups.times
    edge = heap[place]
    while place > 0 and times[heap[(place - 1) // 2]] > times[edge]:
        heap[place] = heap[(place - 1) // 2]
        groups.places[heap[place]] = place
        place = (place - 1) // 2
    while 2 * place + 1 < size:
        child = 2 * place + 1
        # This moves to the second child if its time is sooner, without a branch.
        child += child + 1 < size and times[heap[child + 1]] < times[heap[child]]
        if times[heap[child]] >= times[edge]:
            break
        heap[place] = heap[child]
        groups.places[heap[place]] = place
        place = child
    heap[place] = edge
    groups.places[edge] = place


@kernel
def _build_heap(groups: _FusedGroups) -> None:
    """Compute each edge's first meeting time, and insert the edge into the heap."""
    for edge in range(len(groups.times)):
        groups.times[edge] = _meeting_time(groups, edge, 0.0)
        _sift(groups, edge, edge + 1)


@kernel
def _merge(groups: _FusedGroups, size: int, stop: int) -> None:
    """Fuse the soonest edge, again and again, until the heap has shrunk from `size` to `stop`."""
    while size > stop:
        edge = groups.heap[0]
        size -= 1
        groups.heap[0] = groups.heap[size]
        _sift(groups, 0, size)
        now = groups.times[edge] = max(groups.times[edge], 0.0)
        first, last = groups.other_end[edge], groups.other_end[edge + 1]
        groups.other_end[first], groups.other_end[last] = last, first
        groups.totals[first] = groups.totals[last] = groups.totals[edge] + groups.totals[edge + 1]
        groups.weight_sums[first] = groups.weight_sums[last] = (
            groups.weight_sums[edge] + groups.weight_sums[edge + 1]
        )
        for neighbour in (first - 1, last):
            if 0 <= neighbour < len(groups.times):
                groups.times[neighbour] = _meeting_time(groups, neighbour, now)
                _sift(groups, groups.places[neighbour], size)


def fused_fits(y: Array, weights: Array, times: Array, lams: Array) -> Array:
    """Return the solution at each lam from the fusion times, in O(n) for each.

    A group's value is its weighted mean of y, moved by lam / weight towards each of its neighbours.
    The groups of all the solutions are listed end to end, so that numpy treats them at once.
    """
    is_first = np.ones((len(lams), len(y)), bool)
    is_first[:, 1:] = times > lams[:, None]
    starts = np.flatnonzero(is_first)
    solutions, firsts = np.divmod(starts, len(y))
    lengths = np.diff(starts, append=is_first.size)

    def spread(values: Array) -> Array:
        return np.repeat(values, lengths).reshape(is_first.shape)

    steps_up = np.sign(y[firsts] - y[firsts - 1]) * (firsts > 0)
    shifts = lams[solutions] * np.diff(steps_up, append=0.0)
    # The mean is taken about the group's first value, which avoids cancellation.
    above_first = np.add.reduceat((weights * (y - spread(y[firsts]))).ravel(), starts)
    weight_sums = np.add.reduceat(np.tile(weights, len(lams)), starts)
    return spread(y[firsts] + (above_first + shifts) / weight_sums)


def sparse_fused_path(y: Array, sparsity: float, stop: float, budget: Budget) -> CandidatePath:
    """Trace the fused lasso with the further penalty  lam * sparsity * |b|_1,  down to `stop`.

    Its solution is the fused lasso's, soft-thresholded (Friedman et al. 2007). `duals` are the
    subgradients of the differences, followed by those of the coefficients.
    """
    n = len(y)
    times = fusion_times(y, np.ones(n))
    # A fusion among zeros is not a knot, so up to n more candidates than knots may be needed.
    budget = budget._replace(knots=budget.knots + n)
    knots: list[float] = []
    fits: list[Array] = []
    for lam, fit in _with_fits(y, times, _candidate_knots(y, times, sparsity, stop)):
        if not budget.allows(len(knots)):
            break
        if np.abs(fit).max() / sparsity <= lam * (1 + TIE_TOL):
            knots, fits = [], []  # The path starts at the last lam whose solution is zero.
        knots.append(lam)
        fits.append(fit)
    lams, fused = np.array(knots), np.array(fits)
    lam_column = lams[:, None]
    excess = np.abs(fused) - sparsity * lam_column
    coefs = np.sign(fused) * excess * (excess > TIE_TOL * np.abs(fused))
    multipliers = np.hstack([np.cumsum(fused - y, axis=1)[:, :-1], (fused - coefs) / sparsity])
    duals = multipliers / np.where(lam_column > 0, lam_column, np.inf)
    rows = sparse_rows(coefs, np.arange(n), n)
    return CandidatePath(lams, rows, sparse_rows(duals, np.arange(2 * n - 1), 2 * n - 1))


def _with_fits(y: Array, times: Array, lams: Iterator[float]) -> Iterator[tuple[float, Array]]:
    """Yield each lam with the unweighted fused lasso's solution there."""
    while block := list(islice(lams, 1 + BLOCK_ENTRIES // len(y))):
        yield from zip(block, fused_fits(y, np.ones(len(y)), times, np.array(block)), strict=True)


def _candidate_knots(y: Array, times: Array, sparsity: float, stop: float) -> Iterator[float]:
    """Yield, from the largest down, each lam at which groups fuse or one meets the threshold.

    Of values that tie, only the smallest is yielded.
    """
    ends = np.unique([stop, *times[times > stop], stop + times.max() + np.abs(y).max() / sparsity])
    pending_lam = ends[-1]
    for (high, fit_at_high), (low, fit_at_low) in pairwise(_with_fits(y, times, iter(ends[::-1]))):
        crossings = [np.array([low])]
        for sign in (1, -1):
            a, b = sign * fit_at_low - sparsity * low, sign * fit_at_high - sparsity * high
            crosses = np.sign(a) * np.sign(b) < 0
            crossings.append(low + (high - low) * (a[crosses] / (a - b)[crosses]))
        for lam in np.unique(np.concatenate(crossings))[::-1]:
            if pending_lam > lam * (1 + TIE_TOL):
                yield pending_lam
            pending_lam = lam
    yield pending_lam
