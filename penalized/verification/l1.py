"""Optimality for a weighted l1 penalty, for a whole run of knots at once.

The covariances are linear on a segment. So the segment is optimal exactly when the covariances at
each end satisfy the conditions that the signs at both ends impose.
"""

import numpy as np
from penalized_problems.core import L1

from ..arrays import Array, Indices
from ..data import Squares
from .findings import Findings, Flaw

TOO_LARGE = "its covariance with the residual exceeds the bound that lam sets, by {}"
NOT_TIGHT = "its coefficient is not zero, but its covariance with the residual misses lam by {}"
WRONG_SIGN = "its coefficient and its covariance with the residual have opposite signs"
NEGATIVE = "its coefficient is negative ({}), but must be positive"
EXCLUDED = "its coefficient is {}, but must be zero"


def judge_l1(
    form: L1, squares: Squares, lams: Array, betas: Array, scores: Array, between: bool, tol: float
) -> Findings:
    """`scores` are the covariances X'(y - mu), one row for each row of `betas`."""
    findings = Findings(tol)
    barred = np.isinf(form.weights)
    weights = np.where(barred, 0.0, form.weights)
    if form.ridge or form.ridge_slope:
        scores = scores - (form.ridge + form.ridge_slope * lams)[:, None] * betas
    floors = squares.rounding_floor(betas)

    def relative(amounts: Array, rows: Indices, columns: Indices) -> Array:
        return amounts / squares.yardstick(floors[rows], lams[rows] * weights[columns], columns)

    def note(sizes: Array, amounts: Array, at: Indices, columns: Indices, words: str) -> None:
        _note(findings, sizes, amounts, at, columns, words, segment=False)

    sizes = scores if form.positive else np.abs(scores)
    rows, columns = np.nonzero(sizes > np.outer(lams, weights))
    rows, columns = rows[~barred[columns]], columns[~barred[columns]]
    excess = sizes[rows, columns] - lams[rows] * weights[columns]
    note(relative(excess, rows, columns), excess, rows, columns, TOO_LARGE)

    rows, columns = np.nonzero(squares.significant(betas))
    values = betas[rows, columns]
    for banned, words in ((barred[columns], EXCLUDED), (form.positive & (values < 0), NEGATIVE)):
        note(np.ones(banned.sum()), values[banned], rows[banned], columns[banned], words)
    for shift in (0, -1, 1) if between else (0,):
        inside = (rows + shift >= 0) & (rows + shift < len(lams))
        inside[inside] &= shift == 0 or lams[rows[inside] + shift] != lams[rows[inside]]
        k, j, signs = rows[inside] + shift, columns[inside], np.sign(values[inside])
        aligned = signs * scores[k, j]
        gaps = np.abs(lams[k] * weights[j] - aligned)
        opposed = -aligned > lams[k] * weights[j] / 2
        for part, words in ((opposed, WRONG_SIGN), (~opposed, NOT_TIGHT)):
            sized = relative(gaps[part], k[part], j[part])
            _note(findings, sized, gaps[part], k[part] - (shift == 1), j[part], words, shift != 0)
    return findings


def _note(
    findings: Findings,
    sizes: Array,
    amounts: Array,
    at: Indices,
    columns: Indices,
    words: str,
    segment: bool,
) -> None:
    findings.largest = max(findings.largest, sizes.max(initial=0.0))
    for i in np.flatnonzero(~(sizes <= findings.tolerance)):
        findings.add(int(at[i]), Flaw(sizes[i], int(columns[i]), words, amounts[i]), segment)
