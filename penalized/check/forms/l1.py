"""The KKT conditions of the weighted lasso and the elastic net.

With correlations c = X'r, less the gradient of any ridge term, and weights w, they are

    |c_j| <= lam w_j  for every j,      c_j = lam w_j sign(b_j)  wherever b_j is not zero.

If coefficients must be positive, the first is  c_j <= lam w_j. A weight of infinity excludes a
column. A segment is optimal if the correlations at each end meet the signs at both ends.

This check runs on every lasso path, so one compiled pass covers a whole block of knots.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from penalized_problems.core import L1
from penalized_solvers.jit.compiling import allocation_free, kernel
from penalized_solvers.tolerances import CANCELLATION_FRACTION, EMPTY_SCALE, NEGLIGIBLE, TIE_TOL

from ...arrays import Array, Indices, Mask, Matrix
from ...data import Data, MatrixData, Squares
from ...data.coefficients import parts
from ..findings import Findings, Violation
from . import screening
from .base import EXCLUDED, NOT_TIGHT, TOO_LARGE, FormCheck, LossGradient, PathBlock

_WORDS = (
    TOO_LARGE,
    NOT_TIGHT,
    "its coefficient and its correlation with the residual have opposite signs",
    "its coefficient is negative ({}), but must be positive",
    EXCLUDED,
)
#: The kernels record a violation as four numbers: its size, its column, one of these places in
#: `_WORDS`, and its amount.
_TOO_LARGE, _NOT_TIGHT, _WRONG_SIGN, _NEGATIVE, _EXCLUDED = range(5)
#: Screening saves more than it costs from this many columns on.
_SCREENED_COLUMNS = 1000
_Signs = NDArray[np.int8]


class _SparsePath(NamedTuple):
    """A block of knots. `starts`, `columns` and `values` hold its coefficients as CSR arrays."""

    lams: Array
    starts: Indices
    columns: Indices
    values: Array
    correlations: Array
    #: For each knot, `Squares.rounding_floor`.
    floors: Array


class _ColumnScales(NamedTuple):
    """What the kernels need to know of the penalty and the data."""

    weights: Array
    norms: Array
    #: For each column, the coefficient that would make a fit as large as y.
    full_size: Array
    #: The least of those, over all columns of X.
    least_full_size: float
    y_norm: float
    positive: bool


class L1Check(FormCheck[L1]):
    """Evaluates the conditions above."""

    takes_sparse = True

    @property
    def is_linear(self) -> bool:
        return not self.form.ridge_slope

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        return self._evaluate_on(slice(None), block, between)

    def evaluate_gradient(
        self, gradient: LossGradient, between: bool, duals: Array | None
    ) -> Findings:
        """On wide data, compute only the correlations that screening cannot clear."""
        data, (lams, betas, _) = gradient.data, gradient.knots
        count = len(lams) - int(lams[-1] == 0)  # Screening needs a positive lam.
        if not (_suits_screening(data) and count > screening.STRIDE and lams[:count].min() > 0):
            return super().evaluate_gradient(gradient, between, duals)
        problems = _by_class(gradient)
        first_active = _first_active(betas)
        chosen, correlations = [], []
        for k, (squares, residuals) in enumerate(problems):
            of_class = slice(k, None, len(problems))
            weights = self.form.weights[of_class]
            firsts = screening.first_doubts(squares, residuals[:count], lams[:count], weights)
            firsts = np.minimum(firsts, first_active[of_class])
            if count < len(lams):
                is_candidate = (firsts == screening.NEVER) & np.isfinite(weights)
                worst = self._worst_at_zero(squares, residuals[-1], is_candidate)
                firsts[worst] = min(firsts[worst], count)
            chosen.append(np.arange(data.p)[of_class][firsts < screening.NEVER])
            correlations.append(screening.doubtful_correlations(squares.X, residuals, firsts))
        block = PathBlock(lams, betas, np.hstack(correlations))
        return self._evaluate_on(np.concatenate(chosen), block, between)

    def _worst_at_zero(self, squares: Squares, residual: Array, is_candidate: Mask) -> int:
        """Return the column, among some inactive ones, that violates its bound most at lam = 0.

        All bounds are zero there, so the others of them pass if this one does.
        """
        correlations = np.where(is_candidate, residual @ squares.X / squares.safe_norms, 0.0)
        return int((correlations if self.form.positive else np.abs(correlations)).argmax())

    def _evaluate_on(self, chosen: Indices | slice, block: PathBlock, between: bool) -> Findings:
        """Evaluate a block that has correlations for the `chosen` columns, all active included."""
        form = self.form
        squares = self.squares
        lams, betas, correlations, _ = block
        starts, columns, values = parts(betas)
        places = columns
        if not isinstance(chosen, slice):
            place_of = np.empty(len(form.weights), np.int64)
            place_of[chosen] = np.arange(len(chosen))
            places = place_of[columns]
        if form.ridge or form.ridge_slope:
            rows = np.repeat(np.arange(len(lams)), np.diff(starts))
            correlations = correlations.copy()
            correlations[rows, places] -= form.ridges(lams[rows], columns) * values
        floors = squares.rounding_floor(betas)
        arrays = (np.ascontiguousarray(array, dtype=float) for array in (correlations, floors))
        path = _SparsePath(np.array(lams, dtype=float), starts, places, values, *arrays)
        worst = _worst_violations(path, self._columns(chosen), between, self.tolerance)
        findings = Findings(self.tolerance, float(worst[..., 0].max()))
        for segment, k in zip(*(~(worst[..., 0] <= self.tolerance)).nonzero(), strict=True):
            size, place, words, amount = worst[segment, k]
            column = int(place if isinstance(chosen, slice) else chosen[int(place)])
            findings.add(int(k), Violation(size, column, _WORDS[int(words)], amount), bool(segment))
        return findings

    def _columns(self, chosen: Indices | slice) -> _ColumnScales:
        form, squares = self.form, self.squares
        weights = np.array(form.weights[chosen])
        full_size = squares.y_norm / squares.safe_norms
        sizes = squares.norms[chosen], full_size[chosen], float(full_size.min()), squares.y_norm
        return _ColumnScales(weights, *sizes, form.positive)


def _suits_screening(data: Data) -> bool:
    """Return whether X is dense and wide, and `_by_class` can find the residual of each row."""
    is_wide = isinstance(data.X, np.ndarray) and data.X.shape[1] >= _SCREENED_COLUMNS
    return is_wide and (data.y.ndim == 1 if data.gaussian else not data.summary)


def _by_class(gradient: LossGradient) -> list[tuple[Squares, Array]]:
    """Return columns x and residuals r whose products are the correlations, for each class.

    A response that is not a matrix counts as one class.
    """
    data = gradient.data
    if data.gaussian:
        return [(data.squares, data.squares.residuals(gradient.knots.betas))]
    roots = np.sqrt(data.row_weights)  # The rows of `squares` already hold one of these factors.
    if not isinstance(data, MatrixData):
        return [(data.squares, gradient.residuals / roots)]
    squares = data.squares.response(0).squares  # All classes have the same columns.
    return [(squares, gradient.residuals[..., k] / roots) for k in range(data.n_responses)]


def _first_active(betas: Matrix) -> Indices:
    """Return for each column the first knot whose conditions involve its sign, or NEVER.

    That is the knot before its first nonzero, since a segment is checked at both ends.
    """
    starts, columns, _ = parts(betas)
    knots = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    firsts = np.full(betas.shape[1], screening.NEVER)
    np.minimum.at(firsts, columns, np.maximum(knots - 1, 0))
    return firsts


@kernel
def _worst_violations(
    path: _SparsePath, columns: _ColumnScales, between: bool, tolerance: float
) -> Array:
    """Return the worst violation at each knot (in row 0) and on each segment (in row 1).

    Violations within the tolerance may be left out, apart from the largest of all.
    """
    lams, last, largest = path.lams, len(path.lams) - 1, 0.0
    # The signs of knot k are kept in row k % 3, beside those of its two neighbours.
    worst = np.zeros((2, last + 1, 4))
    signs = np.empty((3, len(columns.weights)), np.int8)
    _read_signs(path, last, columns, signs[last % 3], worst[0, last])
    # Go backward: the largest violations tend to come last, and then few others need a close look.
    for k in range(last, -1, -1):
        if k > 0:
            _read_signs(path, k - 1, columns, signs[(k - 1) % 3], worst[0, k - 1])
        before = k - 1 if between and k > 0 and lams[k - 1] != lams[k] else k
        after = k + 1 if between and k < last and lams[k + 1] != lams[k] else k
        nearby_signs = signs[before % 3], signs[k % 3], signs[after % 3]
        if _has_violation(path, k, nearby_signs, columns, min(largest, tolerance)):
            for other in range(before, after + 1):
                record = worst[int(other != k), min(k, other)]
                _check_active(path, k, signs[other % 3], columns, record)
                largest = max(largest, record[0])
            _check_bounds(path, k, columns, worst[0, k])
            largest = max(largest, worst[0, k, 0])
    return worst


@allocation_free
def _read_signs(
    path: _SparsePath, k: int, columns: _ColumnScales, signs: _Signs, record: Array
) -> None:
    """Fill in the signs of knot k's coefficients, and record any that the penalty forbids.

    A coefficient counts as zero by the rule of `Squares.significant`.
    """
    first = np.uint64(path.starts[k])
    last = np.uint64(path.starts[k + 1])
    typical = -1.0
    for i in range(len(signs)):
        signs[i] = 0
    for q in range(first, last):
        j, value = np.uint64(path.columns[q]), path.values[q]
        if not abs(value) > NEGLIGIBLE * columns.full_size[j]:
            if typical < 0:  # This is seldom needed, so it is found only now.
                typical = _largest(path.values[first:last], columns.least_full_size)
            if not abs(value) > NEGLIGIBLE * typical:
                continue
        excluded = columns.weights[j] == np.inf
        if excluded or (columns.positive and value < 0):
            words = _EXCLUDED if excluded else _NEGATIVE
            record[0], record[1], record[2], record[3] = 1.0, j, words, value
        else:
            signs[j] = 1 if value > 0 else -1


@allocation_free
def _largest(values: Array, least: float) -> float:
    """Return the largest absolute value, or `least` if that is more."""
    for q in range(len(values)):
        least = max(least, abs(values[q]))
    return least


@kernel
def _error_scale(bound: float, norm: float, y_norm: float, floor: float) -> float:
    """Return `Squares.error_scale` for one correlation."""
    return min(bound, norm * y_norm) + CANCELLATION_FRACTION * bound + floor * norm + EMPTY_SCALE


@allocation_free
def _write(record: Array, amount: float, scale: float, j: int, words: int) -> None:
    """Record a violation in column j. A size that is NaN is recorded as infinite."""
    size = amount / scale
    record[0] = size if size == size else np.inf
    record[1], record[2], record[3] = j, words, amount


@allocation_free
def _has_violation(
    path: _SparsePath,
    k: int,
    nearby_signs: tuple[_Signs, _Signs, _Signs],
    columns: _ColumnScales,
    size: float,
) -> bool:
    """Return whether `_check_active` or `_check_bounds` would find a violation above `size`.

    This loop has no branches, so it vectorises, and is much faster than those two.
    """
    correlations = path.correlations[k]
    lam = path.lams[k]
    floor = path.floors[k]
    before, current, after = nearby_signs
    mirror = 1.0 if columns.positive else -1.0
    count = 0
    weights, norms = columns.weights, columns.norms
    # max(c, mirror * c) is |c|, or c itself if the coefficients must be positive.
    for j in range(len(correlations)):
        c, bound = correlations[j], lam * weights[j]
        allowed = size * _error_scale(bound, norms[j], columns.y_norm, floor)
        positive = max(before[j], current[j], after[j]) > 0
        negative = min(before[j], current[j], after[j]) < 0
        slack = (positive & (bound - c > allowed)) | (negative & (bound + c > allowed))
        count += (slack | (not max(c, mirror * c) - bound <= allowed)) & (weights[j] < np.inf)
    return count > 0


@allocation_free
def _check_active(
    path: _SparsePath, k: int, signs: _Signs, columns: _ColumnScales, record: Array
) -> None:
    """Record the worst violation of c_j = lam w_j sign_j at knot k, where sign_j is not zero."""
    for j in range(len(signs)):
        if signs[j] != 0:
            bound = path.lams[k] * columns.weights[j]
            aligned = signs[j] * path.correlations[k, j]
            scale = _error_scale(bound, columns.norms[j], columns.y_norm, path.floors[k])
            if not abs(bound - aligned) <= record[0] * scale:
                words = _WRONG_SIGN if -aligned > bound / 2 else _NOT_TIGHT
                _write(record, abs(bound - aligned), scale, j, words)


@allocation_free
def _check_bounds(path: _SparsePath, k: int, columns: _ColumnScales, record: Array) -> None:
    """Record the worst violation of |c_j| <= lam w_j at knot k."""
    correlations = path.correlations[k]
    lam = path.lams[k]
    floor = path.floors[k]
    # The margin keeps the message from `_check_active` for an active column beyond its bound.
    mirror, largest = 1.0 if columns.positive else -1.0, record[0] * (1 + TIE_TOL)
    weights, norms = columns.weights, columns.norms
    for j in range(len(correlations)):
        excess = max(correlations[j], mirror * correlations[j]) - lam * weights[j]
        scale = _error_scale(lam * weights[j], norms[j], columns.y_norm, floor)
        if not excess <= largest * scale and weights[j] < np.inf:
            _write(record, excess, scale, j, _TOO_LARGE)
            largest = record[0]
