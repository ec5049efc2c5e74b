"""From one event of the sorted-l1 homotopy to the next."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...linalg.sorting import sort_down
from ...tolerances import FORWARD_ERROR, RESPONSE_NOISE, SUM_NOISE, TIE
from .clusters import Clusters, Problem, add, merge, split

#: Rows of `Walk.lines`. At the rank of each cluster, its magnitude is FIT - lam * TILT, and the
#: gap below it is GAP_FIT - lam * GAP_TILT. GAP is that gap at the last knot, SPEED its rate.
FIT, TILT, GAP_FIT, GAP_TILT, GAP_NOISE, GAP, SPEED = range(7)
#: For each column, X'r is END + lam * RATE, where END has this NOISE; KEY is for sorting.
END, RATE, NOISE, KEY = range(7, 11)
GOING, DEPENDENT, UNRESOLVED, INACCURATE = range(4)
#: Events at one lam, for each column, after which they are taken to cycle.
_IDLE_EVENTS = 20


class Walk(NamedTuple):
    lines: Array
    trial: Indices  #: an order of the columns that puts the most eager of each cluster first
    lam: Array  #: (1,)
    idle: Indices  #: (1,)

    @classmethod
    def start(cls, p: int) -> "Walk":
        return cls(np.zeros((KEY + 1, p)), np.arange(p), np.full(1, np.inf), np.zeros(1, np.int64))


@kernel
def _solve(problem: Problem, clusters: Clusters, lines: Array) -> None:
    """The lines of the segment on which these clusters hold."""
    k, slots, R = clusters.size[0], clusters.slots, clusters.R
    Q, pull, sizes, slot = clusters.Q[:k], np.zeros(k), np.zeros(k), -1
    for rank in range(len(slots) - 1, -1, -1):
        slot = slots[rank] if slots[rank] >= 0 else slot
        if slot >= 0:
            pull[slot] += problem.weights[rank]
            sizes[slot] += problem.norms[clusters.order[rank]]
    for i in range(k):
        pull[i] /= R[i, i]
        add(pull[i + 1 :], -pull[i], R[i, i + 1 : k])
    fit, tilt, noise = Q @ problem.y, pull, RESPONSE_NOISE * problem.y_norm
    fitted = fit @ Q
    add(fitted, -1.0, problem.y)
    end, rate = problem.columns @ fitted, problem.columns @ (pull @ Q)
    for i in range(k - 1, -1, -1):
        row, fits, tilts = R[i, i + 1 : k], fit[i + 1 :], tilt[i + 1 :]
        first, second = fit[i], tilt[i]
        for j in range(len(row)):
            first, second = first - row[j] * fits[j], second - row[j] * tilts[j]
        fit[i], tilt[i] = first / R[i, i], second / R[i, i]
        noise += SUM_NOISE * sizes[i] * abs(fit[i])
    below = -1
    for j in range(len(slots) - 1, -1, -1):
        lines[END, j], lines[RATE, j], lines[NOISE, j] = -end[j], rate[j], noise * problem.norms[j]
        here = slots[j]
        if here >= 0:
            lines[FIT, j], lines[TILT, j] = fit[here], tilt[here]
            lines[GAP_FIT, j] = fit[here] - (fit[below] if below >= 0 else 0.0)
            lines[GAP_TILT, j] = tilt[here] - (tilt[below] if below >= 0 else 0.0)
            lines[GAP_NOISE, j] = noise / max(sizes[here], sizes[below] if below >= 0 else 0.0)
            below = here


@kernel
def _rank_by_eagerness(
    clusters: Clusters, walk: Walk, first: int, after: int, lam: float, least: float
) -> int:
    """Sort the `trial` order of a cluster, and return the end of the ranks that could rise.

    The zeros take the signs of their covariances. Those below `least` cannot help a set to rise.
    """
    lines, trial, are_zeros, count = walk.lines, walk.trial, clusters.slots[after - 1] < 0, first
    for rank in range(first, after):
        j = trial[rank]
        covariance = lines[END, j] + lam * lines[RATE, j]
        if are_zeros:
            clusters.signs[j] = -1.0 if covariance < 0 else 1.0
        lines[KEY, j] = clusters.signs[j] * covariance - lines[NOISE, j]
        if lines[KEY, j] > least or not are_zeros:
            trial[rank], trial[count], count = trial[count], j, count + 1
    sort_down(trial, first, count, lines[KEY])
    return count if are_zeros else after - 1


@kernel
def _worst_split(problem: Problem, clusters: Clusters, walk: Walk, lam: float) -> tuple[int, float]:
    """Of the sets that exceed their shares at `lam`, the first to do so on the way there: the rank
    of its last member in the `trial` order, or -1; and the lam at which it fits."""
    lines, weights, p = walk.lines, problem.weights, len(problem.weights)
    best, latest, first = -1, 0.0, 0
    for after in range(1, p + 1):
        are_zeros = after == p and clusters.slots[p - 1] < 0
        if are_zeros or (clusters.slots[after - 1] >= 0 and after > first + 1):
            excess, closing, noise = 0.0, 0.0, 0.0
            end = _rank_by_eagerness(clusters, walk, first, after, lam, lam * weights[p - 1])
            for rank in range(first, end):
                j = walk.trial[rank]
                excess += clusters.signs[j] * lines[END, j] - lines[NOISE, j]
                closing += weights[rank] - clusters.signs[j] * lines[RATE, j]
                noise += lines[NOISE, j]
                if excess > 0 and excess > lam * (1 + TIE) * closing:
                    time = (excess + noise) / closing if closing > 0 else np.inf
                    if time > latest:
                        best, latest = rank, time
        first = after if clusters.slots[after - 1] >= 0 else first
    return best, latest


@kernel
def _next_event(
    problem: Problem, clusters: Clusters, walk: Walk, stop: float
) -> tuple[float, int, int]:
    """The next knot; the cluster whose gap closes there, or -1; and the rank below which one
    opens, or -1. For that, the order and the signs are left with the rising set first."""
    lines, lam, time, closing, opening = walk.lines, walk.lam[0], stop, -1, -1
    for rank in range(len(clusters.slots)):
        fit, tilt = lines[GAP_FIT, rank], lines[GAP_TILT, rank]
        narrows = clusters.slots[rank] >= 0 and fit < -lines[GAP_NOISE, rank] and tilt < 0
        if narrows and fit / tilt > max(time, stop * (1 + TIE)):
            time, closing = fit / tilt, rank
    # The worst excess is convex in lam, so Newton's steps from below reach its root.
    signs = clusters.signs.copy()
    while time < lam * (1 - TIE):
        rank, later = _worst_split(problem, clusters, walk, time)
        if rank < 0:
            break
        time, closing, opening = later, -1, rank
        for j in range(len(signs)):
            clusters.order[j], signs[j] = walk.trial[j], clusters.signs[j]
    for j in range(len(signs)):
        walk.trial[j], clusters.signs[j] = clusters.order[j], signs[j]
    return (lam if time >= lam * (1 - TIE) else time), closing, opening


@kernel
def _record(problem: Problem, clusters: Clusters, walk: Walk, closing: int, row: Array) -> bool:
    """The coefficients, exactly tied where a gap is within rounding of zero. False if they cancel
    each other so far as to spoil the fit."""
    lines, magnitude, below, terms = walk.lines, 0.0, 0.0, 0.0
    for rank in range(len(row) - 1, -1, -1):
        if clusters.slots[rank] >= 0:
            value = lines[FIT, rank] - walk.lam[0] * lines[TILT, rank]
            is_flat = rank == closing or value - below <= lines[GAP_NOISE, rank]
            lines[GAP, rank] = 0.0 if is_flat else value - magnitude
            magnitude, below = magnitude if is_flat else value, value
        j = clusters.order[rank]
        row[j], terms = clusters.signs[j] * magnitude, terms + abs(magnitude) * problem.norms[j]
    return not SUM_NOISE * terms > FORWARD_ERROR * problem.y_norm


@kernel
def _first_blocked(clusters: Clusters, lines: Array) -> int:
    """Turn the speeds toward the segment's, until a gap at zero would close. Its rank, or -1."""
    blocked, share, speeds, wanted = -1, np.inf, lines[SPEED], lines[GAP_TILT]
    for rank in range(len(speeds)):
        is_blocked = clusters.slots[rank] >= 0 and lines[GAP, rank] == 0 and wanted[rank] < 0
        if is_blocked and speeds[rank] / (speeds[rank] - wanted[rank]) < share:
            blocked, share = rank, speeds[rank] / (speeds[rank] - wanted[rank])
    for rank in range(len(speeds) if blocked >= 0 else 0):
        speeds[rank] = max(speeds[rank] + share * (wanted[rank] - speeds[rank]), 0.0)
    return blocked


