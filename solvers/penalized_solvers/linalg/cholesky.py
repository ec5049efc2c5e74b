"""Updating a Cholesky factorisation A = L L' as variables are added and removed, in O(k^2) each.

L is the leading k by k corner of a larger buffer. Adding a variable borders it:

    [A   a]   [L   0] [L'  l]
    [a'  d] = [l'  p] [0   p],      where  L l = a  and  p^2 = d - l'l.

Removing one deletes its row of L, and Givens rotations make L triangular again. See Golub and Van
Loan, Matrix Computations. LARS and the active-set QP both use these updates.
"""

import numpy as np

from ..common import Array, Indices
from ..jit.compiling import allocation_free, kernel

# Both solves take four rows at a time, since one row is too short to hide the processor's latency.
# They multiply by reciprocals for the same reason: these need not wait for the earlier entries.


@kernel
def forward_substitute(L: Array, k: int, x: Array) -> None:
    """Overwrite x with the solution of L z = x."""
    for i in range(0, k - 3, 4):
        a, b, c, d = L[i], L[i + 1], L[i + 2], L[i + 3]
        s0 = s1 = s2 = s3 = 0.0
        for j in range(i):
            s0 += a[j] * x[j]
            s1 += b[j] * x[j]
            s2 += c[j] * x[j]
            s3 += d[j] * x[j]
        x0 = (x[i] - s0) * (1 / a[i])
        x1 = (x[i + 1] - s1 - b[i] * x0) * (1 / b[i + 1])
        x2 = (x[i + 2] - s2 - c[i] * x0 - c[i + 1] * x1) * (1 / c[i + 2])
        x[i + 3] = (x[i + 3] - s3 - d[i] * x0 - d[i + 1] * x1 - d[i + 2] * x2) * (1 / d[i + 3])
        x[i], x[i + 1], x[i + 2] = x0, x1, x2
    for i in range(k - k % 4, k):
        a = L[i]
        s0 = 0.0
        for j in range(i):
            s0 += a[j] * x[j]
        x[i] = (x[i] - s0) * (1 / a[i])


@kernel
def _solve_diagonal_block(L: Array, i: int, x: Array) -> tuple[float, float, float, float]:
    """Solve for entries i to i + 3 in L' z = x, once the later entries have been subtracted."""
    x3 = x[i + 3] * (1 / L[i + 3, i + 3])
    x2 = (x[i + 2] - L[i + 3, i + 2] * x3) * (1 / L[i + 2, i + 2])
    x1 = (x[i + 1] - L[i + 3, i + 1] * x3 - L[i + 2, i + 1] * x2) * (1 / L[i + 1, i + 1])
    x0 = (x[i] - L[i + 3, i] * x3 - L[i + 2, i] * x2 - L[i + 1, i] * x1) * (1 / L[i, i])
    x[i], x[i + 1], x[i + 2], x[i + 3] = x0, x1, x2, x3
    return x0, x1, x2, x3


@kernel
def back_substitute(L: Array, k: int, x: Array, y: Array) -> None:
    """Overwrite x and y with the solutions of L' z = x and L' z = y, in one pass over L."""
    for i in range(k - 1, k - k % 4 - 1, -1):
        a = L[i]
        x0, y0 = x[i] / a[i], y[i] / a[i]
        x[i], y[i] = x0, y0
        for j in range(i):
            x[j] -= a[j] * x0
            y[j] -= a[j] * y0
    for i in range(k - k % 4 - 4, -1, -4):
        a, b, c, d = L[i], L[i + 1], L[i + 2], L[i + 3]
        x0, x1, x2, x3 = _solve_diagonal_block(L, i, x)
        y0, y1, y2, y3 = _solve_diagonal_block(L, i, y)
        for j in range(i):
            l0, l1, l2, l3 = a[j], b[j], c[j], d[j]
            x[j] -= l0 * x0 + l1 * x1 + l2 * x2 + l3 * x3
            y[j] -= l0 * y0 + l1 * y1 + l2 * y2 + l3 * y3


@allocation_free
def solve_new_row(L: Array, k: int, diagonal: float) -> float:
    """Turn L[k, :k] from a into l, for a new variable with entries (a, diagonal) of A.

    Returns the pivot, diagonal - l'l. It is near zero if the new variable depends on the others.
    The caller decides what to do about that, and writes the pivot's square root to L[k, k].
    """
    row = L[k]
    pivot = diagonal
    forward_substitute(L, k, row)
    for i in range(k):
        pivot -= row[i] * row[i]
    return pivot


@allocation_free
def border(L: Array, members: Indices, k: int, A: Array, j: int) -> float:
    """Call `solve_new_row` for variable j, where L factorises A on the first k `members`."""
    for i in range(k):
        L[k, i] = A[j, np.uint64(members[i])]
    return solve_new_row(L, k, A[j, j])


@kernel
def delete(L: Array, members: Indices, k: int, position: int, solved: Array) -> None:
    """Remove the variable at `position` from L and from `members`, by Givens rotations.

    Each row of `solved` holds inv(L) v for some v, and is rotated along so that it still does.
    """
    cosines, sines = np.empty(k), np.empty(k)
    for i in range(position, k - 1):
        members[i] = members[i + 1]
        for j in range(position):
            L[i, j] = L[i + 1, j]
    # Each rotation is applied down a column, whose entries do not depend on one another.
    first, last = np.uint64(position), np.uint64(k - 1)
    carried = L[position + 1 : k, position].copy()
    one = np.uint64(1)
    for j in range(first, last):
        a, b = carried[j - first], L[j + one, j + one]
        L[j, j] = np.sqrt(a * a + b * b)
        cosine, sine = a / L[j, j], b / L[j, j]
        cosines[j], sines[j] = cosine, sine
        for i in range(j + one, last):
            a, b = carried[i - first], L[i + one, j + one]
            L[i, j], carried[i - first] = cosine * a + sine * b, cosine * b - sine * a
    for r in range(len(solved)):
        vector = solved[r]
        rest = vector[position]
        for j in range(position, k - 1):
            vector[j] = cosines[j] * rest + sines[j] * vector[j + 1]
            rest = cosines[j] * vector[j + 1] - sines[j] * rest
