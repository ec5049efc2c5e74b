from collections.abc import Sequence
from dataclasses import dataclass

from .core import (
    Refit,
    Selection,
    Staged,
    checks,
)
from .dantzig import Dantzig, DantzigBased, RestrictedDantzig
from .ridge import RestrictedRidge


class _AfterDantzig(DantzigBased):
    def selector(self, p: int) -> Dantzig:
        return Dantzig()


@dataclass(frozen=True, eq=False, repr=False)
class DoubleDantzig(_AfterDantzig, Staged):
    """The Dantzig selector at lam - s, on the support of the Dantzig selector at lam.

    James and Radchenko (2009), A generalized Dantzig selector with shrinkage tuning, section 2.3.
    """

    def stage(self, lam: float, selections: Sequence[Selection]) -> RestrictedDantzig:
        return RestrictedDantzig(selections[0].beta != 0)


@dataclass(frozen=True, eq=False, repr=False)
class RidgeDantzig(_AfterDantzig, Staged):
    """minimise  loss + l2 * (1 - s / lam) / 2 * |b|^2  over the Dantzig selector's support at lam

    At s = 0 it is the Dantzig selector itself, so the path starts with a jump.

    James and Radchenko (2009), A generalized Dantzig selector with shrinkage tuning, section 2.3.
    """

    l2: float = 1.0

    def check(self) -> None:
        checks.number("l2", self.l2, strict=True)

    def stage(self, lam: float, selections: Sequence[Selection]) -> RestrictedRidge:
        return RestrictedRidge(selections[0].beta != 0, self.l2 / lam)


@dataclass(frozen=True, eq=False, repr=False)
class InterpolatedDantzig(_AfterDantzig, Refit):
    """(1 - s / lam) * (the Dantzig selector at lam) + s / lam * (least squares on its support)

    James and Radchenko (2009), A generalized Dantzig selector with shrinkage tuning, section 2.3.
    """

    stages = 1


@dataclass(frozen=True, eq=False, repr=False)
class GaussDantzig(_AfterDantzig, Refit):
    """The unpenalised fit on the support of the Dantzig selector at lam.

    Candes and Tao (2007), The Dantzig selector.
    """
