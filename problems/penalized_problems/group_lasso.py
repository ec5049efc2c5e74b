"""The group lasso, which selects whole groups of columns."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Groups, InputError, Penalized, checks, per_column
from .core.arrays import PerColumn, PerGroup


def weighted_groups(groups: PerColumn, weights: PerGroup, p: int) -> Groups:
    """Return the form for these labels and weights. The default weight is sqrt(group size)."""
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

    Yuan and Lin (2006), Model selection and estimation in regression with grouped variables.

    Columns are standardised one by one; groups are not orthonormalised.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    weights : array-like or mapping, optional
        The weight of each group, in sorted order of the labels or as a mapping from labels. The
        default is the square root of the group's size. 0 and inf act as for `Lasso`.

    Raises
    ------
    InputError
        If a weight is negative or is not a number.

    Examples
    --------
    >>> import penalized as pz
    >>> method = pz.GroupLasso(["a", "a", "b"], weights=[1, 1])
    >>> pz.solve(method, None, [6, 8, 1], lam=5).coef.round(3)
    array([3., 4., 0.])
    """

    groups: PerColumn = per_column(None)
    weights: PerGroup = None

    def check(self) -> None:
        checks.early_weights(self.weights)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return weighted_groups(self.groups, self.weights, beta.size).norm(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return weighted_groups(self.groups, self.weights, beta.size).constraints(beta)

    def structure(self, p: int) -> Groups:
        return weighted_groups(self.groups, self.weights, p)
