"""Equilibrate a cone program: scale its rows and columns so that its entries are near 1.

The matrix scaled is the symmetric [[P, A'], [A, 0]]. First comes geometric-mean scaling, which
finds exponents e that minimise the sum of (log2 |M_ij| + e_i + e_j)^2 over the entries (Curtis and
Reid, "On the automatic scaling of matrices for Gaussian elimination", 1972). Its result does not
depend on the units of the data. A few passes of Ruiz's max-norm scaling follow. All scales are
powers of two, so scaling makes no rounding error.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Indices

#: Each pass halves the logarithm of the largest entry in each row.
_MAX_NORM_PASSES = 4
#: Conjugate gradients stops after this many steps, or at this relative residual. The exponents are
#: rounded afterwards, so they need little accuracy.
_MOST_STEPS, _ACCURACY = 200, 1e-6
#: The typical sizes of the last few vectors of up to this length are kept.
_REMEMBERED = 10_000


def power_of_two(values: Array | float) -> Array:
    """Return the nearest powers of two."""
    return np.exp2(np.rint(np.log2(values)))


def equilibrate(
    P: sparse.csc_array, A: sparse.csc_array, cone_of_row: Indices
) -> tuple[Array, Array]:
    """Return the scales of the columns and of the rows of A.

    All rows of one cone get the same scale, because different scales would change the cone.
    """
    n = P.shape[0]
    scale_of = np.concatenate([np.arange(n), n + cone_of_row])
    P_rows, P_columns = entry_places(P)
    A_rows, A_columns = entry_places(A)
    i = np.concatenate([P_rows, n + A_rows, A_columns])
    j = np.concatenate([P_columns, A_columns, n + A_rows])
    magnitudes = np.abs(np.concatenate([P.data, A.data, A.data]))
    peaks = np.zeros(len(scale_of))  # This is the largest magnitude in each row.
    np.maximum.at(peaks, i, magnitudes)
    # An entry that is only the rounding error of a zero would drag the geometric mean far down.
    kept = (magnitudes > 0) & (magnitudes >= SUM_NOISE * np.minimum(peaks[i], peaks[j]))
    count = scale_of.max() + 1
    rows = scale_of[i[kept]]
    columns = scale_of[j[kept]]
    logs = np.log2(magnitudes[kept])
    pattern = sparse.csr_array((np.ones(len(logs)), (rows, columns)), shape=(count, count))
    degrees = np.maximum(np.bincount(rows, minlength=count), 1.0)
    exponents = _solve_normal_equations(pattern, degrees, -1.0 * np.bincount(rows, logs, count))
    for _ in range(_MAX_NORM_PASSES):
        largest = np.full(count, -np.inf)
        np.maximum.at(largest, rows, logs + exponents[rows] + exponents[columns])
        exponents -= np.where(np.isfinite(largest), largest, 0.0) / 2
    scales = np.exp2(np.round(exponents))[scale_of]
    return scales[:n], scales[n:]


def entry_places(matrix: sparse.csc_array) -> tuple[Indices, Indices]:
    """Return the row and the column of each stored entry."""
    columns = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    return matrix.indices.astype(np.int64), columns


def _solve_normal_equations(pattern: sparse.csr_array, degrees: Array, rhs: Array) -> Array:
    """Solve the normal equations (pattern + diag(degrees)) x = rhs by conjugate gradients.

    The diagonal is the preconditioner. scipy's version spends most of its time on its own layers.
    """
    x = np.zeros(len(rhs))
    direction = np.zeros(len(rhs))
    residual = rhs.copy()
    product = np.inf
    goal = _ACCURACY**2 * rhs.dot(rhs)
    for _ in range(_MOST_STEPS):
        if residual.dot(residual) <= goal:
            break
        preconditioned = residual / degrees
        last_product = product
        product = float(residual.dot(preconditioned))
        direction *= product / last_product
        direction += preconditioned
        image = pattern @ direction
        image += degrees * direction
        length = product / direction.dot(image)
        x += length * direction
        residual -= length * image
    return x


def typical_size(values: Array) -> float:
    """Return the median absolute value, as a power of two, or 0 if all values are 0.

    Zeros are left out, and so are values small enough to be the rounding error of a zero.
    """
    if values.size <= _REMEMBERED:  # Along a grid, the same b comes at every lam.
        return _remembered_size(values.astype(float, copy=False).tobytes())
    return _median_size(values)


@lru_cache(maxsize=8)
def _remembered_size(values: bytes) -> float:
    return _median_size(np.frombuffer(values))


def _median_size(values: Array) -> float:
    magnitudes = np.abs(values[values != 0])
    if not len(magnitudes):
        return 0.0
    magnitudes.sort()
    noise = SUM_NOISE * magnitudes[3 * (len(magnitudes) - 1) // 4]
    if magnitudes[0] <= noise:
        magnitudes = magnitudes[magnitudes > noise]
    median = (magnitudes[len(magnitudes) // 2] + magnitudes[(len(magnitudes) - 1) // 2]) / 2
    return float(power_of_two(median))
