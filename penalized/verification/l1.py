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
    scales = _Scales(
        np.array(form.weights), squares.norms, squares.units, squares.y_norm, form.positive
    )
    worst = _worst_flaws(path, scales, between)
    findings = Findings(tol, float(worst[..., 0].max()))
    for segment, k in np.argwhere(~(worst[..., 0] <= tol)):
        size, column, words, amount = worst[segment, k]
        findings.add(int(k), Flaw(size, int(column), _WORDS[int(words)], amount), bool(segment))
    return findings


def _entries(betas: Matrix) -> tuple[Indices, Indices, Array]:
    if not isinstance(betas, np.ndarray):
        return np.asarray(betas.indptr, np.int64), np.asarray(betas.indices, np.int64), betas.data
    rows, columns = np.nonzero(betas)
    starts = np.searchsorted(rows, np.arange(len(betas) + 1))
    return starts, np.ascontiguousarray(columns), betas[rows, columns]


@kernel
def _worst_flaws(path: _Rows, scales: _Scales, between: bool) -> Array:
    """For knots and then segments: the size, column, wording and amount of the worst flaw.

    The yardstick and the test for zero are those of `Squares`, entry by entry.
    """
    lams, weights = path.lams, scales.weights
    worst, reach = np.zeros((2, len(lams), 4)), scales.y_norm / scales.units
    signs, amounts = np.zeros(len(weights)), np.empty(len(weights))
    for k in range(len(lams)):
        span = slice(path.starts[k], path.starts[k + 1])
        _set_signs(path.columns[span], path.values[span], scales, reach, signs, worst[0, k])
        for other in range(max(k - between, 0), min(k + between + 1, len(lams))):
            if other == k or lams[other] != lams[k]:
                own = other == k
                flaw = worst[int(not own), min(k, other)]
                _compare(
                    path.scores[other],
                    lams[other],
                    path.floors[other],
                    signs,
                    own,
                    scales,
                    amounts,
                    flaw,
                )
    return worst


@kernel
def _set_signs(
    columns: Indices, values: Array, scales: _Scales, reach: Array, signs: Array, flaw: Array
) -> None:
    """Of the coefficients that are not negligible. One that may not be there at all is a flaw."""
    typical = reach.min()
    for q in range(len(values)):
        typical = max(typical, abs(values[q]))
    signs.fill(0.0)
    for q in range(len(values)):
        j, value = np.uint64(columns[q]), values[q]
        if abs(value) > NEGLIGIBLE * min(typical, reach[j]):
            signs[j] = np.sign(value)
            if scales.weights[j] == np.inf or (scales.positive and value < 0):
                flaw[0], flaw[1], flaw[2], flaw[3] = (
                    1.0,
                    j,
                    3 + (scales.weights[j] == np.inf),
                    value,
                )
                signs[j] = 0.0


@kernel
def _compare(
    scores: Array,
    lam: float,
    floor: float,
    signs: Array,
    bounded: bool,
    scales: _Scales,
    amounts: Array,
    flaw: Array,
) -> None:
    """A score with a sign must equal its bound; if `bounded`, the others must keep theirs."""
    weights, norms, y_norm = scales.weights, scales.norms, scales.y_norm
    upward = 1.0 if scales.positive else -1.0
    for j in range(len(scores)):  # no branches, so that it vectorises
        bound = lam * weights[j]
        excess = (max(scores[j], upward * scores[j]) - bound) * bounded
        amounts[j] = abs(bound - signs[j] * scores[j]) if signs[j] != 0 else excess
    for j in range(len(scores)):
        if not amounts[j] <= flaw[0] * floor * norms[j] and weights[j] < np.inf:
            bound, aligned = lam * weights[j], signs[j] * scores[j]
            yardstick = min(bound, norms[j] * y_norm) + CANCELLATION_SHARE * bound
            size = amounts[j] / (yardstick + floor * norms[j] + EMPTY_YARDSTICK)
            if not size <= flaw[0]:
                flaw[0], flaw[1], flaw[3] = size if size == size else np.inf, j, amounts[j]
                flaw[2] = 0 if signs[j] == 0 else 1 + (-aligned > bound / 2)
