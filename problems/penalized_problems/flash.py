"""FLASH, forward-lasso adaptive shrinkage, which lies between the lasso and forward selection."""

from dataclasses import dataclass

from .core import FlashMethod, Refit, checks


class _Unset(float):
    """The default of `delta`, which can be told from a given 0 even after a copy or a pickle."""

    def __reduce__(self) -> str:
        return "_NO_DELTA"


_NO_DELTA = _Unset(0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Flash(Refit):
    """Forward-lasso adaptive shrinkage. With the correlations c = X'r, each step

    1. adds the column with the largest |c_j| to the active set;
    2. lowers the active correlations in proportion, until an inactive one equals their largest;
    3. goes on for the fraction `delta` of the way from there to zero.

    Radchenko and James (2011), Improved variable selection with Forward-Lasso adaptive shrinkage.

    A coefficient that reaches zero leaves the active set until its correlation is back where it
    would have been. delta = 0 is the lasso, and delta = 1 is forward selection by correlation.

    At a knot, lam is the lowest value of max |c_j| at any knot so far, so a step that does not
    lower it shows as a jump. The second parameter s moves the solution s / lam of the way to the
    unpenalised fit on its support. `path` runs in lam, or in s if lam is given.

    Parameters
    ----------
    delta : float, default 0
        The fraction in [0, 1] for global FLASH. If neither it nor `block` is given,
        `tune` tries the paper's 0, 0.25, 0.5, 0.75 and 1.
    block : int, optional
        For block FLASH, the number (from 1) of the one step that is a full forward step.

    Raises
    ------
    InputError
        If a setting has the wrong type or is outside its range.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.path(pz.Flash(delta=0.5), None, [5, 2]).coefs[1]  # the lasso's first step ends at 3
    array([4., 0.])
    """

    delta: float = _NO_DELTA
    block: int | None = None

    stages = 1
    traces_selector = True

    def check(self) -> None:
        checks.number("delta", self.delta, 0, 1)
        if self.block is not None:
            checks.whole_number("block", self.block, 1)

    @property
    def _open_settings(self) -> dict[str, list[float]]:
        is_open = self.delta is _NO_DELTA and self.block is None
        return {"delta": [0.0, 0.25, 0.5, 0.75, 1.0]} if is_open else {}

    def selector(self, p: int) -> "UnrelaxedFlash":
        return UnrelaxedFlash(self.delta, self.block)


@dataclass(frozen=True, eq=False, repr=False)
class UnrelaxedFlash(FlashMethod):
    """The steps of FLASH without the relaxation in s. It is the selector of `Flash`."""

    delta: float
    block: int | None

    def overshoot(self, step: int) -> float:
        return 1.0 if step == self.block else float(self.delta)
