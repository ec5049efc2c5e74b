"""The problem, and its objective and derivatives at a point for each lam, in double precision.

As in the simplex method, to "price" a column is to compute its correlation x'r with the residuals,
to see whether it should enter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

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
#: The places of a row's two vectors in `Derivatives.row_terms`.
WEIGHT, FIT = range(2)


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


class Derivatives(NamedTuple):
    """The derivatives of each row's loss in its linear predictor, and their sums over the rows."""

    #: Minus the first derivatives.
    residuals: Array
    #: Row 2 i + WEIGHT has the second derivatives, in single precision. Row 2 i + FIT is zero, and
    #: is left for `gauss_seidel`, which can then read the two together from one line of the cache.
    row_terms: Array
    total_residual: Array
    total_weight: Array


def differentiate(problem: SparseLasso, points: Points, damping: float) -> Derivatives:
    """Return the derivatives of the loss at the points.

    Except in least squares, a row's weight is raised to at least `damping` times its residual. So
    no row asks for a change of more than 1 / damping in its linear predictor.
    """
    loss = problem.loss
    products = _products(loss, points)
    row_terms = lanes.zeros(2 * len(products), np.float32)
    # The residuals are written over the products.
    derivatives = Derivatives(products, row_terms, np.zeros(WIDTH), np.zeros(WIDTH))
    if problem.is_quadratic:
        _record_squares(loss.y - loss.offset, loss.weights, points.intercepts, derivatives)
        return derivatives
    for rows, etas in _linear_predictors(loss, products, points.intercepts):
        curvature = loss.family.curvature(loss.y[rows], etas, loss.weights[rows], SMALLEST_VARIANCE)
        _record(curvature.residuals, curvature.diagonal, rows.start, damping, derivatives)
    return derivatives


def objectives(problem: SparseLasso, points: Points) -> Array:
    """Return the loss plus the penalty at each of the points."""
    loss, penalty = problem.loss, problem.penalty
    ridges = penalty.ridges_at(points.lams, points.columns).T
    total = points.lams * (penalty.weights[points.columns] @ np.abs(points.betas))
    total += (ridges * points.betas**2).sum(axis=0) / 2
    for rows, etas in _linear_predictors(loss, _products(loss, points), points.intercepts):
        total += loss.family.total(loss.y[rows], etas, loss.weights[rows])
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


def _products(loss: SmoothLoss, points: Points) -> Array:
    """Return X b for each of the points."""
    products = lanes.zeros(len(loss.y), float)
    _add_columns(loss.packed, points.columns, points.betas, products)
    return products


def _linear_predictors(
    loss: SmoothLoss, products: Array, intercepts: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield each chunk of rows with its etas. These have a row for each lam, as families expect."""
    for start in range(0, len(products), _CHUNK_ROWS):
        rows = slice(start, start + _CHUNK_ROWS)
        yield rows, _transposed_sum(products[rows], intercepts, loss.offset[rows])


@kernel
def _transposed_sum(products: Array, intercepts: Array, offset: Array) -> Array:
    """Return the transpose of  products + intercepts + offset."""
    etas = np.empty((WIDTH, len(offset)))
    for i in range(len(offset)):
        for lane in range(WIDTH):
            etas[lane, i] = products[i, lane] + intercepts[lane] + offset[i]
    return etas


@kernel
def _record(
    residuals: Array, weights: Array, start: int, damping: float, derivatives: Derivatives
) -> None:
    """Transpose a chunk's derivatives into the rows from `start` on, and add them to the totals."""
    all_residuals = derivatives.residuals[start:]
    row_terms = derivatives.row_terms[2 * start :]
    for i in range(residuals.shape[1]):
        for lane in range(WIDTH):
            all_residuals[i, lane] = residuals[lane, i]
            row_terms[2 * i + WEIGHT, lane] = weights[lane, i]
    total_residual = load(derivatives.total_residual, 0)
    total_weight = load(derivatives.total_weight, 0)
    for i in range(residuals.shape[1]):
        residual = load(all_residuals, i)
        least_weight = lanes.single(damping * abs(residual))
        weight = lanes.maximum(least_weight, load(row_terms, 2 * i + WEIGHT))
        store(row_terms, 2 * i + WEIGHT, weight)
        total_residual = total_residual + residual
        total_weight = total_weight + weight
    store(derivatives.total_residual, 0, total_residual)
    store(derivatives.total_weight, 0, total_weight)


@kernel
def _record_squares(y: Array, weights: Array, intercepts: Array, derivatives: Derivatives) -> None:
    """Turn the products into the derivatives of least squares, which needs no call of a family."""
    total_residual = total_weight = lanes.filled(0.0)
    for i in range(len(y)):
        weight = lanes.filled(weights[i])
        residual = weight * (y[i] - load(intercepts, 0) - load(derivatives.residuals, i))
        store(derivatives.residuals, i, residual)
        store(derivatives.row_terms, 2 * i + WEIGHT, weight)
        total_residual = total_residual + residual
        total_weight = total_weight + lanes.single(weight)
    store(derivatives.total_residual, 0, total_residual)
    store(derivatives.total_weight, 0, total_weight)


@kernel
def _add_columns(X: PackedColumns, columns: Indices, betas: Array, products: Array) -> None:
    """Add  X[:, columns] @ betas  to the products."""
    for k in range(len(columns)):
        j = columns[k]
        beta = load(betas, k)
        for q in range(np.uint64(X.starts[j]), np.uint64(X.starts[j + 1])):
            i = X.rows[q]
            store(products, i, load(products, i) + X.values[q] * beta)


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
