"""The data of a regression as cvxpy expressions."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from .arrays import Array
from .losses import GAUSSIAN, Family, family_named


class Model:
    """Coefficients `beta` and what depends on them.

    `ones` is the column of a free intercept, or None where centring has removed it. `glm` is a
    family, or its name, and its offset. `known` is a further part of `fitted`.
    """

    def __init__(
        self,
        X: Any,
        y: Array,
        weights: Array | None = None,
        ones: Array | None = None,
        glm: tuple[Family | str, Array] | None = None,
        known: Array | cp.Expression | None = None,
    ) -> None:
        self.X, self.y, self.weights, self.ones = X, y, weights, ones
        self.glm, self.known = glm, known
        self.beta = cp.Variable(X.shape[1], name="beta")
        self.intercept = None if ones is None else cp.Variable(1, name="intercept")
        self._residual = cp.Variable(len(y), name="residual")
        self._definitions: list[cp.Constraint] = []

    @cached_property
    def fitted(self) -> cp.Expression:
        """The linear predictor, on the scale of `y`."""
        linear = self.X @ self.beta
        if self.ones is not None and self.intercept is not None:
            linear = linear + self.ones[:, None] @ self.intercept
        return _whole(linear if self.known is None else linear + self.known)

    @property
    def typical_coefficient(self) -> float:
        """The size at which one coefficient alone would account for a good part of y."""
        columns = np.sqrt((self.X * self.X).sum(axis=0).max())
        return float(np.linalg.norm(self.y) / columns / 10) if columns and self.y.any() else 1.0

    @cached_property
    def residual(self) -> cp.Expression:
        return _whole(self.y - self.fitted)

    @cached_property
    def loss(self) -> cp.Expression:
        """The negative log-likelihood: for the Gaussian family, half the sum of squares."""
        if self.glm is None:
            return GAUSSIAN.expression(self.y, self.fitted, self.weights)
        family, offset = self.glm
        return family_named(family).expression(self.y, self.fitted + offset, self.weights)

    @cached_property
    def covariances(self) -> cp.Expression:
        """X'r. The residual gets a variable of its own, so that X'X is never formed."""
        r = self._residual
        self._definitions.append(r == self.residual)
        weighted = r if self.weights is None else cp.multiply(self.weights, r)
        if self.ones is not None:
            self._definitions.append(self.ones @ weighted == 0)
        return self.X.T @ weighted

    def names(self) -> dict[str, cp.Expression]:
        """The expressions that have been made so far, to print in place of their data."""
        made = vars(self).keys() & {"fitted", "residual", "loss", "covariances"}
        return {name: vars(self)[name] for name in made}

    def minimize(self, objective: cp.Expression, subject_to: list[cp.Constraint]) -> cp.Problem:
        return cp.Problem(cp.Minimize(objective), [*subject_to, *self._definitions])


def _whole(vector: cp.Expression) -> cp.Expression:
    """A node that can be found again in a larger expression. cvxpy merges a sum into the next."""
    return cp.reshape(vector, vector.shape, order="C")
