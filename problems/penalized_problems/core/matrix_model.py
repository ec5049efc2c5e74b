"""The model of a family whose coefficients are a matrix."""

from functools import cached_property

import cvxpy as cp

from .arrays import Array, Matrix
from .losses import Family
from .model import Model


class MatrixModel(Model):
    """A `Model` for a p by K matrix of coefficients, with K intercepts.

    `beta` is that matrix, flattened row after row.
    """

    def __init__(
        self,
        X: Matrix,
        y: Array,
        weights: Array | None,
        ones: Array | None,
        glm: tuple[Family, Array | float],
        known: cp.Expression | None = None,
    ) -> None:
        super().__init__(X, y, weights, ones, glm, known)
        self.beta = cp.Variable(X.shape[1] * y.shape[1], name="beta")
        self.intercept = None if ones is None else cp.Variable(y.shape[1], name="intercept")

    @cached_property
    def fitted(self) -> cp.Expression:
        count = self.y.shape[1]
        linear = self.X @ cp.reshape(self.beta, (self.X.shape[1], count), order="C")
        if self.known is not None:
            linear = linear + self.known
        if self.ones is None or self.intercept is None:
            return linear
        return linear + self.ones[:, None] @ cp.reshape(self.intercept, (1, count), order="C")
