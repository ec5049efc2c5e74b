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
    """

    def selector(self, p: int) -> Lasso:
        return Lasso()

    def stage(self, lam: float, selections: Sequence[Selection]) -> Lasso:
        return lasso_on(selections[0].beta != 0)
