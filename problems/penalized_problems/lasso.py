"""The lasso, with optional weights, signs and bounds."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Mask, Penalized, checks
from .core.arrays import PerColumn
from .core.forms import Boxed
from .core.limited import Limited, limit, penalty_weights


@dataclass(frozen=True, eq=False, repr=False)
class Lasso(Limited, Penalized):
    """minimise  |y - X b|^2 / 2 + lam * sum_j w_j |b_j|

    Tibshirani (1996), Regression shrinkage and selection via the lasso.

    Parameters
    ----------
    weights : array-like, mapping or Adaptive, optional
        The weight w_j of each column, in order, or a mapping from some column names. The default is
        1. A weight of 0 leaves a coefficient unpenalised, and inf excludes it. `Adaptive` learns
        the weights.
    positive : bool, default False
        Require b >= 0.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, on the original scale of X: one number for all, one for each
        column, or a mapping from some column names. They need not enclose zero.

    Raises
    ------
    InputError
        If a weight is negative, a lower bound exceeds its upper bound, or a setting has the wrong
        type.

    Examples
    --------
    With X=None, which is the identity, the lasso is soft thresholding.

    >>> import penalized as pz
    >>> pz.solve(pz.Lasso(), None, [5, 1], lam=2).coef.round(3)
    array([3., 0.])
    """

    weights: PerColumn = penalty_weights()
    positive: bool = False
    lower: PerColumn = limit(-np.inf)
    upper: PerColumn = limit(np.inf)

    def check(self) -> None:
        checks.early_weights(self.weights)

    @property
    def degree(self) -> float:
        # `Adaptive` weights scale as |b|^-power, which lowers the degree of the penalty.
        return 1.0 - getattr(self.weights, "power", 0.0)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return cp.norm1(beta) if self.weights is None else self._form(beta.size).norm(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self._form(beta.size).constraints(beta)

    def structure(self, p: int) -> L1 | Boxed:
        return self._form(p)

    def _form(self, p: int) -> L1 | Boxed:
        weights = checks.penalty_weights("weights", self.weights, p)
        return self._within_limits(L1(weights, bool(self.positive)))


def lasso_on(columns: Mask, weight: float = 1.0) -> Lasso:
    """Return the lasso restricted to some columns. With weight 0 it is their unpenalised fit."""
    return Lasso(np.where(columns, weight, np.inf))
