"""Draw the coefficients of one fit, and their bootstrap distributions."""

from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from ..arguments import Column
from ..arrays import Array
from ..data import numbers
from ..data.features import Entry
from ..errors import InputError
from .style import COLOURS, axes, label_capacity, literal, on_scale

#: More bars or histograms than these would be too thin to read.
_MOST_BARS, _MOST_HISTOGRAMS = 25, 12
#: The axis has space for at least this many bars, so that one or two do not fill the plot.
_FEWEST_BARS = 5
#: Columns whose standard deviations are within this factor count as being in the same units.
_SAME_UNITS = 4.0
#: With more responses than this, their names are written vertically.
_MOST_HORIZONTAL_NAMES = 6


class Coefficients(NamedTuple):
    """What is needed to draw one fit.

    `column_sds` are the columns' standard deviations. `series` says how to join neighbouring
    coefficients, if they have an order. `fitted` holds the fitted values, if X was None.
    """

    method: str
    lam: float
    s: float
    names: Sequence[Hashable]
    coef: Array
    column_sds: Array | None
    series: Literal["steps", "line"] | None
    fitted: Array | None
    positions: np.ndarray | None = None
    #: The labels of the columns, if `coef` is a matrix.
    responses: Sequence[Hashable] | None = None
    convention: str | None = None
    #: The labels of the series, if X was None and it had some.
    row_labels: pd.Index | None = None

    @property
    def title(self) -> str:
        second = f", s = {self.s:.4g}" if self.s else ""
        return (
            f"{literal(self.method, 36)} at λ = {self.lam:.4g}{second}{on_scale(self.convention)}"
        )


def draw_fit(fit: Coefficients, ax: Axes | None, *, y: Column = None, x: Column = None) -> Axes:
    """Draw a fit as a curve, as bars or as a heat map. See `plots.plot_fit`."""
    ax = axes(ax)
    ax.set_title(fit.title)
    if fit.coef.ndim == 2:
        return _heat_map(fit, ax) if fit.series is None and y is None else _curves(fit, ax, y, x)
    if fit.series is None and y is None:
        return _bars(fit, ax)
    if x is None and fit.positions is not None:
        x = fit.positions
        x = x / np.timedelta64(1, "D") if x.dtype.kind == "m" else x
    elif x is None:
        x = y.index if numbers.is_pandas(y, "Series") else _horizontal_positions(fit)
    if y is not None:
        size = 12 if len(fit.coef) < 1000 else 2
        ax.scatter(x, numbers.vector(y, "y", len(fit.coef)), s=size, color="0.65", linewidths=0)
    values, label = (fit.coef, "coefficient") if fit.fitted is None else (fit.fitted, "fit")
    style = "steps-mid" if fit.series == "steps" else "default"
    ax.plot(x, values, color=COLOURS[3], linewidth=1.8, drawstyle=style)
    if isinstance(locator := ax.xaxis.get_major_locator(), AutoDateLocator):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # Full dates would overlap.
    ax.set(xlabel=literal(getattr(x, "name", None) or "position"), ylabel=label)
    return ax


def _horizontal_positions(fit: Coefficients) -> Column:
    """Return the series' own labels if they are numbers or dates, and otherwise 0, 1, ..."""
    index = fit.row_labels
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    return index if index is not None and index.dtype.kind in "iufM" else np.arange(len(fit.coef))


