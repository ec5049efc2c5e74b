"""The smooth loss of a matrix B of coefficients: squared error, or the multinomial likelihood.

For observation i, with the weight w_i, the Hessian in its linear predictors is w_i I for squared
error, and  w_i (diag(p_i) - p_i p_i')  for class probabilities p_i. Arrays over the observations
have a row for each response.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Matrix
from ...linalg import blocked
from ...tolerances import SMALLEST_VARIANCE

#: For a product of more than _SMALL_PRODUCT multiplications, BLAS repacks the design. With few
#: responses that costs more than the product itself. So the product is taken in slices, unless
#: these would have fewer than _NARROWEST columns.
_SMALL_PRODUCT, _NARROWEST = 250_000, 8
_NO_ONES = np.empty(0)


class TransposedDesign(NamedTuple):
    """Columns of the design, one in each row of `values`.

    Sparse columns are centred implicitly: they stand for  values - outer(means, ones).
    """

    values: Matrix
    means: Array | None = None
    ones: Array = _NO_ONES

    @property
    def is_dense(self) -> bool:
        return self.means is None

    def take(self, which: Indices) -> "TransposedDesign":
        means = None if self.means is None else self.means[which]
        return TransposedDesign(self.values[which], means, self.ones)

    def dense(self) -> Array:
        if self.means is None:
            return self.values
        return self.values.toarray() - np.outer(self.means, self.ones)

    def _sliced(self, count: int) -> tuple[Array, int]:
        """Return the columns in equal slices for `count` responses, and where the rest begin."""
        m, n = self.values.shape
        width = _SMALL_PRODUCT // (n * count)
        slices = m // width if width >= _NARROWEST else 0
        return self.values[: slices * width].reshape(slices, width, n), slices * width

    def fit(self, coefs: Array) -> Array:
        """Return (X B)', where B = `coefs` has a row for each column."""
        if self.means is not None:
            return (self.values.T @ coefs).T - np.outer(self.means @ coefs, self.ones)
        slices, n_sliced = self._sliced(coefs.shape[1])
        out = coefs[n_sliced:].T @ self.values[n_sliced:]
        if n_sliced:
            parts = coefs[:n_sliced].reshape(len(slices), -1, coefs.shape[1])
            out += (parts.swapaxes(1, 2) @ slices).sum(0)
        return out

    def correlations(self, residuals: Array) -> Array:
        """Return X'R, where R' = `residuals` has a row for each response."""
        if self.means is not None:
            return self.values @ residuals.T - np.outer(self.means, residuals @ self.ones)
        slices, n_sliced = self._sliced(len(residuals))
        out = np.empty((len(self.values), len(residuals)), residuals.dtype)
        np.matmul(
            slices, residuals.T, out=out[:n_sliced].reshape(*slices.shape[:2], len(residuals))
        )
        np.matmul(self.values[n_sliced:], residuals.T, out=out[n_sliced:])
        return out


class ResponseFamily(Protocol):
    """Squared error, or else the multinomial.

    The last axis of each array runs over the responses.
    """

    @property
    def is_squares(self) -> bool: ...

    def mean(self, eta: Array) -> Array: ...

    def loss(self, y: Array, eta: Array) -> Array: ...


