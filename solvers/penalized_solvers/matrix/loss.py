"""The smooth part of the problem. Arrays over the observations have a row for each response."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Matrix
from ..tolerances import SMALLEST_VARIANCE


class Likelihood(Protocol):
    """Squared error, or else the multinomial. The last axis runs over the responses."""

    @property
    def is_squares(self) -> bool: ...

    def mean(self, eta: Array) -> Array: ...

    def loss(self, y: Array, eta: Array) -> Array: ...


class Columns(NamedTuple):
    """Columns of the design, one to a row. Sparse ones have yet to lose  means * ones."""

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

    def fit(self, coefs: Array) -> Array:
        """From a row of coefficients for each response."""
        if self.means is None:
            return coefs @ self.values
        return (self.values.T @ coefs.T).T - np.outer(coefs @ self.means, self.ones)

    def scores(self, residuals: Array) -> Array:
        """A row for each column."""
        scores = self.values @ residuals.T
        if self.means is None:
            return scores
        return scores - np.outer(self.means, residuals @ self.ones)


class Curvature(NamedTuple):
    """For each observation, its weight times the identity, or times  diag(shares) - shares^2."""

    weights: Array
    shares: Array | None

    def times(self, moves: Array) -> Array:
        if self.shares is not None:
            moves = self.shares * (moves - (self.shares * moves).sum(axis=0))
        return moves * self.weights

    def typical(self, count: int) -> Array:
        """For each response, the mean of its diagonal entries."""
        if self.shares is None:
            return np.ones(count)
        variances = np.maximum(self.shares * (1 - self.shares), SMALLEST_VARIANCE)
        return variances @ self.weights / self.weights.sum()

    def gram(self, columns: Array, rows: Indices, responses: Indices) -> Array:
        """The Hessian in the coefficients of these `rows` of `columns`, for these responses."""
        rooted = columns * np.sqrt(self.weights)
        if self.shares is None:
            return (rooted @ rooted.T)[rows][:, rows] * (responses[:, None] == responses)
        shared = rooted[rows] * self.shares[responses]
        gram = -(shared @ shared.T)
        for k, shares in enumerate(self.shares):
            own = np.flatnonzero(responses == k)
            part = rooted[rows[own]] * np.sqrt(shares * (1 - shares))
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

    def eta(self, beta: Array) -> Array:
        coefs = beta.reshape(-1, len(self.Y))
        used = np.flatnonzero(coefs.any(axis=1))
        return self.columns.take(used).fit(coefs[used].T) + self.offset

    def value(self, eta: Array) -> float:
        return float(self.weights @ self.family.loss(self.Y.T, eta.T))

    def derivatives(self, eta: Array) -> tuple[Array, Curvature]:
        """The scores, row after row, and the curvature."""
        mean = self.family.mean(eta.T).T
        scores = self.columns.scores((self.Y - mean) * self.weights).ravel()
        return scores, Curvature(self.weights, None if self.family.is_squares else mean)
