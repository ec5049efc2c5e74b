"""Full Newton steps on a few blocks, from a good guess.

With so few, the time would go on calls from Python. So the step that `subproblem` and `newton` take
in many calls is one kernel here, without their safeguards.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from ...linalg import cholesky
from ...tolerances import DESCENT, RANK
from ..nonnegative import Factor, best_step
from .blocks import TINY, Blocks, gather, shortfalls
from .columns import Columns, moments, predictor, rescore, rooted
from .frame import Frame, downhill, move, orient, split
from .model import Loss
from .subproblem import IMMINENT, Point

_TURNS = 7
#: The largest matrix that the kernel factorises about as fast as LAPACK does.
_LARGEST_ORDER = 128


def unguarded(loss: Loss, blocks: Blocks, beta: Array, level: float) -> Point | None:
    """The optimum on these blocks, or None if the steps falter."""
    if min(len(blocks.columns), len(loss.y)) > _LARGEST_ORDER:
        return None
    eta = predictor(loss.packed, blocks.columns, beta, level, loss.offset)
    fixed, last = (loss.packed, blocks, loss.noise, loss.offset, loss.level_floor), np.inf
    with np.errstate(all="ignore"):
        for turn in range(_TURNS):
            curvature = loss.curvature(eta)
            if curvature.couples:
                return None
            worst, level, eta = _turn(*fixed, curvature.residuals, curvature.diagonal, beta, level)
            if worst <= 1:
                return Point(loss, beta, level, curvature.residuals)
            if not worst < (last if turn > 2 else np.inf):
                break
            last = worst
    return None


@kernel
def _turn(
    X: Columns,
    blocks: Blocks,
    noise: Array,
    offset: Array,
    level_floor: float,
    residuals: Array,
    curvatures: Array,
    beta: Array,
    level: float,
) -> tuple[float, float, Array]:
    """The worst miss. If it is over 1, beta takes a step, and the new level and eta follow."""
    scores, total, intercept = np.empty(len(beta)), residuals.sum(), level_floor < np.inf
    rescore(X, blocks.columns, residuals, scores)
    misses, pressures = shortfalls(blocks, beta, scores, noise)
    worst = abs(total) / (DESCENT / 100 * (np.abs(residuals).sum() + level_floor) + TINY)
    near, weights, count = np.empty(len(misses), np.int64), np.empty(len(misses)), 0
    for b in range(len(misses)):
        worst = misses[b] if misses[b] > worst else worst
        near[count], weights[count] = b, blocks.weights[b]
        count += 1 if pressures[b] > IMMINENT else 0
    if not worst > 1:
        return worst, level, offset
    level += total / curvatures.sum() if intercept else 0.0
    if count:
        starts, columns = gather(blocks.starts, blocks.columns, near[:count])
        few = Blocks(starts, columns, weights[:count], blocks.ridge, blocks.positive)
        means, squares = moments(X, columns, curvatures, intercept)
        axes, roots, cornered = orient(few, beta, scores, squares)
        frame = Frame(few, axes, roots, cornered, means)
        sizes, along, across = downhill(frame, beta, scores, total)
        along = _step(frame, rooted(X, columns, curvatures, means), sizes, along, across)
        level -= move(frame, beta, sizes, along, across, 1.0)
    return worst, level, predictor(X, blocks.columns, beta, level, offset)


@kernel
def _step(frame: Frame, rows: Array, sizes: Array, along: Array, across: Array) -> Array:
    """As `Direct.step`, from a root of the Hessian. `across` is overwritten with its own step."""
    count, (k, n) = len(sizes), rows.shape
    firsts = np.empty((count, n))
    split(frame, rows, firsts)
    if count == k:
        return _along(frame, firsts @ firsts.T, sizes, along)
    by_rows = n < k
    lower = _shifted_factor(rows.T @ rows if by_rows else rows @ rows.T)
    B, half = (firsts, across @ rows) if by_rows else (firsts @ rows.T, across)
    cholesky.forward(lower, len(half), half)
    for b in range(count):
        cholesky.forward(lower, len(half), B[b])
    S = B @ B.T if by_rows else firsts @ firsts.T - B @ B.T
    step = _along(frame, S, sizes, along - B @ half)
    change = half + (1.0 if by_rows else -1.0) * (step @ B)
    cholesky.backward(lower, len(half), change, np.zeros(len(half)))
    spread = rows @ change if by_rows else change
    for q in range(k):
        across[q] = across[q] - spread[q] if by_rows else spread[q]
    return step


@kernel
def _along(frame: Frame, S: Array, sizes: Array, pulls: Array) -> Array:
    for b in range(len(S)):
        S[b, b] += frame.blocks.ridge + TINY
    factor = Factor(np.zeros(1, np.int64), np.empty(len(S), np.int64), np.empty(S.shape))
    return best_step(S, factor, pulls, sizes, frame.cornered)


@kernel
def _shifted_factor(gram: Array) -> Array:
    """Overwrite the lower triangle with L, where L L' = I + gram."""
    for i in range(len(gram)):
        row, pivot = gram[i], 1 + (1 + RANK) * gram[i, i]
        cholesky.forward(gram, i, row)
        for j in range(i):
            pivot -= row[j] * row[j]
        row[i] = np.sqrt(max(pivot, 1.0))
    return gram
