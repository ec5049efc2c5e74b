"""The group lasso, which selects whole groups of columns."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from .core import Groups, InputError, Model, Penalized, checks, per_column
from .core.arrays import PerColumn, PerGroup
from .core.forms import Boxed
from .core.forms.base import times
from .core.limited import WithLimits


def weighted_groups(groups: PerColumn, weights: PerGroup, p: int) -> Groups:
    """Return the form for these labels and weights. The default weight is sqrt(group size)."""
    numbers, labels = checks.group_numbers(groups, p)
    if weights is None:
        return Groups(numbers, np.sqrt(np.bincount(numbers)))
    if hasattr(weights, "keys"):
        for key in set(weights.keys()) - set(labels):
            raise InputError(f"weights names {key!r}, but the group labels are {labels}")
        defaults = np.sqrt(np.bincount(numbers))
        weights = [weights.get(*pair) for pair in zip(labels, defaults, strict=True)]
    return Groups(numbers, checks.penalty_weights("weights", weights, len(labels), of="group"))


@dataclass(frozen=True, eq=False, repr=False)
class GroupLasso(WithLimits, Penalized):
    """minimise  |y - X b|^2 / 2 + lam * sum_g w_g |b_g|_2

    With `l2` or `l1_ratio` it is the group elastic net, whose penalty is one of

        lam * sum_g w_g |b_g|_2 + l2 / 2 * |b|^2,
        lam * (l1_ratio * sum_g w_g |b_g|_2 + (1 - l1_ratio) / 2 * |b|^2).

    Yuan and Lin (2006), Model selection and estimation in regression with grouped variables.

    Columns are standardised one by one; groups are not orthonormalised.

    Parameters
    ----------
    groups : array-like or mapping, optional
        A group label for each column, in order or by column name. By default the indicators of each
        categorical column are a group.
    weights : array-like or mapping, optional
        The weight of each group, in sorted order of the labels or as a mapping from some labels.
        The default is the square root of the group's size. 0 and inf act as for `Lasso`.
    l2 : float, default 0
        A fixed ridge penalty, at least 0. The weights do not apply to it.
    l1_ratio : float, default 1
        The mixing parameter of glmnet and adelie, from 0 (ridge) to 1 (group lasso).
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If a weight is negative or is not a number, or both `l2` and `l1_ratio` are given.

    Examples
    --------
    >>> import penalized as pz
    >>> method = pz.GroupLasso(["a", "a", "b"], weights=[1, 1])
    >>> pz.solve(method, None, [6, 8, 1], lam=5).coef.round(3)
    array([3., 4., 0.])
    """

    groups: PerColumn = per_column(None)
    weights: PerGroup = None
    l2: float = 0.0
    l1_ratio: float = 1.0

    def check(self) -> None:
        checks.early_weights(self.weights)
        has_l2 = checks.number("l2", self.l2) > 0
        if checks.number("l1_ratio", self.l1_ratio, 0, 1) < 1 and has_l2:
            raise InputError("GroupLasso takes l2 or l1_ratio, but not both")

    @property
    def degree(self) -> float:
        return 2.0 if self.l1_ratio == 0 else 1.0

    def misfit(self, model: Model) -> cp.Expression:
        return model.loss + self.l2 / 2 * cp.sum_squares(model.beta) if self.l2 else model.loss

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        norms = weighted_groups(self.groups, self.weights, beta.size).norm(beta)
        if self.l1_ratio == 1:
            return norms
        return self.l1_ratio * norms + (1 - self.l1_ratio) / 2 * cp.sum_squares(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return self._form(beta.size).constraints(beta)

    def structure(self, p: int) -> Groups | Boxed:
        return self._form(p)

    def _form(self, p: int) -> Groups | Boxed:
        form = weighted_groups(self.groups, self.weights, p)
        ratio = float(self.l1_ratio)
        weights = times(form.weights, ratio)
        form = replace(form, weights=weights, ridge=float(self.l2), ridge_slope=1 - ratio)
        return self._within_limits(form)
