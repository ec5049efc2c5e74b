"""Least squares with bounds, used to search for the multipliers that prove a point optimal."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import splu

from penalized_solvers.tolerances import EPS, SUM_NOISE, TIE

from ...arrays import Array, Mask, Matrix
from ..conic import solve_quietly

#: Bounds change one at a time. After this many, a guess at all of them is worth its cost.
_PATIENCE = 40
#: For the search among many solutions: its steps, and their damping against the largest row.
_NEWTON_STEPS, _DAMPING = 30, 1e-10


def fit_in_box(
    A: Matrix, b: Array, box: tuple[Array, Array], start: Array, goal: float, floor: Any = 0.0
) -> Array:
    """A u in the box that minimises |A u - b|, or any whose residuals are all below `goal`.

    Columns are scaled by their norms or by `floor`, if that is larger, so that a column of
    rounding errors is not blown up.

    This is Stark and Parker's active-set method. Unlike scipy's, it starts from a given point and
    keeps a sparse A sparse, so that following a path costs about one solve for each knot.
    """
    (low, high), norms = box, np.maximum(np.sqrt((A * A).sum(axis=0)), floor)
    u, movable = np.clip(start, low, high), (norms > 0) & (low < high)
    if movable.sum() > len(b) and (near := _nearest_solution(A, b, box, u, goal)) is not None:
        return near
    free, refused, released = movable.copy(), ~movable, -1
    for round_ in range(3 * len(u) + 20):
        if round_ == _PATIENCE:
            u = _interior_guess(A, b, box, u, movable)
            free, refused, released = movable & (low < u) & (u < high), ~movable, -1
        if np.abs(b - A @ u).max(initial=0.0) <= goal:
            break
        step = _step(A, b - A @ u, free, norms)
        clipped = np.clip(u + step, low, high)
        if np.abs(b - A @ clipped).max() <= goal:
            return clipped
        blocked = clipped != u + step
        if blocked.any():
            room = (clipped - u)[blocked] / step[blocked]
            hit = np.flatnonzero(blocked)[room <= room.min()]
            u = np.clip(u + room.min() * step, low, high)
            u[hit], free[hit] = clipped[hit], False
            # Rounding can make a useless variable look promising: it must not be tried again.
            refused[hit] |= (hit == released) & (room.min() == 0)
            continue
        u = clipped
        if released >= 0 and free[released]:
            refused = ~movable
        pull = A.T @ (b - A @ u) / np.where(norms > 0, norms, 1.0)
        pull = np.where(free | refused, 0.0, np.where(u <= low, pull, -pull))
        released = int(pull.argmax()) if len(u) else -1
        if released < 0 or pull[released] <= 0:
            break
        free[released] = True
    return u


def _nearest_solution(
    A: Matrix, b: Array, box: tuple[Array, Array], start: Array, goal: float
) -> Array | None:
    """Among many solutions in the box, the nearest to `start` is the clipping of start + A'y.

    Newton's method for y changes many bounds at once. It gives None if it does not get there.
    """
    unclipped, damping = start, _DAMPING * (A * A).sum(axis=1).max()
    for _ in range(_NEWTON_STEPS):
        u = unclipped.clip(*box)
        if np.abs(residual := b - A @ u).max() <= goal:
            return u
        part = A[:, np.flatnonzero((box[0] < box[1]) & (u == unclipped))]
        gram = sparse.csc_array(part @ part.T) + damping * sparse.eye_array(len(b))
        y = splu(gram.tocsc(), "MMD_AT_PLUS_A").solve(residual)
        unclipped = unclipped + _best_step(unclipped, A.T @ y, residual @ y, box)
    return None


def _best_step(unclipped: Array, step: Array, gain: float, box: tuple[Array, Array]) -> Array:
    """The share of a step at which what it moves within the box has used up its `gain`."""
    u = unclipped.clip(*box)

    def excess(share: float) -> float:
        return float(step @ ((unclipped + share * step).clip(*box) - u) - gain)

    if not (gain > 0 and excess(1.0) > 0):
        return step
    return step * optimize.brentq(excess, 0.0, 1.0, xtol=EPS, rtol=1e-3, disp=False)


def _interior_guess(
    A: Matrix, b: Array, box: tuple[Array, Array], u: Array, movable: Mask
) -> Array:
    """A better u, if an interior-point solver finds one, with its bounds met exactly."""
    columns, (low, high) = np.flatnonzero(movable), box
    x, part = cp.Variable(len(columns)), A[:, columns]
    rest, scale = b - A @ np.where(movable, 0.0, u), np.abs(b - A @ u).max() or 1.0
    walls = [x >= low[columns], x <= high[columns]]
    solve_quietly(cp.Problem(cp.Minimize(cp.sum_squares((rest - part @ x) / scale)), walls))
    if x.value is None:
        return u
    guess = u.copy()
    at_low, at_high = (wall.dual_value > -wall.expr.value for wall in walls)
    guess[columns] = np.where(at_low, low[columns], np.where(at_high, high[columns], x.value))
    guess = guess.clip(low, high)
    return guess if np.linalg.norm(b - A @ guess) < np.linalg.norm(b - A @ u) else u


def _step(A: Matrix, residual: Array, free: Mask, norms: Array) -> Array:
    """The shortest least-squares step in the free variables, refined twice."""
    step = np.zeros(len(free))
    if free.any():
        unit = A[:, np.flatnonzero(free)] * (1 / norms[free])
        solve = _sparse_solver(unit) if sparse.issparse(unit) else _dense_solver(unit)
        part = solve(residual)
        for _ in range(2):
            part += solve(residual - unit @ part)
        step[free] = part / norms[free]
    return step


def _dense_solver(A: Array) -> Callable[[Array], Array]:
    U, sigma, Vt = linalg.svd(A, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    rank = int((sigma > max(SUM_NOISE, EPS * len(sigma)) * sigma[0]).sum())
    return lambda b: (b @ U[:, :rank] / sigma[:rank]) @ Vt[:rank]


def _sparse_solver(A: sparse.csc_array) -> Callable[[Array], Array]:
    m, n = A.shape
    blocks = [[TIE * sparse.eye_array(m), A], [A.T, -TIE * sparse.eye_array(n)]]
    factor = splu(sparse.block_array(blocks, format="csc"))
    return lambda b: factor.solve(np.append(b, np.zeros(n)))[m:]