class MatrixCurvature(NamedTuple):
    """The Hessian in the linear predictors. `probabilities` is None for squared error."""

    weights: Array
    probabilities: Array | None

    def times(self, eta_change: Array) -> Array:
        """Return the Hessian's product with a change in eta, leaving out the rows' weights."""
        if self.probabilities is None:
            return eta_change
        return self.probabilities * (eta_change - (self.probabilities * eta_change).sum(axis=0))

    def _variances(self, probabilities: Array) -> Array:
        """Return p (1 - p), with 1 - p as the sum of the other classes, which does not cancel."""
        return probabilities * ((1 - np.eye(len(probabilities))) @ probabilities)

    def mean_diagonal(self, count: int) -> Array:
        """Return the weighted mean of the Hessian's diagonal, for each of `count` responses."""
        if self.probabilities is None:
            return np.ones(count)
        variances = np.maximum(self._variances(self.probabilities), SMALLEST_VARIANCE)
        return variances @ self.weights / self.weights.sum()

    def gram(self, columns: Array, rows: Indices, responses: Indices) -> Array:
        """Return the Hessian in some entries of B, where entry k is B[rows[k], responses[k]]."""
        scaled_columns = columns * np.sqrt(self.weights)
        if self.probabilities is None:
            return blocked.gram(scaled_columns)[rows][:, rows] * (responses[:, None] == responses)
        weighted = scaled_columns[rows] * self.probabilities[responses]
        gram = -blocked.gram(weighted)
        for k, variances in enumerate(self._variances(self.probabilities)):
            of_class = np.flatnonzero(responses == k)
            part = scaled_columns[rows[of_class]] * np.sqrt(variances)
            gram[np.ix_(of_class, of_class)] = blocked.gram(part)
        return gram


@dataclass(frozen=True)
class MatrixLoss:
    """The loss  weights @ family.loss(Y, X B + offset).

    With an intercept, X ends with a column of ones, so that the intercepts are the last row of B.
    """

    columns: TransposedDesign
    Y: Array
    weights: Array
    offset: Array
    family: ResponseFamily
    has_intercept: bool
    norms: Array  #: The columns' norms, weighted by the rows' weights.
    noise: Array  #: For each column, the rounding error of its correlations.

    @classmethod
    def of(
        cls,
        design: tuple[Matrix, Array | None, Array | None],
        rows: tuple[Array, Array, Array],
        family: ResponseFamily,
        has_intercept: bool,
        norms: Array,
        noise: float,
    ) -> "MatrixLoss":
        """Build the loss from `design` = (X, a, means) and `rows` = (Y, weights, offset).

        A sparse X stands for  X - outer(a, means).  `noise` is the rounding error of a correlation
        with a column of unit norm.
        """
        X, ones_column, means = design
        Y, weights, offset = rows
        ones = np.ones((int(has_intercept), len(Y)))
        if sparse.issparse(X):
            values = sparse.vstack([X.T, sparse.csr_array(ones)], format="csr")
            if ones_column is None or means is None:
                ones_column, means = np.zeros(X.shape[0]), np.zeros(X.shape[1])
            columns = TransposedDesign(values, np.append(means, np.zeros(len(ones))), ones_column)
        else:
            columns = TransposedDesign(
                np.ascontiguousarray(np.vstack([X.T, ones]) if has_intercept else X.T)
            )
        norms = np.append(norms, np.sqrt(ones @ weights))
        Y, offset = np.ascontiguousarray(Y.T), np.ascontiguousarray(offset.T)
        return cls(columns, Y, weights, offset, family, has_intercept, norms, noise * norms)

    @cached_property
    def safe_norms(self) -> Array:
        return np.where(self.norms > 0, self.norms, 1.0)

    @cached_property
    def single_precision(self) -> TransposedDesign:
        """The dense columns as float32, times the square roots of the weights, at unit norm."""
        values = self.columns.values * np.sqrt(self.weights)
        return TransposedDesign(
            np.divide(values, self.safe_norms[:, None], out=values).astype(np.float32)
        )

    def eta_change(self, step: Array) -> Array:
        """Return the change in the linear predictor that a step in the flattened B makes."""
        coefs = step.reshape(-1, len(self.Y))
        moving_rows = np.flatnonzero(np.abs(coefs) @ np.ones(len(self.Y)))
        return self.columns.take(moving_rows).fit(coefs[moving_rows])

    def value(self, eta: Array) -> float:
        return float(self.weights @ self.family.loss(self.Y.T, eta.T))

    def derivatives(self, eta: Array) -> tuple[Array, MatrixCurvature]:
        """Return minus the gradient in the flattened B, and the curvature."""
        mean = self.family.mean(eta.T).T
        correlations = self.columns.correlations((self.Y - mean) * self.weights).ravel()
        return correlations, MatrixCurvature(self.weights, None if self.family.is_squares else mean)
