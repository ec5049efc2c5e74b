"""The logarithmic penalty, which lies between the lasso and best-subset selection."""

from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks
from .core.limited import WithLimits


@dataclass(frozen=True, eq=False, repr=False)
class LogPenalty(WithLimits, Concave):
    """minimise  loss + lam * sum_j log(1 + |b_j| / epsilon)

    Friedman (2012), Fast sparse regression and classification. This is the concave half of his
    generalized elastic net, with epsilon = psi / (1 - psi).

    The problem is not convex, so a fit is certified as stationary.

    Parameters
    ----------
    epsilon : float, default 1
        The magnitude below which the penalty is nearly linear. It must be positive.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If epsilon is not a positive, finite number.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.LogPenalty(1.0), None, [3.25, 0.5], lam=1).coef.round(3)
    array([3., 0.])
    """

    epsilon: float = 1.0

    degree = 0.0

    def check(self) -> None:
        checks.number("epsilon", self.epsilon, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        return lam * np.log1p(sizes / self.epsilon)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return lam / (self.epsilon + sizes)
