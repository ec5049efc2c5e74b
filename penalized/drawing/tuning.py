"""Draw the score of each candidate that `tune` tried."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import COLOURS, axes, literal, on_scale

#: The top axis gives the number of nonzero coefficients at about this many lams.
_COUNT_TICKS = 12
#: The marker and the words for each choice.
_MARKS = {"least": ("o", "best"), "one_se": ("s", "one standard error")}


class Scores(NamedTuple):
    """A table of candidates. `row` is the chosen one, and `marked` has the row of each choice."""

    method: str
    label: str
    table: pd.DataFrame
    params: dict[str, object]
    row: int
    marked: dict[str, int]
    maximises: bool
    convention: str | None


def draw_tuning(tuning: Scores, ax: Axes | None) -> Axes:
    """Draw the scores as curves in lam, or as a heat map. See `plots.plot_tuning`."""
    ax = axes(ax)
    table = tuning.table
    names = table["lam"].map(lambda _: "")
    if tuning.params:
        names = table[list(tuning.params)].map(str).agg(", ".join, axis=1)
    table = table[np.isfinite(table["score"]) & ((table["lam"] > 0) | (table["lam"].max() == 0))]
    chosen_settings = table[names[table.index] == names[tuning.row]]
    has_s = bool(table["s"].any())
    if has_s:
        _surface(ax, chosen_settings, tuning)
    else:
        for i, (name, rows) in enumerate(table.groupby(names[table.index], sort=False)):
            colour = COLOURS[i % len(COLOURS)]
            ax.plot(rows["lam"], rows["score"], color=colour, label=literal(name))
            if "se" in rows:
                band = rows["score"] - rows["se"], rows["score"] + rows["se"]
                ax.fill_between(rows["lam"], *band, color=colour, alpha=0.15, lw=0)
        ax.set_ylabel(literal(tuning.label, 50))
    _mark_choices(ax, tuning, table["lam"].min(), has_s)
    ax.legend(title=", ".join(tuning.params) or None, fontsize="small", frameon=has_s)
    ax.set_xscale("log" if table["lam"].min() > 0 else "linear")
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ" + on_scale(tuning.convention))
    _count_nonzeros(ax, chosen_settings)
    lam, s = tuning.table.loc[tuning.row, ["lam", "s"]]
    ax.set_title(f"{literal(tuning.method, 30)}: λ = {lam:.3g}" + f", s = {s:.3g}" * has_s)
    return ax


def _mark_choices(ax: Axes, tuning: Scores, smallest_lam: float, has_s: bool) -> None:
    """Mark each choice by a vertical line and a point. The one that was asked for is a star."""
    names = sorted(tuning.marked, key=lambda name: tuning.marked[name] == tuning.row)
    for name in names:
        lam, s, score = tuning.table.loc[tuning.marked[name], ["lam", "s", "score"]]
        place = max(lam, smallest_lam), s / (lam or 1) if has_s else score
        marker, words = _MARKS[name]
        is_chosen = tuning.marked[name] == tuning.row
        ax.axvline(place[0], color="0.3", linestyle=":", linewidth=1)
        ax.plot(
            *place,
            "*" if is_chosen else marker,
            color="red" if has_s else "k",
            mec="white",
            ms=15 if is_chosen else 7,
            clip_on=False,
            label=f"{words if len(names) > 1 else 'chosen'}, λ = {lam:.3g}",
        )


def _count_nonzeros(ax: Axes, table: pd.DataFrame) -> None:
    """Add a top axis with the number of nonzero coefficients, at each lam's smallest s."""
    counts = table.drop_duplicates("lam").set_index("lam")["nonzero"]
    lams = counts.index.to_numpy(float)
    if len(lams) > 1:  # The candidates nearest to evenly spaced places are labelled.
        logs = np.log(lams)
        places = np.linspace(logs[0], logs[-1], _COUNT_TICKS)
        counts = counts.iloc[np.unique(np.abs(logs - places[:, None]).argmin(axis=1))]
    top = ax.secondary_xaxis("top")
    top.set_xticks(counts.index, labels=list(map(str, counts)), fontsize="small")
    top.tick_params(which="minor", top=False, labeltop=False)
    top.set_xlabel("nonzero coefficients", fontsize="small")


def _surface(ax: Axes, table: pd.DataFrame, tuning: Scores) -> None:
    """Draw the scores as a heat map over lam and s / lam."""
    ratios = (table["s"] / table["lam"]).round(9)
    grid = table.assign(ratio=ratios).pivot_table("score", "ratio", "lam")
    # The colour scale leaves out the worst quarter, so that it resolves the scores near the best.
    low, high = np.nanquantile(grid, [0.25, 1] if tuning.maximises else [0, 0.75])
    lams = np.log(grid.columns.to_numpy(float))
    edges = np.exp(_edges(lams)), _edges(grid.index.to_numpy(float))
    colours, beyond = ("viridis", "min") if tuning.maximises else ("viridis_r", "max")
    mesh = ax.pcolormesh(*edges, grid, cmap=colours, vmin=low, vmax=high)
    ax.figure.colorbar(mesh, ax=ax, label=literal(tuning.label, 50), extend=beyond)
    ax.set_ylabel("s / λ")


def _edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of the cells that have these centres."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
