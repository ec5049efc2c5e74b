"""Compiled products with some columns of a design matrix, dense or sparse.

Each kernel has a numpy version at the end of the file, which is used until the kernel is compiled.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Matrix, UnsignedIndices
from ...jit.compiling import allocation_free, kernel, until_compiled
from ...jit.interpreting import charge


class PackedColumns(NamedTuple):
    """A matrix in compressed sparse column form. A dense one has no `rows`, and is not copied."""

    starts: Indices
    rows: UnsignedIndices
    values: Array

    @classmethod
    def of(cls, X: Matrix) -> "PackedColumns":
        if sparse.issparse(X):
            rows = X.indices.astype(np.int32, copy=False).view(np.uint32)
            return cls(X.indptr.astype(np.int64), rows, X.data)
        return cls(len(X) * np.arange(X.shape[1] + 1), np.empty(0, np.uint32), X.ravel(order="F"))

    def rows_of(self, span: slice) -> UnsignedIndices | slice:
        """Return the rows of the matrix that values[span] are in, for a span of one column."""
        return self.rows[span] if len(self.rows) == len(self.values) else slice(None)


@allocation_free
def column_dot(X: PackedColumns, j: int, v: Array) -> float:
    """Return X[:, j] @ v."""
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
def add_column(
    X: PackedColumns, j: int, factor: float, v: Array, row_factors: Array | None
) -> None:
    """Add  factor * row_factors * X[:, j]  to v. None stands for row factors of 1."""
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
def predictor(
    X: PackedColumns, columns: Indices, beta: Array, intercept: float, offset: Array
) -> Array:
    """Return the linear predictor  X beta + intercept + offset,  using only these columns."""
    eta = offset + intercept
    for j in columns:
        if beta[j] != 0:
            add_column(X, j, beta[j], eta, None)
    return eta


@allocation_free
def correlate(X: PackedColumns, columns: Indices, residuals: Array, correlations: Array) -> None:
    """Write X[:, j] @ residuals to correlations[j], for each of these columns."""
    for j in columns:
        correlations[j] = column_dot(X, j, residuals)


@kernel
def moments(
    X: PackedColumns, columns: Indices, curvatures: Array, centred: bool
) -> tuple[Array, Array]:
    """Return each column's mean (0 unless `centred`) and its sum of squares about that mean.

    Both are weighted by `curvatures`, so the sums of squares are the diagonal of the Hessian.
    """
    means = np.zeros(len(columns))
    squares = np.zeros(len(columns))
    total = curvatures.sum()
    for q, j in enumerate(columns):
        values = X.values[X.starts[j] : X.starts[j + 1]]
        weighted_sum = 0.0
        weighted_squares = 0.0
        if len(X.rows) == 0:
            for i in range(len(values)):
                weighted_sum += curvatures[i] * values[i]
                weighted_squares += curvatures[i] * values[i] * values[i]
        else:
            rows = X.rows[X.starts[j] : X.starts[j + 1]]
            for i in range(len(values)):
                weighted_sum += curvatures[rows[i]] * values[i]
                weighted_squares += curvatures[rows[i]] * values[i] * values[i]
        means[q] = weighted_sum / total if centred else 0.0
        squares[q] = max(weighted_squares - weighted_sum * means[q], 0.0)
    return means, squares


@kernel
def hessian_root(X: PackedColumns, columns: Indices, curvatures: Array, means: Array) -> Array:
    """Return R with a row for each column, centred and weighted so that R R' is the Hessian."""
    roots = np.sqrt(curvatures)
    out = np.empty((len(columns), len(roots)))
    for q, j in enumerate(columns):
        row = out[q]
        for i in range(len(roots)):
            row[i] = -means[q] * roots[i]
        add_column(X, j, 1.0, row, roots)
    return out


def _block(X: PackedColumns, columns: Indices, n: int) -> Array:
    """Return some columns as the rows of a dense array."""
    charge(n * len(columns))
    if len(X.rows) < len(X.values):
        return X.values.reshape(-1, n)[columns]
    transposed = sparse.csr_array((X.values, X.rows, X.starts), (len(X.starts) - 1, n))
    return transposed[columns].toarray()


@until_compiled(column_dot)
def _vectorised_dot(X: PackedColumns, j: int, v: Array) -> float:
    span = slice(X.starts[j], X.starts[j + 1])
    charge(span.stop - span.start)
    return cast(float, X.values[span] @ v[X.rows_of(span)])


@until_compiled(add_column)
def _vectorised_add(
    X: PackedColumns, j: int, factor: float, v: Array, row_factors: Array | None
) -> None:
    span = slice(X.starts[j], X.starts[j + 1])
    charge(span.stop - span.start)
    rows = X.rows_of(span)
    v[rows] += factor * X.values[span] * (1.0 if row_factors is None else row_factors[rows])


@until_compiled(predictor)
def _vectorised_predictor(
    X: PackedColumns, columns: Indices, beta: Array, intercept: float, offset: Array
) -> Array:
    return offset + intercept + beta[columns] @ _block(X, columns, len(offset))


@until_compiled(correlate)
def _vectorised_correlate(
    X: PackedColumns, columns: Indices, residuals: Array, correlations: Array
) -> None:
    correlations[columns] = _block(X, columns, len(residuals)) @ residuals


@until_compiled(moments)
def _vectorised_moments(
    X: PackedColumns, columns: Indices, curvatures: Array, centred: bool
) -> tuple[Array, Array]:
    block = _block(X, columns, len(curvatures))
    weighted_sum = block @ curvatures
    means = weighted_sum / curvatures.sum() if centred else np.zeros(len(columns))
    return means, np.maximum(block**2 @ curvatures - weighted_sum * means, 0.0)


@until_compiled(hessian_root)
def _vectorised_root(X: PackedColumns, columns: Indices, curvatures: Array, means: Array) -> Array:
    return (_block(X, columns, len(curvatures)) - means[:, None]) * np.sqrt(curvatures)
