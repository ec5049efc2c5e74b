"""Draw the coefficients along a path, and the objective gaps of a path that was verified."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.typing import ColorType
from scipy import sparse

from penalized_problems.core import checks

from ..arguments import Numbers
from ..arrays import Array, Indices
from ..errors import InputError
from .style import (
    COLOURS,
    HIGHLIGHTED,
    add_lines,
    axes,
    label_capacity,
    label_ends,
    literal,
    on_scale,
)

#: With more knots than this, they are ticks along the top instead of lines across the plot.
_KNOT_LINES = 30
#: Smaller gaps, such as the zeros of certified points, are drawn at this height.
_FLOOR = 1e-16


class Curves(NamedTuple):
    """What is needed to draw a path.

    `lam` is the fixed lam of a path in s, and None for a path in lam. `norms` are the l1 norms at
    the knots. `column_sds` are the columns' standard deviations.
    """

    method: str
    lam: float | None
    names: Sequence[Hashable]
    knots: Array
    norms: Array
    coefs: sparse.csr_array
    column_sds: Array
    standardized: bool
    exact: bool
    convention: str | None = None


def draw_path(
    path: Curves,
    ax: Axes | None,
    *,
    against: str = "parameter",
    standardized: bool = True,
    labels: int = HIGHLIGHTED,
) -> Axes:
    """Draw a line for each coefficient that is ever nonzero. See `plots.plot_path`."""
    checks.one_of("against", against, ("parameter", "linear", "log", "norm"))
    if against == "parameter" and _is_log_spaced(path):
        against = "log"
    ax = axes(ax)
    x, columns, lines = _lines(path, against, standardized)
    chosen = _leading(path, columns, ax, labels)
    rest = np.setdiff1d(np.arange(len(columns)), chosen)
    ax.axhline(0, color="0.4", linewidth=0.6)
    add_lines(ax, x, lines.T[rest], zorder=1)
    colours = _colours(path, columns[chosen])
    for j, colour in zip(chosen, colours, strict=True):
        ax.plot(x, lines[:, j], color=colour, linewidth=1.5, marker="o" if len(x) == 1 else None)
    if against == "log":
        ax.set_xscale("log")
    ax.margins(x=0.01, y=0.08)
    ax.autoscale_view()
    ax.xaxis.set_inverted(path.lam is None and against != "norm")
    if path.exact:
        _mark_knots(ax, path.norms if against == "norm" else path.knots)
    label_ends(ax, lines[-1, chosen], [path.names[j] for j in columns[chosen]], colours)
    symbol = "λ" if path.lam is None else "s"
    scaled = standardized and path.standardized
    ax.set_xlabel("ℓ₁ norm" if against == "norm" else symbol + on_scale(path.convention))
    ax.set_ylabel("standardised coefficient" if scaled else "coefficient")
    ax.set_title(literal(path.method, 44) + ("" if path.lam is None else f" at λ = {path.lam:.4g}"))
    return ax


def _is_log_spaced(path: Curves) -> bool:
    """Return whether the path is a grid of lams that a log axis would space more evenly."""
    lams = path.knots[path.knots > 0]
    if path.exact or path.lam is not None or len(lams) < 3:
        return False
    plain_steps, log_steps = (np.diff(x) / (x[-1] - x[0]) for x in (lams, np.log(lams)))
    return bool(log_steps.var() < plain_steps.var())


def _drawing_scales(path: Curves) -> Array:
    """Return the factors that make the coefficients "standardised" ones, if the columns were."""
    return path.column_sds if path.standardized else np.ones(len(path.column_sds))


def _lines(path: Curves, against: str, standardized: bool) -> tuple[Array, Indices, Array]:
    """Return the horizontal positions, the columns that are ever nonzero, and their values."""
    rows = path.coefs
    columns = np.unique(rows.indices)
    lines = rows[:, columns].toarray() * (_drawing_scales(path)[columns] if standardized else 1.0)
    if against != "log":
        return path.norms if against == "norm" else path.knots, columns, lines
    if path.lam is not None or path.knots[0] == 0:
        raise InputError("against='log' needs a path in lam with a positive knot")
    knots = path.knots
    if not path.exact and knots[-1] > 0:
        return knots, columns, lines
    # Linear pieces are curved on a log axis, so they are drawn through more points.
    bottom = knots[-1] or knots[knots > 0][-1] / 3
    x = np.union1d(np.geomspace(knots[0], bottom, 300), knots[knots > 0])[::-1]
    drawn = [np.interp(x, knots[::-1], line[::-1]) for line in lines.T]
    return x, columns, np.reshape(drawn, (len(columns), len(x))).T


def _leading(path: Curves, columns: Indices, ax: Axes, count: int) -> Indices:
    """Return which of the columns have the most effect on the fit, integrated along the path.

    A mean over the knots would favour noise variables, since most knots are near the end of the
    path, where those enter.
    """
    widths = np.convolve(np.abs(np.diff(path.knots)), [1, 1]) if np.ptp(path.knots) else None
    sizes = (np.ones(len(path.knots)) if widths is None else widths) @ abs(path.coefs[:, columns])
    order = np.argsort(-sizes * path.column_sds[columns], kind="stable")
    return order[: min(count, HIGHLIGHTED, label_capacity(ax))]


def _colours(path: Curves, columns: Indices) -> list[ColorType]:
    """Return the columns' colours. If there are enough, each has the same one in every plot."""
    narrow = len(path.names) <= len(COLOURS)
    return [COLOURS[j] for j in (columns if narrow else range(len(columns)))]


