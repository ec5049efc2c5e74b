"""The convex problems that stand behind methods which are not convex themselves."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Array, Concave, Convex, Mask, Model, Penalized
from .core.forms import Form
from .elastic_net import ElasticNet
from .group_lasso import GroupLasso


def tangent(method: Concave, beta: Array, lam: float) -> ElasticNet | GroupLasso:
    """The weighted problem, at lam = 1, whose penalty touches the concave one at beta.

    beta is stationary exactly when it solves this problem.
    """
    sizes = method.sizes(len(beta))
    weights = method.slope(sizes.of(beta), lam * sizes.weights)[sizes.pools]
    if len(weights) == len(beta):
        return ElasticNet(l2=method.ridge, weights=weights[sizes.blocks])
    return GroupLasso(sizes.blocks, weights)


@dataclass(frozen=True, eq=False, repr=False)
class Targeted(Penalized):
    """minimise  loss + lam * targets'b  over the moving columns, the others staying at `anchor`

    At lam = 1, the solution's moving columns have the covariances X'r = targets.
    """

    targets: Array
    moving: Mask
    anchor: Array

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return (self.targets * self.moving) @ beta

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        still = np.flatnonzero(~self.moving)
        return [beta[still] == self.anchor[still]] if len(still) else []


@dataclass(frozen=True, eq=False, repr=False)
class OfForm(Convex):
    """The problem that a form stands for."""

    shape: Form

    def declare(self, model: Model, lam: cp.Expression) -> cp.Problem:
        return self.shape.declare(model, lam)

    def structure(self, p: int) -> Form:
        return self.shape
