from dataclasses import dataclass
from typing import Literal

from .core import Subset, checks
from .core.kinds import Search


@dataclass(frozen=True, eq=False, repr=False)
class ForwardSelection(Subset):
    """From no columns, add the best one for as long as that lowers RSS / 2 by more than lam.

    The best is the one that lowers RSS most, or with by="correlation" the one whose covariance
    with the residual is largest. `solve(..., bound=k)` stops at k columns instead.

    Miller (2002), Subset selection in regression, chapter 3.
    """

    by: Literal["rss", "correlation"] = "rss"

    def check(self) -> None:
        checks.one_of("by", self.by, ("rss", "correlation"))

    @property
    def search(self) -> Search:
        return "forward" if self.by == "rss" else "correlation"


@dataclass(frozen=True, eq=False, repr=False)
class BackwardElimination(Subset):
    """From all columns, drop the least useful for as long as that raises RSS / 2 by at most lam.

    It needs more rows than columns. `solve(..., bound=k)` stops at k columns instead.

    Miller (2002), Subset selection in regression, chapter 3.
    """

    search = "backward"


@dataclass(frozen=True, eq=False, repr=False)
class Stepwise(Subset):
    """A local minimum of  RSS / 2 + lam * (number of columns):  no one addition or removal helps.

    As lam falls, the best column is added when it pays, and any that no longer pay are dropped.

    Efroymson (1960), Multiple regression analysis.
    """

    search = "stepwise"


@dataclass(frozen=True, eq=False, repr=False)
class BestSubset(Subset):
    """minimise  RSS / 2 + lam * (number of columns),  exactly, for up to 30 columns.

    `solve(..., bound=k)` gives the best subset of at most k columns. The path holds every size:
    those that are best for no lam lie inside its jumps.

    Furnival and Wilson (1974), Regressions by leaps and bounds.
    """

    search = "best"
