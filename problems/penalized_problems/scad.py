from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks


@dataclass(frozen=True, eq=False, repr=False)
class Scad(Concave):
    """minimise  loss + sum_j P(|b_j|),  where P(0) = 0 and

        P'(t) = lam  up to lam,  then falls linearly to 0 at gamma * lam.

    Fan and Li (2001), Variable selection via nonconcave penalized likelihood and its oracle
    properties.
    """

    gamma: float = 3.7

    def check(self) -> None:
        checks.number("gamma", self.gamma, 2, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        t = np.minimum(sizes, self.gamma * lam)
        return lam * t - (t - lam).clip(0) ** 2 / (2 * (self.gamma - 1))

    def slope(self, sizes: Array, lam: Array) -> Array:
        return np.minimum(lam, (self.gamma * lam - sizes).clip(0) / (self.gamma - 1))
