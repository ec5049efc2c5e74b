from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from .core import Penalized, checks, per_column
from .group_lasso import GroupLasso


@dataclass(frozen=True, eq=False, repr=False)
class SparseGroupLasso(Penalized):
    """minimise  loss + lam * (l1_ratio * |b|_1 + (1 - l1_ratio) * sum_g w_g |b_g|_2)

    `groups` and `weights` are as for `GroupLasso`.

    Simon, Friedman, Hastie and Tibshirani (2013), A sparse-group lasso.
    """

    groups: Any = per_column(None)
    l1_ratio: float = 0.5
    weights: Any = None

    def check(self) -> None:
        checks.number("l1_ratio", self.l1_ratio, 0, 1)
        checks.early_weights(self.weights)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        grouped = GroupLasso(self.groups, self.weights).regularizer(beta)
        terms = (self.l1_ratio, cp.norm1(beta)), (1 - self.l1_ratio, grouped)
        return sum(share * term for share, term in terms if share > 0)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return GroupLasso(self.groups, self.weights).feasible_set(beta)
