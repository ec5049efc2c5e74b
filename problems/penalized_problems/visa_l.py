from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .core import (
    Array,
    Selection,
    Staged,
    Steered,
    Steering,
)
from .lasso import Lasso


@dataclass(frozen=True, eq=False, repr=False)
class VisaL(Staged):
    """From the lasso at lam, steer the covariances c = X'(y - X b):

                              in A1               in A2                 elsewhere
        0   <= s <= lam       |c| = lam - s       (as elsewhere)        |c| <= lam
        lam <  s <= 2 lam     c = 0               |c| = 2 lam - s       |c| <= lam

    A column elsewhere enters when |c| reaches lam, and is then held there. A1 is {j : |c_j| = lam}
    at s = 0, less any coefficient that has just hit zero; A2 is that set at s = lam. The path ends
    early if the columns held span one whose covariance would pass lam, as can happen for p > n.

    Radchenko and James (2008), Variable inclusion and shrinkage algorithms, section 2.2.
    """

    stages = 2
    generalizes = False

    def selector(self, p: int) -> Lasso:
        return Lasso()

    def stage(self, lam: float, selections: Sequence[Selection]) -> "HeldLar":
        first, last = selections[0], selections[-1]
        primary = first.boundary & ~first.departing
        falling = primary if len(selections) == 1 else last.boundary & ~primary
        held = np.where(falling, last.signs, first.signs * primary)
        return HeldLar(base=lam * ~(primary | falling), slope=1.0 * falling, held=held)


@dataclass(frozen=True, eq=False, repr=False)
class HeldLar(Steered):
    """Least angle regression with a bound of its own for each covariance."""

    base: Array
    slope: Array
    held: Array

    def steering(self, p: int) -> Steering:
        return Steering(self.base, self.slope, self.held)
