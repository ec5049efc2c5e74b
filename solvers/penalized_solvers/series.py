"""Trend filtering at one lam, by a primal active-set method that allows missing observations.

    minimise  sum_t w_t (y_t - b_t)^2 / 2 + lam |D b|_1,      for a banded D, and weights w >= 0.

A "bend" is a nonzero entry of D b, which is a breakpoint of the fitted trend. A face, or working
set, gives a sign s_i to the rows B of D that are bends, and holds the other rows I at zero. Its
minimiser and multipliers solve

    W (b - y) + lam (D_B's + D_I'u) = 0,      D_I b = 0,

by the banded QR factorisation of `homotopy.banded`. If that minimiser would reverse a bend, the
step stops where the first one reaches zero, and its row leaves B. Otherwise rows with |u_i| > 1
join B. This is the support reduction algorithm of Groeneboom, Jongbloed and Wellner (2008), "The
support reduction algorithm for computing non-parametric function estimates in mixture models".
Many bends move at once, and each would take a step of its own. So a round first drops all reversed
bends together, and is repeated with the ratio test only if the objective has not fallen.

A missing observation makes its equation a constraint on u. That is imposed by the method of
weighting (Van Loan 1985), with a weight too small to change any other digit. Where a face then has
no minimiser, the step is a long one along a direction of descent, which the ratio test stops.
"""

from typing import NamedTuple

import numpy as np

from . import deadlines
from .common import WORK_PER_CALL, Array, Stalled
from .homotopy.banded import divided_columns, regress_on_interior_rows, regression_targets
from .jit.compiling import kernel
from .tolerances import NEGLIGIBLE, SUM_NOISE

#: The square root of the weight of a missing observation, relative to the least other weight.
_MISSING = 1e-12
#: The method is taken to cycle after this many rounds for each row of D.
_ROUNDS_PER_ROW = 10
#: A round does about this many multiplications for each entry of the band.
_WORK_PER_ENTRY = 500


class _Series(NamedTuple):
    """The problem in sqrt(w) b, where the weights are 1, and the rounding error of each bend."""

    band: Array
    y: Array
    noise: Array


class BandedActiveSet:
    """Solves at one lam after another, each time from the last face.

    Row i of D has the entries band[i], from column i on. Where a weight is 0, y is not read.
    """

    def __init__(self, band: Array, y: Array, weights: Array) -> None:
        is_seen = weights > 0
        places = np.arange(len(y))
        y = np.interp(places, places[is_seen], y[is_seen])
        self._roots = np.sqrt(np.where(is_seen, weights, _MISSING**2 * weights[is_seen].min()))
        noise = SUM_NOISE * np.abs(band).sum(axis=1) * np.abs(y).max()
        self._problem = _Series(divided_columns(band, self._roots), y * self._roots, noise)
        #: The sign of each row of D, which is 0 off B, and how far the fit bends there.
        self._face = np.zeros((2, len(band)))

    def solve(self, lam: float) -> Array:
        """Return the solution at a positive lam."""
        band, fit = self._problem.band, np.empty(len(self._roots))
        most_rounds = _ROUNDS_PER_ROW * len(band)
        rounds = min(1 + WORK_PER_CALL // (_WORK_PER_ENTRY * band.size), most_rounds)
        progress = np.array([np.inf, SUM_NOISE])
        for _ in range(0, most_rounds, rounds):
            deadlines.check()
            if _take_rounds(self._problem, lam, rounds, self._face, progress, fit):
                return fit / self._roots
        raise Stalled("the active-set method cycles")


def banded_subgradient(band: Array, signs: Array, target: Array, scales: Array) -> Array:
    """Return the u that minimises |(D'u - target) / scales|, and equals each nonzero sign."""
    weighted = divided_columns(band, scales)
    free, fixed = regress_on_interior_rows(
        weighted, signs, regression_targets(weighted, signs, target / scales)
    ).T
    return signs + free - fixed


@kernel
def _take_rounds(
    problem: _Series, lam: float, count: int, face: Array, progress: Array, fit: Array
) -> bool:
    """Take up to `count` rounds, and return whether `fit` is then the solution.

    `progress` holds the objective, and the margin by which |u| must exceed 1 to count.
    """
    for _ in range(count):
        trial = face.copy()
        objective, multipliers = _minimise_on_face(problem, lam, trial, False, fit)
        if not objective < progress[0]:
            trial = face.copy()
            objective, multipliers = _minimise_on_face(problem, lam, trial, True, fit)
        for i in range(face.shape[1]):
            face[0, i], face[1, i] = trial[0, i], trial[1, i]
        progress[0] = min(objective, progress[0])
        excess = _add_violators(multipliers, lam, progress[1], face[0])
        if excess == 0:
            return True
        if excess < NEGLIGIBLE:  # It may be a tie, between whose sides rounding would cycle.
            progress[1] *= 4
    return False


@kernel
def _minimise_on_face(
    problem: _Series, lam: float, face: Array, is_careful: bool, fit: Array
) -> tuple[float, Array]:
    """Drop bends until the face's minimiser reverses none. Return its objective and multipliers."""
    band, y, noise = problem
    signs = face[0]
    bends = face[1]
    wanted = np.empty(len(band))
    while True:
        targets = regression_targets(band, signs, y)
        multipliers = regress_on_interior_rows(band, signs, targets)
        # `wanted` is how far the face's minimiser bends in each row, in the direction of its sign.
        objective, length = 0.0, 1.0
        for t in range(len(y)):
            fit[t] = targets[t, 0] - lam * targets[t, 1]
            objective += (y[t] - fit[t]) ** 2 / 2
        for i in range(len(band)):
            wanted[i] = 0.0
            for c in range(band.shape[1]):
                wanted[i] += signs[i] * band[i, c] * fit[i + c]
            objective += lam * wanted[i]
            if is_careful and wanted[i] < -noise[i]:
                length = min(length, bends[i] / (bends[i] - wanted[i]))
        is_blocked = False
        for i in range(len(band)):
            if wanted[i] < -noise[i] and bends[i] / (bends[i] - wanted[i]) <= length:
                signs[i] = 0.0
                bends[i] = 0.0
                is_blocked = True
            else:
                bends[i] = max(bends[i] + length * (wanted[i] - bends[i]), 0.0)
        if not is_blocked:
            return objective, multipliers


@kernel
def _add_violators(multipliers: Array, lam: float, margin: float, signs: Array) -> float:
    """Add to B the worst of each run of rows with |u| > 1 + margin. Return the largest |u| - 1."""
    largest, best, peak = 0.0, -1, 0.0
    for i in range(len(signs) + 1):
        u = multipliers[i, 0] / lam - multipliers[i, 1] if i < len(signs) else 0.0
        is_violator = abs(u) > 1 + margin
        if best >= 0 and not (is_violator and u * peak > 0):
            signs[best] = np.sign(peak)
            largest = max(largest, abs(peak) - 1)
            best, peak = -1, 0.0
        if is_violator and abs(u) > abs(peak):
            best, peak = i, u
    return largest
