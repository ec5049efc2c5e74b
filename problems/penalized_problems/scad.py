"""The smoothly clipped absolute deviation (SCAD) penalty."""

from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks
from .core.limited import WithLimits


@dataclass(frozen=True, eq=False, repr=False)
class Scad(WithLimits, Concave):
    """minimise  loss + sum_j P(|b_j|),  where P(0) = 0 and

        P'(t) = lam  up to lam,  then falls linearly to 0 at gamma * lam.

    Fan and Li (2001), Variable selection via nonconcave penalized likelihood and its oracle
    properties.

    The problem is not convex, so a fit is certified as stationary.

    Parameters
    ----------
    gamma : float, default 3.7
        Coefficients beyond gamma * lam are not shrunk. It must exceed 2. It is the paper's a.
    lower, upper : float, array-like or mapping, optional
        Bounds on the coefficients, as for `Lasso`.
    positive : bool, default False
        Require b >= 0.

    Raises
    ------
    InputError
        If gamma is not a finite number greater than 2.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Scad(), None, [5, 1.5, 0.5], lam=1).coef.round(3)
    array([5. , 0.5, 0. ])
    """

    gamma: float = 3.7

    def check(self) -> None:
        checks.number("gamma", self.gamma, 2, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        # `sizes` are the magnitudes |b_j|. P is constant beyond gamma * lam.
        t = np.minimum(sizes, self.gamma * lam)
        return lam * t - (t - lam).clip(0) ** 2 / (2 * (self.gamma - 1))

    def slope(self, sizes: Array, lam: Array) -> Array:
        return np.minimum(lam, (self.gamma * lam - sizes).clip(0) / (self.gamma - 1))
