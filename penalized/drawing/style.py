"""The colours, axes and labels that all plots share."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.typing import ColorType

from ..arrays import Array

#: Only this many variables get a colour and a label; the others are drawn in grey behind them.
HIGHLIGHTED = 12
COLOURS = [*matplotlib.color_sequences["tab10"], "#000000", "#393b79"]
GREY = "0.78"
#: A longer name is cut short, so that labels do not squeeze the plot.
_LONGEST_LABEL = 22
#: The distance between two labels, as a multiple of the font size.
_LINE_SPACING = 1.25


def axes(ax: Axes | None) -> Axes:
    """Return the given Axes, or those of a new figure, without the top and right borders."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def add_lines(ax: Axes, x: Array, heights: Iterable[Array], **style: Any) -> None:
    """Draw many lines as one artist, which is fast. By default they are thin and grey."""
    lines = [np.column_stack([x, line]) for line in heights]
    ax.add_collection(LineCollection(lines, **{"colors": GREY, "linewidths": 0.6, **style}))


def literal(name: object, limit: int = _LONGEST_LABEL) -> str:
    """Return a name as text of at most `limit` characters, with any $ escaped for matplotlib."""
    text = str(name)
    return (text if len(text) <= limit else text[: limit - 1] + "…").replace("$", r"\$")


def on_scale(convention: str | None) -> str:
    """Return the words that follow a λ which is on another package's scale."""
    return f" ({convention})" if convention else ""


def label_capacity(ax: Axes) -> int:
    """Return how many lines of small text fit beside the axes."""
    points = ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    return max(int(points / (_LINE_SPACING * FontProperties(size="small").get_size_in_points())), 1)


def label_ends(
    ax: Axes, heights: Array, names: Sequence[object], colours: Sequence[ColorType]
) -> None:
    """Name lines at the right edge, moving the labels apart as little as will separate them."""
    if len(names) == 0:
        return
    low, high = ax.get_ylim()
    order = np.argsort(heights)
    gap = 1 / max(label_capacity(ax), len(names))
    offsets = gap * np.arange(len(names))
    # With the gaps subtracted, the places need only be in order. This is isotonic regression in the
    # maximum norm, which the mean of the running maximum and the running minimum solves.
    wanted = (heights[order] - low) / (high - low) - offsets
    above = np.maximum.accumulate(wanted)
    below = np.minimum.accumulate(wanted[::-1])[::-1]
    places = np.clip((above + below) / 2, 0, 1 - offsets[-1]) + offsets
    for i, place in zip(order, places, strict=True):
        style = {"color": colours[i], "fontsize": "small", "va": "center"}
        ax.text(1.01, place, literal(names[i]), style, transform=ax.transAxes)
