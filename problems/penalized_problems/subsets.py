"""Subset selection for least squares: forward, backward, stepwise and exhaustive.

RSS is the residual sum of squares of the least-squares fit on a set of columns.
"""

from dataclasses import dataclass
from typing import Literal

from .core import Subset, checks
from .core.kinds import Search


@dataclass(frozen=True, eq=False, repr=False)
class ForwardSelection(Subset):
    """From no columns, add the best one for as long as that lowers RSS / 2 by more than lam.

    Miller (2002), Subset selection in regression, chapter 3.

    RSS is the residual sum of squares. `solve(..., bound=k)` stops at k columns instead.

    Parameters
    ----------
    by : {"rss", "correlation"}, default "rss"
        Whether the best column is the one that lowers RSS most, or the one with the largest
        correlation |x_j'r| with the residual.

    Raises
    ------
    InputError
        If `by` is neither of those.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.ForwardSelection(), None, [5, 1], lam=2).coef.round(3)
    array([5., 0.])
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

    Miller (2002), Subset selection in regression, chapter 3.

    RSS is the residual sum of squares. The method needs more rows than columns.
    `solve(..., bound=k)` stops at k columns instead.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[1, 1], [1, -1], [-1, 1], [-1, -1]], [3.5, 2.5, -2.5, -3.5]  # 3 x1 + 0.5 x2
    >>> pz.solve(pz.BackwardElimination(), X, y, lam=1).coef.round(3)
    array([3., 0.])
    """

    search = "backward"


@dataclass(frozen=True, eq=False, repr=False)
class Stepwise(Subset):
    """A local minimum of  RSS / 2 + lam * (number of columns):  no one addition or removal helps.

    Efroymson (1960), Multiple regression analysis.

    RSS is the residual sum of squares. As lam falls, the best column is added when that lowers the
    objective, and columns are then dropped for as long as that lowers it.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.Stepwise(), None, [5, 1], lam=2).coef.round(3)
    array([5., 0.])
    """

    search = "stepwise"


@dataclass(frozen=True, eq=False, repr=False)
class BestSubset(Subset):
    """minimise  RSS / 2 + lam * (number of columns),  exactly, for up to 30 columns.

    Furnival and Wilson (1974), Regressions by leaps and bounds.

    RSS is the residual sum of squares. `solve(..., bound=k)` gives the best subset of at most k
    columns. The path holds the best subset of every size: one that is optimal at no lam is listed
    inside a jump.

    Examples
    --------
    >>> import penalized as pz
    >>> pz.solve(pz.BestSubset(), None, [5, 1, 3], bound=2).coef.round(3)
    array([5., 0., 3.])
    """

    search = "best"
