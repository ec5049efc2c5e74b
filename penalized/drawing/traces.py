"""Draw the solution of an LP or QP, or its dual values, as a cvxpy Parameter varies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array, Mask
from .style import COLOURS, HIGHLIGHTED, add_lines, axes, label_ends, literal

#: With more knots than this, their dots would hide the lines.
_KNOT_DOTS = 60
_LONGEST_AXIS_LABEL = 60


class TraceCurves(NamedTuple):
    """What is needed to draw a trace.

    `heights` has a row for each `x` and a column for each name. `across` labels the horizontal
    axis, and `quantity` the vertical one. `ending` says why the trace stops early, if it does.
    """

    x: Array
    heights: Array
    is_knot: Mask
    names: Sequence[str]
    across: str
    quantity: str
    ending: str


def draw_trace(lines: TraceCurves, ax: Axes | None) -> Axes:
    """Draw every line. Those that vary most get a colour and a label."""
    ax = axes(ax)
    x = lines.x
    heights = lines.heights
    by_movement = np.lexsort((-np.abs(heights[0]), -np.ptp(heights, axis=0)))
    chosen = np.sort(by_movement[:HIGHLIGHTED])
    rest = by_movement[HIGHLIGHTED:]
    add_lines(ax, x, heights.T[rest], zorder=1)
    marker = "o" if lines.is_knot.sum() <= _KNOT_DOTS else None
    for j, colour in zip(chosen, COLOURS, strict=False):
        ax.plot(x, heights[:, j], color=colour, marker=marker, ms=3, markevery=list(lines.is_knot))
    ax.margins(x=0.02, y=0.08)
    ax.autoscale_view()
    alone = len(lines.names) == 1
    if not alone:
        right = -1 if x[-1] >= x[0] else 0
        label_ends(ax, heights[right, chosen], [lines.names[j] for j in chosen], COLOURS)
    if lines.ending:
        ax.axvline(x[-1], color="0.4", linewidth=0.8, linestyle=":")
        ax.set_title(lines.ending, loc="right" if x[-1] >= x[0] else "left", fontsize="small")
    height = lines.quantity
    if alone:
        height = lines.names[0] if height == "value" else f"{height} of {lines.names[0]}"
    ax.set_xlabel(literal(lines.across, _LONGEST_AXIS_LABEL))
    ax.set_ylabel(literal(height, _LONGEST_AXIS_LABEL))
    return ax
