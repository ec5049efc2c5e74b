from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks


@dataclass(frozen=True, eq=False, repr=False)
class Mcp(Concave):
    """minimise  loss + sum_j P(|b_j|),  where P(0) = 0 and  P'(t) = max(lam - t / gamma, 0)

    Zhang (2010), Nearly unbiased variable selection under minimax concave penalty.
    """

    gamma: float = 3.0

    def check(self) -> None:
        checks.number("gamma", self.gamma, 1, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        t = np.minimum(sizes, self.gamma * lam)
        return lam * t - t**2 / (2 * self.gamma)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return (lam - sizes / self.gamma).clip(0)


@dataclass(frozen=True, eq=False, repr=False)
class Mnet(Mcp):
    """minimise  loss + sum_j P(|b_j|) + l2 / 2 * |b|^2,  with the P of `Mcp`

    Huang, Breheny, Lee, Ma and Zhang (2016), The Mnet method for variable selection.
    """

    l2: float = 0.1

    def check(self) -> None:
        super().check()
        checks.number("l2", self.l2)

    @property
    def ridge(self) -> float:
        return float(self.l2)
