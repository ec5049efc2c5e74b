"""The factors of a dense symmetric matrix, which need not be definite."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...common import Array
from ...jit.compiling import allocation_free

_NO_SWAPS = np.empty(0, np.int32)


class Dense(NamedTuple):
    """LAPACK's factors, transposed: Cholesky's if there are no `swaps`, and else those of LU."""

    columns: Array
    swaps: np.ndarray


def factorised(upper: Array, diagonal: Array) -> Dense:
    """Of an upper triangle, which is changed, and a further diagonal."""
    if not len(upper):
        return Dense(upper, _NO_SWAPS)
    if _add_diagonal(upper.T, diagonal):
        factors, failure = lapack.dpotrf(upper, clean=False)
        if not failure:
            return Dense(factors.T, _NO_SWAPS)
    _mirror(upper.T)
    factors, swaps, _ = lapack.dgetrf(upper, overwrite_a=True)
    return Dense(factors.T, swaps)


@allocation_free
def _add_diagonal(matrix: Array, diagonal: Array) -> bool:
    """True if what was added is positive."""
    is_positive = True
    for k in range(len(diagonal)):
        matrix[k, k] += diagonal[k]
        is_positive = is_positive and diagonal[k] > 0
    return is_positive


@allocation_free
def _mirror(lower: Array) -> None:
    for k in range(len(lower)):
        for i in range(k):
            lower[i, k] = lower[k, i]


@allocation_free
def substitute(factors: Dense, x: Array) -> None:
    """Turn a right-hand side into the solution."""
    columns, swaps = factors
    for k in range(len(swaps)):
        x[k], x[swaps[k]] = x[swaps[k]], x[k]
    for k in range(len(x)):
        if len(swaps):
            add(x[k + 1 :], -x[k], columns[k, k + 1 :])
        else:
            x[k] = (x[k] - inner(x[:k], columns[k])) / columns[k, k]
    for k in range(len(x) - 1, -1, -1):
        x[k] /= columns[k, k]
        add(x[:k], -x[k], columns[k])


@allocation_free
def add(x: Array, factor: float, row: Array) -> None:
    for i in range(len(x) if factor != 0 else 0):
        x[i] += factor * row[i]


@allocation_free
def inner(x: Array, row: Array) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * row[i]
    return total
