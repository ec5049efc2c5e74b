"""Diagonal scaling by powers of two, which is exact."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Indices

_MAX_NORM_PASSES = 4


def power_of_two(values: Array | float) -> Array:
    return np.exp2(np.round(np.log2(values)))


def equilibrate(P: sparse.csc_array, A: sparse.csc_array, blocks: Indices) -> tuple[Array, Array]:
    """Scales for the variables and the rows that bring the entries of P and A near one.

    Geometric-mean scaling (Curtis and Reid) comes first because its result does not depend on the
    units of the data, as max-norm scaling's does. The rows of one cone share a scale.
    """
    n = P.shape[0]
    owners = np.concatenate([np.arange(n), n + blocks])
    K = sparse.block_array([[P, A.T], [A, None]], format="coo")
    # What rounding has left of a zero would drag the geometric mean far down.
    peaks = abs(K).max(axis=1).toarray().ravel()
    K.data[np.abs(K.data) < SUM_NOISE * np.minimum(peaks[K.row], peaks[K.col])] = 0.0
    K.eliminate_zeros()
    count, rows, columns = owners.max() + 1, owners[K.row], owners[K.col]
    logs = np.log2(np.abs(K.data))
    pattern = sparse.csr_array((np.ones(K.nnz), (rows, columns)), shape=(count, count))
    degrees = np.maximum(np.bincount(rows, minlength=count), 1.0)
    normal, jacobi = pattern + sparse.diags_array(degrees), sparse.diags_array(1 / degrees)
    exponents, _ = cg(normal, -np.bincount(rows, logs, count), rtol=1e-6, maxiter=200, M=jacobi)
    for _ in range(_MAX_NORM_PASSES):
        largest = np.full(count, -np.inf)
        np.maximum.at(largest, rows, logs + exponents[rows] + exponents[columns])
        exponents -= np.where(np.isfinite(largest), largest, 0.0) / 2
    scales = np.exp2(np.round(exponents))[owners]
    return scales[:n], scales[n:]


def typical_size(values: Array) -> float:
    """The median magnitude as a power of two, without zeros and their rounding. 0 if all are."""
    sizes = np.sort(np.abs(values[values != 0]))
    if not len(sizes):
        return 0.0
    sizes = sizes[sizes > SUM_NOISE * sizes[3 * (len(sizes) - 1) // 4]]
    return float(power_of_two((sizes[len(sizes) // 2] + sizes[(len(sizes) - 1) // 2]) / 2))
