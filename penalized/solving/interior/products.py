"""Compiled products with the KKT matrix. The interior-point method calls each at every step."""

from typing import NamedTuple

import numpy as np

from penalized_solvers.jit.compiling import allocation_free, kernel
from penalized_solvers.linalg.blas import axpy, dot

from ...arrays import Array, Indices


class CompressedRows(NamedTuple):
    """A sparse matrix in CSR form, as the three arrays that the kernels take."""

    starts: Indices
    columns: Indices
    values: Array


@allocation_free
def add_products(starts: Indices, columns: Indices, values: Array, w: Array, out: Array) -> None:
    """Add the sparse matrix times w to `out`."""
    for i in range(len(out)):
        out[i] += _row_product(starts, columns, values, i, w)


@allocation_free
def _row_product(starts: Indices, columns: Indices, values: Array, i: int, w: Array) -> float:
    total = 0.0
    # Unsigned indices spare numba its test for negative ones.
    for r in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
        total += values[r] * w[np.uint64(columns[r])]
    return total


@kernel
def add_block_products(rows: Indices, columns: Indices, block: Array, w: Array, out: Array) -> None:
    """Add the dense block's parts of A x and A'z to `out`, in one pass over the block."""
    multipliers = np.empty(len(rows))
    sums = np.zeros(len(rows))
    for i in range(len(rows)):
        multipliers[i] = w[rows[i]]
    for j in range(len(columns)):
        out[columns[j]] += dot(multipliers, block[j])
        axpy(sums, w[columns[j]], block[j])
    for i in range(len(rows)):
        out[rows[i]] += sums[i]


@allocation_free
def relative_residual(
    starts: Indices, columns: Indices, values: Array, w: Array, constants: Array, residual: Array
) -> float:
    """Return the largest residual, relative to 1 plus the sum of the absolute terms of its row.

    It only tells the solver when to stop. The verdict comes from `check.cone.kkt_residual`.
    """
    worst = 0.0
    for i in range(len(residual)):
        if abs(residual[i]) <= worst:  # Its divisor is at least 1, so it cannot be the worst.
            continue
        terms = 1 + abs(constants[i])
        for r in range(starts[i], starts[i + 1]):
            terms += abs(values[r] * w[columns[r]])
        worst = _larger(worst, abs(residual[i]) / terms)
    return worst


@allocation_free
def slack_steps(
    starts: Indices,
    columns: Indices,
    values: Array,
    first: int,
    damping: float,
    residual: Array,
    dw: Array,
    ds: Array,
) -> None:
    """Set `ds` so that, with `dw`, it removes the residual of each row from the `first` on."""
    for i in range(first, len(ds)):
        ds[i] = damping * dw[i] - residual[i] - _row_product(starts, columns, values, i, dw)


@allocation_free
def largest(values: Array) -> float:
    """Return the largest absolute value. NaN counts as infinite."""
    maximum = 0.0
    for i in range(len(values)):
        maximum = _larger(maximum, abs(values[i]))
    return maximum


@allocation_free
def _larger(maximum: float, value: float) -> float:
    """Return the larger of the two, or inf if `value` is NaN."""
    return max(maximum, value) if value == value else np.inf
