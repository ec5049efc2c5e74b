"""The lasso path, traced on a working set of columns and checked on the rest in blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from ..common import (
    Array,
    Indices,
    Mask,
    Polyline,
    dense_columns,
    sparse_rows,
    stack_rows,
)
from ..tolerances import RESPONSE_NOISE, TIE
from .working_set import LassoProblem, Stretch, WorkingSet

#: Inactive columns in a working set, and knots between two checks of the other columns.
_SPARE_COLUMNS = 200
_KNOTS_PER_CHECK = 40
_KNOTS_PER_CALL = 256
#: Up to this many columns, all are worked on at once.
_ALL_COLUMNS = 600
#: A quick check looks at all columns at every few knots, and between them only at those that come
#: nearest their bounds. What it might miss, a certificate catches.
_STRIDE, _NEAR = 10, 100


def _pressure(problem: LassoProblem, covariances: Array, knots: Array, columns: Any) -> Array:
    """Each covariance as a share of its bound, for each knot: above 1 is a violation."""
    size = covariances if problem.positive else np.abs(covariances)
    floor = RESPONSE_NOISE * problem.y_norm * problem.scales[columns] + np.finfo(float).tiny
    floor += 0.0 if problem.base is None else problem.base[columns] * (1 + TIE)
    weights = np.where(np.isfinite(problem.weights[columns]), problem.weights[columns], 0.0)
    return size / (np.outer(knots * (1 + TIE), weights) + floor)


def _others(problem: LassoProblem, columns: Indices) -> Mask:
    others = np.zeros(len(problem.norms), dtype=bool)
    others[problem.usable], others[columns] = True, False
    return others


def _with_spares(problem: LassoProblem, kept: Indices, urgency: Array) -> Indices:
    if problem.held is not None:
        kept = np.union1d(kept, np.intersect1d(np.flatnonzero(problem.held), problem.usable))
    others = np.flatnonzero(_others(problem, kept))
    if len(others) > _SPARE_COLUMNS:
        others = others[np.argpartition(-urgency[others], _SPARE_COLUMNS)[:_SPARE_COLUMNS]]
    return np.append(kept, others)


def _first_working_set(problem: LassoProblem, coef: Array) -> Indices:
    if len(problem.usable) <= _ALL_COLUMNS:
        return problem.usable
    covariances = (problem.y - problem.X @ coef if coef.any() else problem.y) @ problem.X
    urgency = _pressure(problem, covariances, np.abs(covariances).max(keepdims=True), slice(None))
    return _with_spares(problem, np.flatnonzero(coef), urgency[0])


def _screen(working: WorkingSet, stretch: Stretch, stride: int) -> tuple[int, Indices]:
    """How many of the rows hold on all columns, and the working set to go on with."""
    problem, (knots, rows, _) = working.problem, stretch
    if len(knots) == 1:
        return 1, working.indices
    residuals = problem.y - rows @ working.X.T
    # At lam = 0 every covariance is zero, which shows nothing of who came close just before.
    last = len(knots) - 1
    sampled = np.unique([*range(last, 0, -stride), max(last - (knots[last] == 0), 1)])
    pressure = _pressure(problem, residuals[sampled] @ problem.X, knots[sampled], slice(None))
    outside = _others(problem, working.indices)
    failing = np.flatnonzero(((pressure > 1) & outside).any(axis=1))
    highest = pressure[: failing[0] + 1 if len(failing) else None].max(axis=0) * outside
    near = np.flatnonzero(highest > 1)
    if stride > 1 and len(near) < _NEAR < len(highest):
        near = np.argpartition(-highest, _NEAR)[:_NEAR]
        near = near[highest[near] > 0]
    pieces = np.array_split(near, 1 + len(near) // 2000)
    covariances = np.hstack([residuals[1:] @ dense_columns(problem.X, piece) for piece in pieces])
    close = _pressure(problem, covariances, knots[1:], near)
    broken = np.flatnonzero((close > 1).any(axis=1))
    good = 1 + int(broken[0]) if len(broken) else len(knots)
    urgency = pressure[min(int(np.searchsorted(sampled, good)), len(sampled) - 1)]
    first_to_break = close[min(good, last) - 1] > 1
    urgency[near] += (close > 1).any(axis=0) + first_to_break * np.finfo(float).max / 2
    # Without progress the set must only grow, or two sets could take turns for ever.
    kept = working.indices if good == 1 else working.indices[rows[good - 1] != 0]
    return good, _with_spares(problem, kept, urgency)


def lasso_path(
    problem: LassoProblem,
    stop: float = 0.0,
    max_knots: float = np.inf,
    start: tuple[float, Array] | None = None,
    quick: bool = False,
) -> Polyline:
    """The knots from the largest, or from the point `start`, down to `stop`.

    It ends early at `max_knots`, or where a constant bound cannot be kept. A `quick` path is
    rarely wrong, and must be checked.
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
        good, wanted = (
            (len(stretch.knots), indices)
            if whole
            else _screen(working, stretch, _STRIDE if quick else 1)
        )
        rows = stretch.rows[:good]
        rows *= 1 / problem.scales[indices]
        all_knots.extend(stretch.knots[1:good])
        blocks.append(sparse_rows(rows[1:], indices, p))
        lam, coef = stretch.knots[good - 1], np.zeros(p)
        coef[indices] = rows[-1]
        if stretch.saturated and good == len(stretch.knots):
            break
        if not whole and lam > stop:
            working.become(wanted, resume=good == len(stretch.knots))
    return Polyline(np.array(all_knots), stack_rows(blocks))
