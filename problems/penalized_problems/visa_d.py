from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .core import Selection, Staged
from .dantzig import BoundedDantzig, DantzigBased


@dataclass(frozen=True, eq=False, repr=False)
class VisaD(DantzigBased, Staged):
    """minimise  |b|_1  subject to these bounds on the covariances c = X'(y - X b):

                              in A1       in A2           elsewhere
        0   <= s <= lam       lam - s     lam             lam
        lam <  s <= 2 lam     0           2 lam - s       lam

    A1 is {j : |c_j| = lam} at s = 0, which is the Dantzig selector, and A2 is that set at s = lam.
    They are not supports: at a knot in lam, A1 already holds the constraint that is just closing.

    Radchenko and James (2008), Variable inclusion and shrinkage algorithms, (5) and (6).
    """

    stages = 2

    def selector(self, p: int) -> BoundedDantzig:
        return BoundedDantzig(base=np.zeros(p), slope=np.ones(p))

    def stage(self, lam: float, selections: Sequence[Selection]) -> BoundedDantzig:
        primary = selections[0].boundary
        falling = primary if len(selections) == 1 else selections[1].boundary & ~primary
        return BoundedDantzig(base=lam * ~(primary | falling), slope=1.0 * falling)
