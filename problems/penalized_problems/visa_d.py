"""VISA_D: the variable inclusion and shrinkage algorithm that starts from the Dantzig selector."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .core import Selection, Staged
from .dantzig import BoundedDantzig, DantzigBased


@dataclass(frozen=True, eq=False, repr=False)
class VisaD(DantzigBased, Staged):
    """minimise  |b|_1  subject to these bounds on the correlations c = X'(y - X b):

                              in A1       in A2           elsewhere
        0   <= s <= lam       lam - s     lam             lam
        lam <  s <= 2 lam     0           2 lam - s       lam

    Radchenko and James (2008), Variable inclusion and shrinkage algorithms, (5) and (6).

    A1 is {j : |c_j| = lam} at s = 0, which is the Dantzig selector, and A2 is that set at s = lam.
    They are sets of active constraints, not supports: at a knot in lam, A1 already holds the
    constraint that is just becoming active.

    Parameters
    ----------
    penalize_intercept : bool, default False
        As for `Dantzig`.

    Raises
    ------
    InputError
        If penalize_intercept is not True or False.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.VisaD(), None, [5, 1], lam=2, s=1.5).coef.round(3)
    array([4.5, 0. ])
    """

    stages = 2

    def selector(self, p: int) -> BoundedDantzig:
        return BoundedDantzig(base=np.zeros(p), slope=np.ones(p))

    def stage(self, lam: float, selections: Sequence[Selection]) -> BoundedDantzig:
        # `primary` is A1. The bounds that fall are those of A1 in stage 1, and of A2 in stage 2.
        primary = selections[0].boundary
        falling = primary if len(selections) == 1 else selections[1].boundary & ~primary
        return BoundedDantzig(base=lam * ~(primary | falling), slope=1.0 * falling)
