from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .core import Groups, InputError, Penalized, checks, per_column


def weighted_groups(groups: Any, weights: Any, p: int) -> Groups:
    """Number the groups, and weight them by sqrt(size) unless told otherwise."""
    numbers, labels = checks.group_numbers(groups, p)
    if weights is None:
        return Groups(numbers, np.sqrt(np.bincount(numbers)))
    if hasattr(weights, "keys"):
        if set(weights.keys()) != set(labels):
            raise InputError(f"weights must have exactly the group labels {labels} as its keys")
        weights = [weights[label] for label in labels]
    return Groups(numbers, checks.penalty_weights("weights", weights, len(labels), of="group"))


@dataclass(frozen=True, eq=False, repr=False)
class GroupLasso(Penalized):
    """minimise  |y - X b|^2 / 2 + lam * sum_g w_g |b_g|_2

    Columns are standardised one by one; groups are not orthonormalised.

    Yuan and Lin (2006), Model selection and estimation in regression with grouped variables.

    Parameters
    ----------
    groups : a label for each column, or a mapping from column names to labels
        By default the indicators of each categorical column are a group.
    weights : one for each group in sorted order of the labels, or a mapping from labels, optional
        The default is the square root of the group's size. 0 and inf act as for `Lasso`.
    """

    groups: Any = per_column(None)
    weights: Any = None

    def check(self) -> None:
        checks.early_weights(self.weights)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return weighted_groups(self.groups, self.weights, beta.size).norm(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return weighted_groups(self.groups, self.weights, beta.size).constraints(beta)

    def structure(self, p: int) -> Groups:
        return weighted_groups(self.groups, self.weights, p)
