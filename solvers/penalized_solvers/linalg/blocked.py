"""Dense products and factorisations that stop between panels of columns to check the time limit.

A call to LAPACK cannot be interrupted, and takes a minute on a matrix of order 15,000. A matrix
that would take more than about a second is therefore done in panels, by the left-looking block
algorithms (see Golub and Van Loan, Matrix Computations). A smaller one is a single call.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from .. import deadlines
from ..common import Array, Indices

#: BLAS does about this many multiplications in a second.
_WORK_PER_PANEL = 20_000_000_000
#: A narrower panel would be limited by the speed of memory.
_NARROWEST = 64
#: QR with column pivoting is about this many times as slow as LU.
_COST_OF_PIVOTING = 4


def panel_width(work_per_column: int) -> int:
    """Return how many columns to take at once, given the multiplications that each needs."""
    return max(_WORK_PER_PANEL // (1 + work_per_column), _NARROWEST)


def _panels(count: int, width: int) -> Iterator[tuple[int, int]]:
    """Yield the first column of each panel and the one after its last, checking the clock."""
    for first in range(0, count, width):
        deadlines.check()
        yield first, min(first + width, count)


def gram(rows: Array) -> Array:
    """Return  rows @ rows.T."""
    k = len(rows)
    width = panel_width(rows.size)
    if k <= width:
        return rows @ rows.T
    out = np.empty((k, k))
    for a, b in _panels(k, width):
        out[a:b, a:] = rows[a:b] @ rows[a:].T
        out[b:, a:b] = out[a:b, b:].T
    return out


def cholesky(upper: Array) -> Array | None:
    """Return R with R'R = A, from the upper triangle of A, or None if A is not positive definite.

    The entries below the diagonal of R mean nothing.
    """
    n = len(upper)
    width = panel_width(upper.size // 4)
    if n <= width:
        R, failed = lapack.dpotrf(upper, clean=False)
        return None if failed else R
    R = upper.copy(order="F")
    for a, b in _panels(n, width):
        panel = R[a:b, a:] - R[:a, a:b].T @ R[:a, a:]
        corner, failed = lapack.dpotrf(panel[:, : b - a], clean=False)
        if failed:
            return None
        R[a:b, a:b] = corner
        R[a:b, b:] = lapack.dtrtrs(corner, panel[:, b - a :], trans=1)[0]
    return R


def lu(A: Array) -> tuple[Array, NDArray[np.int32]]:
    """Return L and U in one array, and the row swaps, as LAPACK's dgetrf does. Overwrites A."""
    n = len(A)
    width = panel_width(A.size // 2)
    if n <= width:
        return lapack.dgetrf(A, overwrite_a=True)[:2]
    A = np.asfortranarray(A)
    swaps = np.zeros(n, np.int32)
    for a, b in _panels(n, width):
        panel, panel_swaps, _ = lapack.dgetrf(A[a:, a:b] - A[a:, :a] @ A[:a, a:b])
        swaps[a:b] = a + panel_swaps
        A = lapack.dlaswp(A, swaps, k1=a, k2=b - 1, overwrite_a=True)
        A[a:, a:b], right = panel, A[a:b, b:] - A[a:b, :a] @ A[:a, b:]
        A[a:b, b:] = lapack.dtrtrs(panel[: b - a], right, lower=True, unitdiag=True)[0]
    return A, swaps


def independent_columns(A: Array, floor: float) -> Indices:
    """Return a maximal set of columns, each further than `floor` from the span of those before.

    They are chosen by QR with column pivoting. In a large matrix it pivots only within each panel,
    from which block Gram-Schmidt has removed the columns already chosen.
    """
    m, n = A.shape
    width = panel_width(_COST_OF_PIVOTING * A.size)
    if n <= width:
        R, order = linalg.qr(A, mode="r", pivoting=True, check_finite=False)
        return order[: min(m, n)][np.abs(R.diagonal()) > floor]
    basis, chosen = np.empty((min(m, n), m)), np.empty(0, np.int64)
    for a, b in _panels(n, width):
        panel = A[:, a:b]
        k = len(chosen)
        for _ in range(2):  # The second pass restores orthogonality.
            panel = panel - basis[:k].T @ (basis[:k] @ panel)
        Q, R, order = linalg.qr(panel, mode="economic", pivoting=True, check_finite=False)
        rank = min(int(np.count_nonzero(np.abs(R.diagonal()) > floor)), len(basis) - k)
        basis[k : k + rank], chosen = Q.T[:rank], np.append(chosen, a + order[:rank])
    return chosen
