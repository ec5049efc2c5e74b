"""Draw the score of each candidate that `tune` tried."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .style import COLOURS, axes, literal


class Scores(NamedTuple):
    """A table of candidates, and the one that the rule `by` chose."""

    method: str
    by: str
    table: pd.DataFrame
    params: dict[str, object]
    lam: float
    s: float
    score: float
    maximises: bool


def draw_tuning(tuning: Scores, ax: Axes | None) -> Axes:
    """Draw the scores as curves in lam, or as a heat map. See `plots.plot_tuning`."""
    ax, table = axes(ax), tuning.table
    table = table[np.isfinite(table["score"]) & ((table["lam"] > 0) | (table["lam"].max() == 0))]
    names = table["lam"].map(lambda _: "")
    if tuning.params:
        names = table[list(tuning.params)].map(str).agg(", ".join, axis=1)
    label = f"{tuning.by} score"
    if table["s"].any():
        _surface(ax, table[names == ", ".join(map(str, tuning.params.values()))], tuning, label)
    else:
        for i, (name, rows) in enumerate(table.groupby(names, sort=False)):
            colour = COLOURS[i % len(COLOURS)]
            ax.plot(rows["lam"], rows["score"], color=colour, label=literal(name))
            if "se" in rows:
                band = rows["score"] - rows["se"], rows["score"] + rows["se"]
                ax.fill_between(rows["lam"], *band, color=colour, alpha=0.15, lw=0)
        ax.plot(max(tuning.lam, table["lam"].min()), tuning.score, "k*", ms=12, clip_on=False)
        ax.set_ylabel(label)
        if tuning.params:
            ax.legend(title=", ".join(tuning.params), frameon=False, fontsize="small")
    ax.set_xscale("log" if table["lam"].min() > 0 else "linear")
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ")
    chosen = f"λ = {tuning.lam:.3g}" + (f", s = {tuning.s:.3g}" if table["s"].any() else "")
    ax.set_title(f"{literal(tuning.method, 30)}: {chosen}")
    return ax


def _surface(ax: Axes, table: pd.DataFrame, tuning: Scores, label: str) -> None:
    """Draw the scores as a heat map over lam and s / lam."""
    ratios = (table["s"] / table["lam"]).round(9)
    grid = table.assign(ratio=ratios).pivot_table("score", "ratio", "lam")
    # The colour scale leaves out the worst quarter, so that it resolves the scores near the best.
    low, high = np.nanquantile(grid, [0.25, 1] if tuning.maximises else [0, 0.75])
    lams = np.log(grid.columns.to_numpy(float))
    edges = np.exp(_edges(lams)), _edges(grid.index.to_numpy(float))
    colours, beyond = ("viridis", "min") if tuning.maximises else ("viridis_r", "max")
    mesh = ax.pcolormesh(*edges, grid, cmap=colours, vmin=low, vmax=high)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend=beyond)
    ratio = tuning.s / (tuning.lam or 1)
    ax.plot(tuning.lam, ratio, "*", color="red", mec="white", ms=15, clip_on=False)
    ax.set_ylabel("s / λ")


def _edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of the cells that have these centres."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    inner = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - inner[0]], inner, [2 * centres[-1] - inner[-1]]])
