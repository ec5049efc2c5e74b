"""A mixture of the l1 and the l-infinity norms."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .core import Penalized, SortedL1, checks


@dataclass(frozen=True, eq=False, repr=False)
class L1Linf(Penalized):
    """minimise  loss + lam * ((1 - psi) * |b|_1 + psi * |b|_inf)

    Wu, Shen and Geyer (2009), Adaptive regularization using the entire solution surface.

    Parameters
    ----------
    psi : float, default 0.5
        The weight of the l-infinity norm, from 0 (the lasso) to 1.

    Raises
    ------
    InputError
        If psi is not between 0 and 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.L1Linf(0.5), None, [5, 2], lam=2).coef.round(3)
    array([3., 1.])
    """

    psi: float = 0.5

    def check(self) -> None:
        checks.number("psi", self.psi, 0, 1)

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return (1 - self.psi) * cp.norm1(beta) + self.psi * cp.norm_inf(beta)

    def structure(self, p: int) -> SortedL1:
        # The largest magnitude is in both norms, so its weight is (1 - psi) + psi.
        return SortedL1(np.append(1.0, np.full(p - 1, 1.0 - self.psi)))
