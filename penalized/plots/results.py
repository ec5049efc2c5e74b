"""The pictures of fits, paths and what is built from them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..agreement import Crosscheck
from ..drawing.fits import draw_bootstrap
from ..drawing.paths import draw_crosscheck
from ..drawing.style import HIGHLIGHTED
from ..inference import Bootstrap
from ..results import Fit, Path
from ..tuning import Tuning


def plot_fit(fit: Fit, ax: Axes | None = None, *, y: Any = None, x: Any = None) -> Axes:
    """A fused or trend fit as a curve, over the series `y` at the points `x` if they are given.

    Any other fit shows as bars for its strongest variables, or for a matrix as tiles.
    """
    return fit.plot(ax, y=y, x=x)


def plot_path(
    path: Path,
    ax: Axes | None = None,
    *,
    against: str = "parameter",
    standardized: bool = True,
    labels: int = HIGHLIGHTED,
) -> Axes:
    """Coefficients along a path, with its knots marked and the strongest `labels` named.

    Parameters
    ----------
    against : "parameter" (lam or s), "log" (of lam) or "norm" (the l1 norm).
    standardized : draw the coefficients on the scale of the penalty, where they are comparable.
    """
    return path.plot(ax, against=against, standardized=standardized, labels=labels)


def plot_crosscheck(check: Crosscheck, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """cvxpy's solutions as circles, laid over the path. `log` is for the axis of lam."""
    coefs = np.array([fit.coef.ravel() for fit in check.fits])
    return draw_crosscheck(check.path._curves(), check.table.index.to_numpy(), coefs, ax, log)


def plot_tuning(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """A curve in lam for each choice of settings, or the best one's (lam, s) surface."""
    return tuning.plot(ax)


def plot_bootstrap(result: Bootstrap, ax: Axes | None = None, *, variables: Any = None) -> Axes:
    """A histogram for each of the `variables`, by default those included most often.

    Each is drawn in units of its own largest value. The black bar is the share of exact zeros.
    """
    return draw_bootstrap(result.fit._coefficients(), result.table, result.samples, ax, variables)
