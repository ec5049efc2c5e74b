"""The part of a loss that comes from one chunk of rows, for each kind of family.

`betas` has a row for each point, and a column for each of the given `variables`. A result is in the
chunk's working precision, unless it is called exact. A chunk is used for both products with X while
it is still in the processor's cache.

`losses` sums the chunks, for the proximal quasi-Newton method that `batch` states and cites.
"""

from typing import Protocol

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...tolerances import SMALLEST_VARIANCE
from ..descent.problem import LossCurvature
from .design import DesignChunk

#: What a chunk keeps of an exact evaluation. The last two axes of each array are points and rows.
Kept = tuple[Array, ...]
#: With more rows than this for each column, Cox's Hessian in eta is replaced by its diagonal bound.
#: That is much cheaper, and is then poor in only a few directions.
_ROWS_PER_COLUMN = 8
#: Beyond this a probability is 1 to rounding error, and the odds' square would overflow.
_LARGEST_LOG_ODDS = 40.0


class BatchFamily(Protocol):
    """A smooth convex function of the linear predictor eta."""

    def residuals(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return minus the gradient, for each of several linear predictors."""

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float) -> LossCurvature:
        """Return the derivatives at eta, with no row's variance below `floor`."""


class RowChunk:
    """Any family's loss of  eta = X b + intercept + offset,  on some rows."""

    is_quadratic = False

    def __init__(
        self, X: Array, y: Array, weights: Array, offset: Array, family: BatchFamily
    ) -> None:
        self.design = DesignChunk(X)
        self.variable_count = (X.shape[1] + 1) * y[0].size
        self._y = y
        self._weights = weights
        self._offset = offset if offset.any() else None
        self._family = family
        self._is_tall = len(X) > _ROWS_PER_COLUMN * X.shape[1]

    def correlations(self, variables: Indices, betas: Array, wanted: Indices) -> Array:
        """Return the correlations of the `wanted` variables."""
        etas = self._predictors(variables, betas)
        return self.design.products(self._residuals(etas), wanted)

    def exact_correlations(self, variables: Indices, betas: Array) -> tuple[Array, Kept]:
        """Return the correlations in double precision, and what `changes` will need."""
        etas = self._predictors(variables, betas, is_exact=True)
        residuals = self._residuals(etas)
        return self.design.products(residuals, variables, is_exact=True), (etas, residuals)

    def changes(self, variables: Indices, steps: Array, kept: Kept) -> Array:
        """Return how the correlations change, in a short step from each exact evaluation.

        The rounding error is in proportion to the step.
        """
        etas, residuals = kept
        changes = self._residuals(etas + self.design.times(steps, variables))
        changes -= residuals
        return self.design.products(changes, variables)

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        """Choose the point at which `hessian_rows` takes the Hessian."""
        (eta,) = self._predictors(variables, beta[None])
        self._curvature = self._family.curvature(
            self._y, eta.astype(float), self._weights, SMALLEST_VARIANCE
        )

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        """Return the Hessian's rows for the `new` variables, and its columns for `variables`."""
        columns = self.design.take(new)
        if self._curvature.couples and not self._is_tall:
            columns = self._curvature.times(columns.T).T
        else:
            columns *= self._curvature.diagonal.astype(columns.dtype)
        return self.design.products(columns, variables)

    def _predictors(self, variables: Indices, betas: Array, is_exact: bool = False) -> Array:
        etas = self.design.times(betas, variables, is_exact)
        if self._offset is not None:
            etas += self._offset
        return etas

    def _residuals(self, etas: Array) -> Array:
        return self._family.residuals(self._y, etas, self._weights)


class SquaresChunk(RowChunk):
    """Least squares, whose residuals change by the same amount from every point."""

    is_quadratic = True

    def exact_correlations(self, variables: Indices, betas: Array) -> tuple[Array, Kept]:
        return super().exact_correlations(variables, betas)[0], ()

    def changes(self, variables: Indices, steps: Array, kept: Kept) -> Array:
        changes = self.design.times(steps, variables)
        changes *= -self._weights.astype(changes.dtype)
        return self.design.products(changes, variables)


class LogisticChunk(RowChunk):
    """Logistic regression, whose residuals' changes have a formula that is free of cancellation.

    So they need only single precision, which is quicker and takes less memory.
    """

    def exact_correlations(self, variables: Indices, betas: Array) -> tuple[Array, Kept]:
        correlations, (etas, _) = super().exact_correlations(variables, betas)
        return correlations, (np.exp(np.minimum(etas, _LARGEST_LOG_ODDS), dtype=np.float32),)

    def changes(self, variables: Indices, steps: Array, kept: Kept) -> Array:
        (odds,) = kept
        # The probability is 1 - 1 / (1 + odds), and the odds rise by odds * expm1(change of eta).
        rises = np.expm1(self.design.times(steps, variables))
        rises *= odds
        totals = 1 + odds
        rises /= totals * (totals + rises)
        rises *= -self._weights.astype(np.float32)
        return self.design.products(rises, variables)


class MultinomialChunk(RowChunk):
    """The loss for K classes, where variable j * K + k belongs to column j and class k.

    For a row's probabilities p, minus its gradient in eta is y - p, and its Hessian is
    diag(p) - p p'. Arrays of linear predictors and of probabilities are by class, point and row.
    """

    _last_split: tuple[Indices, list[tuple[Indices, Indices]]] | None = None

    def correlations(self, variables: Indices, betas: Array, wanted: Indices) -> Array:
        return self._products(self._residuals(self._probabilities(variables, betas)), wanted)

    def exact_correlations(self, variables: Indices, betas: Array) -> tuple[Array, Kept]:
        probabilities = self._probabilities(variables, betas, is_exact=True)
        products = self._products(self._residuals(probabilities), variables, is_exact=True)
        return products, (probabilities.astype(np.float32),)

    def changes(self, variables: Indices, steps: Array, kept: Kept) -> Array:
        (probabilities,) = kept
        changes = np.expm1(self._times(variables, steps))
        _to_residual_changes(changes, np.ascontiguousarray(probabilities), self._weights.copy())
        return self._products(changes, variables)

    def fix_hessian(self, variables: Indices, beta: Array) -> None:
        probabilities = self._probabilities(variables, beta[None])[:, 0]
        variances = np.maximum(probabilities * (1 - probabilities), SMALLEST_VARIANCE)
        self._variances = (self._weights * variances).astype(probabilities.dtype)
        self._factors = (np.sqrt(self._weights) * probabilities).astype(probabilities.dtype)

    def hessian_rows(self, new: Indices, variables: Indices) -> Array:
        new_columns, new_classes = np.divmod(new, len(self._factors))
        taken = self.design.take(new_columns)
        scaled = taken * self._factors[new_classes]
        rows = np.empty((len(new), len(variables)), taken.dtype)
        for label, (places, columns) in enumerate(self._by_class(variables)):
            vectors = scaled * -self._factors[label]
            is_same_class = new_classes == label
            vectors[is_same_class] = taken[is_same_class] * self._variances[label]
            rows[:, places] = self.design.products(vectors, columns)
        return rows

    def _probabilities(self, variables: Indices, betas: Array, is_exact: bool = False) -> Array:
        etas = self._times(variables, betas, is_exact)
        if self._offset is not None:
            etas += self._offset.T[:, None]
        etas -= etas.max(axis=0)
        odds = np.exp(etas, out=etas)
        odds /= odds.sum(axis=0)
        return odds

    def _residuals(self, probabilities: Array) -> Array:
        residuals = self._y.T.astype(probabilities.dtype)[:, None] - probabilities
        residuals *= self._weights.astype(probabilities.dtype)
        return residuals

    def _times(self, variables: Indices, betas: Array, is_exact: bool = False) -> Array:
        """Return  X b + intercept  for each class and point."""
        by_class = [
            self.design.times(betas.take(places, axis=1), columns, is_exact)
            for places, columns in self._by_class(variables)
        ]
        return np.array(by_class)

    def _products(self, vectors: Array, variables: Indices, is_exact: bool = False) -> Array:
        """Apply the transpose of `_times`."""
        products = np.empty((vectors.shape[1], len(variables)), vectors.dtype)
        for of_class, (places, columns) in zip(vectors, self._by_class(variables), strict=True):
            products[:, places] = self.design.products(of_class, columns, is_exact)
        return products

    def _by_class(self, variables: Indices) -> list[tuple[Indices, Indices]]:
        """Return for each class the places of its variables, and their columns of X."""
        if self._last_split is None or self._last_split[0] is not variables:
            columns, classes = np.divmod(variables, self._y.shape[1])
            members = [np.flatnonzero(classes == label) for label in range(self._y.shape[1])]
            self._last_split = variables, [(places, columns[places]) for places in members]
        return self._last_split[1]


@kernel
def _to_residual_changes(growths: Array, probabilities: Array, weights: Array) -> None:
    """Overwrite each  e = exp(change of eta) - 1  with the change of the weighted residual.

    With P = sum(p) and S = sum(p e) over the classes, p changes by  p (e P - S) / (P + S).  P would
    be 1 but for the rounding of p. Keeping it makes the error small beside the change itself.
    """
    classes, points, n = growths.shape
    for point in range(points):
        totals, sums = np.zeros(n), np.zeros(n)
        for k in range(classes):
            for i in range(n):
                totals[i] += probabilities[k, point, i]
                sums[i] += np.float64(probabilities[k, point, i]) * growths[k, point, i]
        for k in range(classes):
            for i in range(n):
                relative = (growths[k, point, i] * totals[i] - sums[i]) / (totals[i] + sums[i])
                growths[k, point, i] = -weights[i] * probabilities[k, point, i] * relative
