"""Cyclic block coordinate descent on the quadratic model of the loss, for dense or sparse X.

Each block takes a proximal gradient step, which is a soft-thresholding of its norm:

    z = L b_k + X_k'r,      b_k = z * max(1 - weights_k / |z|, 0) / (L + ridge).

L is the trace of the block's Hessian. It bounds the largest eigenvalue, and makes the step exact
for a single column. The intercept is minimised out by centring each column implicitly, so sparse
columns stay sparse. See Friedman, Hastie and Tibshirani (2010).
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from .blocks import BlockPenalty
from .columns import PackedColumns, add_column, column_dot


@kernel
def sweep(
    X: PackedColumns,
    blocks: BlockPenalty,
    curvatures: Array,
    column_moments: tuple[Array, Array],
    residuals: Array,
    beta: Array,
    epochs: int,
) -> float:
    """Pass over the blocks `epochs` times, updating beta and the weighted residuals in place.

    `column_moments` is the result of `columns.moments`. Returns the change in the intercept.
    """
    means, squares = column_moments
    columns = blocks.columns
    total, total_curvature = residuals.sum(), curvatures.sum()
    target = np.empty(len(columns))
    for _ in range(epochs):
        for b in range(len(blocks.weights)):
            first, last = blocks.starts[b], blocks.starts[b + 1]
            lipschitz, length = 0.0, 0.0
            for q in range(first, last):
                lipschitz += squares[q]
            for q in range(first, last):
                correlation = column_dot(X, columns[q], residuals) - means[q] * total
                unpenalised = lipschitz * beta[columns[q]] + correlation
                target[q] = max(unpenalised, 0.0) if blocks.positive else unpenalised
                length += target[q] * target[q]
            length = np.sqrt(length)
            shrink = 0.0
            if length > blocks.weights[b] and lipschitz > 0:
                shrink = (1 - blocks.weights[b] / length) / (lipschitz + blocks.ridge)
            for q in range(first, last):
                step = shrink * target[q] - beta[columns[q]]
                if step != 0:
                    add_column(X, columns[q], -step, residuals, curvatures)
                    total -= step * means[q] * total_curvature
                    beta[columns[q]] = shrink * target[q]
    return total / total_curvature
