"""Our simulation results beside the printed ones, as Markdown."""

import re
from pathlib import Path

import numpy as np
import page
import pandas as pd
from tables import MODEL, ROOT, SQUARED, TABLES

PRINTED = pd.read_csv(Path(__file__).parent / "printed.csv")
CLOSE = 0.2


def summarise(table, runs):
    """A row for each scenario and method, in the table's own measures."""
    p = runs["scenario"].map(dict(enumerate(s.p for s in table.scenarios.values())))
    errors = {
        SQUARED: runs["squared_error"],
        ROOT: np.sqrt(runs["squared_error"] / p),
        MODEL: runs["model_error"],
    }
    separated = runs["error"].map(str).str.startswith("separation")
    runs = runs.assign(failed=runs["error"].notna(), error=errors[table.error])
    runs["ranked"] = runs["error"].mask(separated, np.inf)
    if table.true_size:
        runs["false_positives"] /= p - table.true_size
        runs["false_negatives"] /= table.true_size
    means = dict.fromkeys(["false_positives", "false_negatives", "correct_model"], "mean")
    grouped = runs.groupby(["scenario", "method"], sort=False)
    rows = grouped.agg({"error": "mean", "ranked": "median", **means, "failed": "sum"})
    by_median = (table.error != SQUARED) | rows.index.isin(table.medians, level="method")
    return rows.assign(error=rows["error"].mask(by_median, rows["ranked"]))


def markdown(table, cells):
    """Scenarios down and methods across, unless there is only one scenario."""
    # pandas 2.2 misplaces cells under `unstack(sort=False)`, so the order is restored afterwards.
    rows, columns = (cells.index.unique(level) for level in (0, 1))
    grid = cells.unstack().reindex(index=rows, columns=columns).fillna("")
    grid = grid.rename(index=dict(enumerate(table.scenarios)))
    return page.markdown(grid.T if len(grid) == 1 else grid)


def read_back(table, text):
    """The rows of `summarise` that a section shows, to its printed digits."""
    rows = {}
    errors, selections = (g.T if len(table.scenarios) == 1 else g for g in page.grids(text))
    for (label, method), cell in errors.stack().items():
        if cell:
            selection = our_numbers(selections.loc[label, method])
            names = ["false_positives", "false_negatives"] if selection[1:] else ["correct_model"]
            rows[list(table.scenarios).index(label), method] = {
                "error": our_numbers(cell)[0],
                "failed": int(cell.partition("†")[2] or 0),
                **dict(zip(names, selection, strict=True)),
            }
    return pd.DataFrame(rows).T.rename_axis(["scenario", "method"])


def our_numbers(cell):
    words = cell.partition(" (")[0].strip("*").replace("∞", "inf").replace("none", "nan / nan")
    return [float(word) for word in words.split(" / ")]


def replications_in(text):
    return int(re.match(r"\d+", text)[0])


def error_cell(row):
    ours = "none" if np.isnan(row.error) else f"{row.error:.3g}".replace("inf", "∞")
    if not abs(row.error / row.error_printed - 1) <= CLOSE:
        ours = f"**{ours}**"
    return f"{ours} ({row.error_printed:.3g})" + (f" †{row.failed:.0f}" if row.failed else "")


def selection_cell(row):
    if np.isnan(row.false_positives_printed):
        return f"{row.correct_model:.2f} ({row.correct_model_printed:.2f})"
    ours = f"{row.false_positives:.2f} / {row.false_negatives:.2f}".replace("nan / nan", "none")
    return f"{ours} ({row.false_positives_printed:.2f} / {row.false_negatives_printed:.2f})"


def section(name, replications, runs, before=None):
    """What is not in `runs` is taken from the section as it was `before`."""
    table = TABLES[name]
    rows = summarise(table, runs.reset_index(drop=True))
    if before:
        old = read_back(table, before)
        rows = pd.concat([old.drop(rows.index, errors="ignore"), rows])
        rows = rows.loc[old.index.union(rows.index, sort=False)]
    printed = PRINTED[PRINTED["table"] == name].set_index(["scenario", "method"])
    both = rows.join(printed.add_suffix("_printed"), how="inner")
    close = (abs(both["error"] / both["error_printed"] - 1) <= CLOSE).sum()
    ranking = both.groupby("scenario").apply(
        lambda rows: rows["error"].corr(rows["error_printed"], method="spearman")
    )
    selection = (
        "Fraction of data sets with the correct model"
        if both["false_positives_printed"].isna().all()
        else "False positives / false negatives" + (", as rates" if table.true_size else "")
    )
    exceptions = "".join(f" (for {method}, the median)" for method in table.medians)
    return (
        f"{replications} data sets for each scenario (the paper has {table.replications}). "
        f"{close} of {len(both)} errors are within {CLOSE:.0%} of the printed ones. "
        f"The median rank correlation with the printed errors is {ranking.median():.2f}.\n\n"
        f"{table.error.capitalize()}{exceptions}:\n\n"
        f"{markdown(table, both.apply(error_cell, axis=1))}\n"
        f"{selection}:\n\n{markdown(table, both.apply(selection_cell, axis=1))}"
    )
