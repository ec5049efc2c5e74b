"""The sparse-group lasso, which selects both groups and columns within them."""

from dataclasses import dataclass

import cvxpy as cp

from .core import Penalized, checks, per_column
from .core.arrays import PerColumn, PerGroup
from .core.limited import WithLimits
from .group_lasso import GroupLasso


@dataclass(frozen=True, eq=False, repr=False)
class SparseGroupLasso(WithLimits, Penalized):
    """minimise  loss + lam * (l1_ratio * |b|_1 + (1 - l1_ratio) * sum_g w_g |b_g|_2)

    Simon, Friedman, Hastie and Tibshirani (2013), A sparse-group lasso.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    l1_ratio : float, default 0.5
        The weight of the l1 term, from 0 (the group lasso) to 1 (the lasso).
    weights : array-like or mapping, optional
        The weight of each group, as for `GroupLasso`.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If a setting has the wrong type or is outside its range.

    Examples
    --------
    >>> import penalized as pz
    >>> method = pz.SparseGroupLasso([0, 0, 0], weights=[1])
    >>> pz.solve(method, None, [5, 0.5, 0.5], lam=2).coef.round(3)
    array([3., 0., 0.])
    """

    groups: PerColumn = per_column(None)
    l1_ratio: float = 0.5
    weights: PerGroup = None

    def check(self) -> None:
        checks.number("l1_ratio", self.l1_ratio, 0, 1)
        checks.early_weights(self.weights)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        grouped = GroupLasso(self.groups, self.weights).regularizer(beta)
        terms = (self.l1_ratio, cp.norm1(beta)), (1 - self.l1_ratio, grouped)
        return sum(weight * term for weight, term in terms if weight > 0)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self._limiting(GroupLasso(self.groups, self.weights)).feasible_set(beta)
