"""The smooth part of the problem. Arrays over the observations have a row for each response."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ...common import Array, Indices, Matrix
from ...tolerances import SMALLEST_VARIANCE

#: BLAS repacks the design for a larger product than this, which costs more than so thin a product
#: does. So it is taken in slices, unless they would be narrower than this.
_SMALL_PRODUCT, _NARROWEST = 250_000, 8


class Columns(NamedTuple):
    """Columns of the design, one to a row. Sparse ones have yet to lose  outer(means, ones)."""

    values: Matrix
    means: Array | None = None
    ones: Any = None

    def take(self, which: Indices) -> "Columns":
        means = None if self.means is None else self.means[which]
        return Columns(self.values[which], means, self.ones)

    def dense(self) -> Array:
        if self.means is None:
            return self.values
        return self.values.toarray() - np.outer(self.means, self.ones)

    def _sliced(self, count: int) -> tuple[Array, int]:
        """Equal slices, and the first column that is left over."""
        m, n = self.values.shape
        width = _SMALL_PRODUCT // (n * count)
        slices = m // width if width >= _NARROWEST else 0
        return self.values[: slices * width].reshape(slices, width, n), slices * width

    def fit(self, coefs: Array) -> Array:
        """From a row of coefficients for each column, a row for each response."""
        if self.means is not None:
            return (self.values.T @ coefs).T - np.outer(self.means @ coefs, self.ones)
        slices, rest = self._sliced(coefs.shape[1])
        out = coefs[rest:].T @ self.values[rest:]
        if rest:
            parts = coefs[:rest].reshape(len(slices), -1, coefs.shape[1])
            out += (parts.swapaxes(1, 2) @ slices).sum(0)
        return out

    def scores(self, residuals: Array) -> Array:
        """From a row for each response, a row for each column."""
        if self.means is not None:
            return self.values @ residuals.T - np.outer(self.means, residuals @ self.ones)
        slices, rest = self._sliced(len(residuals))
        out = np.empty((len(self.values), len(residuals)), residuals.dtype)
        np.matmul(slices, residuals.T, out=out[:rest].reshape(*slices.shape[:2], len(residuals)))
        np.matmul(self.values[rest:], residuals.T, out=out[rest:])
        return out


class Likelihood(Protocol):
    """Squared error, or else the multinomial. The last axis runs over the responses."""

    @property
    def is_squares(self) -> bool: ...

    def mean(self, eta: Array) -> Array: ...

    def loss(self, y: Array, eta: Array) -> Array: ...


class Curvature(NamedTuple):
    """For each observation, its weight times the identity, or times  diag(shares) - shares^2."""

    weights: Array
    shares: Array | None

    def mixed(self, moves: Array) -> Array:
        """Its product, without the weights."""
        if self.shares is None:
            return moves
        return self.shares * (moves - (self.shares * moves).sum(axis=0))

    def _variances(self, shares: Array) -> Array:
        """The other classes' shares are added up, since one less this one's may be all rounding."""
        return shares * ((1 - np.eye(len(shares))) @ shares)

    def typical(self, count: int) -> Array:
        """For each response, the mean of its diagonal entries."""
        if self.shares is None:
            return np.ones(count)
        variances = np.maximum(self._variances(self.shares), SMALLEST_VARIANCE)
        return variances @ self.weights / self.weights.sum()

    def gram(self, columns: Array, rows: Indices, responses: Indices) -> Array:
        """The Hessian in the coefficients of these `rows` of `columns`, for these responses."""
        rooted = columns * np.sqrt(self.weights)
        if self.shares is None:
            return (rooted @ rooted.T)[rows][:, rows] * (responses[:, None] == responses)
        shared = rooted[rows] * self.shares[responses]
        gram = -(shared @ shared.T)
        for k, variances in enumerate(self._variances(self.shares)):
            own = np.flatnonzero(responses == k)
            part = rooted[rows[own]] * np.sqrt(variances)
            gram[np.ix_(own, own)] = part @ part.T
        return gram


@dataclass(frozen=True)
class MatrixLoss:
    """weights @ family.loss(Y, X B + levels + offset). The levels are B's last row."""

    columns: Columns
    Y: Array
    weights: Array
    offset: Array
    family: Likelihood
    intercept: bool
    norms: Array  #: of the columns, with the weights
    noise: Array  #: for each column, the rounding error of its scores

    @classmethod
    def of(
        cls,
        design: tuple[Matrix, Array | None, Array | None],
        rows: tuple[Array, Array, Array],
        family: Likelihood,
        intercept: bool,
        norms: Array,
        noise: float,
    ) -> "MatrixLoss":
        """From X - outer(a, means) as (X, a, means), and from (Y, weights, offset).

        `noise` is that of a column of unit norm.
        """
        (X, along, means), (Y, weights, offset) = design, rows
        ones = np.ones((int(intercept), len(Y)))
        if sparse.issparse(X):
            values = sparse.vstack([X.T, sparse.csr_array(ones)], format="csr")
            if along is None or means is None:
                along, means = np.zeros(X.shape[0]), np.zeros(X.shape[1])
            columns = Columns(values, np.append(means, np.zeros(len(ones))), along)
        else:
            columns = Columns(np.ascontiguousarray(np.vstack([X.T, ones]) if intercept else X.T))
        norms = np.append(norms, np.sqrt(ones @ weights))
        Y, offset = np.ascontiguousarray(Y.T), np.ascontiguousarray(offset.T)
        return cls(columns, Y, weights, offset, family, intercept, norms, noise * norms)

    @cached_property
    def units(self) -> Array:
        return np.where(self.norms > 0, self.norms, 1.0)

    @cached_property
    def rough(self) -> Columns:
        """Dense columns in single precision, with the roots of the weights, and of unit norm."""
        values = self.columns.values * np.sqrt(self.weights)
        return Columns(np.divide(values, self.units[:, None], out=values).astype(np.float32))

    def moves(self, step: Array) -> Array:
        """What a step does to the linear predictor."""
        coefs = step.reshape(-1, len(self.Y))
        used = np.flatnonzero(np.abs(coefs) @ np.ones(len(self.Y)))
        return self.columns.take(used).fit(coefs[used])

    def value(self, eta: Array) -> float:
        return float(self.weights @ self.family.loss(self.Y.T, eta.T))

    def derivatives(self, eta: Array) -> tuple[Array, Curvature]:
        """The scores, row after row, and the curvature."""
        mean = self.family.mean(eta.T).T
        scores = self.columns.scores((self.Y - mean) * self.weights).ravel()
        return scores, Curvature(self.weights, None if self.family.is_squares else mean)
