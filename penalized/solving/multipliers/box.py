"""Bounded-variable least squares: minimise |A u - b| subject to low <= u <= high.

The main method is the active-set method of Stark and Parker (1995, "Bounded-variable least-squares:
an algorithm and applications"). Each step solves the least-squares problem in the free variables,
goes as far as the bounds allow, and then fixes or frees one variable. Unlike scipy's version, it
starts from a given point and keeps a sparse A sparse. So along a path it costs about one solve for
each knot.

It is used to find multipliers, so it stops as soon as the residual is small enough.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import cvxpy as cp
import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import splu

from penalized_solvers import deadlines
from penalized_solvers.tolerances import EPS, SUM_NOISE, TIE_TOL

from ...arrays import Array, Mask, Matrix
from ..conic import solve_quietly

#: The lower and the upper bounds.
Box = tuple[Array, Array]
#: The active set changes by one bound in each step. After this many steps, it pays to have an
#: interior-point solver guess the whole set.
_STEPS_BEFORE_GUESS = 40
#: The semismooth Newton method converges in a few steps or not at all, so it gets only this many.
_NEWTON_STEPS = 30
#: Its system may be singular, so this fraction of the largest diagonal entry of A A' is added.
_DAMPING = 1e-10
#: scipy's solver cannot be stopped at the time limit, so it gets only about this much work.
_MOST_SCIPY_FLOPS = 5e8


def nonnegative_fits(A: Array, b: Array) -> Iterator[Array]:
    """Yield solutions of min |A u - b| over u >= 0: scipy's, and ours in case that is wrong."""
    count = A.shape[1]
    if A.size * min(A.shape) <= _MOST_SCIPY_FLOPS:
        with suppress(RuntimeError):  # scipy raises this when it runs out of steps.
            yield optimize.nnls(A, b, maxiter=30 * count)[0]
    yield fit_in_box(A, b, (np.zeros(count), np.full(count, np.inf)), np.zeros(count), 0.0)


def fit_in_box(
    A: Matrix, b: Array, box: Box, start: Array, goal: float, floor: Array | float = 0.0
) -> Array:
    """Return a u in the box that minimises |A u - b|, or any whose residuals are all below `goal`.

    Each column is scaled by its norm, or by `floor` if that is larger, so that a column that holds
    only rounding errors is not magnified.
    """
    low, high = box
    norms = np.maximum(np.sqrt((A * A).sum(axis=0)), floor)
    u = np.clip(start, low, high)
    movable = (norms > 0) & (low < high)
    # With more unknowns than equations there is usually an exact solution, which is quicker to
    # find.
    if movable.sum() > len(b) and (nearest := _nearest_solution(A, b, box, u, goal)) is not None:
        return nearest
    # `last_freed` is the variable that was freed last, and `is_refused` marks those that may not be
    # freed.
    is_free = movable.copy()
    is_refused = ~movable
    last_freed = -1
    for iteration in range(3 * len(u) + 20):
        deadlines.check()
        if iteration == _STEPS_BEFORE_GUESS:
            u = _interior_point_guess(A, b, box, u, movable)
            is_free = movable & (low < u) & (u < high)
            is_refused = ~movable
            last_freed = -1
        if np.abs(b - A @ u).max(initial=0.0) <= goal:
            break
        step = _least_squares_step(A, b - A @ u, is_free, norms)
        clipped = np.clip(u + step, low, high)
        if np.abs(b - A @ clipped).max() <= goal:
            return clipped
        blocked = clipped != u + step
        if blocked.any():
            lengths = (clipped - u)[blocked] / step[blocked]
            blocking = np.flatnonzero(blocked)[lengths <= lengths.min()]
            u = np.clip(u + lengths.min() * step, low, high)
            u[blocking] = clipped[blocking]
            is_free[blocking] = False
            # Rounding can free a variable that is then blocked at once. To repeat that would cycle.
            is_refused[blocking] |= (blocking == last_freed) & (lengths.min() == 0)
            continue
        u = clipped
        if last_freed >= 0 and is_free[last_freed]:
            is_refused = ~movable
        # Free the variable along which the residual falls fastest, as it moves into the box.
        inward_slopes = A.T @ (b - A @ u) / np.where(norms > 0, norms, 1.0)
        inward_slopes = np.where(
            is_free | is_refused, 0.0, np.where(u <= low, inward_slopes, -inward_slopes)
        )
        last_freed = int(inward_slopes.argmax()) if len(u) else -1
        if last_freed < 0 or inward_slopes[last_freed] <= 0:
            break
        is_free[last_freed] = True
    return u


