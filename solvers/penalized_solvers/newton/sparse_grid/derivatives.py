"""The problem, and its objective and derivatives at a point for each lam, in double precision.

As in the simplex method, to "price" a column is to compute its correlation x'r with the residuals,
to see whether it should enter. These serve the proximal Newton method that `batch` cites.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ... import threads
from ...common import Array, Indices, Mask
from ...jit import lanes
from ...jit.compiling import kernel
from ...jit.lanes import WIDTH, load, store
from ...tolerances import SMALLEST_VARIANCE
from ..descent.columns import PackedColumns
from ..descent.problem import SmoothLoss
from ..elastic_net import ElasticNetPenalty

#: The family is given this many rows at a time, so that its temporary arrays stay in the cache.
_CHUNK_ROWS = 3500
#: The places of a row's two vectors in `BatchDerivatives.row_terms`.
WEIGHT, FIT = range(2)


class CanonicalLink(Protocol):
    """A family in which a row's loss has the derivatives  mean - y  and  variance(mean)."""

    def mean(self, eta: Array) -> Array: ...

    def variance(self, mean: Array) -> Array: ...


class SparseLasso(NamedTuple):
    """Minimise  loss(X b + intercept) + penalty(b).  The loss is a sum over the rows of X."""

    loss: SmoothLoss
    penalty: ElasticNetPenalty
    #: A column's KKT violation is measured against its correlation's bound plus this floor.
    floors: Array
    #: The sum of the residuals, which is the intercept's violation, is measured against this.
    intercept_scale: float
    #: Whether the loss is least squares.
    is_quadratic: bool
    #: The loss's family, if it has a canonical link.
    canonical: CanonicalLink | None


class Points(NamedTuple):
    """A point for each lam. `betas` has a row for each of the `columns`, and the rest are zero."""

    lams: Array
    columns: Indices
    betas: Array
    intercepts: Array

    def on(self, columns: Indices, p: int) -> "Points":
        """Return the same points on other columns, which must include all that are nonzero."""
        places = np.full(p, len(self.columns))
        places[self.columns] = np.arange(len(self.columns))
        padded = np.vstack([self.betas, np.zeros(WIDTH)])
        return self._replace(columns=columns, betas=padded.take(places[columns], axis=0))


class BatchDerivatives(NamedTuple):
    """The derivatives of each row's loss in its linear predictor, and their sums over the rows."""

    #: Minus the first derivatives.
    residuals: Array
    #: Row 2 i + WEIGHT has the second derivatives, in single precision. Row 2 i + FIT is zero, and
    #: is left for `gauss_seidel`, which can then read the two together from one line of the cache.
    row_terms: Array
    total_residual: Array
    total_weight: Array


def differentiate(problem: SparseLasso, points: Points, damping: float) -> BatchDerivatives:
    """Return the derivatives of the loss at the points.

    Except in least squares, a row's weight is raised to at least `damping` times its residual. So
    no row asks for a change of more than 1 / damping in its linear predictor.
    """
    loss = problem.loss
    etas = _linear_predictors(loss, points)
    row_terms = lanes.empty(2 * len(etas), np.float32)
    # The residuals are written over the linear predictors.
    derivatives = BatchDerivatives(etas, row_terms, np.zeros(WIDTH), np.zeros(WIDTH))
    if problem.is_quadratic:
        _record(loss.y, loss.weights, etas, None, 0, 0.0, derivatives)
        return derivatives
    for rows in threads.slices(len(loss.y), _CHUNK_ROWS):
        y = loss.y[rows]
        if problem.canonical is not None:
            means = problem.canonical.mean(etas[rows])
            variances = problem.canonical.variance(means)
        else:
            # Any loss has derivatives of the canonical form, if y is taken to be 0, the mean to be
            # the first derivative, and the variance to be the second.
            means, variances = _derivatives_of_rows(loss, y, etas[rows])
            y = np.zeros(len(y))
        _record(y, loss.weights[rows], means, variances, rows.start, damping, derivatives)
    return derivatives