@kernel
def advance(
    problem: Problem, clusters: Clusters, walk: Walk, stop: float, knots: Array, rows: Array
) -> tuple[int, int]:
    """Take as many events as there is room for knots. Returns the count of knots, and a status."""
    lines, count = walk.lines, 0
    _solve(problem, clusters, lines)
    for _ in range(len(knots)):
        time, closing, opening = _next_event(problem, clusters, walk, stop)
        walk.idle[0] += 1
        if time < walk.lam[0]:
            walk.lam[0], walk.idle[0], knots[count], count = time, 0, time, count + 1
            if not _record(problem, clusters, walk, closing, rows[count - 1]):
                return count, INACCURATE
        if walk.idle[0] > _IDLE_EVENTS * len(problem.weights) or walk.lam[0] == np.inf:
            return count, UNRESOLVED
        if time <= stop:
            break
        if opening >= 0:
            for rank in range(len(problem.weights)):
                lines[SPEED, rank] = max(lines[GAP_TILT, rank], 0.0)
            lines[SPEED, opening], lines[GAP, opening] = 0.0, 0.0
            if not split(problem, clusters, opening):
                return count, DEPENDENT
            _solve(problem, clusters, lines)
            closing = _first_blocked(clusters, lines)
        while closing >= 0:
            merge(clusters, closing)
            _solve(problem, clusters, lines)
            closing = _first_blocked(clusters, lines) if opening >= 0 else -1
    return count, GOING
