"""The objective gap along a graded path."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ..arrays import Array
from .style import COLOURS, axes

#: Smaller gaps, such as the zeros of certified points, are drawn at this height.
_FLOOR = 1e-16


class Gaps(NamedTuple):
    parameter: str
    knots: Array
    gaps: Array
    #: The largest on the line from each knot to the next, if lines were judged.
    lines: Array | None
    near: float
    name: str
    title: str


def draw_gaps(record: Gaps, ax: Axes | None) -> Axes:
    ax, knots = axes(ax), record.knots
    ax.plot(knots, record.gaps.clip(_FLOOR), ".-", color=COLOURS[0], label="at a knot")
    if record.lines is not None:
        heights = record.lines[:-1].clip(_FLOOR)
        ax.hlines(heights, knots[:-1], knots[1:], color=COLOURS[1], label="largest between knots")
    ax.axhline(max(record.near, _FLOOR), color="red", linestyle="--", linewidth=1, label="near")
    ax.set_yscale("log")
    if record.parameter == "lam":
        if knots.all():
            ax.set_xscale("log")
        elif knots.any():
            ax.set_xscale("symlog", linthresh=np.min(knots[knots > 0]))
        ax.xaxis.set_inverted(True)
    ax.set(xlabel="λ" if record.parameter == "lam" else "s", ylabel=f"relative {record.name}")
    ax.set_title(record.title, fontsize="small", loc="left")
    ax.legend(frameon=False, fontsize="small")
    return ax
