"""Optimality for a weighted l1 penalty, for a whole run of knots in one compiled pass.

The covariances are linear on a segment. So the segment is optimal exactly when the covariances at
each end satisfy the conditions that the signs at both ends impose.
"""

from typing import NamedTuple

import numpy as np
from penalized_problems.core import L1
from penalized_solvers.compiling import kernel
from penalized_solvers.tolerances import CANCELLATION_SHARE, EMPTY_YARDSTICK, NEGLIGIBLE

from ..arrays import Array, Indices, Matrix
from ..data import Squares
from .findings import Findings, Flaw

TOO_LARGE = "its covariance with the residual exceeds the bound that lam sets, by {}"
NOT_TIGHT = "its coefficient is not zero, but its covariance with the residual misses lam by {}"
WRONG_SIGN = "its coefficient and its covariance with the residual have opposite signs"
NEGATIVE = "its coefficient is negative ({}), but must be positive"
EXCLUDED = "its coefficient is {}, but must be zero"
_WORDS = (TOO_LARGE, NOT_TIGHT, WRONG_SIGN, NEGATIVE, EXCLUDED)


class _Rows(NamedTuple):
    lams: Array
    starts: Indices
    columns: Indices
    values: Array
    scores: Array
    floors: Array


class _Scales(NamedTuple):
    weights: Array
    norms: Array
    units: Array
    y_norm: float
    positive: bool


def judge_l1(
    form: L1, squares: Squares, lams: Array, betas: Matrix, scores: Array, between: bool, tol: float
) -> Findings:
    """`scores` are the covariances X'(y - mu), one row for each row of `betas`."""
    starts, columns, values = _entries(betas)
    if form.ridge or form.ridge_slope:
        rows, scores = np.repeat(np.arange(len(lams)), np.diff(starts)), scores.copy()
        scores[rows, columns] -= (form.ridge + form.ridge_slope * lams[rows]) * values
    arrays = (np.ascontiguousarray(a, dtype=float) for a in (scores, squares.rounding_floor(betas)))
    path = _Rows(np.array(lams, dtype=float), starts, columns, values, *arrays)
    scales = _Scales(np.array(form.weights), squares.norms, squares.units, squares.y_norm, form.positive)
    worst = _worst_flaws(path, scales, between)
    findings = Findings(tol, float(worst[..., 0].max()))
    for segment, k in np.argwhere(~(worst[..., 0] <= tol)):
        size, column, words, amount = worst[segment, k]
        findings.add(int(k), Flaw(size, int(column), _WORDS[int(words)], amount), bool(segment))
    return findings


def _entries(betas: Matrix) -> tuple[Indices, Indices, Array]:
    if not isinstance(betas, np.ndarray):
        return betas.indptr.astype(np.int64), betas.indices.astype(np.int64), betas.data
    rows, columns = np.nonzero(betas)
    starts = np.searchsorted(rows, np.arange(len(betas) + 1))
    return starts, np.ascontiguousarray(columns), betas[rows, columns]


@kernel
def _worst_flaws(path: _Rows, scales: _Scales, between: bool) -> Array:
    """For knots and then segments: the size, column, wording and amount of the worst flaw.

    The yardstick and the test for zero are those of `Squares`, entry by entry.
    """
    lams, weights, norms, y_norm = path.lams, scales.weights, scales.norms, scales.y_norm
    worst, largest_unit = np.zeros((2, len(lams), 4)), scales.units.max()

    def note(place: int, at: int, k: int, j: int, words: int, amount: float) -> None:
        bound = lams[k] * weights[j]
        yardstick = min(bound, norms[j] * y_norm) + CANCELLATION_SHARE * bound + EMPTY_YARDSTICK
        size = 1.0 if words > 2 else amount / (yardstick + path.floors[k] * norms[j])
        if not size <= worst[place, at, 0]:
            worst[place, at, 0], worst[place, at, 1] = size if size == size else np.inf, j
            worst[place, at, 2], worst[place, at, 3] = words, amount

    for k in range(len(lams)):
        scores, typical = path.scores[k], y_norm / largest_unit
        for j in range(len(weights)):
            excess = (scores[j] if scales.positive else abs(scores[j])) - lams[k] * weights[j]
            if not excess <= 0 and weights[j] < np.inf:
                note(0, k, k, j, 0, excess)
        for q in range(path.starts[k], path.starts[k + 1]):
            typical = max(typical, abs(path.values[q]))
        for q in range(path.starts[k], path.starts[k + 1]):
            j, value = path.columns[q], path.values[q]
            if abs(value) <= NEGLIGIBLE * min(typical, y_norm / scales.units[j]):
                continue
            if weights[j] == np.inf or (scales.positive and value < 0):
                note(0, k, k, j, 4 if weights[j] == np.inf else 3, value)
                continue
            for other in range(max(k - between, 0), min(k + between + 1, len(lams))):
                if other == k or lams[other] != lams[k]:
                    aligned = path.scores[other, j] if value > 0 else -path.scores[other, j]
                    bound = lams[other] * weights[j]
                    note(int(other != k), min(k, other), other, j, 1 + (-aligned > bound / 2), abs(bound - aligned))
    return worst