def _curves(fit: Coefficients, ax: Axes, y: Column, x: Column) -> Axes:
    """Draw a curve for each response."""
    if y is not None and np.shape(y) != fit.coef.shape:
        raise InputError(f"y must have the shape {fit.coef.shape}, but has {np.shape(y)}")
    for k, name in enumerate(fit.responses or ()):
        fitted = None if fit.fitted is None else fit.fitted[:, k]
        column = None
        if y is not None:
            column = y.iloc[:, k] if numbers.is_pandas(y) else np.asarray(y)[:, k]
        draw_fit(fit._replace(coef=fit.coef[:, k], fitted=fitted), ax, y=column, x=x)
        ax.lines[-1].set(color=COLOURS[k % len(COLOURS)], label=literal(name))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _heat_map(fit: Coefficients, ax: Axes) -> Axes:
    """Draw the largest rows of a matrix, per standard deviation of X. Zeros are left blank."""
    effects = fit.coef * (1.0 if fit.column_sds is None else fit.column_sds.reshape(fit.coef.shape))
    sizes = np.abs(effects).max(axis=1)
    most = min(_MOST_BARS, label_capacity(ax))
    rows = np.arange(len(sizes)) if len(sizes) <= most else np.flatnonzero(sizes)
    shown = np.sort(rows[np.argsort(-sizes[rows], kind="stable")[:most]]) if len(rows) else [0]
    top, responses = sizes.max() or 1.0, fit.responses or ()
    tiles = np.ma.masked_equal(effects[shown], 0.0)
    image = ax.imshow(tiles, "RdBu_r", vmin=-top, vmax=top, aspect="auto", interpolation="none")
    ax.figure.colorbar(image, ax=ax, label="coefficient × sd")
    ax.set_yticks(range(len(shown)), [literal(fit.names[j]) for j in shown], fontsize="small")
    ticks = range(0, len(responses), 1 + len(responses) // _MOST_BARS)
    slant = 90 if len(responses) > _MOST_HORIZONTAL_NAMES else 0
    ax.set_xticks(ticks, [literal(responses[k]) for k in ticks], rotation=slant, fontsize="small")
    if len(shown) < len(rows):
        ax.set_xlabel(f"the {len(shown)} strongest of {len(rows)} nonzero rows")
    return ax


def _bars(fit: Coefficients, ax: Axes) -> Axes:
    """Draw a bar for each of the variables with the largest effects.

    If their units differ much, each coefficient is multiplied by its column's standard deviation.
    """
    column_sds = np.ones(len(fit.coef)) if fit.column_sds is None else fit.column_sds
    effects = fit.coef * column_sds
    most = min(_MOST_BARS, label_capacity(ax))
    columns = np.arange(len(effects)) if len(effects) <= most else np.flatnonzero(fit.coef)
    shown = np.sort(columns[np.argsort(-np.abs(effects[columns]), kind="stable")[:most]])
    active_sds = column_sds[shown][fit.coef[shown] != 0]
    alike = active_sds.max(initial=0.0) <= _SAME_UNITS * active_sds.min(initial=np.inf)
    ax.barh(np.arange(len(shown)), (fit.coef if alike else effects)[shown], color=COLOURS[0])
    names = fit.names
    ax.set_yticks(np.arange(len(shown)), [literal(names[j]) for j in shown], fontsize="small")
    margin = max(0.7, (_FEWEST_BARS + 1 - len(shown)) / 2)
    ax.set_ylim(len(shown) - 1 + margin, -margin)
    ax.axvline(0, color="0.4", linewidth=0.6)
    cut = f"\nthe {len(shown)} strongest of {len(columns)} nonzero" * (len(shown) < len(columns))
    ax.set_xlabel(("coefficient" if alike else "coefficient × sd") + cut)
    return ax


def _as_entry(name: Hashable) -> Hashable:
    return Entry(*name) if isinstance(name, tuple) and len(name) == 2 else name


def draw_bootstrap(
    fit: Coefficients,
    table: pd.DataFrame,
    samples: pd.DataFrame,
    ax: Axes | None,
    variables: Sequence[Hashable] | None,
) -> Axes:
    """Draw a histogram of `samples` for each variable. See `plots.plot_bootstrap`."""
    ax = axes(ax)
    if variables is None:
        often = np.argsort(-table["inclusion"].to_numpy(), kind="stable")[:_MOST_HISTOGRAMS]
        variables = table.index[np.sort(often)]
    edges = np.linspace(-1, 1, 61)
    for row, name in enumerate(variables):
        values = samples[name].to_numpy()
        figures = table.loc[name]
        unit = max(np.abs(values).max(), abs(figures["coef"])) or 1.0
        counts = np.histogram(values[values != 0] / unit, edges)[0]
        tops = 0.8 * figures["inclusion"] / max(counts.max(), 1) * counts - row
        ax.stairs(tops, edges, baseline=-row, fill=True, color=COLOURS[0], alpha=0.75)
        zeros = 0.8 * np.mean(values == 0)
        ax.plot([0, 0], [-row, zeros - row], color="k", lw=3, solid_capstyle="butt")
        ax.plot(figures["coef"] / unit, -row, "^", color=COLOURS[3], ms=5)
        ax.axhline(-row, color="0.8", linewidth=0.5, zorder=0)
        text = f"[{figures['lower']:.3g}, {figures['upper']:.3g}]"
        ax.text(1.01, 0.2 - row, text, fontsize="small", transform=ax.get_yaxis_transform())
    ax.set_yticks(
        0.25 - np.arange(len(variables)), [literal(_as_entry(name)) for name in variables]
    )
    ax.set_xlabel("coefficient / its largest resampled size\n▲ fit, ▮ exact zeros")
    ax.set(xlim=(-1.03, 1.03), ylim=(0.85 - len(variables), 0.9), title=fit.title)
    return ax
