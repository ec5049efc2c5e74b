"""VISA_L: the variable inclusion and shrinkage algorithm that starts from the lasso."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .core import (
    Array,
    LeastAngleEquations,
    LeastAngleMethod,
    Selection,
    Staged,
)
from .lasso import Lasso


@dataclass(frozen=True, eq=False, repr=False)
class VisaL(Staged):
    """From the lasso at lam, move b so that the correlations c = X'(y - X b) satisfy

                              in A1               in A2                 elsewhere
        0   <= s <= lam       |c| = lam - s       (as elsewhere)        |c| <= lam
        lam <  s <= 2 lam     c = 0               |c| = 2 lam - s       |c| <= lam

    Radchenko and James (2008), Variable inclusion and shrinkage algorithms, section 2.2.

    Any other column becomes active when its |c| reaches lam, and |c| is then held there.
    A1 is {j : |c_j| = lam} at s = 0, without any coefficient that has just reached zero, and A2 is
    that set at s = lam. The path ends early if the active columns span another column whose
    correlation would exceed lam, as can happen for p > n. It is defined for the Gaussian family
    only.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.VisaL(), None, [5, 1], lam=2, s=1.5).coef.round(3)
    array([4.5, 0. ])
    """

    stages = 2
    generalizes = False

    def selector(self, p: int) -> Lasso:
        return Lasso()

    def stage(self, lam: float, selections: Sequence[Selection]) -> "HeldLar":
        first, last = selections[0], selections[-1]
        # `primary` is A1. The bounds that fall are those of A1 in stage 1, and of A2 in stage 2.
        primary = first.boundary & ~first.departing
        falling = primary if len(selections) == 1 else last.boundary & ~primary
        held = np.where(falling, last.signs, first.signs * primary)
        return HeldLar(base=lam * ~(primary | falling), slope=1.0 * falling, held=held)


@dataclass(frozen=True, eq=False, repr=False)
class HeldLar(LeastAngleMethod):
    """Least angle regression in which correlation j has the bound  base_j + lam * slope_j.

    A column with `held` equal to +1 or -1 is active from the start, on that side of its bound.
    """

    base: Array
    slope: Array
    held: Array

    def steering(self, p: int) -> LeastAngleEquations:
        return LeastAngleEquations(self.base, self.slope, self.held)
