"""The data of a regression as cvxpy expressions."""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from .arrays import Array, Matrix
from .functions import Request, without_data
from .losses import GAUSSIAN, Family, family_named


class Model:
    """The coefficients of a regression, and the cvxpy expressions that depend on them.

    A method's `declare` and `misfit` hooks are given one. Users do not make their own.

    Parameters
    ----------
    X : array or sparse matrix of shape (n, p)
        The design, on the scale on which the penalty applies.
    y : array of shape (n,)
        The response.
    weights : array of shape (n,), optional
        The sample weights.
    ones : array of shape (n,), optional
        The column of a free intercept. It is None if there is none, or centring has removed it.
    glm : tuple of a family or its name and an offset, optional
        The default is least squares.
    known : array or expression of shape (n,), optional
        A further term of `fitted`.

    Attributes
    ----------
    beta : cvxpy.Variable of shape (p,)
        The coefficients.
    intercept : cvxpy.Variable of shape (1,), or None
        The coefficient of `ones`.

    Examples
    --------
    >>> model = Model(np.eye(2), np.array([3.0, 0.5]))
    >>> problem = model.minimize(model.loss + cp.norm1(model.beta), [])
    >>> round(float(problem.solve()), 3)
    2.625
    """

    def __init__(
        self,
        X: Matrix,
        y: Array,
        weights: Array | None = None,
        ones: Array | None = None,
        glm: tuple[Family | str, Array | float] | None = None,
        known: Array | cp.Expression | None = None,
    ) -> None:
        self.X = X
        self.y = y
        self.weights = weights
        self.ones = ones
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
        return _as_own_node(linear if self.known is None else linear + self.known)

    @property
    def typical_coefficient(self) -> float:
        """A scale for the coefficients: |y| / 10, divided by the largest norm of a column."""
        largest_norm = np.sqrt((self.X * self.X).sum(axis=0).max())
        if not (largest_norm and self.y.any()):
            return 1.0
        return float(np.linalg.norm(self.y) / largest_norm / 10)

    @cached_property
    def residual(self) -> cp.Expression:
        """The residual, y - `fitted`."""
        return _as_own_node(self.y - self.fitted)

    @cached_property
    def loss(self) -> cp.Expression:
        """The negative log-likelihood, which for least squares is half the sum of squares."""
        if self.glm is None:
            return GAUSSIAN.expression(self.y, self.fitted, self.weights)
        family, offset = self.glm
        return family_named(family).expression(self.y, self.fitted + offset, self.weights)

    @cached_property
    def covariances(self) -> cp.Expression:
        """The correlations X'W r, for the residual r and the sample weights W.

        The residual gets a Variable of its own, so that X'X is never formed.
        """
        r = self._residual
        self._definitions.append(r == self.residual)
        weighted = r if self.weights is None else cp.multiply(self.weights, r)
        if self.ones is not None:
            self._definitions.append(self.ones @ weighted == 0)
        return self.X.T @ weighted

    def _for_loss(self, request: Request) -> dict[str, Any]:
        """Return the arrays that a hook asks for, on the rows that this model has."""
        return without_data(request)

    def _for_penalty(self, request: Request) -> dict[str, Any]:
        """Return the arrays that a penalty or a constraint asks for."""
        return without_data(request)

    def names(self) -> dict[str, cp.Expression]:
        """Return the expressions made so far, by the names that error messages give them."""
        computed = vars(self).keys() & {"fitted", "residual", "loss", "covariances"}
        return {name: vars(self)[name] for name in computed}

    def minimize(self, objective: cp.Expression, subject_to: list[cp.Constraint]) -> cp.Problem:
        """Return the problem of minimising an objective, for a `declare` hook to return.

        Parameters
        ----------
        objective : cvxpy.Expression
            A convex scalar.
        subject_to : list of cvxpy.Constraint
            The constraints, which may be none.

        Returns
        -------
        cvxpy.Problem
            It also has the equations that define `covariances`, if those were used.
        """
        return cp.Problem(cp.Minimize(objective), [*subject_to, *self._definitions])


def _as_own_node(vector: cp.Expression) -> cp.Expression:
    """Wrap a vector in a node of its own, by which it can later be found in an expression.

    Without that, cvxpy would merge a sum into any larger sum that contains it.
    """
    return cp.reshape(vector, vector.shape, order="C")
