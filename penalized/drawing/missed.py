"""Draw a foreign path beside the true one, around the first event that it lacks."""

from collections.abc import Hashable, Sequence

from matplotlib.axes import Axes

from ..arrays import Array
from .style import COLOURS, axes, literal


def panels(ax: Axes | None) -> tuple[Axes, Axes]:
    """Return Axes for a report's main picture and for the comparison.

    In a new figure they are side by side. A given Axes gives up the lower half of its place.
    """
    if ax is not None:
        if (place := ax.get_subplotspec()) is None:
            return ax, axes(ax.inset_axes((0.12, 0.5, 0.45, 0.4)))
        halves = place.subgridspec(2, 1)
        ax.set_subplotspec(halves[0])
        return ax, axes(ax.figure.add_subplot(halves[1]))
    from matplotlib import pyplot

    left, right = pyplot.subplots(1, 2, figsize=(11, 4.4), layout="constrained")[1]
    return left, axes(right)


def draw_comparison(
    ax: Axes,
    title: str,
    parameter: str,
    at: float,
    names: Sequence[Hashable],
    knots: Array,
    true_coefs: Array,
    given_coefs: Array,
) -> None:
    """Draw each named coefficient of both paths in one colour, and mark the event's place `at`."""
    for name, true, given, colour in zip(names, true_coefs.T, given_coefs.T, COLOURS, strict=False):
        ax.plot(knots, true, color=colour, linewidth=4, alpha=0.35, label=literal(f"{name}, true"))
        ax.plot(knots, given, "--", color=colour, linewidth=1.3, label=literal(f"{name}, yours"))
    ax.axvline(at, color="red", linewidth=1)
    ax.axhline(0, color="0.6", linewidth=0.5)
    ax.xaxis.set_inverted(parameter == "lam")
    ax.set(xlabel="λ" if parameter == "lam" else "s", ylabel="coefficient")
    ax.set_title(literal(title, 120), fontsize="small", loc="left")
    ax.legend(frameon=False, fontsize="x-small", ncols=2)
