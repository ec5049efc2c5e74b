"""SLOPE, sorted l-one penalized estimation."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import special

from .core import L1, InputError, Penalized, SortedL1, checks
from .core.arrays import PerColumn


@dataclass(frozen=True, eq=False, repr=False)
class Slope(Penalized):
    """minimise  loss + lam * sum_i w_i |b|_(i),  with |b|_(1) >= |b|_(2) >= ...

    Bogdan, van den Berg, Sabatti, Su and Candes (2015), SLOPE: adaptive variable selection via
    convex optimization.

    Parameters
    ----------
    weights : array-like of shape (p,), optional
        The weights w_i, which must be nonnegative and must not increase.
    fdr : float, default 0.1
        Without `weights`, they are Benjamini and Hochberg's, Phi^-1(1 - fdr * i / 2p). For
        orthogonal columns, lam = sigma then controls the false discovery rate at `fdr`.

    Raises
    ------
    InputError
        If the weights are negative or increase, or fdr is not strictly between 0 and 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Slope([2, 1]), None, [5, 3], lam=1).coef.round(3)
    array([3., 2.])
    """

    weights: PerColumn = None
    fdr: float = 0.1

    def check(self) -> None:
        checks.number("fdr", self.fdr, 0, 1, strict=True)
        if self.weights is not None:
            weights = checks.penalty_weights("weights", self.weights)
            if not len(weights):
                raise InputError("weights must have one entry for each column")
            self._form(len(weights))

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        return self._form(beta.size).norm(beta)

    def feasible_set(self, beta: cp.Expression) -> list[cp.Constraint]:
        return [beta == 0] if np.isinf(self._form(beta.size).weights[0]) else []

    def structure(self, p: int) -> SortedL1 | L1:
        return self._form(p)

    def _form(self, p: int) -> SortedL1 | L1:
        if self.weights is None:
            return SortedL1(-special.ndtri(self.fdr * np.arange(1, p + 1) / (2 * p)))
        return SortedL1(self.weights).checked(p)
