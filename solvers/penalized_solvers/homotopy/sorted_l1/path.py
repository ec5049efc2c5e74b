"""The outer loop of the sorted-l1 (SLOPE, OSCAR) homotopy.

It calls the compiled steps in `events` for a few knots at a time, collects the rows, and renews the
QR factors of the clusters from time to time.

A cluster is a set of coefficients of equal magnitude. At each knot, two clusters merge or one
splits. See Dupuis and Tardivel (2024), "The solution path of SLOPE".
"""

import numpy as np
from scipy import linalg

from ...common import UNLIMITED, Array, Budget, CandidatePath, Stalled, entries, stack_entries
from .clusters import ClusterQR, SortedL1Problem
from .events import DEPENDENT, INACCURATE, RUNNING, UNRESOLVED, HomotopyState, advance

#: The most entries of X that one compiled call may read, and its most events.
_ENTRIES_PER_CALL, _EVENTS_PER_CALL = 50_000_000, 32
#: The factors are computed anew after this many events for each cluster, before rounding adds up.
_EVENTS_PER_CLUSTER = 4
_FAILURES = {
    DEPENDENT: "are dependent",
    UNRESOLVED: "cannot be resolved",
    INACCURATE: "are nearly dependent",
}


def sorted_l1_path(
    X: Array,
    y: Array,
    weights: Array,
    stop: float = 0.0,
    budget: Budget = UNLIMITED,
    careful: bool = False,
) -> CandidatePath:
    """Trace the knots of  |y - X b|^2 / 2 + lam * sum_i weights_i |b|_(i),  down to `stop`.

    If `careful`, the factors are computed anew at each event, which is more accurate and far
    slower. Raises Stalled if the clusters' columns are nearly dependent.
    """
    columns, y, weights = (np.array(part, float, order="C") for part in (X.T, y, weights))
    problem = SortedL1Problem(
        columns, y, weights, linalg.norm(columns, axis=1), float(linalg.norm(y))
    )
    clusters = ClusterQR.empty(*X.shape)
    state = HomotopyState.start(len(weights))
    p = len(weights)
    knots: list[float] = []
    max_events = 1 if careful else min(_EVENTS_PER_CALL, 1 + _ENTRIES_PER_CALL // X.size)
    blocks = []
    updates = 0
    while state.lam[0] > stop and budget.allows(len(knots)):
        capacity = int(min(max_events, budget.knots - len(knots)))
        lams, rows = np.empty(capacity), np.empty((capacity, p))
        count, status = advance(problem, clusters, state, float(stop), lams, rows)
        if status != RUNNING:
            raise Stalled(f"the clusters {_FAILURES[status]} at lam={state.lam[0]:.6g}")
        knots += lams[:count].tolist()
        blocks.append(entries(rows[:count], np.arange(p)))
        updates += capacity
        k = clusters.size[0]
        if k and (careful or updates > _EVENTS_PER_CLUSTER * k):
            _factorise(problem, clusters)
            updates = 0
    return CandidatePath(np.array(knots), stack_entries(blocks, p))


def _factorise(problem: SortedL1Problem, clusters: ClusterQR) -> None:
    """Compute the QR factors of the clusters' columns from scratch."""
    ends = np.flatnonzero(clusters.slots >= 0)
    members = clusters.order[: ends[-1] + 1]
    k = len(ends)
    signed = problem.columns[members] * clusters.signs[members, None]
    sums = np.add.reduceat(signed, np.append(0, ends[:-1] + 1))
    Q, R = linalg.qr(sums.T, mode="economic", overwrite_a=True, check_finite=False)
    clusters.Q[:k] = Q.T
    clusters.R[:k, :k] = R
    clusters.slots[ends] = np.arange(k)
