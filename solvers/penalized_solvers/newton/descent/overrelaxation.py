"""Proximal Newton for the lasso and the elastic net on a large sparse X, by overrelaxation.

    minimise  loss(X b + intercept) + lam * sum(weights * |b|) + sum(ridges(lam) * b^2) / 2

A factor of the Hessian would fill in, so the quadratic model is minimised by coordinate descent
with projected successive overrelaxation (SOR). With h = x'W x + ridge, a coordinate takes the step

    b <- soft_threshold(b + omega * (x'r - ridge * b) / h,  omega * lam * weight / h).

With a good omega between 1 and 2, that takes about as many sweeps as conjugate gradients would.
Unlike them, it needs no restart when a coefficient reaches or leaves zero. The intercept is
minimised out by centring each column implicitly. See Cryer (1971), "The solution of a quadratic
programming problem using systematic overrelaxation".

There is no line search, since each lam starts from the secant through the last two solutions. An
"error" is a violation of the KKT conditions, relative to the correlation's bound plus its floor.
As in the simplex method, to "price" a column is to compute its correlation, to see if it enters.
"""

from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array, Indices, Mask, Stalled, UnsignedIndices
from ...jit.compiling import kernel
from ...tolerances import MATRIX_KKT_TOL
from ..elastic_net import ElasticNetPenalty
from ..secant import secant_ratio
from .columns import PackedColumns, correlate, predictor
from .problem import SmoothLoss

#: The strong rule (Tibshirani et al. 2012) assumes that no correlation moves faster than lam does.
#: A column is in the working set if it could enter at this many times that rate.
_WORKING_RATE = 1.5
#: It is priced again if it could enter at this many times that rate.
_PRICING_RATE = 4.0
#: With this fraction of the most active columns that there can be, no such rate can be trusted.
_CROWDED = 0.3
#: The columns outside the working set are priced once the error is this small.
_PRICING_ERROR = 1e-3
#: Those whose correlations are then above this fraction of their bounds join it.
_NEARLY_ACTIVE = 0.96
#: One quadratic model is used until it has reduced the error by this factor.
_REDUCTION = 1e-3
#: A lam that needs more Newton steps or sweeps than these is too ill-conditioned for this method.
_MOST_STEPS = 12
_MOST_SWEEPS = 1500
#: The best omega grows with the condition number, and so with the sweeps s that a lam takes. In
#: trials it was near  1 + _MOST_OVERRELAXATION * s / (s + _HALFWAY_SWEEPS).
_MOST_OVERRELAXATION = 0.55
_HALFWAY_SWEEPS = 25.0


class _PackedModel(NamedTuple):
    """The working columns in compressed form, and what a sweep needs of each."""

    starts: Indices
    rows: UnsignedIndices
    values: Array
    #: The values times their rows' weights W.
    weighted: Array
    #: The weighted mean of each column, or 0 without an intercept, and its centred x'W x.
    means: Array
    squares: Array
    total_weight: float


class _WorkingCoordinates(NamedTuple):
    """The working coefficients, and their terms of the penalty at one lam."""

    beta: Array
    bounds: Array
    ridges: Array
    floors: Array
    positive: bool


