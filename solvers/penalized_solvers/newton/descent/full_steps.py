"""Proximal Newton without a line search, on a few blocks and from a good start.

On a fine grid with a small working set, most of the time would go on calls from Python. So the step
that `subproblem` and `newton_system` take in many calls is one kernel here, without safeguards. If
the KKT violation fails to fall, the caller goes back to the safeguarded method. `newton_system` has
the equations.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from ...linalg import cholesky
from ...tolerances import KKT_TOL, RANK_TOL, TINY
from ..nonnegative import FreeSetFactor, solve_small_qp
from .blocks import BlockPenalty, gather, kkt_violations
from .columns import PackedColumns, correlate, hessian_root, moments, predictor
from .problem import SmoothLoss
from .radial import RadialBasis, move, negative_gradient, radial_directions, split
from .subproblem import NEARLY_ACTIVE_RATIO, NewtonSolution

#: From a good start, Newton's method converges in fewer steps than this, or not at all.
_MAX_STEPS = 7
#: The largest matrix that the kernel factorises about as fast as LAPACK does.
_LARGEST_ORDER = 128


def solve_by_full_steps(
    loss: SmoothLoss, blocks: BlockPenalty, beta: Array, intercept: float
) -> NewtonSolution | None:
    """Return the optimum on these blocks, or None if full steps do not find it. Overwrites beta."""
    if min(len(blocks.columns), len(loss.y)) > _LARGEST_ORDER:
        return None
    eta = predictor(loss.packed, blocks.columns, beta, intercept, loss.offset)
    fixed, last = (loss.packed, blocks, loss.noise, loss.offset, loss.intercept_scale), np.inf
    with np.errstate(all="ignore"):
        for iteration in range(_MAX_STEPS):
            curvature = loss.curvature(eta)
            if curvature.couples:
                return None
            worst, intercept, eta = _newton_iteration(
                *fixed, curvature.residuals, curvature.diagonal, beta, intercept
            )
            if worst <= 1:
                return NewtonSolution(loss, beta, intercept, curvature.residuals)
            if not worst < (last if iteration > 2 else np.inf):
                break
            last = worst
    return None


@kernel
def _newton_iteration(
    X: PackedColumns,
    blocks: BlockPenalty,
    noise: Array,
    offset: Array,
    intercept_scale: float,
    residuals: Array,
    curvatures: Array,
    beta: Array,
    intercept: float,
) -> tuple[float, float, Array]:
    """Return the largest KKT violation at beta, and take a step in place if that is above 1.

    After a step, the other two results are the new intercept and the new linear predictor.
    """
    correlations = np.empty(len(beta))
    total, has_intercept = residuals.sum(), intercept_scale < np.inf
    correlate(X, blocks.columns, residuals, correlations)
    violations, ratios = kkt_violations(blocks, beta, correlations, noise)
    worst = abs(total) / (KKT_TOL / 100 * (np.abs(residuals).sum() + intercept_scale) + TINY)
    near, weights, count = np.empty(len(violations), np.int64), np.empty(len(violations)), 0
    for b in range(len(violations)):
        worst = violations[b] if violations[b] > worst else worst
        near[count], weights[count] = b, blocks.weights[b]
        count += 1 if ratios[b] > NEARLY_ACTIVE_RATIO else 0
    if not worst > 1:
        return worst, intercept, offset
    intercept += total / curvatures.sum() if has_intercept else 0.0
    if count:
        starts, columns = gather(blocks.starts, blocks.columns, near[:count])
        moving = BlockPenalty(starts, columns, weights[:count], blocks.ridge, blocks.positive)
        means, squares = moments(X, columns, curvatures, has_intercept)
        directions, scales, is_bounded = radial_directions(moving, beta, correlations, squares)
        basis = RadialBasis(moving, directions, scales, is_bounded, means)
        sizes, radial, tangential = negative_gradient(basis, beta, correlations, total)
        radial = _step(
            basis, hessian_root(X, columns, curvatures, means), sizes, radial, tangential
        )
        intercept -= move(basis, beta, sizes, radial, tangential, 1.0)
    return worst, intercept, predictor(X, blocks.columns, beta, intercept, offset)


@kernel
def _step(basis: RadialBasis, rows: Array, sizes: Array, radial: Array, tangential: Array) -> Array:
    """Return the radial step as `DirectSolver.step` does, where `rows` @ `rows`' is the Hessian.

    `tangential` is overwritten with the tangential step.
    """
    count, (k, n) = len(sizes), rows.shape
    radial_root = np.empty((count, n))
    split(basis, rows, radial_root)
    if count == k:
        return _radial_step(basis, radial_root @ radial_root.T, sizes, radial)
    uses_woodbury = n < k
    lower = _shifted_factor(rows.T @ rows if uses_woodbury else rows @ rows.T)
    B, half = (
        (radial_root, tangential @ rows) if uses_woodbury else (radial_root @ rows.T, tangential)
    )
    cholesky.forward_substitute(lower, len(half), half)
    for b in range(count):
        cholesky.forward_substitute(lower, len(half), B[b])
    S = B @ B.T if uses_woodbury else radial_root @ radial_root.T - B @ B.T
    step = _radial_step(basis, S, sizes, radial - B @ half)
    change = half + (1.0 if uses_woodbury else -1.0) * (step @ B)
    cholesky.back_substitute(lower, len(half), change, np.zeros(len(half)))
    correction = rows @ change if uses_woodbury else change
    for q in range(k):
        tangential[q] = tangential[q] - correction[q] if uses_woodbury else correction[q]
    return step


@kernel
def _radial_step(basis: RadialBasis, S: Array, sizes: Array, gradient: Array) -> Array:
    """Solve the QP in the radial coordinates. `gradient` is minus that of the objective."""
    for b in range(len(S)):
        S[b, b] += basis.blocks.ridge + TINY
    factor = FreeSetFactor(np.zeros(1, np.int64), np.empty(len(S), np.int64), np.empty(S.shape))
    return solve_small_qp(S, factor, gradient, sizes, basis.is_bounded)


@kernel
def _shifted_factor(gram: Array) -> Array:
    """Overwrite the lower triangle of `gram` with the Cholesky factor of I + gram."""
    for i in range(len(gram)):
        pivot = cholesky.solve_new_row(gram, i, 1 + (1 + RANK_TOL) * gram[i, i])
        gram[i, i] = np.sqrt(max(pivot, 1.0))
    return gram
