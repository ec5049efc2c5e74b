"""The compiled steps of the sorted-l1 (SLOPE, OSCAR) homotopy, from one knot to the next.

While the signs and the ordered clusters stay the same, the clusters' magnitudes m solve

    C'C m = C'y - lam * v,

where a column of C is the signed sum of a cluster's columns, and v sums the weights at its ranks.
So m and the correlations X'r are affine in lam. A knot comes when two magnitudes meet or the last
reaches zero (a merge), or when the k largest signed correlations in a cluster add up to lam times
its k largest weights (a split). The zeros are a last cluster that can only split.

The gaps between successive magnitudes must stay nonnegative. At simultaneous events the direction
therefore solves a nonnegative least-squares problem, by the steps of Lawson and Hanson (1974).
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...linalg.blas import axpy
from ...linalg.sorting import sort_down
from ...tolerances import FORWARD_ERROR, RESPONSE_NOISE, SUM_NOISE, TIE_TOL
from .clusters import ClusterQR, SortedL1Problem, merge, split

#: The rows of `HomotopyState.segment`. At each cluster's rank, its magnitude is B0 - lam * B_SLOPE,
#: and its gap to the next cluster is GAP0 - lam * GAP_SLOPE, with the rounding error GAP_NOISE. GAP
#: is that gap at the last knot, and SPEED is the rate at which it is opening.
B0, B_SLOPE, GAP0, GAP_SLOPE, GAP_NOISE, GAP, SPEED = range(7)
#: For each column, x_j'r is C0 + lam * C_SLOPE, and C0 has the rounding error NOISE. KEY is for
#: sorting.
C0, C_SLOPE, NOISE, KEY = range(7, 11)
#: How `advance` ends: normally; with dependent clusters; in a cycle of ties; or with too large an
#: error.
RUNNING, DEPENDENT, UNRESOLVED, INACCURATE = range(4)
#: The method is taken to cycle after this many events per column at a single lam.
_MOST_TIES = 20


class HomotopyState(NamedTuple):
    """The current segment and the last knot."""

    segment: Array
    trial: Indices  #: An order of the columns by signed correlation, within each cluster.
    #: The last knot, and the number of events at it, each as an array of one entry.
    lam: Array
    ties: Indices

    @classmethod
    def start(cls, p: int) -> "HomotopyState":
        """Return the state at lam = inf, for p columns."""
        return cls(np.zeros((KEY + 1, p)), np.arange(p), np.full(1, np.inf), np.zeros(1, np.int64))


@kernel
def _solve_segment(problem: SortedL1Problem, clusters: ClusterQR, segment: Array) -> None:
    """Fill `segment` with the affine functions of lam that hold while these clusters do."""
    k = clusters.size[0]
    slots = clusters.slots
    R = clusters.R
    Q = clusters.Q[:k]
    # `penalty` is v in the equation above, and then the solution of R'x = v.
    penalty = np.zeros(k)
    norm_sums = np.zeros(k)
    slot = -1
    for rank in range(len(slots) - 1, -1, -1):
        slot = slots[rank] if slots[rank] >= 0 else slot
        if slot >= 0:
            penalty[slot] += problem.weights[rank]
            norm_sums[slot] += problem.norms[clusters.order[rank]]
    for i in range(k):
        penalty[i] /= R[i, i]
        axpy(penalty[i + 1 :], -penalty[i], R[i, i + 1 : k])
    b0 = Q @ problem.y
    b_slope = penalty
    noise = RESPONSE_NOISE * problem.y_norm
    fitted = b0 @ Q
    axpy(fitted, -1.0, problem.y)
    minus_c0 = problem.columns @ fitted
    c_slope = problem.columns @ (penalty @ Q)
    # Back substitution gives both parts of the magnitudes, in one pass over R.
    for i in range(k - 1, -1, -1):
        row = R[i, i + 1 : k]
        later_b0 = b0[i + 1 :]
        later_slopes = b_slope[i + 1 :]
        b0_sum, slope_sum = b0[i], b_slope[i]
        for j in range(len(row)):
            b0_sum -= row[j] * later_b0[j]
            slope_sum -= row[j] * later_slopes[j]
        b0[i], b_slope[i] = b0_sum / R[i, i], slope_sum / R[i, i]
        noise += SUM_NOISE * norm_sums[i] * abs(b0[i])
    next_slot = -1
    for j in range(len(slots) - 1, -1, -1):
        segment[C0, j] = -minus_c0[j]
        segment[C_SLOPE, j] = c_slope[j]
        segment[NOISE, j] = noise * problem.norms[j]
        this_slot = slots[j]
        if this_slot >= 0:
            segment[B0, j], segment[B_SLOPE, j] = b0[this_slot], b_slope[this_slot]
            # The last cluster's gap is to zero.
            is_last = next_slot < 0
            next_b0 = 0.0 if is_last else b0[next_slot]
            next_slope = 0.0 if is_last else b_slope[next_slot]
            next_norm_sum = 0.0 if is_last else norm_sums[next_slot]
            segment[GAP0, j] = b0[this_slot] - next_b0
            segment[GAP_SLOPE, j] = b_slope[this_slot] - next_slope
            segment[GAP_NOISE, j] = noise / max(norm_sums[this_slot], next_norm_sum)
            next_slot = this_slot


@kernel
def _sort_by_correlation(
    clusters: ClusterQR, state: HomotopyState, first: int, after: int, lam: float, least: float
) -> int:
    """Sort the ranks from `first` up to `after`, which are one cluster, in the `trial` order.

    Returns the end of the ranks after which the cluster could split. The zeros take the signs of
    their correlations, and those whose correlations are below `least` cannot be part of a split.
    """
    segment = state.segment
    trial = state.trial
    count = first
    are_zeros = clusters.slots[after - 1] < 0
    for rank in range(first, after):
        j = trial[rank]
        correlation = segment[C0, j] + lam * segment[C_SLOPE, j]
        if are_zeros:
            clusters.signs[j] = -1.0 if correlation < 0 else 1.0
        segment[KEY, j] = clusters.signs[j] * correlation - segment[NOISE, j]
        if segment[KEY, j] > least or not are_zeros:
            trial[rank] = trial[count]
            trial[count] = j
            count += 1
    sort_down(trial, first, count, segment[KEY])
    return count if are_zeros else after - 1


@kernel
def _first_violated_split(
    problem: SortedL1Problem, clusters: ClusterQR, state: HomotopyState, lam: float
) -> tuple[int, float]:
    """Among the split conditions that fail at `lam`, find the one that fails first as lam falls.

    Returns the rank after which to split, in the `trial` order, or -1 if none fails, and the lam at
    which that condition holds with equality.
    """
    segment = state.segment
    weights = problem.weights
    p = len(problem.weights)
    best_rank = -1
    best_lam = 0.0
    first = 0
    for after in range(1, p + 1):
        are_zeros = after == p and clusters.slots[p - 1] < 0
        if are_zeros or (clusters.slots[after - 1] >= 0 and after > first + 1):
            excess, closing_rate, noise = 0.0, 0.0, 0.0
            end = _sort_by_correlation(clusters, state, first, after, lam, lam * weights[p - 1])
            for rank in range(first, end):
                j = state.trial[rank]
                excess += clusters.signs[j] * segment[C0, j] - segment[NOISE, j]
                closing_rate += weights[rank] - clusters.signs[j] * segment[C_SLOPE, j]
                noise += segment[NOISE, j]
                if excess > 0 and excess > lam * (1 + TIE_TOL) * closing_rate:
                    time = (excess + noise) / closing_rate if closing_rate > 0 else np.inf
                    if time > best_lam:
                        best_rank, best_lam = rank, time
        first = after if clusters.slots[after - 1] >= 0 else first
    return best_rank, best_lam


@kernel
def _next_event(
    problem: SortedL1Problem, clusters: ClusterQR, state: HomotopyState, stop: float
) -> tuple[float, int, int]:
    """Return the next knot, the cluster that merges there, and the rank after which one splits.

    Either rank is -1 if there is no such event. For a split, the order and the signs are changed so
    that the members which rise come first.
    """
    segment = state.segment
    lam = state.lam[0]
    time = stop
    merging = -1
    splitting = -1
    for rank in range(len(clusters.slots)):
        b0, b_slope = segment[GAP0, rank], segment[GAP_SLOPE, rank]
        narrows = clusters.slots[rank] >= 0 and b0 < -segment[GAP_NOISE, rank] and b_slope < 0
        if narrows and b0 / b_slope > max(time, stop * (1 + TIE_TOL)):
            time = b0 / b_slope
            merging = rank
    # The largest violation is convex in lam, so Newton's steps from below reach its root.
    signs = clusters.signs.copy()
    while time < lam * (1 - TIE_TOL):
        rank, split_lam = _first_violated_split(problem, clusters, state, time)
        if rank < 0:
            break
        time = split_lam
        merging = -1
        splitting = rank
        for j in range(len(signs)):
            clusters.order[j] = state.trial[j]
            signs[j] = clusters.signs[j]
    for j in range(len(signs)):
        state.trial[j] = clusters.order[j]
        clusters.signs[j] = signs[j]
    return (lam if time >= lam * (1 - TIE_TOL) else time), merging, splitting


@kernel
def _record(
    problem: SortedL1Problem, clusters: ClusterQR, state: HomotopyState, merging: int, row: Array
) -> bool:
    """Write the coefficients to `row`, exactly tied where a gap is within rounding of zero.

    Returns False if they are so large that cancellation spoils X b.
    """
    segment = state.segment
    magnitude = 0.0
    last_value = 0.0
    terms = 0.0
    for rank in range(len(row) - 1, -1, -1):
        if clusters.slots[rank] >= 0:
            value = segment[B0, rank] - state.lam[0] * segment[B_SLOPE, rank]
            is_flat = rank == merging or value - last_value <= segment[GAP_NOISE, rank]
            segment[GAP, rank] = 0.0 if is_flat else value - magnitude
            magnitude = magnitude if is_flat else value
            last_value = value
        j = clusters.order[rank]
        row[j] = clusters.signs[j] * magnitude
        terms += abs(magnitude) * problem.norms[j]
    return not SUM_NOISE * terms > FORWARD_ERROR * problem.y_norm


@kernel
def _first_blocked(clusters: ClusterQR, segment: Array) -> int:
    """Take Lawson and Hanson's inner step, and return the rank of the gap that blocks it, or -1.

    The gaps' speeds move toward those of the segment just solved, until a gap at zero would close.
    """
    blocked = -1
    fraction = np.inf
    speeds = segment[SPEED]
    target_speeds = segment[GAP_SLOPE]
    for rank in range(len(speeds)):
        is_blocked = (
            clusters.slots[rank] >= 0 and segment[GAP, rank] == 0 and target_speeds[rank] < 0
        )
        if is_blocked and speeds[rank] / (speeds[rank] - target_speeds[rank]) < fraction:
            blocked = rank
            fraction = speeds[rank] / (speeds[rank] - target_speeds[rank])
    for rank in range(len(speeds) if blocked >= 0 else 0):
        speeds[rank] = max(speeds[rank] + fraction * (target_speeds[rank] - speeds[rank]), 0.0)
    return blocked


@kernel
def advance(
    problem: SortedL1Problem,
    clusters: ClusterQR,
    state: HomotopyState,
    stop: float,
    knots: Array,
    rows: Array,
) -> tuple[int, int]:
    """Take at most len(knots) events toward `stop`. Return the number of knots, and a status."""
    segment = state.segment
    count = 0
    _solve_segment(problem, clusters, segment)
    for _ in range(len(knots)):
        time, merging, splitting = _next_event(problem, clusters, state, stop)
        state.ties[0] += 1
        if time < state.lam[0]:
            state.lam[0] = time
            state.ties[0] = 0
            knots[count] = time
            count += 1
            if not _record(problem, clusters, state, merging, rows[count - 1]):
                return count, INACCURATE
        if state.ties[0] > _MOST_TIES * len(problem.weights) or state.lam[0] == np.inf:
            return count, UNRESOLVED
        if time <= stop:
            break
        if splitting >= 0:
            for rank in range(len(problem.weights)):
                segment[SPEED, rank] = max(segment[GAP_SLOPE, rank], 0.0)
            segment[SPEED, splitting], segment[GAP, splitting] = 0.0, 0.0
            if not split(problem, clusters, splitting):
                return count, DEPENDENT
            _solve_segment(problem, clusters, segment)
            merging = _first_blocked(clusters, segment)
        while merging >= 0:
            merge(clusters, merging)
            _solve_segment(problem, clusters, segment)
            merging = _first_blocked(clusters, segment) if splitting >= 0 else -1
    return count, RUNNING
