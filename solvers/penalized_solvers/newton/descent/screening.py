"""Safe screening along a grid: skip the correlations of blocks that a bound proves inactive.

Write the new residuals as  r = a * r_last + e,  with e orthogonal to r_last. By the triangle and
Cauchy-Schwarz inequalities, each block's correlations satisfy

    |X_k'r| <= |a| |X_k'r_last| + |X_k|_F |e|.

Only the blocks whose bound comes near their weight have X_k'r computed. On safe screening, see El
Ghaoui, Viallon and Rabbani (2012).
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel, until_compiled
from ...tolerances import TINY
from .blocks import BlockPenalty
from .columns import PackedColumns, column_dot, moments
from .problem import SmoothLoss
from .subproblem import LIKELY_RATIO


class BoundScreen(NamedTuple):
    """For each block: the Frobenius norm of its columns, and a bound on |X_k'r| at `residuals`."""

    norms: Array
    bounds: Array
    residuals: Array

    @classmethod
    def of(cls, loss: SmoothLoss, blocks: BlockPenalty) -> "BoundScreen":
        n, count = len(loss.y), len(blocks.weights)
        squares = moments(loss.packed, blocks.columns, np.ones(n), False)[1]
        owners = np.repeat(np.arange(count), np.diff(blocks.starts))
        norms = np.sqrt(np.bincount(owners, squares, count))
        return cls(norms, np.full(count, np.inf), np.zeros(n))


@kernel
def _project_on_last(last: Array, residuals: Array) -> tuple[float, float]:
    """Return |a| and |e| as defined above, and then copy `residuals` to `last`."""
    factor = float((last @ residuals) / (last @ last + TINY))
    rest = 0.0
    for i in range(len(last)):
        rest += (residuals[i] - factor * last[i]) ** 2
        last[i] = residuals[i]
    return abs(factor) + TINY, np.sqrt(rest)


@until_compiled(_project_on_last)
def _vectorised_project(last: Array, residuals: Array) -> tuple[float, float]:
    factor = float((last @ residuals) / (last @ last + TINY))
    rest = residuals - factor * last
    last[:] = residuals
    return abs(factor) + TINY, float(np.sqrt(rest @ rest))


@kernel
def likely_blocks(
    X: PackedColumns,
    blocks: BlockPenalty,
    screen: BoundScreen,
    beta: Array,
    residuals: Array,
    solved: Indices,
) -> tuple[Indices, bool]:
    """Return the blocks that are active or have a large dual ratio, and update the screen.

    Also returns whether the KKT conditions hold for all blocks outside the sorted list `solved`.
    """
    norms, bounds, last_residuals = screen
    factor, orthogonal_norm = _project_on_last(last_residuals, residuals)
    for b in range(len(bounds)):
        bounds[b] = factor * bounds[b] + orthogonal_norm * norms[b]
    for b in solved:
        bounds[b] = np.inf
    # Every block is written, and the count advances only past one to be checked. That avoids a
    # branch.
    candidates = np.empty(len(bounds), np.int64)
    weights = blocks.weights
    count = np.uint64(0)
    for b in range(len(bounds)):
        candidates[count] = b
        count += np.uint64(not bounds[b] < LIKELY_RATIO * weights[b])
    n_likely, kkt_holds = _compute_exactly(
        X, blocks, bounds, beta, residuals, solved, candidates[:count]
    )
    return candidates[:n_likely], kkt_holds


@allocation_free
def _compute_exactly(
    X: PackedColumns,
    blocks: BlockPenalty,
    bounds: Array,
    beta: Array,
    residuals: Array,
    solved: Indices,
    candidates: Indices,
) -> tuple[int, bool]:
    """Make the candidates' bounds exact, and move the likely blocks to the front of the list.

    Returns their number, and whether the KKT conditions hold outside `solved`.
    """
    count = 0
    solved_position = 0
    kkt_holds = True
    for i in range(len(candidates)):
        b = candidates[i]
        weight = blocks.weights[b]
        squared_norm = 0.0
        feasible_part = 0.0
        beta_l1_norm = 0.0
        for q in range(blocks.starts[b], blocks.starts[b + 1]):
            correlation = column_dot(X, blocks.columns[q], residuals)
            squared_norm += correlation**2
            beta_l1_norm += abs(beta[blocks.columns[q]])
            feasible_part += (max(correlation, 0.0) if blocks.positive else correlation) ** 2
        bounds[b] = np.sqrt(squared_norm)
        if beta_l1_norm > 0 or feasible_part > (LIKELY_RATIO * weight) ** 2:
            while solved_position < len(solved) and solved[solved_position] < b:
                solved_position += 1
            is_solved = solved_position < len(solved) and solved[solved_position] == b
            kkt_holds = kkt_holds and (is_solved or feasible_part <= weight**2)
            candidates[count] = b
            count += 1
    return count, kkt_holds
