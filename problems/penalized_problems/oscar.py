from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Penalized, SortedL1, checks


@dataclass(frozen=True, eq=False, repr=False)
class Oscar(Penalized):
    """minimise  |y - X b|^2 / 2 + lam * (|b|_1 + psi * sum_(j<k) max(|b_j|, |b_k|))

    Correlated columns get coefficients of exactly equal size; see `Fit.clusters`.

    Bondell and Reich (2008), Simultaneous regression shrinkage, variable selection, and
    supervised clustering of predictors with OSCAR.
    """

    psi: float

    def check(self) -> None:
        checks.number("psi", self.psi)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        if self.psi == 0 or beta.size == 1:
            return cp.norm1(beta)
        size = cp.abs(beta)
        j, k = np.triu_indices(beta.size, 1)
        return cp.sum(size) + self.psi * cp.sum(cp.maximum(size[j], size[k]))

    def structure(self, p: int) -> SortedL1 | L1:
        # The i-th largest coefficient is the maximum of the p - i pairs with smaller ones.
        return SortedL1(1 + self.psi * np.arange(p)[::-1]) if self.psi else L1(np.ones(p))
