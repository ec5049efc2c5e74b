"""Plots of a penalty itself: its unit ball, and its thresholding function."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from penalized_problems.core import Concave, Method, Penalized

from ..api import setup
from ..arguments import documented
from ..arrays import Array
from ..calls import public_call
from ..data import Data, Features
from ..declarations import penalty_asks
from ..drawing.style import COLOURS, axes, literal
from ..errors import InputError
from ..solving.preparation.values import nonconvex_penalty, penalty_function
from ..tuning.surface import fastest_fit


@documented
def plot_ball(
    method: Method, ax: Axes | None = None, *, lam: float = 1.0, radius: float = 1.0
) -> Axes:
    """Draw the set of two coefficients whose penalty is at most that of (radius, 0).

    Parameters
    ----------
    method : Method
        A method with a convex or a concave penalty. Any settings for each column must be for two
        columns.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    lam : float, default 1
        The penalty level. It changes the shape only for a concave penalty.
    radius : float, default 1
        The point on the first axis through which the boundary passes.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If the method has no penalty, or the penalty at (radius, 0) bounds no region.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> plot_ball(pz.Mcp(), Figure().subplots()).get_title()
    'Mcp()'
    """
    if not isinstance(method, Penalized | Concave):
        raise InputError(f"{method} has no penalty to draw")

    if asked := penalty_asks(method):
        raise InputError(
            f"the penalty of {method} has no one shape, since it reads {sorted(asked)}"
        )
    data = Data.raw(np.eye(2), np.zeros(2), Features(2))
    if isinstance(method, Concave):
        penalty: Callable[[Array], float] = partial(nonconvex_penalty, method, data, lam=lam)
    else:
        penalty = penalty_function(method, data)
    ax = axes(ax)
    grid = radius * np.linspace(-1.5, 1.5, 61)
    values = np.array([[penalty(np.array([a, b])) for a in grid] for b in grid])
    height = penalty(np.array([radius, 0.0]))
    if not values.min() < height < np.inf:
        raise InputError(f"the penalty of {method} at ({radius:g}, 0) bounds no region")
    ax.contourf(grid, grid, values, [values.min() - 1, height], colors=[COLOURS[0]], alpha=0.25)
    ax.contour(grid, grid, values, [height], colors=[COLOURS[0]])
    ax.set(aspect="equal", xlabel="β₁", ylabel="β₂", title=literal(method, 40))
    return ax


@documented
@public_call("Drawing")
def plot_threshold(
    method: Method, ax: Axes | None = None, *, lam: float = 1.0, s: float = 0.0
) -> Axes:
    """Draw the estimate against the least-squares value, for one column of unit norm.

    Call it again with the same Axes to compare methods.

    Parameters
    ----------
    {method}
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    lam : float, default 1
        The penalty level. The least-squares value runs from -5 lam to 5 lam.
    s : float, default 0
        The second parameter of a two-stage method.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> plot_threshold(pz.Lasso(), Figure().subplots()).get_title()
    'Thresholds at λ = 1'
    """
    ax = axes(ax)
    z = 5 * (lam or 1.0) * np.linspace(-1, 1, 161)
    estimates = [fastest_fit(setup(method, None, [value], {}), lam, s).coef[0] for value in z]
    if not ax.lines:
        ax.plot(z, z, ":", color="0.6")
    colour = COLOURS[(len(ax.lines) - 1) % len(COLOURS)]
    ax.plot(z, estimates, color=colour, label=literal(method, 30))
    ax.set(xlabel="least squares", ylabel="estimate", title=f"Thresholds at λ = {lam:g}")
    ax.legend(frameon=False, fontsize="small")
    return ax
