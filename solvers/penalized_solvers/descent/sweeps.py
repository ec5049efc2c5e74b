"""Compiled block coordinate descent on a weighted least-squares model, dense or sparse.

The intercept is minimised out by centring each column implicitly, so sparse columns stay sparse.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Matrix
from ..compiling import kernel


class Columns(NamedTuple):
    """Columns one after another. Dense ones have no row indices."""

    starts: Indices
    rows: Any
    values: Array

    @classmethod
    def of(cls, X: Matrix) -> "Columns":
        if sparse.issparse(X):
            return cls(X.indptr.astype(np.int64), X.indices.astype(np.uint32), X.data)
        return cls(len(X) * np.arange(X.shape[1] + 1), np.empty(0, np.uint32), X.ravel(order="F"))


@kernel
def _dot(X: Columns, j: int, v: Array) -> float:
    values, total = X.values[X.starts[j] : X.starts[j + 1]], 0.0
    if len(X.rows) == 0:
        for i in range(len(values)):
            total += values[i] * v[i]
    else:
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            total += values[i] * v[rows[i]]
    return total


@kernel
def _subtract(X: Columns, j: int, factor: float, curvatures: Array, v: Array) -> None:
    values = X.values[X.starts[j] : X.starts[j + 1]]
    if len(X.rows) == 0:
        for i in range(len(values)):
            v[i] -= factor * curvatures[i] * values[i]
    else:
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            v[rows[i]] -= factor * curvatures[rows[i]] * values[i]


@kernel
def moments(X: Columns, curvatures: Array, centred: bool) -> tuple[Array, Array]:
    """Each column's weighted mean (0 unless `centred`), and its sum of squares about that."""
    count, total = len(X.starts) - 1, curvatures.sum()
    means, squares = np.zeros(count), np.zeros(count)
    for j in range(count):
        values, first, second = X.values[X.starts[j] : X.starts[j + 1]], 0.0, 0.0
        if len(X.rows) == 0:
            for i in range(len(values)):
                first += curvatures[i] * values[i]
                second += curvatures[i] * values[i] * values[i]
        else:
            rows = X.rows[X.starts[j] : X.starts[j + 1]]
            for i in range(len(values)):
                first += curvatures[rows[i]] * values[i]
                second += curvatures[rows[i]] * values[i] * values[i]
        means[j] = first / total if centred else 0.0
        squares[j] = max(second - first * means[j], 0.0)
    return means, squares


class Blocks(NamedTuple):
    starts: Indices
    weights: Array
    ridge: float
    positive: bool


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
    means, squares = spread
    total, mass = residuals.sum(), curvatures.sum()
    target = np.empty(len(beta))
    for _ in range(epochs):
        for b in range(len(blocks.weights)):
            first, last = blocks.starts[b], blocks.starts[b + 1]
            bend, length = 0.0, 0.0
            for j in range(first, last):
                bend += squares[j]
            for j in range(first, last):
                target[j] = bend * beta[j] + _dot(X, j, residuals) - means[j] * total
                target[j] = max(target[j], 0.0) if blocks.positive else target[j]
                length += target[j] * target[j]
            length = np.sqrt(length)
            shrink = 0.0
            if length > blocks.weights[b] and bend > 0:
                shrink = (1 - blocks.weights[b] / length) / (bend + blocks.ridge)
            for j in range(first, last):
                step = shrink * target[j] - beta[j]
                if step != 0:
                    _subtract(X, j, step, curvatures, residuals)
                    total -= step * means[j] * mass
                    beta[j] = shrink * target[j]
    return total / mass
