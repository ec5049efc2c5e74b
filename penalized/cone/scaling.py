"""Diagonal scaling by powers of two, which is exact."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Indices

_MAX_NORM_PASSES = 4
_MOST_STEPS, _ACCURACY = 200, 1e-6


def power_of_two(values: Array | float) -> Array:
    return np.exp2(np.rint(np.log2(values)))


def equilibrate(P: sparse.csc_array, A: sparse.csc_array, blocks: Indices) -> tuple[Array, Array]:
    """Scales for the variables and the rows that bring the entries of P and A near one.

    Geometric-mean scaling (Curtis and Reid) comes first because its result does not depend on the
    units of the data, as max-norm scaling's does. The rows of one cone share a scale.
    """
    n = P.shape[0]
    owners = np.concatenate([np.arange(n), n + blocks])
    (P_rows, P_columns), (A_rows, A_columns) = entry_places(P), entry_places(A)
    i, j = np.r_[P_rows, n + A_rows, A_columns], np.r_[P_columns, A_columns, n + A_rows]
    sizes, peaks = np.abs(np.concatenate([P.data, A.data, A.data])), np.zeros(len(owners))
    np.maximum.at(peaks, i, sizes)
    # What rounding has left of a zero would drag the geometric mean far down.
    kept = (sizes > 0) & (sizes >= SUM_NOISE * np.minimum(peaks[i], peaks[j]))
    count, rows, columns = owners.max() + 1, owners[i[kept]], owners[j[kept]]
    logs = np.log2(sizes[kept])
    pattern = sparse.csr_array((np.ones(len(logs)), (rows, columns)), shape=(count, count))
    degrees = np.maximum(np.bincount(rows, minlength=count), 1.0)
    exponents = _solved(pattern, degrees, -1.0 * np.bincount(rows, logs, count))
    for _ in range(_MAX_NORM_PASSES):
        largest = np.full(count, -np.inf)
        np.maximum.at(largest, rows, logs + exponents[rows] + exponents[columns])
        exponents -= np.where(np.isfinite(largest), largest, 0.0) / 2
    scales = np.exp2(np.round(exponents))[owners]
    return scales[:n], scales[n:]


def entry_places(matrix: sparse.csc_array) -> tuple[Indices, Indices]:
    """The row and the column of each stored entry."""
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices.astype(np.int64), columns


def _solved(pattern: sparse.csr_array, degrees: Array, rhs: Array) -> Array:
    """(pattern + degrees) x = rhs, by conjugate gradients."""
    operators = (lambda v: pattern @ v + degrees * v), (lambda v: v / degrees)
    normal, jacobi = (LinearOperator(pattern.shape, f, dtype=float) for f in operators)
    return cg(normal, rhs, rtol=_ACCURACY, maxiter=_MOST_STEPS, M=jacobi)[0]


def typical_size(values: Array) -> float:
    """The median magnitude as a power of two, without zeros and their rounding. 0 if all are."""
    sizes = np.sort(np.abs(values[values != 0]))
    if not len(sizes):
        return 0.0
    sizes = sizes[sizes > SUM_NOISE * sizes[3 * (len(sizes) - 1) // 4]]
    return float(power_of_two((sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2))
