"""Trend filtering's exact path, by the dual path algorithm of Tibshirani and Taylor (2011).

    minimise  |y - b|^2 / 2 + lam |D b|_1,      for a banded D of full row rank.

In the dual, b = y - D'u with |u_i| <= lam. A row of D is on the boundary, where u_i = lam * s_i, or
it is interior. With B and I for these two sets, each segment solves the least-squares problem

    minimise over u_I  |y - lam * D_B's - D_I'u_I|^2

by a banded QR factorisation, in time linear in the length of y. A knot comes when an interior u_i
hits the boundary, or when (D b)_i of a boundary row would change sign and the row leaves.
Simultaneous events are taken one at a time, lowest row first.
"""

import numpy as np
from scipy import sparse

from ..common import Array, Budget, CandidatePath, Indices, Stalled, sparse_rows
from ..jit.compiling import allocation_free, kernel
from ..tolerances import RESPONSE_NOISE, SUM_NOISE, TIE_TOL


def band_of(D: sparse.csr_array) -> Array | None:
    """Return the entries of each row i of D from column i on, if D is a full band of that shape."""
    D = D.sorted_indices()
    m = D.shape[0]
    width = D.shape[1] - D.shape[0] + 1
    if m == 0 or D.nnz != m * width:
        return None
    pattern = (np.arange(m)[:, None] + np.arange(width)).ravel()
    return D.data.reshape(m, width) if np.array_equal(D.indices, pattern) else None


@kernel
def regress_on_interior_rows(band: Array, signs: Array, targets: Array) -> Array:
    """Regress both columns of `targets` on the interior rows of D, and return the coefficients.

    Row i of D has the entries band[i], from column i on, and is interior if signs[i] is 0. The QR
    factorisation of D_I' is by Givens rotations, which are then undone to leave the residuals in
    `targets`.
    """
    interior = np.flatnonzero(signs == 0)
    n, width = len(targets), band.shape[1]
    m, first = len(interior), 0
    R, pivot_rows = np.zeros((m, width)), np.full(m, -1)
    # The rotation that clears entry c of row t turns that row and the row `partners[t, c]`.
    cosines, sines = np.empty((n, width)), np.zeros((n, width))
    partners, row = np.empty((n, width), np.int64), np.empty(width)
    for t in range(n):
        while first < m and interior[first] + width <= t:
            first += 1
        count = 0
        while first + count < m and interior[first + count] <= t:
            row[count] = band[interior[first + count], t - interior[first + count]]
            count += 1
        for c in range(count):
            i = first + c
            if row[c] == 0:
                continue
            if pivot_rows[i] < 0:  # Row i of R is still empty, so what is left of row t becomes it.
                pivot_rows[i] = t
                for k in range(count - c):
                    R[i, k] = row[c + k]
                break
            length = np.sqrt(R[i, 0] ** 2 + row[c] ** 2)
            cosine, sine = R[i, 0] / length, row[c] / length
            R[i, 0] = length
            for k in range(1, count - c):
                above, below = R[i, k], row[c + k]
                R[i, k], row[c + k] = cosine * above + sine * below, cosine * below - sine * above
            cosines[t, c], sines[t, c], partners[t, c] = cosine, sine, pivot_rows[i]
            _rotate_rows(targets, pivot_rows[i], t, cosine, sine)
    coefs = _substitute_back(R, interior, pivot_rows, targets, len(signs))
    for t in range(n - 1, -1, -1):
        for c in range(width - 1, -1, -1):
            if sines[t, c] != 0:
                _rotate_rows(targets, partners[t, c], t, cosines[t, c], -sines[t, c])
    return coefs


@kernel
def _substitute_back(
    R: Array, interior: Indices, pivot_rows: Indices, targets: Array, size: int
) -> Array:
    """Solve with the banded R, whose right-hand sides are in `targets` and are cleared there."""
    m, width = R.shape
    coefs = np.zeros((size, 2))
    for i in range(m - 1, -1, -1):
        for column in range(2):
            total, targets[pivot_rows[i], column] = targets[pivot_rows[i], column], 0.0
            for c in range(1, min(width, m - i)):
                total -= R[i, c] * coefs[interior[i + c], column]
            coefs[interior[i], column] = total / R[i, 0]
    return coefs


@allocation_free
def _rotate_rows(targets: Array, i: int, t: int, cosine: float, sine: float) -> None:
    """Rotate rows i and t of a matrix of two columns, without the cost of slicing them."""
    for column in range(2):
        above, below = targets[i, column], targets[t, column]
        targets[i, column] = cosine * above + sine * below
        targets[t, column] = cosine * below - sine * above


def banded_path(
    band: Array, y: Array, stop: float, budget: Budget, weights: Array | None
) -> CandidatePath:
    """Trace the path from the largest knot down to `stop`. Its `duals` are u / lam at each knot.

    With `weights` on the observations, the same algorithm runs on sqrt(weights) * b.
    """
    m, width = band.shape
    windows = np.arange(m)[:, None] + np.arange(width)
    root_weights = np.ones(len(y)) if weights is None else np.sqrt(weights)
    band, y = band / root_weights[windows], y * root_weights
    signs, y_size = np.zeros(m), np.abs(y).max()
    row_sums = np.abs(band).sum(axis=1)
    knots: list[float] = []
    rows, duals, lam, n_ties = [], [], np.inf, 0
    while lam > stop and budget.allows(len(knots)):
        on_boundary = np.bincount(windows.ravel(), (band * signs[:, None]).ravel(), len(y))
        targets: Array = np.column_stack([y, on_boundary])
        # On this segment the interior multipliers are  u = u0 - lam * u_slope,  and the signed
        # differences on the boundary rows are  s * (D b) = gap - lam * closing_rate.
        u0, u_slope = regress_on_interior_rows(band, signs, targets).T
        gap, closing_rate = signs * np.einsum("ij,ijk->ki", band, targets[windows])
        leaving = gap < -4 * SUM_NOISE * row_sums * y_size
        hitting = np.abs(u0) * row_sums > RESPONSE_NOISE * y_size
        speed = np.where(leaving, -closing_rate, 1 + np.sign(u0) * u_slope)
        distance = np.where(leaving, -gap, np.abs(u0))
        times = np.divide(distance, speed, out=np.full(m, np.inf), where=speed > 0)
        times = np.where(leaving | hitting, np.where(times >= lam * (1 - TIE_TOL), lam, times), 0.0)
        i, n_ties = int(times.argmax()), n_ties + 1
        if times[i] < lam:
            lam = times[i] if times[i] > stop * (1 + TIE_TOL) else stop
            n_ties = 0
            knots.append(lam)
            rows.append(targets[:, 0] - lam * targets[:, 1])
            duals.append(np.where(signs != 0, signs, (u0 / lam if lam else 0.0) - u_slope))
        if n_ties > 10 * m:
            raise Stalled(f"simultaneous events cannot be resolved at lam={lam:.6g}")
        signs[i] = np.sign(u0[i]) * (signs[i] == 0)
    coefs = sparse_rows(np.array(rows) / root_weights, np.arange(len(y)), len(y))
    return CandidatePath(np.array(knots), coefs, sparse_rows(np.array(duals), np.arange(m), m))