def objectives(problem: SparseLasso, points: Points) -> Array:
    """Return the loss plus the penalty at each of the points."""
    loss, penalty = problem.loss, problem.penalty
    ridges = penalty.ridges_at(points.lams, points.columns).T
    total = points.lams * (penalty.weights[points.columns] @ np.abs(points.betas))
    total += (ridges * points.betas**2).sum(axis=0) / 2
    etas = _linear_predictors(loss, points)
    for rows in threads.slices(len(loss.y), _CHUNK_ROWS):
        total += loss.family.total(loss.y[rows], etas[rows].T.copy(), loss.weights[rows])
    return total


def price(problem: SparseLasso, points: Points, residuals: Array, margin: float) -> Indices:
    """Return the columns that, at some point, are nonzero or within a margin of their bounds."""
    penalty = problem.penalty
    limits = (1 - margin) * points.lams
    is_chosen = np.zeros(len(penalty.weights), bool)
    _mark_nonzero(points.columns, points.betas, is_chosen)
    X = problem.loss.packed
    _mark_above(X, residuals, limits, penalty.weights, penalty.positive, is_chosen)
    return np.flatnonzero(is_chosen)


def _derivatives_of_rows(loss: SmoothLoss, y: Array, etas: Array) -> tuple[Array, Array]:
    """Return the first and second derivatives of some rows' losses, without their weights."""
    ones = np.ones(etas.size)
    curvature = loss.family.curvature(np.repeat(y, WIDTH), etas.ravel(), ones, 0.0)
    return -curvature.residuals.reshape(etas.shape), curvature.diagonal.reshape(etas.shape)


def _linear_predictors(loss: SmoothLoss, points: Points) -> Array:
    """Return  X b + intercept + offset  for each of the points."""
    etas = lanes.empty(len(loss.y), float)
    _write_linear_predictors(loss.packed, loss.offset, points, etas)
    return etas


@kernel
def _write_linear_predictors(X: PackedColumns, offset: Array, points: Points, etas: Array) -> None:
    intercepts = load(points.intercepts, 0)
    for i in range(len(offset)):
        store(etas, i, intercepts + offset[i])
    for k in range(len(points.columns)):
        j = points.columns[k]
        beta = load(points.betas, k)
        for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
            i = X.rows[q]
            store(etas, i, load(etas, i) + X.values[q] * beta)


@kernel
def _record(
    y: Array,
    weights: Array,
    means: Array,
    variances: Array | None,
    start: int,
    damping: float,
    derivatives: BatchDerivatives,
) -> None:
    """Write the derivatives of the rows from `start` on, and add them to the totals.

    None stands for variances of 1.
    """
    total_residual = load(derivatives.total_residual, 0)
    total_weight = load(derivatives.total_weight, 0)
    for i in range(len(y)):
        residual = weights[i] * (y[i] - load(means, i))
        weight = lanes.filled(weights[i])
        if variances is not None:
            weight = weight * lanes.maximum(load(variances, i), SMALLEST_VARIANCE)
            weight = lanes.maximum(damping * abs(residual), weight)
        store(derivatives.residuals, start + i, residual)
        store(derivatives.row_terms, 2 * (start + i) + WEIGHT, weight)
        store(derivatives.row_terms, 2 * (start + i) + FIT, lanes.filled(0.0))
        total_residual = total_residual + residual
        total_weight = total_weight + lanes.single(weight)
    store(derivatives.total_residual, 0, total_residual)
    store(derivatives.total_weight, 0, total_weight)


@kernel
def _mark_nonzero(columns: Indices, betas: Array, is_chosen: Mask) -> None:
    """Choose each column whose coefficient is nonzero at some lam."""
    for k in range(len(columns)):
        is_chosen[columns[k]] = lanes.any_of(abs(load(betas, k)) > 0.0)


@kernel
def _mark_above(
    X: PackedColumns,
    residuals: Array,
    limits: Array,
    weights: Array,
    positive: bool,
    is_chosen: Mask,
) -> None:
    """Also choose each column whose correlation exceeds its weight times the limit, at some lam."""
    for j in range(len(weights)):
        if is_chosen[j]:
            continue
        correlation = lanes.filled(0.0)
        for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
            correlation = correlation + X.values[q] * load(residuals, X.rows[q])
        size = correlation if positive else abs(correlation)
        is_chosen[j] = lanes.any_of(load(limits, 0) * weights[j] < size)
