from dataclasses import dataclass

import numpy as np

from .core import Array, Concave, checks


@dataclass(frozen=True, eq=False, repr=False)
class LogPenalty(Concave):
    """minimise  loss + lam * sum_j log(1 + |b_j| / epsilon)

    Friedman (2012), Fast sparse regression and classification: the concave half of his generalized
    elastic net, with epsilon = psi / (1 - psi).
    """

    epsilon: float = 1.0

    degree = 0.0

    def check(self) -> None:
        checks.number("epsilon", self.epsilon, strict=True)

    def value(self, sizes: Array, lam: Array) -> Array:
        return lam * np.log1p(sizes / self.epsilon)

    def slope(self, sizes: Array, lam: Array) -> Array:
        return lam / (self.epsilon + sizes)
