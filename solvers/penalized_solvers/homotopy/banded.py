"""The path of  |y - b|^2 / 2 + lam |D b|_1  for a banded D of full row rank: trend filtering.

It follows the dual (Tibshirani and Taylor 2011): b = y - D'u with |u| <= lam. Rows of D are either
on that boundary or interior, and the interior ones come from a banded QR factorisation, in time
linear in the length of y. Simultaneous events go one at a time, lowest row first.
"""

import numpy as np

from ..common import Array, Budget, CandidatePath, Stalled, sparse_rows
from ..jit.compiling import kernel
from ..tolerances import RESPONSE_NOISE, SUM_NOISE, TIE


@kernel
def _project(band: Array, signs: Array, sides: Array) -> Array:
    """Regress both columns of `sides` on the interior rows of D, leaving the residuals in them.

    Row i of D has the entries band[i], from column i on. Returns the coefficients.
    """
    interior, (n, width) = np.flatnonzero(signs == 0), (len(sides), band.shape[1])
    m, first = len(interior), 0
    R, owner = np.zeros((m, width)), np.full(m, -1)
    turns, row = np.zeros((n, width, 3)), np.zeros(2 * width)
    for t in range(n):
        while first < m and interior[first] + width <= t:
            first += 1
        count = 0
        while first + count < m and interior[first + count] <= t:
            row[count] = band[interior[first + count], t - interior[first + count]]
            count += 1
        row[count:] = 0.0
        for c in range(count):
            if row[c] != 0 and _eliminate(
                R[first + c], row[c:], owner, first + c, t, sides, turns[t, c]
            ):
                break
    coefs = np.zeros((len(signs), 2))
    for i in range(m - 1, -1, -1):
        for side in range(2):
            total, sides[owner[i], side] = sides[owner[i], side], 0.0
            for c in range(1, min(width, m - i)):
                total -= R[i, c] * coefs[interior[i + c], side]
            coefs[interior[i], side] = total / R[i, 0]
    for t in range(n - 1, -1, -1):
        for c in range(width - 1, -1, -1):
            if turns[t, c, 1] != 0:
                _rotate(sides[int(turns[t, c, 2])], sides[t], turns[t, c, 0], -turns[t, c, 1])
    return coefs


@kernel
def _eliminate(
    target: Array, row: Array, owner: Array, i: int, t: int, sides: Array, turn: Array
) -> bool:
    """Rotate the leading entry of `row` into row i of R. Returns whether it became that row."""
    if owner[i] < 0:
        owner[i] = t
        for c in range(len(target)):
            target[c] = row[c]
        return True
    length = np.sqrt(target[0] ** 2 + row[0] ** 2)
    turn[0], turn[1], turn[2] = target[0] / length, row[0] / length, owner[i]
    _rotate(target, row, turn[0], turn[1])
    _rotate(sides[owner[i]], sides[t], turn[0], turn[1])
    return False


@kernel
def _rotate(a: Array, b: Array, cosine: float, sine: float) -> None:
    for c in range(len(a)):
        a[c], b[c] = cosine * a[c] + sine * b[c], cosine * b[c] - sine * a[c]


def banded_path(
    band: Array, y: Array, stop: float, budget: Budget, weights: Array | None
) -> CandidatePath:
    """`duals` are u / lam at each knot. With `weights` on the rows, it traces sqrt(weights) * b."""
    m, width = band.shape
    windows = np.arange(m)[:, None] + np.arange(width)
    roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
    band, y = band / roots[windows], y * roots
    signs, y_size = np.zeros(m), np.abs(y).max()
    reach = np.abs(band).sum(axis=1)
    knots: list[float] = []
    rows, duals, lam, idle = [], [], np.inf, 0
    while lam > stop and budget.allows(len(knots)):
        on_boundary = np.bincount(windows.ravel(), (band * signs[:, None]).ravel(), len(y))
        sides: Array = np.column_stack([y, on_boundary])
        end, pull = _project(band, signs, sides).T  # interior u = end - lam * pull
        gap, closing = signs * np.einsum("ij,ijk->ki", band, sides[windows])  # signed D b, likewise
        leaving = gap < -4 * SUM_NOISE * reach * y_size
        hitting = np.abs(end) * reach > RESPONSE_NOISE * y_size
        speed = np.where(leaving, -closing, 1 + np.sign(end) * pull)
        distance = np.where(leaving, -gap, np.abs(end))
        times = np.divide(distance, speed, out=np.full(m, np.inf), where=speed > 0)
        times = np.where(leaving | hitting, np.where(times >= lam * (1 - TIE), lam, times), 0.0)
        i, idle = int(times.argmax()), idle + 1
        if times[i] < lam:
            lam, idle = times[i] if times[i] > stop * (1 + TIE) else stop, 0
            knots.append(lam)
            rows.append(sides[:, 0] - lam * sides[:, 1])
            duals.append(np.where(signs != 0, signs, (end / lam if lam else 0.0) - pull))
        if idle > 10 * m:
            raise Stalled(f"simultaneous events cannot be resolved at lam={lam:.6g}")
        signs[i] = np.sign(end[i]) * (signs[i] == 0)
    coefs = sparse_rows(np.array(rows) / roots, np.arange(len(y)), len(y))
    return CandidatePath(np.array(knots), coefs, sparse_rows(np.array(duals), np.arange(m), m))
