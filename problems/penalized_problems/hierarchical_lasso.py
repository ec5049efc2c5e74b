from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Penalized
from .generalized_lasso import pair_rows


@dataclass(frozen=True, eq=False, repr=False)
class HierarchicalLasso(Penalized):
    """minimise  loss + lam * (sum_j max(|a_j|, sum_k |t_jk|) + sum_(j<k) |t_jk|)

    over main effects a and interactions t. The columns of X are the main effects. The products of
    their centred values are added as columns "j:k", at `predict` too. An interaction makes its main
    effects free up to its own size, so it brings them in with it (strong hierarchy).

    Bien, Taylor and Tibshirani (2013), A lasso for hierarchical interactions, with their a+ and a-
    minimised out.
    """

    interacts = True

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        mains = int(np.sqrt(2 * beta.size))  # there are m (m + 1) / 2 columns
        if mains == 1:
            return cp.norm1(beta)
        parents = pair_rows(np.column_stack(np.triu_indices(mains, 1)), mains, second=1.0)
        a, t = cp.abs(beta[:mains]), cp.abs(beta[mains:])
        return cp.sum(cp.maximum(a, parents.T @ t)) + cp.sum(t)
