"""Optimality for a weighted l1 penalty, for a whole run of knots in one compiled pass.

The covariances are linear on a segment. So the segment is optimal exactly when the covariances at
each end satisfy the conditions that the signs at both ends impose.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from penalized_problems.core import L1
from penalized_solvers.jit.compiling import allocation_free, kernel
from penalized_solvers.tolerances import CANCELLATION_FRACTION, EMPTY_SCALE, NEGLIGIBLE, TIE

from ...arrays import Array, Indices, Mask
from ...data import Data
from ...data.coefficients import parts
from .. import sieve
from ..findings import Findings, Violation
from .base import EXCLUDED, NOT_TIGHT, TOO_LARGE, Check, Fits, Stretch

WRONG_SIGN = "its coefficient and its covariance with the residual have opposite signs"
NEGATIVE = "its coefficient is negative ({}), but must be positive"
_WORDS = (TOO_LARGE, NOT_TIGHT, WRONG_SIGN, NEGATIVE, EXCLUDED)
_Signs = NDArray[np.int8]
#: Columns from which a sieve pays, and the share of them up to which it pays to copy them out.
_WIDE, _WORTH_COPYING = 1000, 0.4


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
    #: The coefficient that would show in the fit through each column, and the least over all.
    reach: Array
    least: float
    y_norm: float
    positive: bool


class L1Check(Check[L1]):
    takes_sparse = True

    @property
    def is_linear(self) -> bool:
        return not self.form.ridge_slope

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        return self._judge_on(slice(None), stretch, between)

    def judge_fits(self, data: Data, fits: Fits, between: bool, duals: Array | None) -> Findings:
        """Only the columns that a bound leaves in doubt are scored at every knot."""
        lams, betas, levels = fits
        is_wide = isinstance(data.X, np.ndarray) and data.X.shape[1] == data.p >= _WIDE
        count = len(lams) - int(lams[-1] == 0)
        if not (is_wide and count > sieve.STRIDE and lams[:count].min() > 0):
            return super().judge_fits(data, fits, between, duals)
        if data.gaussian:
            residuals = self.squares.residuals(betas)
        else:  # the other root of the weights is in X
            residuals = data.residuals(betas, levels) / np.sqrt(data.row_weights)
        doubts = sieve.in_doubt(self.squares, residuals[:count], lams[:count], self.form.weights)
        doubts[parts(betas)[1]] = True
        if count < len(lams):
            doubts[self._worst_at_zero(residuals[-1], doubts)] = True
        kept = doubts.nonzero()[0]
        chosen = kept if len(kept) < _WORTH_COPYING * data.p else slice(None)
        scores = residuals @ self.squares.X[:, chosen]
        return self._judge_on(chosen, Stretch(lams, betas, scores), between)

    def _worst_at_zero(self, residual: Array, taken: Mask) -> int:
        """With no room for any column, the others pass if the worst one for its norm does."""
        scores = residual @ self.squares.X / self.squares.units
        scores[taken | np.isinf(self.form.weights)] = 0.0
        return int((scores if self.form.positive else np.abs(scores)).argmax())

    def _judge_on(self, chosen: Indices | slice, stretch: Stretch, between: bool) -> Findings:
        """The scores are those of the chosen columns, which include all that are in use."""
        form, squares, (lams, betas, scores, _) = self.form, self.squares, stretch
        starts, columns, values = parts(betas)
        places = columns if isinstance(chosen, slice) else np.searchsorted(chosen, columns)
        if form.ridge or form.ridge_slope:
            rows, scores = np.repeat(np.arange(len(lams)), np.diff(starts)), scores.copy()
            scores[rows, places] -= form.ridges(lams[rows], columns) * values
        arrays = (
            np.ascontiguousarray(a, dtype=float) for a in (scores, squares.rounding_floor(betas))
        )
        path = _Rows(np.array(lams, dtype=float), starts, places, values, *arrays)
        worst = _worst_flaws(path, self._scales(chosen), between, self.tolerance)
        findings = Findings(self.tolerance, float(worst[..., 0].max()))
        for segment, k in zip(*(~(worst[..., 0] <= self.tolerance)).nonzero(), strict=True):
            size, place, words, amount = worst[segment, k]
            column = int(place if isinstance(chosen, slice) else chosen[int(place)])
            findings.add(int(k), Violation(size, column, _WORDS[int(words)], amount), bool(segment))
        return findings

    def _scales(self, chosen: Indices | slice) -> _Scales:
        form, squares = self.form, self.squares
        weights, reach = np.array(form.weights[chosen]), squares.y_norm / squares.units
        sizes = squares.norms[chosen], reach[chosen], float(reach.min()), squares.y_norm
        return _Scales(weights, *sizes, form.positive)


@kernel
def _worst_flaws(path: _Rows, scales: _Scales, between: bool, tolerance: float) -> Array:
    """For knots and then segments: the size, column, wording and amount of the worst flaw.

    Violations within the tolerance may be left out, except for the largest. The scale and the test
    for zero are those of `Squares`, entry by entry.
    """
    lams, last, largest = path.lams, len(path.lams) - 1, 0.0
    worst, signs = np.zeros((2, last + 1, 4)), np.empty((3, len(scales.weights)), np.int8)
    _read_signs(path, last, scales, signs[last % 3], worst[0, last])
    # The largest flaws tend to be at the end, and once they are known few others need a look.
    for k in range(last, -1, -1):
        if k > 0:
            _read_signs(path, k - 1, scales, signs[(k - 1) % 3], worst[0, k - 1])
        before = k - 1 if between and k > 0 and lams[k - 1] != lams[k] else k
        after = k + 1 if between and k < last and lams[k + 1] != lams[k] else k
        near = signs[before % 3], signs[k % 3], signs[after % 3]
        if _has_flaw(path, k, near, scales, min(largest, tolerance)):
            for other in range(before, after + 1):
                flaw = worst[int(other != k), min(k, other)]
                _check_tight(path, k, signs[other % 3], scales, flaw)
                largest = max(largest, flaw[0])
            _check_bounds(path, k, scales, worst[0, k])
            largest = max(largest, worst[0, k, 0])
    return worst


@allocation_free
def _read_signs(path: _Rows, k: int, scales: _Scales, signs: _Signs, flaw: Array) -> None:
    """Of the coefficients that are not negligible. One that may not be there at all is a flaw."""
    first, last, typical = np.uint64(path.starts[k]), np.uint64(path.starts[k + 1]), -1.0
    for j in range(len(signs)):
        signs[j] = 0
    for q in range(first, last):
        column, value = np.uint64(path.columns[q]), path.values[q]
        if not abs(value) > NEGLIGIBLE * scales.reach[column]:
            typical = typical if typical >= 0 else _largest(path.values[first:last], scales.least)
            if not abs(value) > NEGLIGIBLE * typical:
                continue
        barred = scales.weights[column] == np.inf
        if barred or (scales.positive and value < 0):
            flaw[0], flaw[1], flaw[2], flaw[3] = 1.0, column, 3 + barred, value
        else:
            signs[column] = 1 if value > 0 else -1


@allocation_free
def _largest(values: Array, least: float) -> float:
    for q in range(len(values)):
        least = max(least, abs(values[q]))
    return least


@kernel
def _error_scale(bound: float, norm: float, y_norm: float, floor: float) -> float:
    return min(bound, norm * y_norm) + CANCELLATION_FRACTION * bound + floor * norm + EMPTY_SCALE


@allocation_free
def _note(flaw: Array, amount: float, yardstick: float, j: int, wording: int) -> None:
    size = amount / yardstick
    flaw[0], flaw[1], flaw[2], flaw[3] = size if size == size else np.inf, j, wording, amount


@allocation_free
def _has_flaw(
    path: _Rows, k: int, near: tuple[_Signs, _Signs, _Signs], scales: _Scales, size: float
) -> bool:
    """Whether the next two would find one above this size. With no branches, it vectorises."""
    scores, weights, lam, floor = path.scores[k], scales.weights, path.lams[k], path.floors[k]
    (before, here, after), upward, count = near, 1.0 if scales.positive else -1.0, 0
    for j in range(len(scores)):
        score, bound = scores[j], lam * weights[j]
        allowed = size * _error_scale(bound, scales.norms[j], scales.y_norm, floor)
        rises, falls = max(before[j], here[j], after[j]) > 0, min(before[j], here[j], after[j]) < 0
        loose = (rises & (bound - score > allowed)) | (falls & (bound + score > allowed))
        count += (loose | (not max(score, upward * score) - bound <= allowed)) & (
            weights[j] < np.inf
        )
    return count > 0


@allocation_free
def _check_tight(path: _Rows, k: int, signs: _Signs, scales: _Scales, flaw: Array) -> None:
    """At knot k, the scores of the columns with signs must equal their bounds, with those signs."""
    for j in range(len(signs)):
        if signs[j] != 0:
            bound, aligned = path.lams[k] * scales.weights[j], signs[j] * path.scores[k, j]
            yardstick = _error_scale(bound, scales.norms[j], scales.y_norm, path.floors[k])
            if not abs(bound - aligned) <= flaw[0] * yardstick:
                _note(flaw, abs(bound - aligned), yardstick, j, 1 + (-aligned > bound / 2))


@allocation_free
def _check_bounds(path: _Rows, k: int, scales: _Scales, flaw: Array) -> None:
    """No score may exceed its bound."""
    scores, weights, lam, floor = path.scores[k], scales.weights, path.lams[k], path.floors[k]
    upward, largest = 1.0 if scales.positive else -1.0, flaw[0] * (1 + TIE)
    for j in range(len(scores)):
        excess = max(scores[j], upward * scores[j]) - lam * weights[j]
        yardstick = _error_scale(lam * weights[j], scales.norms[j], scales.y_norm, floor)
        if not excess <= largest * yardstick and weights[j] < np.inf:
            _note(flaw, excess, yardstick, j, 0)
            largest = flaw[0]
