"""The elastic net: the lasso with a ridge term."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, InputError, Model, Penalized, checks
from .core.arrays import PerColumn
from .core.forms import Boxed
from .core.limited import Limited, limit, penalty_weights
from .lasso import Lasso


@dataclass(frozen=True, eq=False, repr=False)
class ElasticNet(Limited, Penalized):
    """minimise  |y - X b|^2 / 2 + lam * |b|_1 + l2 / 2 * |b|^2

    or, in glmnet's form, whose path is not piecewise linear,

        |y - X b|^2 / 2 + lam * (l1_ratio * |b|_1 + (1 - l1_ratio) / 2 * |b|^2).

    Zou and Hastie (2005), Regularization and variable selection via the elastic net.

    Parameters
    ----------
    l2 : float, optional
        The fixed ridge penalty of the first form, at least 0. Give either this or `l1_ratio`.
    l1_ratio : float, optional
        The mixing parameter of the second form, from 0 (ridge) to 1 (lasso).
    rescale : bool, default False
        Report (1 + l2) * b, Zou and Hastie's correction for double shrinkage. It needs `l2`.
    weights : array-like, mapping or Adaptive, optional
        As for `Lasso`. They apply to the l1 term only.
    positive : bool, default False
        Require b >= 0.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.

    Raises
    ------
    InputError
        If a setting has the wrong type or is outside its range, or both or neither of `l2` and
        `l1_ratio` are given.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.ElasticNet(l2=0.5), None, [5, 1], lam=2).coef.round(3)
    array([2., 0.])
    """

    l2: float | None = None
    l1_ratio: float | None = None
    rescale: bool = False
    weights: PerColumn = penalty_weights()
    positive: bool = False
    lower: PerColumn = limit(-np.inf)
    upper: PerColumn = limit(np.inf)

    def check(self) -> None:
        if (self.l2 is None) == (self.l1_ratio is None):
            raise InputError("ElasticNet needs exactly one of l2 and l1_ratio")
        if self.l2 is None:
            checks.number("l1_ratio", self.l1_ratio, 0, 1)
        else:
            checks.number("l2", self.l2)
        if checks.flag("rescale", self.rescale) and self.l2 is None:
            raise InputError("rescale=True needs a fixed l2, not l1_ratio")
        checks.early_weights(self.weights)

    @property
    def inflation(self) -> float:
        return 1.0 + (self.l2 or 0.0) if self.rescale else 1.0

    @property
    def degree(self) -> float:
        return 2.0 if self.l1_ratio == 0 else Lasso(self.weights).degree

    def misfit(self, model: Model) -> cp.Expression:
        return model.loss + self.l2 / 2 * cp.sum_squares(model.beta) if self.l2 else model.loss

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        l1 = Lasso(self.weights).regularizer(beta)
        if self.l1_ratio is None or self.l1_ratio == 1:
            return l1
        return self.l1_ratio * l1 + (1 - self.l1_ratio) / 2 * cp.sum_squares(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        weights = checks.penalty_weights("weights", self.weights, beta.size)
        return self._within_limits(L1(weights, bool(self.positive))).constraints(beta)

    def structure(self, p: int) -> L1 | Boxed:
        ratio = 1.0 if self.l1_ratio is None else float(self.l1_ratio)
        weights = checks.penalty_weights("weights", self.weights, p)
        weights[np.isfinite(weights)] *= ratio
        form = L1(weights, bool(self.positive), float(self.l2 or 0.0), 1 - ratio)
        return self._within_limits(form)
