"""Methods that select with the Dantzig selector, and then refit with less shrinkage."""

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

    The second parameter s runs from 0 to lam, and is an argument of `solve`.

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
    >>> pz.solve(pz.DoubleDantzig(), None, [5, 1], lam=2, s=1.5).coef.round(3)
    array([4.5, 0. ])
    """

    def stage(self, lam: float, selections: Sequence[Selection]) -> RestrictedDantzig:
        return RestrictedDantzig(selections[0].beta != 0)


@dataclass(frozen=True, eq=False, repr=False)
class RidgeDantzig(_AfterDantzig, Staged):
    """minimise  loss + l2 * (1 - s / lam) / 2 * |b|^2  over the Dantzig selector's support at lam

    James and Radchenko (2009), A generalized Dantzig selector with shrinkage tuning, section 2.3.

    The second parameter s runs from 0 to lam. At s = 0 the solution is the Dantzig selector itself,
    so the path starts with a jump.

    Parameters
    ----------
    l2 : float, default 1
        The ridge penalty as s tends to 0. It must be positive.
    penalize_intercept : bool, default False
        As for `Dantzig`.

    Raises
    ------
    InputError
        If a setting has the wrong type or is outside its range.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.RidgeDantzig(l2=0.5), None, [5, 1], lam=2, s=1).coef.round(3)
    array([4., 0.])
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

    The second parameter s runs from 0 to lam, and is an argument of `solve`.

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
    >>> pz.solve(pz.InterpolatedDantzig(), None, [5, 1], lam=2, s=1).coef.round(3)
    array([4., 0.])
    """

    stages = 1


@dataclass(frozen=True, eq=False, repr=False)
class GaussDantzig(_AfterDantzig, Refit):
    """The unpenalised fit on the support of the Dantzig selector at lam.

    Candes and Tao (2007), The Dantzig selector.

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
    >>> pz.solve(pz.GaussDantzig(), None, [5, 1], lam=2).coef.round(3)
    array([5., 0.])
    """