def _mark_knots(ax: Axes, places: Array) -> None:
    """Mark each knot by a line across the plot, or by a tick at the top if there are many."""
    few = len(places) <= _KNOT_LINES
    across = ax.get_xaxis_transform()
    marks = [[(x, 0 if few else 0.98), (x, 1)] for x in places]
    style: dict[str, Any] = {"colors": "0.88" if few else "0.5", "linewidths": 0.6, "zorder": 0}
    ax.add_collection(LineCollection(marks, transform=across, **style), autolim=False)


def draw_crosscheck(path: Curves, places: Array, coefs: Array, ax: Axes | None, log: bool) -> Axes:
    """Draw a path, and as circles the solutions `coefs` at the parameter values `places`."""
    against = "log" if log else "linear"
    ax = draw_path(path, ax, against=against)
    x, columns, _ = _lines(path, against, True)
    shown = np.unique(np.linspace(0, len(places) - 1, 60).round().astype(int))
    shown = shown[places[shown] >= x.min()]
    points = coefs[shown] * _drawing_scales(path)
    chosen = columns[_leading(path, columns, ax, HIGHLIGHTED)]
    for j, colour in zip(chosen, _colours(path, chosen), strict=True):
        ax.plot(places[shown], points[:, j], "o", color=colour, mfc="none", ms=4, mew=0.8)
    ax.plot([], [], "-", color="0.3", label="path")
    ax.plot([], [], "o", color="0.3", mfc="none", ms=4, label="cvxpy")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax


def draw_gaps(
    table: Mapping[str, Numbers],
    parameter: str,
    near: float,
    name: str,
    title: str,
    ax: Axes | None,
) -> Axes:
    """Draw the gaps in a graded report's `table`, with a line at the threshold `near`."""
    ax = axes(ax)
    knots = np.array(table[parameter])
    ax.plot(knots, np.clip(table["gap"], _FLOOR, None), ".-", color=COLOURS[0], label="at a knot")
    if "gap_to_next" in table:
        heights = table["gap_to_next"][:-1].clip(_FLOOR)
        ax.hlines(heights, knots[:-1], knots[1:], color=COLOURS[1], label="largest between knots")
    ax.axhline(max(near, _FLOOR), color="red", linestyle="--", linewidth=1, label="near")
    ax.set_yscale("log")
    if parameter == "lam":
        if knots.all():
            ax.set_xscale("log")
        elif knots.any():
            ax.set_xscale("symlog", linthresh=np.min(knots[knots > 0]))
            ax.set_xlim(0, 1.2 * knots.max())
        ax.xaxis.set_inverted(True)
    ax.set(xlabel="λ" if parameter == "lam" else "s", ylabel=f"relative {name}")
    ax.set_title(title, fontsize="small", loc="left")
    ax.legend(frameon=False, fontsize="small")
    return ax
