from dataclasses import dataclass

import numpy as np

from .core import Steered, Steering


@dataclass(frozen=True, eq=False, repr=False)
class Lar(Steered):
    """|X'r| <= lam, with equality for every column that has entered. None ever leaves.

    Efron, Hastie, Johnstone and Tibshirani (2004), Least angle regression.
    """

    def steering(self, p: int) -> Steering:
        return Steering(np.zeros(p), np.ones(p), np.zeros(p))


@dataclass(frozen=True, eq=False, repr=False)
class ForwardStagewise(Steered):
    """|X'r| <= lam, and b_j moves only while x_j'r = lam * (the sign of its move).

    This is the limit of infinitely small stagewise steps.

    Efron, Hastie, Johnstone and Tibshirani (2004), Least angle regression, section 3.2.
    """

    def steering(self, p: int) -> Steering:
        return Steering(np.zeros(p), np.ones(p), np.zeros(p), monotone=True)
