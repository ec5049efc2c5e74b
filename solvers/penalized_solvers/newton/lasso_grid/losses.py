"""The gradient of a loss at several points at once, and its Hessian at one.

The variables are the coefficients of X's columns, and then the intercept. With K classes, variable
j * K + k belongs to column j and class k. Points are given on a working set of variables, with the
others at zero. "Correlations" are minus the gradient.

Products with X take most of the time, and single precision halves it. As in iterative refinement,
that loses no accuracy if it is used only for the small change from an exact `ExactEvaluation`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ... import threads
from ...common import Array, Indices, Mask
from ...linalg.blocked import gram
from ...tolerances import SMALLEST_VARIANCE
from ..descent.problem import LossCurvature

#: The working columns are copied out of X only while they are less than this fraction of all.
_WORTH_COPYING = 0.6
#: A copy is used again while it has at most this many times the columns that are needed.
_SPARE_COLUMNS = 1.25
#: With more rows than this for each column, Cox's Hessian in eta is replaced by its diagonal bound.
_ROWS_PER_COLUMN = 8
#: A Hessian in eta that couples the rows is applied to this many columns at a time.
_COUPLED_COLUMNS = 48


class ExactEvaluation(NamedTuple):
    """The correlations at some points, in double precision. Each array has a row for each point."""

    betas: Array
    correlations: Array
    #: These have an array for each chunk of rows. They are kept only if estimates will need them.
    etas: Sequence[Array] = ()
    residuals: Sequence[Array] = ()

    def take(self, points: Mask) -> "ExactEvaluation":
        if points.all():
            return self
        etas, residuals = [eta[points] for eta in self.etas], [r[points] for r in self.residuals]
        return ExactEvaluation(self.betas[points], self.correlations[points], etas, residuals)


class BatchLoss(Protocol):
    """What `LassoGrid` needs of a smooth convex loss. `betas` has a row for each point."""

    #: Whether the Hessian is the same everywhere.
    is_quadratic: bool
    #: Whether estimates, prices and Hessians are computed in single precision.
    is_single: bool

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        """Compute the correlations of these variables in double precision."""

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        """Return the same correlations, by their change from those of `near` if that is given."""

    def price(self, variables: Indices, betas: Array) -> Array:
        """Return estimates of the correlations of all variables."""

    def hessian(self, variables: Indices, beta: Array) -> Array:
        """Return the Hessian of these variables at one point."""

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        """Return more rows of the Hessian that was formed last, on these variables."""


class GramLoss:
    """|y - X b|^2 / 2,  given only X'X and X'y."""

    is_quadratic, is_single = True, False

    def __init__(self, gram: Array, products: Array) -> None:
        self._gram, self._products = gram, products

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        return ExactEvaluation(betas, self.estimate(variables, betas, None))

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        return self.price(variables, betas)[:, variables]

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._products - betas @ self._gram[variables]

    def hessian(self, variables: Indices, beta: Array) -> Array:
        return self.hessian_rows(variables, variables)

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        return self._gram[new].take(variables, axis=1)


class _WorkingColumns:
    """Some columns of a matrix that is stored in chunks of rows, in either precision."""

    def __init__(self, chunks: Sequence[Array]) -> None:
        self._p = chunks[0].shape[1]
        self._whole: dict[bool, Sequence[Array]] = {False: chunks}
        self._copies: dict[bool, Sequence[Array]] = {}
        self.columns: Indices = np.empty(0, np.int64)
        #: The place of each column of X among the `columns`, or -1.
        self._places = np.full(self._p, -1)

    def places(self, columns: Indices) -> Indices:
        """Make sure that these columns are among the working ones, and return their places."""
        is_wasteful = _SPARE_COLUMNS * len(columns) < len(self.columns) < self._p
        if is_wasteful or (self._places[columns] < 0).any():
            self.columns, self._copies = np.unique(columns), {}
            if len(self.columns) > _WORTH_COPYING * self._p:
                self.columns = np.arange(self._p)
            self._places[:] = -1
            self._places[self.columns] = np.arange(len(self.columns))
        return self._places[columns]

    def whole(self, is_single: bool) -> Sequence[Array]:
        """Return the chunks with all columns."""
        if is_single not in self._whole:
            self._whole[True] = threads.each(lambda X: X.astype(np.float32), self._whole[False])
        return self._whole[is_single]

    def working(self, is_single: bool) -> Sequence[Array]:
        """Return the chunks with only the working columns."""
        if len(self.columns) == self._p:
            return self.whole(is_single)
        if is_single not in self._copies:
            self._copies[is_single] = threads.each(
                lambda X: X[:, self.columns], self.whole(is_single)
            )
        return self._copies[is_single]


class BatchFamily(Protocol):
    """A smooth convex function of the linear predictor eta."""

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return minus the gradient, for each of several linear predictors."""

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float) -> LossCurvature:
        """Return the derivatives at eta, with no row's variance below `floor`."""

    def mean(self, eta: Array) -> Array:
        """Return the inverse of the link function."""


