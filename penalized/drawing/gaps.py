"""The objective gap along a graded path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .style import COLOURS, axes

#: Smaller gaps, such as the zeros of certified points, are drawn at this height.
_FLOOR = 1e-16


def draw_gaps(
    table: dict[str, Any], parameter: str, near: float, name: str, title: str, ax: Axes | None
) -> Axes:
    """`table` has the columns of a graded report's."""
    ax, knots = axes(ax), np.array(table[parameter])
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
        ax.xaxis.set_inverted(True)
    ax.set(xlabel="λ" if parameter == "lam" else "s", ylabel=f"relative {name}")
    ax.set_title(title, fontsize="small", loc="left")
    ax.legend(frameon=False, fontsize="small")
    return ax
