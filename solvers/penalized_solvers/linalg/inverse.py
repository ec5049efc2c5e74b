"""The explicit inverse of a small dense simplex basis M, updated in O(k^2) for each pivot.

Replacing row i of M by r' is a Sherman-Morrison update. With  v' = r' inv(M),

    new inverse = inv(M) - inv(M) e_i (v - e_i)' / v_i.

The other changes reduce to that one. A column c is added together with a unit row,

    inv [M  c] = [inv(M)  -inv(M) c]
        [0  1]   [  0          1   ],

and a column is removed by first replacing some row with the unit row of that column. So each pivot
is `add_column` or nothing, followed by `replace_row` or `remove`. M and its inverse are the leading
k by k corners of their buffers. See Hager (1989), "Updating the inverse of a matrix".
"""

import numpy as np

from ..common import Array, Indices
from ..jit.compiling import kernel
from .blas import axpy, dot


@kernel
def gather(values: Array, indices: Indices, k: int) -> Array:
    """Return the values at the first k `indices`, such as a new row or column of M."""
    out = np.empty(k)
    for i in range(k):
        out[i] = values[indices[i]]
    return out


@kernel
def _times(A: Array, k: int, x: Array) -> Array:
    """Return A x."""
    out = np.empty(k)
    for i in range(k):
        out[i] = dot(x[:k], A[i])
    return out


@kernel
def _transposed_times(A: Array, k: int, x: Array) -> Array:
    """Return A'x."""
    out = np.zeros(k)
    for i in range(k):
        axpy(out, x[i], A[i])
    return out


@kernel
def solve(M: Array, inverse: Array, k: int, rhs: Array, transposed: bool) -> tuple[Array, float]:
    """Solve M x = rhs or M' x = rhs, with one step of iterative refinement.

    Also returns the relative size of the correction, which shows how far the inverse has drifted.
    """
    x = _transposed_times(inverse, k, rhs) if transposed else _times(inverse, k, rhs)
    residual = _transposed_times(M, k, x) if transposed else _times(M, k, x)
    for i in range(k):
        residual[i] = rhs[i] - residual[i]
    step = _transposed_times(inverse, k, residual) if transposed else _times(inverse, k, residual)
    step_norm, solution_norm = 0.0, 0.0
    for i in range(k):
        x[i] += step[i]
        step_norm += abs(step[i])
        solution_norm += abs(x[i])
    return x, step_norm / solution_norm if solution_norm > 0 else 0.0


@kernel
def add_column(M: Array, inverse: Array, k: int, column: Array) -> None:
    """Border M with this last column, and with a last row that is a unit vector."""
    for i in range(k):
        M[i, k] = column[i]
        M[k, i] = 0.0
        inverse[i, k] = -dot(column, inverse[i])
        inverse[k, i] = 0.0
    M[k, k] = inverse[k, k] = 1.0


@kernel
def replace_row(M: Array, inverse: Array, k: int, i: int, row: Array) -> None:
    """Replace row i of M."""
    v = _transposed_times(inverse, k, row)
    for j in range(k):
        inverse_row = inverse[j]
        factor = inverse[j, i] / v[i]
        for q in range(k):
            inverse_row[q] -= factor * v[q]
        inverse_row[i], M[i, j] = factor, row[j]


@kernel
def remove(M: Array, inverse: Array, k: int, i: int, j: int) -> None:
    """Remove row i and column j of M. The last row and the last column take their places."""
    unit = np.zeros(k)
    last = k - 1
    unit[j] = 1.0
    replace_row(M, inverse, k, i, unit)
    for q in range(k):
        M[i, q], inverse[j, q] = M[last, q], inverse[last, q]
    for q in range(k):
        M[q, j], inverse[q, i] = M[q, last], inverse[q, last]
