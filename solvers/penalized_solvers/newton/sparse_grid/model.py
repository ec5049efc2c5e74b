"""The quadratic model of one proximal Newton step, in single precision.

With correlations c (less the gradient of the ridge term) and row weights W, the step d solves

    minimise  -c'd + (X d)'W (X d) / 2 + sum(ridges * d^2) / 2 + sum(bounds * |b + d|).

The intercept is minimised out, which centres each column implicitly on its weighted mean. `batch`
cites the method, and `gauss_seidel` minimises the model.

As in iterative refinement, single precision costs no accuracy. The unknown is the step, and the
slopes c - bounds and c + bounds are formed in double precision before they are rounded. The one
that decides a coefficient's step tends to zero with that step, and so does its rounding error.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, UnsignedIndices
from ...jit import lanes
from ...jit.compiling import kernel
from ...jit.lanes import WIDTH, load, store
from ..descent.columns import PackedColumns
from .derivatives import WEIGHT, BatchDerivatives, Points, SparseLasso

#: Rounding can make the model unbounded along a direction of no curvature, as with two equal
#: columns. So the Hessian's diagonal is raised by this fraction. That shortens the step, as in the
#: proximal point method, and does not change the solution to which the steps converge.
_PROXIMAL_WEIGHT = 1e-6


class SparseModel(NamedTuple):
    """The model on the working columns. Steps and correlations are in multiples of lam."""

    #: A copy of the working columns, in compressed sparse column form.
    starts: UnsignedIndices
    rows: UnsignedIndices
    values: Array
    #: See `BatchDerivatives.row_terms`.
    row_terms: Array
    #: One over the sum of W, or zero if there is no intercept.
    centring: Array
    #: Minus the objective's slope at d = 0, were the coefficient positive, or were it negative.
    if_positive: Array
    if_negative: Array
    #: The step that takes the coefficient to zero.
    kinks: Array
    #: Each column's sum of W x, its ridge penalty, and its entry on the Hessian's diagonal.
    sums: Array
    ridges: Array
    diagonal: Array
    #: A column's KKT violation is measured against its weight plus its floor over lam.
    penalty_weights: Array
    floors: Array
    inverse_lams: Array


class _Penalties(NamedTuple):
    """The terms of an `ElasticNetPenalty`, and the floors, in a form that a kernel can take."""

    weights: Array
    ridges: Array
    ridge_slopes: Array
    positive: bool
    floors: Array


def quadratic_model(
    problem: SparseLasso, points: Points, derivatives: BatchDerivatives
) -> tuple[SparseModel, Array]:
    """Return the model on the points' columns, and the largest relative KKT violation of each."""
    X = problem.loss.packed
    penalty = problem.penalty
    columns = points.columns
    starts = np.append(0, np.cumsum(X.starts[columns + 1] - X.starts[columns]))
    if_positive, if_negative, kinks, sums, ridges, diagonal = lanes.several(6, len(columns))
    model = SparseModel(
        starts=starts.view(np.uint64),
        rows=np.empty(starts[-1], np.uint32),
        values=np.empty(starts[-1], np.float32),
        row_terms=derivatives.row_terms,
        centring=(problem.loss.has_intercept / derivatives.total_weight).astype(np.float32),
        if_positive=if_positive,
        if_negative=if_negative,
        kinks=kinks,
        sums=sums,
        ridges=ridges,
        diagonal=diagonal,
        penalty_weights=penalty.weights[columns].astype(np.float32),
        floors=problem.floors[columns].astype(np.float32),
        inverse_lams=(1 / points.lams).astype(np.float32),
    )
    penalties = _Penalties(
        penalty.weights, penalty.ridges, penalty.ridge_slopes, penalty.positive, problem.floors
    )
    errors = _fill(model, X, points, derivatives, penalties)
    return model, errors


@kernel
def stepped(points: Points, model: SparseModel, step: Array) -> Array:
    """Return the coefficients after a step. One that reaches its kink is exactly zero."""
    betas = np.empty_like(points.betas)
    for k in range(len(betas)):
        moved = load(points.betas, k) + load(step, k) * load(points.lams, 0)
        is_off_kink = abs(load(step, k) - load(model.kinks, k)) > 0.0
        store(betas, k, lanes.where(is_off_kink, moved, lanes.filled(0.0)))
    return betas


@kernel
def _fill(
    model: SparseModel,
    X: PackedColumns,
    points: Points,
    derivatives: BatchDerivatives,
    penalties: _Penalties,
) -> Array:
    """Fill in the model in one pass over its columns, and return the violations."""
    error = zero = lanes.filled(0.0)
    lams = load(points.lams, 0)
    per_lam = 1.0 / lams
    centring = load(model.centring, 0)
    total_residual = load(derivatives.total_residual, 0)
    for k in range(len(points.columns)):
        j = points.columns[k]
        correlation = weighted_sum = weighted_squares = zero
        source = np.uint64(X.starts[j])
        for q in range(model.starts[k], model.starts[k + 1]):
            i, value = X.rows[source], X.values[source]
            source += np.uint64(1)
            model.rows[q], model.values[q] = i, value
            correlation = correlation + value * load(derivatives.residuals, i)
            weighted = lanes.filled(value) * load(model.row_terms, 2 * i + WEIGHT)
            weighted_sum = weighted_sum + weighted
            weighted_squares = weighted_squares + weighted * value

        beta = load(points.betas, k)
        mean = weighted_sum * centring
        bound = lams * penalties.weights[j]
        ridge = penalties.ridges[j] + lams * penalties.ridge_slopes[j]
        correlation = correlation - mean * total_residual - ridge * beta
        if_positive = correlation - bound
        if_negative = lanes.filled(np.inf) if penalties.positive else correlation + bound
        # At zero, neither direction may descend. Elsewhere, the slope must vanish.
        violation = lanes.maximum(if_positive, zero - if_negative)
        violation = lanes.where(zero < beta, abs(if_positive), violation)
        violation = lanes.where(beta < zero, abs(if_negative), violation)
        error = lanes.maximum(error, violation / (bound + penalties.floors[j]))

        model_ridge = ridge + _PROXIMAL_WEIGHT * weighted_squares
        store(model.if_positive, k, if_positive * per_lam)
        store(model.if_negative, k, if_negative * per_lam)
        store(model.kinks, k, zero - beta * per_lam)
        store(model.sums, k, weighted_sum)
        store(model.ridges, k, model_ridge)
        store(model.diagonal, k, weighted_squares - mean * weighted_sum + model_ridge)
    errors = np.empty(WIDTH)
    store(errors, 0, error)
    return errors
