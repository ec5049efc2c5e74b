"""One solution, and the bootstrap's spread around it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from penalized_problems import FusedLasso, TrendFilter

from ..data import numbers
from ..results import Fit
from .style import COLOURS, axes, literal

if TYPE_CHECKING:
    from ..inference import Bootstrap

_MOST_BARS, _MOST_HISTOGRAMS = 25, 12


def _title(fit: Fit) -> str:
    return f"{literal(fit.method, 36)} at λ = {fit.lam:.4g}" + (
        f", s = {fit.s:.4g}" if fit.s else ""
    )


def plot_fit(fit: Fit, ax: Axes | None = None, *, y: Any = None, x: Any = None) -> Axes:
    """A fused or trend fit as a curve, over the series `y` at the points `x` if they are given.

    Any other fit shows as bars for its largest coefficients.
    """
    ax = axes(ax)
    ax.set_title(_title(fit))
    chain = isinstance(fit.method, FusedLasso) and fit.method.edges is None
    if not (chain or isinstance(fit.method, TrendFilter) or y is not None):
        return _bars(fit, ax)
    if x is None:
        x = y.index if numbers.is_pandas(y, "Series") else np.arange(len(fit.coef))
    if y is not None:
        size = 12 if len(fit.coef) < 1000 else 2
        ax.scatter(x, numbers.vector(y, "y", len(fit.coef)), s=size, color="0.65", linewidths=0)
    steps = chain or getattr(fit.method, "order", None) == 0
    values = fit.predict() if fit._features.identity else fit.coef
    ax.plot(
        x, values, color=COLOURS[3], linewidth=1.8, drawstyle="steps-mid" if steps else "default"
    )
    ax.set(
        xlabel=literal(getattr(x, "name", None) or "position"),
        ylabel="fit" if fit._features.identity else "coefficient",
    )
    return ax


def _bars(fit: Fit, ax: Axes) -> Axes:
    columns = np.arange(len(fit.coef)) if len(fit.coef) <= _MOST_BARS else fit.support
    shown = np.sort(columns[np.argsort(-np.abs(fit.coef[columns]), kind="stable")[:_MOST_BARS]])
    ax.barh(np.arange(len(shown)), fit.coef[shown], color=COLOURS[0])
    names = fit.names
    ax.set_yticks(np.arange(len(shown)), [literal(names[j]) for j in shown], fontsize="small")
    ax.yaxis.set_inverted(True)
    ax.axvline(0, color="0.4", linewidth=0.6)
    cut = (
        f" (the {len(shown)} largest of {len(columns)} nonzero)"
        if len(shown) < len(columns)
        else ""
    )
    ax.set_xlabel(f"coefficient{cut}")
    return ax


def plot_bootstrap(result: "Bootstrap", ax: Axes | None = None, *, variables: Any = None) -> Axes:
    """A histogram for each of the `variables`, by default those included most often.

    Each is drawn in units of its own largest value. The black bar is the share of exact zeros.
    """
    ax, table = axes(ax), result.table
    if variables is None:
        often = np.argsort(-table["inclusion"].to_numpy(), kind="stable")[:_MOST_HISTOGRAMS]
        variables = table.index[np.sort(often)]
    edges = np.linspace(-1, 1, 61)
    for row, name in enumerate(variables):
        values = result.samples[name].to_numpy()
        unit = max(np.abs(values).max(), abs(table.loc[name, "coef"])) or 1.0
        counts = np.histogram(values[values != 0] / unit, edges)[0]
        height = 0.8 * table.loc[name, "inclusion"] / max(counts.max(), 1)
        ax.stairs(
            height * counts - row, edges, baseline=-row, fill=True, color=COLOURS[0], alpha=0.75
        )
        ax.plot(
            [0, 0], [-row, 0.8 * np.mean(values == 0) - row], color="k", lw=3, solid_capstyle="butt"
        )
        ax.plot(table.loc[name, "coef"] / unit, -row, "^", color=COLOURS[3], ms=5)
        ax.axhline(-row, color="0.8", linewidth=0.5, zorder=0)
        text = f"[{table.loc[name, 'lower']:.3g}, {table.loc[name, 'upper']:.3g}]"
        ax.text(1.01, 0.2 - row, text, fontsize="small", transform=ax.get_yaxis_transform())
    ax.set_yticks(0.25 - np.arange(len(variables)), [literal(name) for name in variables])
    ax.set(
        xlim=(-1.03, 1.03), xlabel="coefficient / its largest resampled size (▲ fit, ▮ exact zeros)"
    )
    ax.set(ylim=(0.85 - len(variables), 0.9), title=_title(result.fit))
    return ax
