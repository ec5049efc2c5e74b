"""Compiled block coordinate descent on a weighted least-squares model, dense or sparse.

The intercept is minimised out by centring each column implicitly, so sparse columns stay sparse.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import kernel
from .blocks import Blocks
from .columns import Columns, add, dot


@kernel
def sweep(
    X: Columns,
    blocks: Blocks,
    curvatures: Array,
    spread: tuple[Array, Array],
    residuals: Array,
    beta: Array,
    epochs: int,
) -> float:
    """Update beta and the weighted residuals in place. Returns the change in the intercept.

    A block steps by the trace of its Hessian, which is safe, and exact for a single column.
    """
    (means, squares), columns = spread, blocks.columns
    total, mass = residuals.sum(), curvatures.sum()
    target = np.empty(len(columns))
    for _ in range(epochs):
        for b in range(len(blocks.weights)):
            first, last = blocks.starts[b], blocks.starts[b + 1]
            bend, length = 0.0, 0.0
            for q in range(first, last):
                bend += squares[q]
            for q in range(first, last):
                pull = bend * beta[columns[q]] + dot(X, columns[q], residuals) - means[q] * total
                target[q] = max(pull, 0.0) if blocks.positive else pull
                length += target[q] * target[q]
            length = np.sqrt(length)
            shrink = 0.0
            if length > blocks.weights[b] and bend > 0:
                shrink = (1 - blocks.weights[b] / length) / (bend + blocks.ridge)
            for q in range(first, last):
                step = shrink * target[q] - beta[columns[q]]
                if step != 0:
                    add(X, columns[q], -step, residuals, curvatures)
                    total -= step * means[q] * mass
                    beta[columns[q]] = shrink * target[q]
    return total / mass
