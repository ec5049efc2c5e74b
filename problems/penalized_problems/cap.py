"""The composite absolute penalties (CAP) family, for groups that may overlap."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np

from .bridge import has_exact_soc_form
from .core import InputError, Penalized, checks
from .core.arrays import ColumnLists, Indices, PerGroup
from .core.limited import WithLimits


@dataclass(frozen=True, eq=False, repr=False)
class Cap(WithLimits, Penalized):
    """minimise  loss + lam * sum_g (w_g |b_g|_q)^gamma

    Zhao, Rocha and Yu (2009), The composite absolute penalties family for grouped and hierarchical
    variable selection.

    The path is exact if gamma is 1 and every q is 1 or inf.

    Parameters
    ----------
    groups : list of lists of column positions or names
        The groups, which may overlap. A column that is in none is not penalised.
    q : float or array-like, default inf
        The norm within a group: at least 1, or inf. Give one for all groups or one for each.
    weights : array-like, optional
        The weight w_g of each group. The default is 1. 0 and inf act as for `Lasso`.
    gamma : float, default 1
        The exponent on each group's norm, at least 1.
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
    >>> pz.solve(pz.Cap([[0, 1], [2]]), None, [5, 4, 1], lam=3).coef.round(3)
    array([3., 3., 0.])
    """

    groups: ColumnLists = field(metadata={"column_lists": True})
    q: PerGroup = np.inf
    weights: PerGroup = None
    gamma: float = 1.0

    def check(self) -> None:
        checks.number("gamma", self.gamma, 1)
        checks.early_weights(self.weights)
        for q in np.ravel(self.q).tolist():
            if q != np.inf:
                checks.number("q", q, 1)

    @property
    def degree(self) -> float:
        return self.gamma

    def _groups(self, p: int) -> list[tuple[float, Indices, float]]:
        """Return the weight, the columns and the q of each group."""
        groups = checks.column_lists("groups", self.groups, p)
        weights = checks.penalty_weights("weights", self.weights, len(groups), of="group")
        if not groups or np.size(self.q) not in (1, len(groups)):
            raise InputError("Cap needs groups, with a weight and a q for each")
        return list(zip(weights, groups, np.broadcast_to(self.q, len(groups)), strict=True))

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        excluded = [beta[members] == 0 for w, members, _ in self._groups(beta.size) if np.isinf(w)]
        return excluded + self._limit_constraints(beta)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        penalised_groups = [
            (w, members, q) for w, members, q in self._groups(beta.size) if 0 < w < np.inf
        ]
        if not penalised_groups:
            return cp.Constant(0.0)
        norms = cp.hstack(
            [w * _norm(beta[members], float(q)) for w, members, q in penalised_groups]
        )
        if self.gamma == 1:
            return cp.sum(norms)
        # With approx=True cvxpy uses second-order cones, which are exact for these powers.
        return cp.sum(cp.power(norms, self.gamma, approx=has_exact_soc_form(self.gamma)))


def _norm(part: cp.Expression, q: float) -> cp.Expression:
    if q == np.inf or part.size == 1:
        return cp.norm_inf(part)
    return cp.norm1(part) if q == 1 else cp.pnorm(part, q, approx=has_exact_soc_form(q))
