"""Proximal Newton without a line search, on a few blocks and from a good start.

On a fine grid with a small working set, most of the time would go on calls from Python. So the step
that `subproblem` and `newton_system` take in many calls is one kernel here, without safeguards. If
the KKT violation fails to fall, the caller goes back to the safeguarded method. `newton_system` has
the equations.

For a block b, the radial coordinate a is along b / |b|, and the tangential coordinates t are
orthogonal to it (see `radial`).

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from ...linalg import cholesky
from ...tolerances import INTERCEPT_TOL, RANK_TOL, TINY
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
    constant_arguments = (loss.packed, blocks, loss.noise, loss.offset, loss.intercept_scale)
    last_violation = np.inf
    with np.errstate(all="ignore"):
        for iteration in range(_MAX_STEPS):
            curvature = loss.curvature(eta)
            if curvature.couples:
                return None
            violation_over_tolerance, intercept, eta = _newton_iteration(
                *constant_arguments, curvature.residuals, curvature.diagonal, beta, intercept
            )
            if violation_over_tolerance <= 1:
                return NewtonSolution(loss, beta, intercept, curvature.residuals)
            if not violation_over_tolerance < (last_violation if iteration > 2 else np.inf):
                break
            last_violation = violation_over_tolerance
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
    """Return the largest KKT violation over its tolerance, and step in place if that is above 1.

    After a step, the other two results are the new intercept and the new linear predictor. Without
    one, `offset` is returned as a placeholder for the predictor.
    """
    correlations = np.empty(len(beta))
    total = residuals.sum()
    has_intercept = intercept_scale < np.inf
    correlate(X, blocks.columns, residuals, correlations)
    violations, ratios = kkt_violations(blocks, beta, correlations, noise)
    intercept_tolerance = INTERCEPT_TOL * (np.abs(residuals).sum() + intercept_scale) + TINY
    violation_over_tolerance = abs(total) / intercept_tolerance
    moving_blocks = np.empty(len(violations), np.int64)
    weights = np.empty(len(violations))
    count = 0
    for b in range(len(violations)):
        if violations[b] > violation_over_tolerance:
            violation_over_tolerance = violations[b]
        moving_blocks[count], weights[count] = b, blocks.weights[b]
        count += 1 if ratios[b] > NEARLY_ACTIVE_RATIO else 0
    if not violation_over_tolerance > 1:
        return violation_over_tolerance, intercept, offset
    intercept += total / curvatures.sum() if has_intercept else 0.0
    if count:
        starts, columns = gather(blocks.starts, blocks.columns, moving_blocks[:count])
        moving = BlockPenalty(starts, columns, weights[:count], blocks.ridge, blocks.positive)
        means, squares = moments(X, columns, curvatures, has_intercept)
        directions, scales, is_bounded = radial_directions(moving, beta, correlations, squares)
        basis = RadialBasis(moving, directions, scales, is_bounded, means)
        block_norms, radial_gradient, tangential = negative_gradient(
            basis, beta, correlations, total
        )
        hessian_factor = hessian_root(X, columns, curvatures, means)
        radial_step = _step(basis, hessian_factor, block_norms, radial_gradient, tangential)
        intercept -= move(basis, beta, block_norms, radial_step, tangential, 1.0)
    return (
        violation_over_tolerance,
        intercept,
        predictor(X, blocks.columns, beta, intercept, offset),
    )


@kernel
def _step(
    basis: RadialBasis,
    hessian_factor: Array,
    block_norms: Array,
    radial_gradient: Array,
    tangential: Array,
) -> Array:
    """Return the radial step, as `DirectSolver.step` does.

    `hessian_factor` is R, where the Hessian is H = R R'. `radial_gradient` and `tangential` are the
    two parts of minus the gradient, and `tangential` is overwritten with the tangential step.
    """
    count = len(block_norms)
    k, n = hessian_factor.shape
    radial_root = np.empty((count, n))
    split(basis, hessian_factor, radial_root)
    if count == k:
        return _radial_step(basis, radial_root @ radial_root.T, block_norms, radial_gradient)
    uses_woodbury = n < k
    lower = _shifted_factor(
        hessian_factor.T @ hessian_factor if uses_woodbury else hessian_factor @ hessian_factor.T
    )
    B, forward_solved = (
        (radial_root, tangential @ hessian_factor)
        if uses_woodbury
        else (radial_root @ hessian_factor.T, tangential)
    )
    cholesky.forward_substitute(lower, len(forward_solved), forward_solved)
    for b in range(count):
        cholesky.forward_substitute(lower, len(forward_solved), B[b])
    # This is the Schur complement  S = H_aa - H_at inv(I + H_tt) H_ta.
    S = B @ B.T if uses_woodbury else radial_root @ radial_root.T - B @ B.T
    step = _radial_step(basis, S, block_norms, radial_gradient - B @ forward_solved)
    change = forward_solved + (1.0 if uses_woodbury else -1.0) * (step @ B)
    cholesky.back_substitute(lower, len(forward_solved), change, np.zeros(len(forward_solved)))
    correction = hessian_factor @ change if uses_woodbury else change
    for q in range(k):
        tangential[q] = tangential[q] - correction[q] if uses_woodbury else correction[q]
    return step


@kernel
def _radial_step(basis: RadialBasis, S: Array, block_norms: Array, radial_gradient: Array) -> Array:
    """Solve the QP in the radial coordinates. `radial_gradient` is minus the gradient."""
    for b in range(len(S)):
        S[b, b] += basis.blocks.ridge + TINY
    factor = FreeSetFactor(np.zeros(1, np.int64), np.empty(len(S), np.int64), np.empty(S.shape))
    return solve_small_qp(S, factor, radial_gradient, block_norms, basis.is_bounded)


@kernel
def _shifted_factor(gram: Array) -> Array:
    """Overwrite the lower triangle of `gram` with the Cholesky factor of I + gram."""
    for i in range(len(gram)):
        pivot = cholesky.solve_new_row(gram, i, 1 + (1 + RANK_TOL) * gram[i, i])
        gram[i, i] = np.sqrt(max(pivot, 1.0))
    return gram
