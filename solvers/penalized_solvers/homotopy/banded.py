"""Trend filtering's exact path, by the dual path algorithm of Tibshirani and Taylor (2011).

    minimise  |y - b|^2 / 2 + lam |D b|_1,      for a banded D of full row rank.

In the dual, b = y - D'u with |u_i| <= lam. A row of D is on the boundary, where u_i = lam * s_i, or
it is interior. With B and I for these two sets, each segment solves the least-squares problem

    minimise over u_I  |y - lam * D_B's - D_I'u_I|^2

by a banded QR factorisation, in time linear in the length of y. A knot comes when an interior u_i
hits the boundary, or when (D b)_i of a boundary row would change sign and the row leaves.
Simultaneous events are taken one at a time, lowest row first.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import (
    Array,
    Budget,
    CandidatePath,
    Indices,
    Stalled,
    entries,
    sparse_rows,
    stack_entries,
)
from ..jit.compiling import allocation_free, kernel
from ..tolerances import RESPONSE_NOISE, SUM_NOISE, TIE_TOL

#: One call of the kernel stores about this many entries of the fit, which stay in the cache.
_ENTRIES_PER_CALL = 30_000
#: The path is taken to cycle after this many events at one lam, for each row of D.
_MOST_TIES_PER_ROW = 10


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
    m = len(interior)
    first = 0
    R, pivot_rows = np.zeros((m, width)), np.full(m, -1)
    # The rotation that clears entry c of row t turns that row and the row `partners[t, c]`.
    cosines, sines = np.empty((n, width)), np.zeros((n, width))
    partners = np.empty((n, width), np.int64)
    row = np.empty(width)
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
            total = targets[pivot_rows[i], column]
            targets[pivot_rows[i], column] = 0.0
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


class _DualPath(NamedTuple):
    """The problem with unit weights, and the state of its path.

    `row_sums` are those of |D|, by which rounding errors are judged. `signs` are s on the boundary
    rows of D, and 0 on the interior ones.
    """

    band: Array
    y: Array
    row_sums: Array
    signs: Array


class _BandedKnots(NamedTuple):
    """Room for some knots, and for the fit and the multipliers u / lam at each."""

    lams: Array
    fits: Array
    duals: Array


def banded_path(
    band: Array, y: Array, stop: float, budget: Budget, weights: Array | None
) -> CandidatePath:
    """Trace the path from the largest knot down to `stop`. Its `duals` are u / lam at each knot.

    With `weights` on the observations, the same algorithm runs on sqrt(weights) * b.
    """
    n, m = len(y), len(band)
    terms = band * np.lib.stride_tricks.sliding_window_view(y, band.shape[1])
    if not terms.sum(axis=1).any():
        # D y = 0, so y is the solution at every lam. Tracing would find knots in rounding errors.
        return CandidatePath(np.array([stop]), sparse_rows(y[None], np.arange(n), n))
    root_weights = np.ones(n) if weights is None else np.sqrt(weights)
    band = divided_columns(band, root_weights)
    path = _DualPath(band, y * root_weights, np.abs(band).sum(axis=1), np.zeros(m))
    most_events = 1 + _ENTRIES_PER_CALL // n
    knots: list[float] = []
    fits, duals = [], []
    lam = np.inf
    tied_events = 0
    while lam > stop and budget.allows(len(knots)):
        # The calls start short and grow, so that a short budget is overrun by little.
        events = max(int(min(len(knots), most_events, budget.knots - len(knots))), 1)
        found = _BandedKnots(np.empty(events), np.empty((events, n)), np.empty((events, m)))
        count = _take_events(path, float(lam), float(stop), found)
        tied_events = 0 if count else tied_events + events
        if tied_events > _MOST_TIES_PER_ROW * m:
            raise Stalled(f"simultaneous events cannot be resolved at lam={lam:.6g}")
        if count:
            knots += found.lams[:count].tolist()
            fits.append(entries(found.fits[:count] / root_weights, np.arange(n)))
            duals.append(found.duals[:count])
            lam = knots[-1]
    return CandidatePath(np.array(knots), stack_entries(fits, n), np.concatenate(duals))


def divided_columns(band: Array, divisors: Array) -> Array:
    """Return the band of D with each column divided by its divisor."""
    return band / divisors[np.arange(len(band))[:, None] + np.arange(band.shape[1])]


@kernel
def regression_targets(band: Array, signs: Array, y: Array) -> Array:
    """Return a matrix whose two columns are y and the product D_B' s."""
    targets = np.zeros((len(y), 2))
    for t in range(len(y)):
        targets[t, 0] = y[t]
    for i in range(len(band)):
        if signs[i] != 0:
            for c in range(band.shape[1]):
                targets[i + c, 1] += signs[i] * band[i, c]
    return targets


@kernel
def _take_events(path: _DualPath, lam: float, stop: float, found: _BandedKnots) -> int:
    """Take at most as many events as `found` has room for, and return how many were new knots."""
    band, y, signs = path.band, path.y, path.signs
    count = 0
    for _ in range(len(found.lams)):
        # On this segment, the fit is  residuals @ (1, -lam)  and u is  multipliers @ (1, -lam).
        residuals = regression_targets(band, signs, y)
        multipliers = regress_on_interior_rows(band, signs, residuals)
        row, time = _next_event(path, residuals, multipliers, lam)
        if time < lam:
            lam = time if time > stop * (1 + TIE_TOL) else stop
            found.lams[count] = lam
            for t in range(len(y)):
                found.fits[count, t] = residuals[t, 0] - lam * residuals[t, 1]
            for i in range(len(signs)):
                interior = (multipliers[i, 0] / lam if lam > 0 else 0.0) - multipliers[i, 1]
                found.duals[count, i] = interior if signs[i] == 0 else signs[i]
            count += 1
        signs[row] = np.sign(multipliers[row, 0]) if signs[row] == 0 else 0.0
        if lam <= stop:
            break
    return count


@kernel
def _next_event(
    path: _DualPath, residuals: Array, multipliers: Array, lam: float
) -> tuple[int, float]:
    """Return the first row to hit or leave the boundary below `lam`, and the lam at which it does.

    Either happens where some quantity  distance - lam * speed  changes sign. For an interior row
    that is |u_i| - lam, and for a boundary row it is -s_i (D b)_i.
    """
    band, y, row_sums, signs = path
    y_size = 0.0
    for t in range(len(y)):
        y_size = max(y_size, abs(y[t]))
    first_row, first_time = 0, 0.0
    for i in range(len(signs)):
        if signs[i] == 0:
            distance = abs(multipliers[i, 0])
            speed = 1 + np.sign(multipliers[i, 0]) * multipliers[i, 1]
            is_beyond_rounding = distance * row_sums[i] > RESPONSE_NOISE * y_size
        else:
            distance = speed = 0.0
            for c in range(band.shape[1]):
                distance -= signs[i] * band[i, c] * residuals[i + c, 0]
                speed -= signs[i] * band[i, c] * residuals[i + c, 1]
            is_beyond_rounding = distance > 4 * SUM_NOISE * row_sums[i] * y_size
        if is_beyond_rounding:
            time = distance / speed if speed > 0 else np.inf
            if time >= lam * (1 - TIE_TOL):
                return i, lam
            if time > first_time:
                first_row, first_time = i, time
    return first_row, first_time
