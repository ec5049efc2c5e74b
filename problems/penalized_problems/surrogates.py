"""Convex subproblems, by which methods that are not convex are solved and checked."""

from collections.abc import Hashable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .composite import Terms
from .core import Array, Concave, Convex, Mask, Model, Penalized, trees
from .core.forms import Form
from .elastic_net import ElasticNet
from .group_lasso import GroupLasso


def tangent(method: Concave, beta: Array, lam: float) -> ElasticNet | GroupLasso:
    """Return the local linear approximation (LLA) of a concave penalty at beta.

    It is a weighted lasso or group lasso, to be solved at lam = 1, whose weights are the slopes of
    the penalty at beta. beta is stationary exactly when it solves this problem. See Zou and Li
    (2008), One-step sparse estimates in nonconcave penalized likelihood models.
    """
    if (box := method._box(len(beta))) is not None:
        beta = beta.clip(*box)  # At zero the slope may be infinite, though the bounds exclude zero.
    grouping = method.sizes(len(beta))
    weights = method.slope(grouping.of(beta), lam * grouping.weights)[grouping.pools]
    if len(weights) == len(beta):  # Each block is one column, so its norm is |b_j|.
        return method._limiting(ElasticNet(l2=method.ridge, weights=weights[grouping.blocks]))
    return method._limiting(GroupLasso(grouping.blocks, weights, l2=method.ridge))


@dataclass(frozen=True, eq=False, repr=False)
class WeightedTerms(Penalized):
    """minimise  loss + l2 / 2 * |b|^2 + lam * sum_k weights_k term_k(b)

    This is the local linear approximation of a `Composite`. An infinite weight holds its term at
    zero. The other weights are the entries of the cvxpy Parameter, so that all rounds of the
    approximation share one compiled problem.
    """

    terms: Terms
    weights: Array
    l2: float = 0.0

    def parameter(self, lam: float) -> Array:
        return lam * np.where(np.isinf(self.weights), 0.0, self.weights)

    @property
    def form(self) -> Hashable:
        return self.terms, np.isinf(self.weights).tobytes(), self.l2

    def _terms_and_constraints(
        self, beta: cp.Expression
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return the vector of all the terms, and the constraints, in these coefficients."""
        place = trees.substituter({id(self.terms.beta): beta})
        vector = cp.hstack(list(map(place, self.terms.vectors)))
        constraints = list(map(place, self.terms.constraints))
        if len(held := np.flatnonzero(np.isinf(self.weights))):
            constraints.append(vector[held] <= 0)
        return vector, constraints

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return self.parameter(1.0) @ self._terms_and_constraints(beta)[0]

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self._terms_and_constraints(beta)[1]

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        vector, constraints = self._terms_and_constraints(model.beta)
        objective = model.loss + lam @ vector
        if self.l2:
            objective += self.l2 / 2 * cp.sum_squares(model.beta)
        return model.minimize(objective, constraints)

    def __repr__(self) -> str:
        return "the tangent of the concave penalty"


@dataclass(frozen=True, eq=False, repr=False)
class Targeted(Penalized):
    """minimise  loss + lam * targets'b  over the `moving` columns, the others staying at `anchor`

    At lam = 1, the optimality conditions say that the moving columns have the correlations
    X'r = targets. So a point of a method that is defined by such equations, as least angle
    regression is, can be found by a convex solver.
    """

    targets: Array
    moving: Mask
    anchor: Array

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return (self.targets * self.moving) @ beta

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        fixed_columns = np.flatnonzero(~self.moving)
        return [beta[fixed_columns] == self.anchor[fixed_columns]] if len(fixed_columns) else []


@dataclass(frozen=True, eq=False, repr=False)
class OfForm(Convex):
    """The method whose problem is that of a given penalty form, `shape`."""

    shape: Form

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return self.shape.declare(model, lam)

    def structure(self, p: int) -> Form:
        return self.shape
