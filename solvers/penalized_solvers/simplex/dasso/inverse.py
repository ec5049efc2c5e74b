"""The explicit inverse of a small dense simplex basis M, updated in O(k^2) for each pivot.

Replacing a row or a column is a Sherman-Morrison update. Adding or removing both a row and a column
uses the inverse of a bordered matrix, whose pivot is a Schur complement. M and its inverse are the
leading k by k corners of their buffers. Each solve is refined once against M itself.
"""

import numpy as np

from ...common import Array
from ...jit.compiling import allocation_free, kernel
from ...linalg.blas import axpy, dot


@kernel
def times(A: Array, k: int, x: Array) -> Array:
    """Return A x."""
    out = np.empty(k)
    for i in range(k):
        out[i] = dot(x[:k], A[i])
    return out


@kernel
def transposed_times(A: Array, k: int, x: Array) -> Array:
    """Return A'x."""
    out = np.zeros(k)
    for i in range(k):
        axpy(out, x[i], A[i])
    return out


@kernel
def solve(M: Array, inverse: Array, k: int, rhs: Array, transposed: bool) -> tuple[Array, float]:
    """Solve M x = rhs or M' x = rhs with one refinement.

    Also returns the relative size of the correction, which shows how far the inverse has drifted.
    """
    x = transposed_times(inverse, k, rhs) if transposed else times(inverse, k, rhs)
    residual = transposed_times(M, k, x) if transposed else times(M, k, x)
    for i in range(k):
        residual[i] = rhs[i] - residual[i]
    step = transposed_times(inverse, k, residual) if transposed else times(inverse, k, residual)
    moved, size = 0.0, 0.0
    for i in range(k):
        x[i] += step[i]
        moved, size = moved + abs(step[i]), size + abs(x[i])
    return x, moved / size if size > 0 else 0.0


@allocation_free
def _add_outer(A: Array, k: int, factor: float, left: Array, right: Array) -> None:
    """Add  factor * outer(left, right)  to A."""
    for i in range(k):
        row, scale = A[i], factor * left[i]
        for j in range(k):
            row[j] += scale * right[j]


@kernel
def grow(M: Array, inverse: Array, k: int, row: Array, column: Array, corner: float) -> None:
    """Border M with a last row and a last column."""
    left, right = times(inverse, k, column), transposed_times(inverse, k, row)
    pivot = corner
    for i in range(k):
        pivot -= row[i] * left[i]
    _add_outer(inverse, k, 1 / pivot, left, right)
    for i in range(k):
        inverse[i, k], inverse[k, i] = -left[i] / pivot, -right[i] / pivot
        M[i, k], M[k, i] = column[i], row[i]
    inverse[k, k], M[k, k] = 1 / pivot, corner


@kernel
def replace_row(M: Array, inverse: Array, k: int, i: int, row: Array) -> None:
    """Replace row i of M."""
    right = transposed_times(inverse, k, row)
    pivot = right[i]
    right[i] -= 1.0
    _add_outer(inverse, k, -1 / pivot, inverse[:k, i].copy(), right)
    for j in range(k):
        M[i, j] = row[j]


@kernel
def replace_column(M: Array, inverse: Array, k: int, j: int, column: Array) -> None:
    """Replace column j of M."""
    left = times(inverse, k, column)
    pivot = left[j]
    left[j] -= 1.0
    _add_outer(inverse, k, -1 / pivot, left, inverse[j, :k].copy())
    for i in range(k):
        M[i, j] = column[i]


@kernel
def shrink(M: Array, inverse: Array, k: int, i: int, j: int) -> None:
    """Drop row i and column j of M; the last row and the last column take their places."""
    _add_outer(inverse, k, -1 / inverse[j, i], inverse[:k, i].copy(), inverse[j, :k].copy())
    for r in range(k):
        M[i, r], inverse[j, r] = M[k - 1, r], inverse[k - 1, r]
    for r in range(k):
        M[r, j], inverse[r, i] = M[r, k - 1], inverse[r, k - 1]
