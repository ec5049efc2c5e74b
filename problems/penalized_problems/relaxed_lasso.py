"""The relaxed lasso, which selects at one lam and shrinks at a smaller one."""

from collections.abc import Sequence
from dataclasses import dataclass

from .core import (
    Selection,
    Staged,
)
from .lasso import Lasso, lasso_on


@dataclass(frozen=True, eq=False, repr=False)
class RelaxedLasso(Staged):
    """minimise  loss + (lam - s) * |b|_1  over the support of the lasso at lam

    Meinshausen (2007), Relaxed lasso. His phi is 1 - s / lam.

    The second parameter s runs from 0 (the lasso) to lam (the unpenalised fit on its support), and
    is an argument of `solve`.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.RelaxedLasso(), None, [5, 1], lam=2, s=1.5).coef.round(3)
    array([4.5, 0. ])
    """

    def selector(self, p: int) -> Lasso:
        return Lasso()

    def stage(self, lam: float, selections: Sequence[Selection]) -> Lasso:
        return lasso_on(selections[0].beta != 0)
