"""The lasso path, traced on a working set of columns and checked on the rest in blocks."""

import numpy as np
from scipy import sparse

from ..common import (
    Array,
    Indices,
    Polyline,
    sparse_rows,
    stack_rows,
)
from ..tolerances import RESPONSE_NOISE, TIE
from .working_set import LassoProblem, Stretch, WorkingSet

#: Inactive columns in a working set, and knots between two checks of the other columns.
_SPARE_COLUMNS = 300
_KNOTS_PER_CHECK = 48
_KNOTS_PER_CALL = 512


def _pressure(problem: LassoProblem, covariances: Array, knots: Array) -> Array:
    """Each covariance as a share of its bound, for each knot: above 1 is a violation."""
    size = covariances if problem.positive else np.abs(covariances)
    floor = RESPONSE_NOISE * problem.y_norm * problem.scales + np.finfo(float).tiny
    floor += 0.0 if problem.base is None else problem.base * (1 + TIE)
    weights = np.where(np.isfinite(problem.weights), problem.weights, 0.0)
    return size / (np.outer(knots * (1 + TIE), weights) + floor)


def _with_spares(problem: LassoProblem, kept: Indices, urgency: Array) -> Indices:
    if problem.held is not None:
        kept = np.union1d(kept, np.intersect1d(np.flatnonzero(problem.held), problem.usable))
    others = np.setdiff1d(problem.usable, kept, assume_unique=True)
    return np.union1d(kept, others[np.argsort(-urgency[others])[:_SPARE_COLUMNS]])


def _first_working_set(problem: LassoProblem, coef: Array) -> Indices:
    usable = problem.usable
    if len(usable) <= 2 * _SPARE_COLUMNS:
        return usable
    covariances = (problem.y - problem.X @ coef) @ problem.X
    urgency = _pressure(problem, covariances, np.abs(covariances).max(keepdims=True))[0]
    return _with_spares(problem, np.flatnonzero(coef), urgency)


def _screen(working: WorkingSet, stretch: Stretch) -> tuple[int, Indices]:
    """How many of the rows hold on all columns, and the working set to go on with."""
    problem, (knots, rows, _) = working.problem, stretch
    if len(knots) == 1:
        return 1, working.indices
    pressure = _pressure(problem, (problem.y - rows[1:] @ working.X.T) @ problem.X, knots[1:])
    outside = np.setdiff1d(problem.usable, working.indices, assume_unique=True)
    broken = np.flatnonzero((pressure[:, outside] > 1).any(axis=1))
    good = 1 + int(broken[0]) if len(broken) else len(knots)
    # Without progress the set must only grow, or two sets could take turns for ever.
    kept = working.indices if good == 1 else working.indices[rows[good - 1] != 0]
    return good, _with_spares(problem, kept, pressure[min(good, len(knots) - 1) - 1])


def lasso_path(
    problem: LassoProblem,
    stop: float = 0.0,
    max_knots: float = np.inf,
    start: tuple[float, Array] | None = None,
) -> Polyline:
    """The knots from the largest, or from the point `start`, down to `stop`.

    It ends early at `max_knots`, or where a constant bound cannot be kept.
    """
    p = len(problem.weights)
    lam, coef = start or (np.inf, np.zeros(p))
    all_knots = [] if start is None else [lam]
    blocks = [] if start is None else [sparse.csr_array(coef[None])]
    if len(problem.usable) == 0:
        return Polyline(np.array([*all_knots, stop]), sparse.csr_array((len(all_knots) + 1, p)))
    working = WorkingSet(problem)
    working.become(_first_working_set(problem, coef))
    while lam > stop and len(all_knots) < max_knots:
        indices, whole = working.indices, len(working.indices) == len(problem.usable)
        limit = min(_KNOTS_PER_CALL if whole else _KNOTS_PER_CHECK, max_knots - len(all_knots))
        stretch = working.trace(lam, coef, stop, int(limit))
        good, wanted = (len(stretch.knots), indices) if whole else _screen(working, stretch)
        rows = stretch.rows[:good] / problem.scales[indices]
        all_knots.extend(stretch.knots[1:good])
        blocks.append(sparse_rows(rows[1:], indices, p))
        lam, coef = stretch.knots[good - 1], np.zeros(p)
        coef[indices] = rows[-1]
        if stretch.saturated and good == len(stretch.knots):
            break
        if not whole and lam > stop:
            working.become(wanted)
    return Polyline(np.array(all_knots), stack_rows(blocks))
