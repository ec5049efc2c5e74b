"""The shape of a penalty, and what it does to one coefficient."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from penalized_problems.core import Concave, Method, Penalized

from ..api import setup
from ..arrays import Array
from ..drawing.style import COLOURS, axes, literal
from ..errors import InputError
from ..solving.preparation.values import nonconvex_penalty, penalty_function
from ..tuning.surface import fastest_fit


def plot_ball(
    method: Method, ax: Axes | None = None, *, lam: float = 1.0, radius: float = 1.0
) -> Axes:
    """The set of two coefficients whose penalty is at most that of (radius, 0).

    The method must be set up for two columns. lam matters only for a concave penalty.
    """
    if not isinstance(method, Penalized | Concave):
        raise InputError(f"{method} has no penalty to draw")

    if isinstance(method, Concave):
        penalty: Callable[[Array], float] = partial(nonconvex_penalty, method, lam=lam)
    else:
        penalty = penalty_function(method, 2)
    ax, grid = axes(ax), radius * np.linspace(-1.5, 1.5, 61)
    values = np.array([[penalty(np.array([a, b])) for a in grid] for b in grid])
    level = penalty(np.array([radius, 0.0]))
    if not values.min() < level < np.inf:
        raise InputError(f"the penalty of {method} at ({radius:g}, 0) bounds no region")
    ax.contourf(grid, grid, values, [values.min() - 1, level], colors=[COLOURS[0]], alpha=0.25)
    ax.contour(grid, grid, values, [level], colors=[COLOURS[0]])
    ax.set(aspect="equal", xlabel="β₁", ylabel="β₂", title=literal(method, 40))
    return ax


def plot_threshold(
    method: Method, ax: Axes | None = None, *, lam: float = 1.0, s: float = 0.0
) -> Axes:
    """The estimate against the least-squares value, for one column of unit norm.

    Call it again with the same Axes to compare methods.
    """
    ax, z = axes(ax), 5 * (lam or 1.0) * np.linspace(-1, 1, 161)
    estimates = [fastest_fit(setup(method, None, [value], {}), lam, s).coef[0] for value in z]
    if not ax.lines:
        ax.plot(z, z, ":", color="0.6")
    colour = COLOURS[(len(ax.lines) - 1) % len(COLOURS)]
    ax.plot(z, estimates, color=colour, label=literal(method, 30))
    ax.set(xlabel="least squares", ylabel="estimate", title=f"Thresholds at λ = {lam:g}")
    ax.legend(frameon=False, fontsize="small")
    return ax
