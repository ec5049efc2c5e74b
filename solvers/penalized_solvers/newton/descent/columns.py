"""Compiled products with some columns of a dense or sparse matrix, which is never copied."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Matrix
from ...jit.compiling import allocation_free, kernel, until_compiled
from ...jit.interpreting import charge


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

    def rows_of(self, span: slice) -> Any:
        """The rows that the values in a span stand in."""
        return self.rows[span] if len(self.rows) == len(self.values) else slice(None)


@allocation_free
def dot(X: Columns, j: int, v: Array) -> float:
    values, total = X.values[X.starts[j] : X.starts[j + 1]], 0.0
    if len(X.rows) == 0:
        for i in range(len(values)):
            total += values[i] * v[i]
    else:
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            total += values[i] * v[rows[i]]
    return total


@allocation_free
def add(X: Columns, j: int, factor: float, v: Array, row_factors: Array | None) -> None:
    """v += factor * row_factors * X[:, j]."""
    values = X.values[X.starts[j] : X.starts[j + 1]]
    if len(X.rows) == 0:
        for i in range(len(values)):
            v[i] += factor * values[i] * (1.0 if row_factors is None else row_factors[i])
    else:
        rows = X.rows[X.starts[j] : X.starts[j + 1]]
        for i in range(len(values)):
            scale = 1.0 if row_factors is None else row_factors[rows[i]]
            v[rows[i]] += factor * values[i] * scale


@kernel
def predictor(X: Columns, columns: Indices, beta: Array, level: float, offset: Array) -> Array:
    eta = offset + level
    for j in columns:
        if beta[j] != 0:
            add(X, j, beta[j], eta, None)
    return eta


@allocation_free
def rescore(X: Columns, columns: Indices, residuals: Array, scores: Array) -> None:
    for j in columns:
        scores[j] = dot(X, j, residuals)


@kernel
def moments(X: Columns, columns: Indices, curvatures: Array, centred: bool) -> tuple[Array, Array]:
    """Each column's weighted mean (0 unless `centred`), and its sum of squares about that."""
    means, squares, total = np.zeros(len(columns)), np.zeros(len(columns)), curvatures.sum()
    for q, j in enumerate(columns):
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
        means[q] = first / total if centred else 0.0
        squares[q] = max(second - first * means[q], 0.0)
    return means, squares


@kernel
def rooted(X: Columns, columns: Indices, curvatures: Array, means: Array) -> Array:
    """A row for each column, centred and weighted so that their Gram matrix is the Hessian."""
    roots = np.sqrt(curvatures)
    out = np.empty((len(columns), len(roots)))
    for q, j in enumerate(columns):
        row = out[q]
        for i in range(len(roots)):
            row[i] = -means[q] * roots[i]
        add(X, j, 1.0, row, roots)
    return out


def _block(X: Columns, columns: Indices, n: int) -> Array:
    """Some columns, as the rows of a dense array."""
    charge(n * len(columns))
    if len(X.rows) < len(X.values):
        return X.values.reshape(-1, n)[columns]
    whole = sparse.csr_array((X.values, X.rows, X.starts), (len(X.starts) - 1, n))
    return whole[columns].toarray()


@until_compiled(dot)
def _dot(X: Columns, j: int, v: Array) -> float:
    span = slice(X.starts[j], X.starts[j + 1])
    charge(span.stop - span.start)
    return X.values[span] @ v[X.rows_of(span)]


@until_compiled(add)
def _add(X: Columns, j: int, factor: float, v: Array, row_factors: Array | None) -> None:
    span = slice(X.starts[j], X.starts[j + 1])
    charge(span.stop - span.start)
    rows = X.rows_of(span)
    v[rows] += factor * X.values[span] * (1.0 if row_factors is None else row_factors[rows])


@until_compiled(predictor)
def _predictor(X: Columns, columns: Indices, beta: Array, level: float, offset: Array) -> Array:
    return offset + level + beta[columns] @ _block(X, columns, len(offset))


@until_compiled(rescore)
def _rescore(X: Columns, columns: Indices, residuals: Array, scores: Array) -> None:
    scores[columns] = _block(X, columns, len(residuals)) @ residuals


@until_compiled(moments)
def _moments(X: Columns, columns: Indices, curvatures: Array, centred: bool) -> tuple[Array, Array]:
    block = _block(X, columns, len(curvatures))
    first = block @ curvatures
    means = first / curvatures.sum() if centred else np.zeros(len(columns))
    return means, np.maximum(block**2 @ curvatures - first * means, 0.0)


@until_compiled(rooted)
def _rooted(X: Columns, columns: Indices, curvatures: Array, means: Array) -> Array:
    return (_block(X, columns, len(curvatures)) - means[:, None]) * np.sqrt(curvatures)
