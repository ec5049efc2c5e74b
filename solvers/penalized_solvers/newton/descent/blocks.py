"""A convex block penalty, and the violations of its KKT conditions.

    P(beta) = sum_k weights_k |beta_k| + ridge / 2 * |beta|^2,      with the Euclidean norm of each
    block.

Blocks of one column give the lasso, and larger ones the group lasso (Yuan and Lin 2006). With the
correlations c = X'r, the KKT conditions are

    c_k = weights_k * beta_k / |beta_k| + ridge * beta_k    for an active (nonzero) block,
    |c_k| <= weights_k                                      for an inactive block.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from ...tolerances import KKT_TOL, SUM_NOISE, TINY

#: The tolerance grows with a block's weight only up to this many times the rounding error of its
#: correlations. Otherwise a huge weight would excuse any violation.
_MOST_ABOVE_NOISE = 100.0


class BlockPenalty(NamedTuple):
    """The penalty above. Block b has the columns columns[starts[b] : starts[b + 1]].

    With `positive`, the coefficients may not be negative.
    """

    starts: Indices
    columns: Indices
    weights: Array
    ridge: float
    positive: bool

    def take(self, which: Indices) -> "BlockPenalty":
        """Return the penalty on the chosen blocks alone."""
        starts, columns = gather(self.starts, self.columns, which)
        return BlockPenalty(starts, columns, self.weights[which], self.ridge, self.positive)


@kernel
def gather(starts: Indices, columns: Indices, which: Indices) -> tuple[Indices, Indices]:
    """Return the `starts` and the `columns` of the chosen blocks."""
    new_starts = np.zeros(len(which) + 1, np.int64)
    for i, b in enumerate(which):
        new_starts[i + 1] = new_starts[i] + starts[b + 1] - starts[b]
    new_columns = np.empty(new_starts[-1], np.int64)
    for i, b in enumerate(which):
        for q in range(starts[b + 1] - starts[b]):
            new_columns[new_starts[i] + q] = columns[starts[b] + q]
    return new_starts, new_columns


@allocation_free
def block_norm(blocks: BlockPenalty, b: int, values: Array) -> float:
    """Return the Euclidean norm of `values` on block b."""
    total = 0.0
    for q in range(blocks.starts[b], blocks.starts[b + 1]):
        total += values[blocks.columns[q]] ** 2
    return np.sqrt(total)


@allocation_free
def penalty_value(blocks: BlockPenalty, beta: Array) -> float:
    """Return P(beta). A block of infinite weight adds nothing while it is zero."""
    total = 0.0
    for b in range(len(blocks.weights)):
        beta_norm = block_norm(blocks, b, beta)
        if beta_norm > 0:
            total += beta_norm * (blocks.weights[b] + blocks.ridge / 2 * beta_norm)
    return total


@kernel
def kkt_violations(
    blocks: BlockPenalty, beta: Array, correlations: Array, noise: Array
) -> tuple[Array, Array]:
    """Return each block's KKT violation and its dual ratio.

    The violation is divided by its tolerance, so that up to 1 is acceptable. `noise` is the
    rounding error of each correlation. The dual ratio is |c_k| / weights_k, or inf for an active
    block.
    """
    starts, columns, weights = blocks.starts, blocks.columns, blocks.weights
    violations, ratios = np.zeros(len(weights)), np.zeros(len(weights))
    for b in range(len(weights)):
        weight = weights[b]
        beta_norm = 0.0
        correlation_norm = 0.0
        for q in range(np.uint64(starts[b]), np.uint64(starts[b + 1])):
            j = np.uint64(columns[q])
            beta_norm += beta[j] ** 2
            feasible_part = max(correlations[j], 0.0) if blocks.positive else correlations[j]
            correlation_norm += feasible_part**2
        if beta_norm == 0 and not correlation_norm > weight * weight:
            ratios[b] = np.sqrt(correlation_norm) / (weight + TINY)
            continue
        beta_norm, correlation_norm = np.sqrt(beta_norm), np.sqrt(correlation_norm)
        bound = max(weight, SUM_NOISE * correlation_norm)
        ratios[b] = np.inf if beta_norm > 0 else correlation_norm / bound
        if weight == np.inf:  # The block is excluded, so it has no condition to violate.
            continue
        for j in columns[starts[b] : starts[b + 1]]:
            subgradient = (
                beta[j] / beta_norm if beta_norm > 0 else correlations[j] / correlation_norm
            )
            allowed = min(KKT_TOL * weight, _MOST_ABOVE_NOISE * noise[j])
            tolerance = allowed + noise[j] + SUM_NOISE * weight + TINY
            violation = abs(correlations[j] - blocks.ridge * beta[j] - weight * subgradient)
            violations[b] = max(violations[b], violation / tolerance)
    return violations, ratios
