"""Run the compiled homotopy in bounded spells, and renew its factors between them."""

import numpy as np
from scipy import linalg

from ...common import UNLIMITED, Array, Budget, CandidatePath, Stalled, entries, stack_entries
from .clusters import Clusters, Problem
from .steps import DEPENDENT, GOING, INACCURATE, UNRESOLVED, Walk, advance

#: Entries of X that one call may read, so that Ctrl-C is heard in time; and its most events.
_ENTRIES_PER_CALL, _EVENTS_PER_CALL = 50_000_000, 32
#: Events for each cluster after which the factors are made anew, before rounding can add up.
_EVENTS_PER_CLUSTER = 4
_FAULTS = {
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
    """The knots of  |y - X b|^2 / 2 + lam * sum_i weights_i |b|_(i),  down to `stop`.

    If `careful`, the factors are made anew at each event, which is surer and far slower.
    """
    columns, y, weights = (np.array(part, float, order="C") for part in (X.T, y, weights))
    problem = Problem(columns, y, weights, linalg.norm(columns, axis=1), float(linalg.norm(y)))
    clusters, walk, p = Clusters.empty(*X.shape), Walk.start(len(weights)), len(weights)
    knots: list[float] = []
    most = 1 if careful else min(_EVENTS_PER_CALL, 1 + _ENTRIES_PER_CALL // X.size)
    blocks, updates = [], 0
    while walk.lam[0] > stop and budget.allows(len(knots)):
        room = int(min(most, budget.knots - len(knots)))
        times, rows = np.empty(room), np.empty((room, p))
        count, status = advance(problem, clusters, walk, float(stop), times, rows)
        if status != GOING:
            raise Stalled(f"the clusters {_FAULTS[status]} at lam={walk.lam[0]:.6g}")
        knots += times[:count].tolist()
        blocks.append(entries(rows[:count], np.arange(p)))
        updates, k = updates + room, clusters.size[0]
        if k and (careful or updates > _EVENTS_PER_CLUSTER * k):
            _factorise(problem, clusters)
            updates = 0
    return CandidatePath(np.array(knots), stack_entries(blocks, p))


def _factorise(problem: Problem, clusters: Clusters) -> None:
    ends = np.flatnonzero(clusters.slots >= 0)
    members, k = clusters.order[: ends[-1] + 1], len(ends)
    signed = problem.columns[members] * clusters.signs[members, None]
    sums = np.add.reduceat(signed, np.append(0, ends[:-1] + 1))
    Q, R = linalg.qr(sums.T, mode="economic", overwrite_a=True, check_finite=False)
    clusters.Q[:k], clusters.R[:k, :k], clusters.slots[ends] = Q.T, R, np.arange(k)