class SparseLassoGrid:
    """Holds the last two solutions on a falling grid of lams, and finds the next."""

    def __init__(
        self,
        loss: SmoothLoss,
        penalty: ElasticNetPenalty,
        floors: Array,
        is_quadratic: bool,
        start: tuple[Array, float],
    ) -> None:
        self._loss, self._penalty, self._floors = loss, penalty, floors
        self._is_quadratic, self._omega = is_quadratic, 1.0
        #: The last two lams with their coefficients and intercepts, the latest last.
        self._history = [(np.inf, *start)] * 2
        #: For each column, the dual ratio of its correlation, and the lam at which it was priced.
        self._ratios = np.zeros(len(floors))
        self._priced_at = np.full(len(floors), np.inf)

    def solve(self, lam: float) -> tuple[Array, float]:
        """Return the coefficients and the intercept at a positive lam."""
        loss, (beta, intercept) = self._loss, self._predict(lam)
        is_active = self._penalty.is_active(self._history[-1][1])
        is_working = is_active | (self._may_enter(lam, _WORKING_RATE) & (self._priced_at < np.inf))
        working, is_priced = np.flatnonzero(is_working), False
        model, error, sweeps = None, np.inf, 0
        for _ in range(_MOST_STEPS):
            eta = predictor(loss.packed, working, beta, intercept, loss.offset)
            curvature = loss.curvature(eta)
            if not is_priced and error <= _PRICING_ERROR:
                new, is_priced = self._price(lam, curvature.residuals, is_working, beta)
                if len(new):
                    is_working[new] = True
                    working, model = np.flatnonzero(is_working), None
            if model is None or not (self._is_quadratic or error < _PRICING_ERROR * _REDUCTION):
                model = _pack(loss.packed, working, curvature.diagonal, loss.has_intercept)
            coordinates = self._coordinates(lam, working, beta)
            residuals = curvature.residuals.copy()
            first_error, error, count = self._minimise(model, coordinates, residuals, is_priced)
            beta[working] = coordinates.beta
            intercept += loss.has_intercept * float(residuals.sum() / model.total_weight)
            sweeps += count
            is_exact = self._is_quadratic or first_error < np.sqrt(MATRIX_KKT_TOL) / 10
            if is_priced and is_exact and error <= MATRIX_KKT_TOL:
                break
            if sweeps > _MOST_SWEEPS or not error < np.inf:
                raise Stalled("coordinate descent converges too slowly")
        else:
            raise Stalled("Newton's method does not converge")
        self._omega = 1 + _MOST_OVERRELAXATION * sweeps / (sweeps + _HALFWAY_SWEEPS)
        self._history = [self._history[-1], (lam, beta, intercept)]
        return beta, intercept

    def _predict(self, lam: float) -> tuple[Array, float]:
        """Return the secant's prediction, in which no coefficient changes its sign."""
        (older_lam, older, older_intercept), (last_lam, last, intercept) = self._history
        if older_lam == np.inf:
            return last.copy(), intercept
        # Least squares has a path that is linear in lam. A GLM's is nearer to linear in log(lam).
        lams = [older_lam, last_lam, lam]
        ratio = secant_ratio(*(lams if self._is_quadratic else np.log(lams)))
        beta = last + ratio * (last - older)
        return beta * (beta * last > 0), intercept + ratio * (intercept - older_intercept)

    def _may_enter(self, lam: float, rate: float) -> Mask:
        return self._ratios + rate * (self._priced_at - lam) >= lam

    def _price(
        self, lam: float, residuals: Array, is_working: Mask, beta: Array
    ) -> tuple[Indices, bool]:
        """Return the columns to add to the working set, and whether they are sure to be all."""
        penalty, correlations = self._penalty, np.zeros(len(is_working))
        is_crowded = np.count_nonzero(beta) > _CROWDED * min(len(beta), len(residuals))
        is_due = (
            (self._may_enter(lam, _PRICING_RATE) | is_crowded)
            & (beta == 0)
            & (penalty.weights < np.inf)
        )
        due = np.flatnonzero(is_due)
        correlate(self._loss.packed, due, residuals, correlations)
        ratios = self._ratios[due] = penalty.dual_ratios(correlations)[due]
        self._priced_at[due] = lam
        is_new = (ratios > _NEARLY_ACTIVE * lam) & ~is_working[due]
        return due[is_new], bool(ratios[is_new].max(initial=0.0) < (2 - _NEARLY_ACTIVE) * lam)

    def _coordinates(self, lam: float, working: Indices, beta: Array) -> _WorkingCoordinates:
        penalty = self._penalty
        bounds, ridges = lam * penalty.weights[working], penalty.ridges_at(lam, working)
        return _WorkingCoordinates(
            beta[working], bounds, ridges, self._floors[working], penalty.positive
        )

    def _minimise(
        self,
        model: _PackedModel,
        coordinates: _WorkingCoordinates,
        residuals: Array,
        is_priced: bool,
    ) -> tuple[float, float, int]:
        """Minimise the quadratic model, to an accuracy that suits the present error.

        Return the errors of the first and the last sweep, and the number of sweeps.
        """
        first_error, _ = _sweep(model, coordinates, residuals, self._omega, 0.0, 1)
        target = 0.0 if self._is_quadratic else _REDUCTION * min(first_error, 1.0)
        target = max(target, MATRIX_KKT_TOL) if is_priced else _PRICING_ERROR
        error, count, per_call = first_error, 1, 1 + WORK_PER_CALL // (1 + 2 * len(model.values))
        while error > target and count <= _MOST_SWEEPS:
            deadlines.check()
            most = min(per_call, _MOST_SWEEPS)
            error, done = _sweep(model, coordinates, residuals, self._omega, target, most)
            count += done
        return first_error, error, count


@kernel
def _pack(X: PackedColumns, columns: Indices, weights: Array, centres: bool) -> _PackedModel:
    starts = np.zeros(len(columns) + 1, np.int64)
    for k in range(len(columns)):
        starts[k + 1] = starts[k] + X.starts[columns[k] + 1] - X.starts[columns[k]]
    rows, values, weighted = (
        np.empty(starts[-1], np.uint32),
        np.empty(starts[-1]),
        np.empty(starts[-1]),
    )
    means, squares, total_weight = np.zeros(len(columns)), np.empty(len(columns)), weights.sum()
    for k in range(len(columns)):
        source, total, square = np.uint64(X.starts[columns[k]]), 0.0, 0.0
        for q in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            row, value = X.rows[source], X.values[source]
            rows[q], values[q], weighted[q] = row, value, value * weights[row]
            total += weighted[q]
            square += weighted[q] * value
            source += np.uint64(1)
        means[k] = total / total_weight if centres else 0.0
        squares[k] = square - means[k] * total
    return _PackedModel(starts, rows, values, weighted, means, squares, total_weight)


@kernel
def _sweep(
    model: _PackedModel,
    coordinates: _WorkingCoordinates,
    residuals: Array,
    omega: float,
    target: float,
    most: int,
) -> tuple[float, int]:
    """Sweep until the largest error met in a sweep is within `target`, but at most `most` times.

    Updates the coefficients and the weighted residuals. Returns that error and the sweeps taken.
    """
    starts, rows, values, weighted, means, squares, total_weight = model
    beta, bounds, ridges, floors, positive = coordinates
    lengths = omega / (squares + ridges)
    scales = 1 / (lengths * (bounds + floors))
    total, error = residuals.sum(), np.inf
    for count in range(most):
        error = 0.0
        for k in range(len(beta)):
            first, last = np.uint64(starts[k]), np.uint64(starts[k + 1])
            correlation = -means[k] * total - ridges[k] * beta[k]
            for q in range(first, last):
                correlation += values[q] * residuals[rows[q]]
            unpenalised, threshold = beta[k] + lengths[k] * correlation, lengths[k] * bounds[k]
            lowest = -np.inf if positive else -threshold
            moved = unpenalised - min(max(unpenalised, lowest), threshold)
            step = moved - beta[k]
            if step != 0:
                for q in range(first, last):
                    residuals[rows[q]] -= step * weighted[q]
                total -= step * means[k] * total_weight
                beta[k] = moved
                error = max(error, abs(step) * scales[k])
        if error <= target:
            return error, count + 1
    return error, most
