"""The minimax concave penalty (MCP), alone and with a ridge term."""

from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks
from .core.limited import WithLimits


@dataclass(frozen=True, eq=False, repr=False)
class Mcp(WithLimits, Concave):
    """minimise  loss + sum_j P(|b_j|),  where P(0) = 0 and  P'(t) = max(lam - t / gamma, 0)

    Zhang (2010), Nearly unbiased variable selection under minimax concave penalty.

    The problem is not convex, so a fit is certified as stationary.

    Parameters
    ----------
    gamma : float, default 3
        Coefficients beyond gamma * lam are not shrunk. It must exceed 1. As it grows, the method
        tends to the lasso.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not a finite number greater than 1.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Mcp(3.0), None, [5, 2, 0.5], lam=1).coef.round(3)
    array([5. , 1.5, 0. ])
    """

    gamma: float = 3.0

    def check(self) -> None:
        checks.number("gamma", self.gamma, 1, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        # `sizes` are the magnitudes |b_j|. P is constant beyond gamma * lam.
        t = np.minimum(sizes, self.gamma * lam)
        return lam * t - t**2 / (2 * self.gamma)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return (lam - sizes / self.gamma).clip(0)


@dataclass(frozen=True, eq=False, repr=False)
class Mnet(Mcp):
    """minimise  loss + sum_j P(|b_j|) + l2 / 2 * |b|^2,  with the P of `Mcp`

    Huang, Breheny, Lee, Ma and Zhang (2016), The Mnet method for variable selection.

    Parameters
    ----------
    gamma : float, default 3
        As for `Mcp`. It must exceed 1.
    l2 : float, default 0.1
        The ridge penalty, at least 0.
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
    >>> pz.solve(pz.Mnet(l2=0.25), None, [5, 0.5], lam=1).coef.round(3)
    array([4., 0.])
    """

    l2: float = 0.1

    def check(self) -> None:
        super().check()
        checks.number("l2", self.l2)

    @property
    def ridge(self) -> float:
        return float(self.l2)
