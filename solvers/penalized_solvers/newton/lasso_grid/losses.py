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
from ...tolerances import SMALLEST_VARIANCE
from ..descent.problem import LossCurvature
from .design import DesignChunk

#: With more rows than this for each column, Cox's Hessian in eta is replaced by its diagonal bound.
_ROWS_PER_COLUMN = 8


class ExactEvaluation(NamedTuple):
    """The correlations at some points, in double precision. Each array has a row for each point."""

    betas: Array
    correlations: Array
    #: These have an array for each chunk of rows. They are kept only if estimates will need them.
    etas: Sequence[Array] = ()
    residuals: Sequence[Array] = ()
    #: The points that are still of interest. The arrays are too large to copy when one drops out.
    points: Indices | slice = slice(None)

    def take(self, is_kept: Mask) -> "ExactEvaluation":
        if is_kept.all():
            return self
        return self._replace(points=np.arange(len(self.betas))[self.points][is_kept])


class BatchLoss(Protocol):
    """What `LassoGrid` needs of a smooth convex loss. `betas` has a row for each point."""

    #: Whether the Hessian is the same everywhere.
    is_quadratic: bool
    #: Whether estimates, prices and Hessians are computed in single precision.
    is_single: bool

    def leave_single_precision(self) -> None:
        """Compute everything in double precision from now on."""

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        """Compute the correlations of these variables in double precision."""

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        """Return the same correlations, by their change from those of `near` if that is given."""

    def price(self, variables: Indices, betas: Array) -> Array:
        """Return estimates of the correlations of all variables."""

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        """Choose the point at which `hessian_rows` takes the Hessian."""

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        """Return the Hessian's rows for the `new` variables, and its columns for `variables`."""


class GramLoss:
    """|y - X b|^2 / 2,  given only X'X and X'y."""

    is_quadratic, is_single = True, False

    def __init__(self, gram: Array, products: Array) -> None:
        self._gram, self._products = gram, products

    def leave_single_precision(self) -> None:
        """This loss never uses it."""

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        return ExactEvaluation(betas, self.estimate(variables, betas, None))

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        return self.price(variables, betas)[:, variables]

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._products - betas @ self._gram[variables]

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        """The Hessian is the same everywhere."""

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        return self._gram[new].take(variables, axis=1)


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

    Each chunk is used for both products with X while it is still in the processor's cache. A method
    that takes `k` works on the chunk of that number.
    """

    def __init__(self, chunks: Sequence[RowChunk], is_quadratic: bool, is_single: bool) -> None:
        self.is_quadratic = is_quadratic
        self._chunks = chunks
        self._designs = [DesignChunk(rows.X) for rows in chunks]
        self._has_offset = any(rows.offset.any() for rows in chunks)
        self._all_variables = np.arange((chunks[0].X.shape[1] + 1) * chunks[0].y[0].size)
        #: For each chunk, the product of the Hessian in eta with some variables' columns.
        self._hessians: list[Callable[[Indices], Array]] = []
        self._use_precision(is_single)

    def leave_single_precision(self) -> None:
        if self.is_single:
            self._use_precision(False)

    def _use_precision(self, is_single: bool) -> None:
        self.is_single = is_single
        threads.each(lambda design: design.use_precision(is_single), self._designs)

    def evaluate(self, variables: Indices, betas: Array) -> ExactEvaluation:
        etas: list[Array] = [np.empty(0)] * len(self._chunks)
        residuals = etas.copy()

        def of_chunk(k: int) -> Array:
            etas[k] = self._predictors(k, variables, betas, is_exact=True)
            residuals[k] = self._residuals(k, etas[k])
            return self._products(k, variables, residuals[k], is_exact=True)

        return ExactEvaluation(betas, self._total(of_chunk), etas, residuals)

    def estimate(self, variables: Indices, betas: Array, near: ExactEvaluation | None) -> Array:
        if near is None:
            return self._rough(variables, betas, variables).astype(float)
        steps = betas - near.betas[near.points]

        def of_chunk(k: int) -> Array:
            etas = near.etas[k][near.points] + self._times(k, variables, steps)
            changes = self._residuals(k, etas)
            changes -= near.residuals[k][near.points]
            return self._products(k, variables, changes)

        return near.correlations[near.points] + self._total(of_chunk)

    def price(self, variables: Indices, betas: Array) -> Array:
        return self._rough(variables, betas, self._all_variables)

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        def of_chunk(k: int) -> Callable[[Indices], Array]:
            return self._hessian_at(k, self._predictors(k, variables, beta[None])[0])

        self._hessians = threads.each(of_chunk, range(len(self._chunks)))

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        return self._total(lambda k: self._products(k, variables, self._hessians[k](new)))

    def _rough(self, variables: Indices, betas: Array, wanted: Indices) -> Array:
        """Return the correlations of the `wanted` variables, in the working precision."""

        def of_chunk(k: int) -> Array:
            residuals = self._residuals(k, self._predictors(k, variables, betas))
            return self._products(k, wanted, residuals)

        return self._total(of_chunk)

    def _total(self, of_chunk: Callable[[int], Array]) -> Array:
        return threads.total(of_chunk, range(len(self._chunks)))

    def _predictors(
        self, k: int, variables: Indices, betas: Array, is_exact: bool = False
    ) -> Array:
        etas = self._times(k, variables, betas, is_exact)
        if self._has_offset:
            etas += self._chunks[k].offset.T
        return etas

    def _times(self, k: int, variables: Indices, betas: Array, is_exact: bool = False) -> Array:
        """Return  X b + intercept  for each point."""
        return self._designs[k].times(betas, variables, is_exact)

    def _products(
        self, k: int, variables: Indices, vectors: Array, is_exact: bool = False
    ) -> Array:
        """Apply the transpose of `_times` to each vector."""
        return self._designs[k].products(vectors, variables, is_exact)

    def _residuals(self, k: int, etas: Array) -> Array:
        """Return minus the gradient in eta, for each point."""
        rows = self._chunks[k]
        return rows.family.residuals(rows.y, etas, rows.weights)

    def _hessian_at(self, k: int, eta: Array) -> Callable[[Indices], Array]:
        """Return the function that applies the Hessian in eta to some variables' columns."""
        rows, design = self._chunks[k], self._designs[k]
        curvature = rows.family.curvature(
            rows.y, eta.astype(float), rows.weights, SMALLEST_VARIANCE
        )
        # Cox's Hessian couples the rows. If they are many, its diagonal bound is poor in only a few
        # directions, and is much cheaper.
        if curvature.couples and len(rows.X) <= _ROWS_PER_COLUMN * rows.X.shape[1]:
            return lambda variables: curvature.times(design.take(variables).T).T
        diagonal = curvature.diagonal.astype(eta.dtype)
        return lambda variables: design.take(variables) * diagonal


