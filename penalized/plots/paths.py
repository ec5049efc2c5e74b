"""Coefficient paths."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..arrays import Array, Indices
from ..errors import InputError
from ..results import Path
from .style import COLOURS, GREY, HIGHLIGHTED, axes, label_ends, literal

if TYPE_CHECKING:
    from ..agreement import Crosscheck

#: With more knots than this, they are ticks along the top instead of lines across the plot.
_KNOT_LINES = 30


def plot_path(
    path: Path,
    ax: Axes | None = None,
    *,
    against: str = "parameter",
    standardized: bool = True,
    labels: int = HIGHLIGHTED,
) -> Axes:
    """Coefficients along a path, with its knots marked and the largest `labels` named.

    Parameters
    ----------
    against : "parameter" (lam or s), "log" (of lam) or "norm" (the l1 norm).
    standardized : draw the coefficients on the scale of the penalty, where they are comparable.
    """
    if against not in ("parameter", "log", "norm"):
        raise InputError(f"against must be 'parameter', 'log' or 'norm', not {against!r}")
    ax = axes(ax)
    x, columns, lines = _lines(path, against, standardized)
    chosen = leading(lines, min(labels, HIGHLIGHTED))
    rest = np.setdiff1d(np.arange(len(columns)), chosen)
    ax.axhline(0, color="0.4", linewidth=0.6)
    background = [np.column_stack([x, lines[:, j]]) for j in rest]
    ax.add_collection(LineCollection(background, colors=GREY, linewidths=0.6, zorder=1))
    colours = _colours(path, columns[chosen])
    for j, colour in zip(chosen, colours, strict=True):
        ax.plot(x, lines[:, j], color=colour, linewidth=1.5, marker="o" if len(x) == 1 else None)
    if against == "log":
        ax.set_xscale("log")
    ax.margins(x=0.01, y=0.08)
    ax.autoscale_view()
    ax.xaxis.set_inverted(path.parameter == "lam" and against != "norm")
    if path.exact:
        _mark_knots(ax, path.norms if against == "norm" else path.knots)
    label_ends(ax, lines[-1, chosen], [path.names[j] for j in columns[chosen]], colours)
    symbol = "λ" if path.parameter == "lam" else "s"
    scaled = standardized and path._data.standardized
    ax.set_xlabel("ℓ₁ norm" if against == "norm" else symbol)
    ax.set_ylabel("standardised coefficient" if scaled else "coefficient")
    ax.set_title(literal(path.method, 44) + ("" if path.lam is None else f" at λ = {path.lam:.4g}"))
    return ax


def _lines(path: Path, against: str, standardized: bool) -> tuple[Array, Indices, Array]:
    """The abscissae, the columns that are ever nonzero, and their coefficients."""
    rows = path.sparse_coefs
    columns = np.unique(rows.indices)
    lines = rows[:, columns].toarray() * (path._data.scales[columns] if standardized else 1.0)
    if against != "log":
        return path.norms if against == "norm" else path.knots, columns, lines
    if path.parameter != "lam" or path.knots[0] == 0:
        raise InputError("against='log' needs a path in lam with a positive knot")
    # Straight pieces curve on a log axis, so they are drawn through more points.
    knots = path.knots
    bottom = knots[-1] or knots[knots > 0][-1] / 3
    x = np.union1d(np.geomspace(knots[0], bottom, 300), knots[knots > 0])[::-1]
    drawn = [np.interp(x, knots[::-1], line[::-1]) for line in lines.T]
    return x, columns, np.reshape(drawn, (len(columns), len(x))).T


def leading(lines: Array, count: int) -> Indices:
    """The columns that are largest on average along the path."""
    return np.argsort(-np.abs(lines).mean(axis=0), kind="stable")[:count]


def _colours(path: Path, columns: Indices) -> list[Any]:
    """Where there are enough colours, a column has the same one in every plot."""
    narrow = path._data.p <= len(COLOURS)
    return [COLOURS[j] for j in (columns if narrow else range(len(columns)))]


def _mark_knots(ax: Axes, places: Array) -> None:
    few, across = len(places) <= _KNOT_LINES, ax.get_xaxis_transform()
    marks = [[(x, 0 if few else 0.98), (x, 1)] for x in places]
    style: dict[str, Any] = {"colors": "0.88" if few else "0.5", "linewidths": 0.6, "zorder": 0}
    ax.add_collection(LineCollection(marks, transform=across, **style), autolim=False)


def plot_crosscheck(check: "Crosscheck", ax: Axes | None = None, *, log: bool = False) -> Axes:
    """cvxpy's solutions as circles, laid over the path. `log` is for the axis of lam."""
    path, against = check.path, "log" if log else "parameter"
    ax = plot_path(path, ax, against=against)
    x, columns, lines = _lines(path, against, True)
    shown = np.unique(np.linspace(0, len(check.fits) - 1, 60).round().astype(int))
    shown = shown[check.table.index[shown] >= x.min()]
    points = np.array([check.fits[i].coef for i in shown]) * path._data.scales
    chosen = columns[leading(lines, HIGHLIGHTED)]
    for j, colour in zip(chosen, _colours(path, chosen), strict=True):
        ax.plot(
            check.table.index[shown], points[:, j], "o", color=colour, mfc="none", ms=4, mew=0.8
        )
    ax.plot([], [], "-", color="0.3", label="path")
    ax.plot([], [], "o", color="0.3", mfc="none", ms=4, label="cvxpy")
    ax.legend(frameon=False, fontsize="small", loc="upper left", ncols=2)
    return ax
