from dataclasses import dataclass

from .core import Overshooting, Refit, checks


class _Unset(float):
    """A default that stays recognisable when it is copied or pickled."""

    def __reduce__(self) -> str:
        return "_NO_DELTA"


_NO_DELTA = _Unset(0.0)


@dataclass(frozen=True, eq=False, repr=False)
class Flash(Refit):
    """Forward-lasso adaptive shrinkage. Each step

    1. admits the column with the largest absolute covariance with the residual;
    2. lowers all admitted covariances in proportion, until another column's matches their largest;
    3. goes on for the share `delta` of the way from there to zero.

    A coefficient that hits zero rests until its covariance is back where it would have been.
    delta = 0 is the lasso, and delta = 1 is forward selection by correlation.

    At a knot, lam is the lowest that max |X'r| has been at any knot so far; a step that does not
    lower it shows as a jump. s relaxes the solution s / lam of the way to the unpenalised fit on
    its support. `path` runs in lam, or in s if lam is given.

    Radchenko and James (2011), Improved variable selection with Forward-Lasso adaptive shrinkage.

    Parameters
    ----------
    delta : in [0, 1], for global FLASH. If neither it nor `block` is given, `tune` tries the
        paper's 0, 0.25, 0.5, 0.75 and 1.
    block : the number of one step that is a full forward step, for block FLASH.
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

    def selector(self, p: int) -> "FlashSteps":
        return FlashSteps(self.delta, self.block)


@dataclass(frozen=True, eq=False, repr=False)
class FlashSteps(Overshooting):
    delta: float
    block: int | None

    def overshoot(self, step: int) -> float:
        return 1.0 if step == self.block else float(self.delta)
