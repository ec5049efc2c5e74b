"""OSCAR, the octagonal shrinkage and clustering algorithm for regression."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import L1, Penalized, SortedL1, checks


@dataclass(frozen=True, eq=False, repr=False)
class Oscar(Penalized):
    """minimise  |y - X b|^2 / 2 + lam * (|b|_1 + psi * sum_(j<k) max(|b_j|, |b_k|))

    Bondell and Reich (2008), Simultaneous regression shrinkage, variable selection, and supervised
    clustering of predictors with OSCAR.

    Correlated columns get coefficients of exactly equal magnitude; see `Fit.clusters`.

    Parameters
    ----------
    psi : float
        The weight of the pairwise term, at least 0. With 0 this is the lasso.

    Raises
    ------
    InputError
        If psi is negative or is not a finite number.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Oscar(1.0), None, [5, 4.5], lam=1).coef.round(3)
    array([3.25, 3.25])
    """

    psi: float

    def check(self) -> None:
        checks.number("psi", self.psi)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        if self.psi == 0 or beta.size == 1:
            return cp.norm1(beta)
        magnitudes = cp.abs(beta)
        j, k = np.triu_indices(beta.size, 1)
        return cp.sum(magnitudes) + self.psi * cp.sum(cp.maximum(magnitudes[j], magnitudes[k]))

    def structure(self, p: int) -> SortedL1 | L1:
        # The i-th largest coefficient is the maximum of the p - i pairs with smaller ones.
        return SortedL1(1 + self.psi * np.arange(p)[::-1]) if self.psi else L1(np.ones(p))
