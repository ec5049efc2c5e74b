"""Ridge regression."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Mask, Penalized


@dataclass(frozen=True, eq=False, repr=False)
class Ridge(Penalized):
    """minimise  loss + lam / 2 * |b|^2

    Hoerl and Kennard (1970), Ridge regression.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Ridge(), None, [6, 2], lam=1).coef.round(3)
    array([3., 1.])
    """

    degree = 2.0

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return cp.sum_squares(beta) / 2

    def structure(self, p: int) -> L1:
        return L1(np.zeros(p), ridge_slope=1.0)


@dataclass(frozen=True, eq=False, repr=False)
class RestrictedRidge(Penalized):
    """Ridge regression on the `allowed` columns, with lam multiplied by `factor`."""

    allowed: Mask
    factor: float

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return self.factor * cp.sum_squares(beta) / 2

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self.structure(beta.size).constraints(beta)

    def structure(self, p: int) -> L1:
        return L1(np.where(self.allowed, 0.0, np.inf), ridge_slope=self.factor)