class RowChunk(NamedTuple):
    """A chunk of the rows, and the family that gives their loss."""

    X: Array
    y: Array
    weights: Array
    offset: Array
    family: BatchFamily


class GlmLoss:
    """A family's loss of  X b + intercept + offset,  summed over chunks of rows.

    Each chunk is used for both products with X while it is still in the processor's cache. Arrays
    of linear predictors and of residuals have the shape (points, classes, rows).
    """

    def __init__(
        self, chunks: Sequence[RowChunk], classes: int, is_quadratic: bool, is_single: bool
    ) -> None:
        self.is_quadratic, self.is_single = is_quadratic, is_single
        self._chunks, self._classes = chunks, classes
        self._p, self._X = chunks[0].X.shape[1], _WorkingColumns([rows.X for rows in chunks])
        #: For each chunk, the linear predictor at which the Hessian was formed last.
        self._etas: list[Array] = []
        self._known_places: tuple[Indices | None, Indices] = None, np.empty(0, np.int64)

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        places = self._places(variables)
        coefficients, working = self._by_class(betas, places), self._X.working(False)
        etas: list[Array] = [np.empty(0)] * len(working) if self.is_single else []
        residuals = etas.copy()

        def of_chunk(k: int) -> Array:
            eta = _predictors(working[k], coefficients)
            residual = self._residuals(self._chunks[k], eta)
            if self.is_single:
                etas[k], residuals[k] = eta, residual
            return _products(working[k], residual)

        return ExactEvaluation(
            betas, _by_variable(self._total(of_chunk))[:, places], etas, residuals
        )

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        places = self._places(variables)
        if near is None:
            return self._rough(betas, places, self._X.working(self.is_single))[:, places]
        changes, working = self._by_class(betas - near.betas, places), self._X.working(True)

        def of_chunk(k: int) -> Array:
            eta = near.etas[k] + _predictors(working[k], changes)
            return _products(working[k], self._residuals(self._chunks[k], eta) - near.residuals[k])

        return near.correlations + _by_variable(self._total(of_chunk))[:, places]

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._rough(betas, self._places(variables), self._X.whole(self.is_single))

    def _rough(self, betas: Array, places: Indices, columns: Sequence[Array]) -> Array:
        """Return estimates of the correlations of some columns, which are given in chunks."""
        coefficients, working = self._by_class(betas, places), self._X.working(self.is_single)

        def of_chunk(k: int) -> Array:
            eta = _predictors(working[k], coefficients)
            return _products(columns[k], self._residuals(self._chunks[k], eta))

        return _by_variable(self._total(of_chunk))

    def hessian(self, variables: Indices, beta: Array) -> Array:
        places = self._places(variables)
        coefficients, working = self._by_class(beta[None], places), self._X.working(self.is_single)
        self._etas = [np.empty(0)] * len(working)

        def of_chunk(k: int) -> Array:
            self._etas[k] = _predictors(working[k], coefficients)[0].astype(float)
            columns = _with_ones(working[k], places // self._classes)
            return self._gram(self._chunks[k], self._etas[k], columns, variables % self._classes)

        return self._total(of_chunk)

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        places, working = self._places(variables), self._X.working(self.is_single)

        def of_chunk(k: int) -> Array:
            columns = _with_ones(working[k], places[-len(new) :] // self._classes)
            changes = self._times(self._chunks[k], self._etas[k], columns, new % self._classes)
            return _products(working[k], changes)

        return _by_variable(self._total(of_chunk)).take(places, axis=1)

    def _total(self, of_chunk: Callable[[int], Array]) -> Array:
        return threads.total(of_chunk, range(len(self._chunks)))

    def _places(self, variables: Indices) -> Indices:
        """Return what the variables' numbers would be, if X had only the working columns."""
        if variables is not self._known_places[0]:
            columns, classes = np.divmod(variables, self._classes)
            is_column = columns < self._p
            columns[is_column] = self._X.places(columns[is_column])
            columns[~is_column] = len(self._X.columns)
            self._known_places = variables, columns * self._classes + classes
        return self._known_places[1]

    def _by_class(self, betas: Array, places: Indices) -> Array:
        """Return for each point and class the working columns' coefficients, and the intercept."""
        spread = np.zeros((len(betas), (len(self._X.columns) + 1) * self._classes))
        spread[:, places] = betas
        return spread.reshape(len(betas), -1, self._classes).mT

    def _residuals(self, rows: RowChunk, etas: Array) -> Array:
        """Return minus the gradient in eta. `etas` lack the offset."""
        return rows.family.residuals(rows.y, etas[:, 0] + rows.offset, rows.weights)[:, None]

    def _curvature(self, rows: RowChunk, eta: Array) -> LossCurvature:
        return rows.family.curvature(rows.y, eta[0] + rows.offset, rows.weights, SMALLEST_VARIANCE)

    def _gram(self, rows: RowChunk, eta: Array, columns: Array, classes: Indices) -> Array:
        """Return the Hessian of the variables that have these columns, given as rows."""
        curvature = self._curvature(rows, eta)
        if self._is_diagonal(curvature):
            columns *= np.sqrt(curvature.diagonal).astype(columns.dtype)
            return gram(columns)
        roots = np.sqrt(curvature.weights)
        contrasts = np.empty((len(columns), len(roots)), columns.dtype)
        # The Hessian in eta is C'W C. Applying C makes several copies of its argument, so it is
        # applied to a few columns at a time.
        for start in range(0, len(columns), _COUPLED_COLUMNS):
            block = slice(start, start + _COUPLED_COLUMNS)
            contrasts[block] = curvature.contrasts(columns[block].T).T * roots
        return gram(contrasts)

    def _times(self, rows: RowChunk, eta: Array, columns: Array, classes: Indices) -> Array:
        """Return the Hessian in eta times the direction in which each variable moves eta."""
        curvature = self._curvature(rows, eta)
        if self._is_diagonal(curvature):
            return (columns * curvature.diagonal.astype(columns.dtype))[:, None]
        return curvature.times(columns.T).T[:, None]

    def _is_diagonal(self, curvature: LossCurvature) -> bool:
        """Return whether the Hessian in eta is diagonal, or may be replaced by its diagonal bound.

        In Cox's model that bound is poor in only a few directions, if the rows are many.
        """
        return not curvature.couples or len(curvature.diagonal) > _ROWS_PER_COLUMN * self._p


class MultinomialLoss(GlmLoss):
    """The loss for K classes. A row's Hessian in eta is  diag(p) - p p',  for probabilities p."""

    def _residuals(self, rows: RowChunk, etas: Array) -> Array:
        return rows.family.residuals(rows.y, (etas + rows.offset.T).mT, rows.weights).mT

    def _probabilities(self, rows: RowChunk, eta: Array) -> Array:
        return rows.family.mean(eta.T + rows.offset).T

    def _gram(self, rows: RowChunk, eta: Array, columns: Array, classes: Indices) -> Array:
        probabilities = self._probabilities(rows, eta)
        factors = (np.sqrt(rows.weights) * probabilities).astype(columns.dtype)
        total = -gram(columns * factors[classes])
        for k, probability in enumerate(probabilities):
            members = np.flatnonzero(classes == k)
            variances = np.maximum(probability * (1 - probability), SMALLEST_VARIANCE)
            roots = np.sqrt(rows.weights * variances).astype(columns.dtype)
            total[np.ix_(members, members)] = gram(columns[members] * roots)
        return total

    def _times(self, rows: RowChunk, eta: Array, columns: Array, classes: Indices) -> Array:
        probabilities = self._probabilities(rows, eta).astype(columns.dtype)
        scaled = columns * (rows.weights.astype(columns.dtype) * probabilities)[classes]
        indicators = np.eye(self._classes, dtype=columns.dtype)[classes, :, None]
        return scaled[:, None] * (indicators - probabilities)


def _predictors(X: Array, coefficients: Array) -> Array:
    """Return  X b + intercept  for each point and class, in the precision of X."""
    points, classes, width = coefficients.shape
    rows = coefficients.astype(X.dtype, order="C").reshape(-1, width)
    etas = rows[:, :-1] @ X.T
    etas += rows[:, -1:]
    return etas.reshape(points, classes, -1)


def _products(X: Array, residuals: Array) -> Array:
    """Return the products of the residuals with each column of X, and with a column of ones."""
    points, classes, n = residuals.shape
    rows = residuals.astype(X.dtype, copy=False).reshape(-1, n)
    products = np.empty((X.shape[1] + 1, len(rows)), X.dtype)
    np.matmul(X.T, rows.T, out=products[:-1])
    products[-1] = rows.sum(axis=1)
    return products.reshape(-1, points, classes)


def _by_variable(total: Array) -> Array:
    """Give the sum of the chunks' products a row for each point."""
    return total.transpose(1, 0, 2).reshape(total.shape[1], -1)


def _with_ones(X: Array, columns: Indices) -> Array:
    """Return these columns of X as rows. The column after X's last is the intercept's."""
    if not X.shape[1]:
        return np.ones((len(columns), len(X)), X.dtype)
    rows: Array = X.T[np.minimum(columns, X.shape[1] - 1)]
    rows[columns == X.shape[1]] = 1.0
    return rows
