"""Factorise a dense symmetric matrix: by Cholesky, or by LU with partial pivoting.

Cholesky is tried if every entry that is added to the diagonal is positive, which suggests that the
matrix is positive definite. LAPACK does the factorisation (Anderson et al. 1999). The triangular
solves are kernels, so that other kernels can call them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common import Array
from ...jit.compiling import allocation_free
from .. import blocked
from ..blas import axpy, dot

_NO_SWAPS = np.empty(0, np.int32)


class DenseFactors(NamedTuple):
    """LAPACK's factors, transposed.

    They are a Cholesky factor if `swaps` is empty, and otherwise LU factors with those row swaps.
    """

    columns: Array
    swaps: NDArray[np.int32]


def factorise_dense(upper: Array, diagonal: Array) -> DenseFactors:
    """Factorise a symmetric matrix, given its upper triangle, plus a diagonal.

    Overwrites `upper`.
    """
    if not len(upper):
        return DenseFactors(upper, _NO_SWAPS)
    if _add_diagonal(upper.T, diagonal) and (root := blocked.cholesky(upper)) is not None:
        return DenseFactors(root.T, _NO_SWAPS)
    _mirror(upper.T)
    factors, swaps = blocked.lu(upper)
    return DenseFactors(factors.T, swaps)


@allocation_free
def _add_diagonal(matrix: Array, diagonal: Array) -> bool:
    """Add to the diagonal of a matrix, and return whether all that was added is positive."""
    is_positive = True
    for k in range(len(diagonal)):
        matrix[k, k] += diagonal[k]
        is_positive = is_positive and diagonal[k] > 0
    return is_positive


@allocation_free
def _mirror(lower: Array) -> None:
    """Copy the lower triangle to the upper."""
    for k in range(len(lower)):
        for i in range(k):
            lower[i, k] = lower[k, i]


@allocation_free
def substitute(factors: DenseFactors, x: Array) -> None:
    """Overwrite a right-hand side with the solution, by forward and back substitution."""
    columns, swaps = factors
    for k in range(len(swaps)):
        x[k], x[swaps[k]] = x[swaps[k]], x[k]
    for k in range(len(x)):
        if len(swaps):
            axpy(x[k + 1 :], -x[k], columns[k, k + 1 :])
        else:
            x[k] = (x[k] - dot(x[:k], columns[k])) / columns[k, k]
    for k in range(len(x) - 1, -1, -1):
        x[k] /= columns[k, k]
        axpy(x[:k], -x[k], columns[k])
