"""The lasso path, traced on a working set of columns and checked on the rest in blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..common import (
    Array,
    Indices,
    Matrix,
    Polyline,
    Stalled,
    dense_columns,
    sparse_rows,
    stack_rows,
)
from ..tolerances import RESPONSE_NOISE, TIE
from . import steps

#: Inactive columns in a working set, and knots between two checks of the other columns.
_SPARE_COLUMNS = 300
_KNOTS_PER_CHECK = 48
_KNOTS_PER_CALL = 512


@dataclass(frozen=True)
class LassoProblem:
    """Minimise |y - X b|^2 / 2 + lam * sum(weights * |b|) + ridge / 2 * |b|^2."""

    X: Matrix
    y: Array
    norms: Array  #: of the columns of X
    weights: Array  #: 0 frees a coefficient, inf excludes it
    ridge: float = 0.0
    positive: bool = False

    @cached_property
    def usable(self) -> Indices:
        return np.flatnonzero((self.norms > 0) & np.isfinite(self.weights))

    @cached_property
    def scales(self) -> Array:
        """Column norms, counting the rows that the ridge term stands for."""
        return np.sqrt(np.where(self.norms > 0, self.norms**2 + self.ridge, 1.0))

    @cached_property
    def y_norm(self) -> float:
        """The size of a covariance at unit column norm, which a strong ridge term lowers."""
        return float(np.linalg.norm(self.y) * (self.norms / self.scales).max())


class _WorkingSet:
    """Some columns at unit norm, with a Gram matrix that is reused as they change."""

    def __init__(self, problem: LassoProblem) -> None:
        self.problem = problem
        self.indices = np.empty(0, dtype=np.int64)
        self.X = np.empty((len(problem.y), 0))
        self.gram = np.empty((0, 0))

    def become(self, wanted: Indices) -> None:
        kept = np.flatnonzero(np.isin(self.indices, wanted))
        added = np.setdiff1d(wanted, self.indices)
        fresh = dense_columns(self.problem.X, added) / self.problem.scales[added]
        old = self.X[:, kept]
        cross = fresh.T @ old
        self.gram = np.block([[self.gram[np.ix_(kept, kept)], cross.T], [cross, fresh.T @ fresh]])
        np.fill_diagonal(self.gram, 1.0)
        self.indices = np.concatenate([self.indices[kept], added])
        self.X = np.hstack([old, fresh])

    def trace(self, lam: float, coef: Array, stop: float, limit: int) -> tuple[Array, Array]:
        """Up to `limit` knots after the point (lam, coef), which is itself the first row."""
        problem, m = self.problem, len(self.indices)
        scales = problem.scales[self.indices]
        rank = m if problem.ridge > 0 else min(m, len(problem.y))
        weights = problem.weights[self.indices] / scales
        columns = steps.Columns(
            self.gram, problem.y @ self.X, weights, problem.positive, problem.y_norm, rank
        )
        active = steps.Active(
            np.empty(rank, np.int64), np.zeros(m), np.empty((rank, rank)), np.empty((2, rank))
        )
        knots, rows = np.empty(limit + 1), np.empty((limit + 1, m))
        knots[0], rows[0] = lam, coef[self.indices] * scales
        size = steps.factorise(columns, active, rows[0] != 0, np.sign(rows[0]))
        status, count = steps.advance(columns, active, size, stop, knots, rows)
        if status == steps.STALLED:
            raise Stalled(f"the active columns are nearly dependent at lam={knots[count - 1]:.6g}")
        return knots[:count], rows[:count]


def _pressure(problem: LassoProblem, covariances: Array, knots: Array) -> Array:
    """Each covariance as a share of its bound, for each knot: above 1 is a violation."""
    size = covariances if problem.positive else np.abs(covariances)
    floor = RESPONSE_NOISE * problem.y_norm * problem.scales + np.finfo(float).tiny
    weights = np.where(np.isfinite(problem.weights), problem.weights, 0.0)
    return size / (np.outer(knots * (1 + TIE), weights) + floor)


def _first_working_set(problem: LassoProblem) -> Indices:
    usable = problem.usable
    if len(usable) <= 2 * _SPARE_COLUMNS:
        return usable
    free, penalised = usable[problem.weights[usable] == 0], usable[problem.weights[usable] > 0]
    scores = np.abs(problem.X.T @ problem.y)[penalised] / problem.weights[penalised]
    return np.union1d(free, penalised[np.argsort(-scores)[:_SPARE_COLUMNS]])


def _screen(working: _WorkingSet, knots: Array, rows: Array) -> tuple[int, Indices]:
    """How many of the rows hold on all columns, and the working set to go on with."""
    problem = working.problem
    residuals = problem.y - rows[1:] @ working.X.T
    pressure = _pressure(problem, (problem.X.T @ residuals.T).T, knots[1:])
    outside = np.setdiff1d(problem.usable, working.indices, assume_unique=True)
    broken = np.flatnonzero((pressure[:, outside] > 1).any(axis=1))
    good = 1 + int(broken[0]) if len(broken) else len(knots)
    ahead = pressure[min(good, len(knots) - 1) - 1]
    # Without progress the set must only grow, or two sets could take turns for ever.
    kept = working.indices if good == 1 else working.indices[rows[good - 1] != 0]
    others = np.setdiff1d(problem.usable, kept, assume_unique=True)
    return good, np.union1d(kept, others[np.argsort(-ahead[others])[:_SPARE_COLUMNS]])


def lasso_path(problem: LassoProblem, stop: float = 0.0, max_knots: float = np.inf) -> Polyline:
    """The knots from the largest down to `stop`, or the first `max_knots` of them."""
    p = len(problem.weights)
    if len(problem.usable) == 0:
        return Polyline(np.array([stop]), sparse.csr_array((1, p)))
    working = _WorkingSet(problem)
    working.become(_first_working_set(problem))
    lam, coef = np.inf, np.zeros(p)
    all_knots: list[float] = []
    blocks = []
    while lam > stop and len(all_knots) < max_knots:
        whole = len(working.indices) == len(problem.usable)
        limit = min(_KNOTS_PER_CALL if whole else _KNOTS_PER_CHECK, max_knots - len(all_knots))
        knots, rows = working.trace(lam, coef, stop, int(limit))
        indices = working.indices
        good, wanted = (len(knots), indices) if whole else _screen(working, knots, rows)
        rows = rows[:good] / problem.scales[indices]
        all_knots.extend(knots[1:good])
        blocks.append(sparse_rows(rows[1:], indices, p))
        lam, coef = knots[good - 1], np.zeros(p)
        coef[indices] = rows[-1]
        if not whole and lam > stop:
            working.become(wanted)
    return Polyline(np.array(all_knots), stack_rows(blocks))