def _nearest_solution(A: Matrix, b: Array, box: Box, start: Array, goal: float) -> Array | None:
    """Return the solution of A u = b in the box that is nearest to `start`, or None on failure.

    It is u = clip(start + A'y), for the multipliers y of the equations. A semismooth Newton method
    finds y. Each step solves  A_F A_F' dy = b - A u, where F are the variables that are not
    clipped. Unlike an active-set step, it can change many bounds at once.
    """
    unclipped = start
    damping = _DAMPING * (A * A).sum(axis=1).max()
    for _ in range(_NEWTON_STEPS):
        deadlines.check()
        u = unclipped.clip(*box)
        if np.abs(residual := b - A @ u).max() <= goal:
            return u
        low, high = box
        free_columns = A[:, np.flatnonzero((low < high) & (u == unclipped))]
        gram = sparse.csc_array(free_columns @ free_columns.T) + damping * sparse.eye_array(len(b))
        dy = splu(gram.tocsc(), "MMD_AT_PLUS_A").solve(residual)
        unclipped = unclipped + _line_search(unclipped, A.T @ dy, residual @ dy, box)
    return None


def _line_search(unclipped: Array, step: Array, slope: float, box: Box) -> Array:
    """Shorten the step to where the dual function, which starts at this slope, stops rising."""
    u = unclipped.clip(*box)

    def negative_slope(length: float) -> float:
        return float(step @ ((unclipped + length * step).clip(*box) - u) - slope)

    if not (slope > 0 and negative_slope(1.0) > 0):
        return step
    return step * optimize.brentq(negative_slope, 0.0, 1.0, xtol=EPS, rtol=1e-3, disp=False)


def _interior_point_guess(A: Matrix, b: Array, box: Box, u: Array, movable: Mask) -> Array:
    """Return cvxpy's solution, moved onto its active bounds, if that is better than u. Else u."""
    columns = np.flatnonzero(movable)
    low, high = box
    x = cp.Variable(len(columns))
    movable_columns = A[:, columns]
    target = b - A @ np.where(movable, 0.0, u)
    scale = np.abs(b - A @ u).max() or 1.0
    bounds = [x >= low[columns], x <= high[columns]]
    solve_quietly(
        cp.Problem(cp.Minimize(cp.sum_squares((target - movable_columns @ x) / scale)), bounds)
    )
    if x.value is None:
        return u
    guess = u.copy()
    # A bound is taken to be active if its multiplier is larger than its slack.
    at_low, at_high = (bound.dual_value > -bound.expr.value for bound in bounds)
    guess[columns] = np.where(at_low, low[columns], np.where(at_high, high[columns], x.value))
    guess = guess.clip(low, high)
    return guess if np.linalg.norm(b - A @ guess) < np.linalg.norm(b - A @ u) else u


def _least_squares_step(A: Matrix, residual: Array, free: Mask, norms: Array) -> Array:
    """Return the least-norm least-squares step in the free variables, with iterative refinement."""
    step = np.zeros(len(free))
    if free.any():
        unit_columns = A[:, np.flatnonzero(free)] * (1 / norms[free])
        solve = (
            _sparse_solver(unit_columns)
            if sparse.issparse(unit_columns)
            else _dense_solver(unit_columns)
        )
        scaled_step = solve(residual)
        for _ in range(2):
            scaled_step += solve(residual - unit_columns @ scaled_step)
        step[free] = scaled_step / norms[free]
    return step


def _dense_solver(A: Array) -> Callable[[Array], Array]:
    """Return a function that applies the pseudoinverse of A, by a truncated SVD."""
    try:
        U, sigma, Vt = linalg.svd(A, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # The QR iteration is many times slower, but always converges.
        U, sigma, Vt = linalg.svd(A, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    rank = int((sigma > max(SUM_NOISE, EPS * len(sigma)) * sigma[0]).sum())
    return lambda b: (b @ U[:, :rank] / sigma[:rank]) @ Vt[:rank]


def _sparse_solver(A: sparse.csc_array) -> Callable[[Array], Array]:
    """Return a function that applies the pseudoinverse of a sparse A approximately.

    It solves the regularised augmented system  [[d I, A], [A', -d I]] (r, u) = (b, 0) for a tiny d.
    """
    m, n = A.shape
    blocks = [[TIE_TOL * sparse.eye_array(m), A], [A.T, -TIE_TOL * sparse.eye_array(n)]]
    factor = splu(sparse.block_array(blocks, format="csc"))
    return lambda b: factor.solve(np.append(b, np.zeros(n)))[m:]
