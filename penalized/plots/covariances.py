"""The covariances X'r along a path."""

import numpy as np
from matplotlib.axes import Axes

from ..drawing.style import COLOURS, add_lines, axes, literal
from ..errors import InputError
from ..results import Path
from ..routes import Span, TwoStageRoute, route_for
from ..verification import select


def plot_covariances(path: Path, ax: Axes | None = None) -> Axes:
    """|X'r| for every column: down the selector's path to lam, and then on in s.

    For VISA this is the paper's Figure 1: the primary covariances fall to zero, then the secondary.
    """
    data, track, lam = path._data, path._track, path.lam
    route = route_for(path.method, data)
    if lam is None or not isinstance(route, TwoStageRoute):
        raise InputError("plot_covariances needs a path in s, such as path(VisaD(), X, y, lam)")
    ax, before = axes(ax), route.selector.in_lam(Span(lam))
    x = np.concatenate([lam - before.knots, track.knots])
    rows = [part.point(k, 0.0) for part in (before, track) for k in range(len(part.knots))]
    scores = data.scores(*map(np.array, zip(*rows, strict=True)))
    fine = np.union1d(x, np.linspace(x[0], x[-1], 300))  # |c| has corners between knots
    sizes = np.abs([np.interp(fine, x, column) for column in scores.T])
    left = np.ones(data.p, bool)
    for number in range(path.method.stages):
        chosen = select(data, *track.at(min(number * lam, track.knots[-1])), lam).boundary & left
        name = f"{('primary', 'secondary')[number]} ({chosen.sum()})"
        style = {"colors": COLOURS[3 - 3 * number], "linestyles": ("--", "-.")[number]}
        add_lines(ax, fine, sizes[chosen], **style, linewidths=None, label=name)
        left &= ~chosen
    add_lines(ax, fine, sizes[left], zorder=0, label=f"others ({left.sum()})")
    bound = [x[0], 0, x[-1]], [lam - x[0], lam, lam]
    ax.plot(*bound, color="k", linewidth=1.2, label="bound on all")
    ax.set(xlim=(max(x[0], -2 * lam), x[-1]), ylim=(0, 1.05 * min(lam - x[0], 3 * lam)))
    ax.set(xlabel="s\nbelow 0: the selector at λ − s", ylabel="|covariance|")
    ax.set_title(f"{literal(path.method, 36)} at λ = {lam:.4g}")
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax
