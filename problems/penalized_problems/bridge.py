"""Bridge regression, whose penalty is a power of each coefficient's magnitude."""

from dataclasses import dataclass
from fractions import Fraction

import cvxpy as cp
import numpy as np

from .core import Array, Concave, InputError, Penalized, checks
from .core.limited import WithLimits


def has_exact_soc_form(power: float) -> bool:
    """Return whether a few second-order cones give this power exactly, without power cones."""
    return float(Fraction(power).limit_denominator(4)) == power


@dataclass(frozen=True, eq=False, repr=False)
class Bridge(Penalized):
    """minimise  loss + lam * sum_j |b_j|^gamma,  for gamma >= 1

    Frank and Friedman (1993), A statistical view of some chemometrics regression tools.

    Parameters
    ----------
    gamma : float, default 1.5
        The exponent, at least 1. With 1 this is the lasso, and with 2 it is `Ridge` at twice the
        lam. For gamma < 1, use `ConcaveBridge`.

    Raises
    ------
    InputError
        If gamma is not a finite number of at least 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Bridge(1.5), None, [7, 2.5], lam=1).coef.round(3)
    array([4., 1.])
    """

    gamma: float = 1.5

    def check(self) -> None:
        if checks.number("gamma", self.gamma, strict=True) < 1:
            raise InputError(f"gamma={self.gamma} is not convex: use ConcaveBridge for it")

    @property
    def degree(self) -> float:
        return self.gamma

    def regularizer(self, beta: cp.Expression) -> cp.Expression:
        if self.gamma in (1, 2):
            return cp.norm1(beta) if self.gamma == 1 else cp.sum_squares(beta)
        # With approx=True cvxpy uses second-order cones, which are exact for these powers.
        return cp.sum(cp.power(cp.abs(beta), self.gamma, approx=has_exact_soc_form(self.gamma)))


@dataclass(frozen=True, eq=False, repr=False)
class ConcaveBridge(WithLimits, Concave):
    """minimise  loss + lam * sum_j |b_j|^gamma,  for 0 < gamma < 1

    Knight and Fu (2000), Asymptotics for lasso-type estimators.

    The problem is not convex, so a fit is certified as stationary. Zero is always a local minimum,
    so the solver starts at each lam from a ridge fit with a small penalty.

    Parameters
    ----------
    gamma : float, default 0.5
        The exponent, strictly between 0 and 1.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not strictly between 0 and 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.ConcaveBridge(0.5), None, [4.25, 0.5], lam=1).coef.round(3)
    array([4., 0.])
    """

    gamma: float = 0.5

    def check(self) -> None:
        checks.number("gamma", self.gamma, 0, 1, strict=True)

    @property
    def degree(self) -> float:
        return self.gamma

    def value(self, sizes: Array, lam: Array) -> Array:
        return lam * sizes**self.gamma

    def slope(self, sizes: Array, lam: Array) -> Array:
        with np.errstate(divide="ignore"):
            return lam * self.gamma * np.where(lam > 0, sizes, 1.0) ** (self.gamma - 1)
