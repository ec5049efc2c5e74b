"""The lasso for all pairwise interactions, under strong hierarchy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Penalized
from .generalized_lasso import pair_rows


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalLasso(Penalized):
    """minimise  loss + lam * (sum_j max(|a_j|, sum_k |t_jk|) + sum_(j<k) |t_jk|)

    over main effects a and interactions t.

    Bien, Taylor and Tibshirani (2013), A lasso for hierarchical interactions, with their a+ and a-
    minimised out.

    The columns of X are the main effects. The products of their centred values are added as columns
    named "j:k", in `predict` too. Once an interaction is nonzero, its main effects cost nothing
    more up to its magnitude, so they enter with it. This is strong hierarchy.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [6, 0, -2, -4]  # 3 x1 + 2 x2 + x1 x2
    >>> pz.solve(pz.HierarchicalLasso(), X, y, lam=1).coef.round(3)
    array([2.5, 1.5, 0.5])
    """

    interacts = True

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        n_main = int(np.sqrt(2 * beta.size))  # there are m (m + 1) / 2 columns
        if n_main == 1:
            return cp.norm1(beta)
        parents = pair_rows(np.column_stack(np.triu_indices(n_main, 1)), n_main, second=1.0)
        main_effects = cp.abs(beta[:n_main])
        interactions = cp.abs(beta[n_main:])
        return cp.sum(cp.maximum(main_effects, parents.T @ interactions)) + cp.sum(interactions)
