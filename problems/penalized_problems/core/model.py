"""The data of a regression as cvxpy expressions."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]


class Model:
    """Coefficients `beta` and what depends on them.

    `ones` is the column of a free intercept, or None where centring has removed it. `glm` is a
    family's name and the offset.
    """

    def __init__(
        self,
        X: Any,
        y: Array,
        weights: Array | None = None,
        ones: Array | None = None,
        glm: tuple[str, Array] | None = None,
    ) -> None:
        self.X, self.y, self.weights, self.ones = X, y, weights, ones
        self.glm = glm
        self.beta = cp.Variable(X.shape[1], name="beta")
        self.intercept = None if ones is None else cp.Variable(1, name="intercept")
        self._definitions: list[cp.Constraint] = []

    @cached_property
    def fitted(self) -> cp.Expression:
        linear = self.X @ self.beta
        return (
            linear
            if self.ones is None or self.intercept is None
            else linear + self.ones[:, None] @ self.intercept
        )

    @property
    def typical_coefficient(self) -> float:
        """The size at which one coefficient alone would account for a good part of y."""
        columns = np.sqrt((self.X * self.X).sum(axis=0).max())
        return float(np.linalg.norm(self.y) / columns / 10) if columns and self.y.any() else 1.0

    @property
    def residual(self) -> cp.Expression:
        return self.y - self.fitted

    @property
    def loss(self) -> cp.Expression:
        """The negative log-likelihood: for the Gaussian family, half the sum of squares."""
        if self.glm is not None:
            eta = self.fitted + self.glm[1]
            cumulant = {"binomial": cp.logistic, "poisson": cp.exp}[self.glm[0]]
            terms = cumulant(eta) - cp.multiply(self.y, eta)
            return cp.sum(terms) if self.weights is None else self.weights @ terms
        if self.weights is None:
            return cp.sum_squares(self.residual) / 2
        return self.weights @ cp.square(self.residual) / 2

    @cached_property
    def covariances(self) -> cp.Expression:
        """X'r. The residual gets a variable of its own, so that X'X is never formed."""
        r = cp.Variable(len(self.y), name="residual")
        self._definitions.append(r == self.residual)
        weighted = r if self.weights is None else cp.multiply(self.weights, r)
        if self.ones is not None:
            self._definitions.append(self.ones @ weighted == 0)
        return self.X.T @ weighted

    def minimize(self, objective: cp.Expression, subject_to: list[cp.Constraint]) -> cp.Problem:
        return cp.Problem(cp.Minimize(objective), [*subject_to, *self._definitions])