class MultinomialLoss(GlmLoss):
    """The loss for K classes. A row's Hessian in eta is  diag(p) - p p',  for probabilities p.

    Arrays of linear predictors and of residuals have the shape (points, classes, rows).
    """

    def _times(self, k: int, variables: Indices, betas: Array, is_exact: bool = False) -> Array:
        design = self._designs[k]
        by_class = [
            design.times(betas.take(members, axis=1), columns, is_exact)
            for members, columns in self._by_class(variables)
        ]
        return np.stack(by_class, axis=1)

    def _products(
        self, k: int, variables: Indices, vectors: Array, is_exact: bool = False
    ) -> Array:
        dtype = np.float32 if self.is_single and not is_exact else np.float64
        products = np.empty((len(vectors), len(variables)), dtype)
        for label, (members, columns) in enumerate(self._by_class(variables)):
            products[:, members] = self._designs[k].products(vectors[:, label], columns, is_exact)
        return products

    def _by_class(self, variables: Indices) -> list[tuple[Indices, Indices]]:
        """Return for each class the places of its variables, and their columns of X."""
        count = self._chunks[0].y.shape[1]
        columns, classes = np.divmod(variables, count)
        members = [(classes == label).nonzero()[0] for label in range(count)]
        return [(places, columns[places]) for places in members]

    def _residuals(self, k: int, etas: Array) -> Array:
        return super()._residuals(k, etas.mT).mT

    def _hessian_at(self, k: int, eta: Array) -> Callable[[Indices], Array]:
        rows, design = self._chunks[k], self._designs[k]
        probabilities = rows.family.mean(eta.T).T
        variances = np.maximum(probabilities * (1 - probabilities), SMALLEST_VARIANCE)
        variances = (rows.weights * variances).astype(eta.dtype)
        factors = (np.sqrt(rows.weights) * probabilities).astype(eta.dtype)

        def times(variables: Indices) -> Array:
            columns, classes = np.divmod(variables, len(eta))
            taken = design.take(columns)
            products = (taken * factors[classes])[:, None] * -factors
            products[np.arange(len(variables)), classes] = taken * variances[classes]
            return products

        return times
