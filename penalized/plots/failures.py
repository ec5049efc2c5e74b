"""Where a verified path goes wrong."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..data import Features, design, numbers
from ..data.features import Entry
from ..drawing.style import COLOURS, GREY, add_lines, axes, label_ends, literal
from ..errors import InputError
from ..verification import Report


def _entries(report: Report, shape: tuple[int, ...], names: Sequence[Any] | None) -> list[Entry]:
    """Those of a matrix whose columns have no names but their numbers."""
    labels = (getattr(failure.variable, "response", "") for failure in report.failures)
    numbered = any(isinstance(label, int | float) for label in labels)
    responses = [k if numbered else f"y{k}" for k in range(shape[2])]
    variables = [f"x{j}" for j in range(shape[1])] if names is None else names
    return [Entry(variable, response) for variable in variables for response in responses]


def plot_failure(
    report: Report,
    knots: Any,
    coefs: Any,
    ax: Axes | None = None,
    *,
    names: Sequence[Any] | None = None,
) -> Axes:
    """The path that was judged, with its bad knots and segments in red and the first in words.

    `names` are the column names that the report uses. They default to those of a frame `coefs`.
    """
    if np.ndim(coefs) == 3:
        names, coefs = _entries(report, np.shape(coefs), names), np.reshape(coefs, (len(coefs), -1))
    ax, x = axes(ax), numbers.vector(knots, "knots")
    rows = design.dense(numbers.matrix(coefs, "coefs"))
    if len(rows) != len(x):
        raise InputError(f"coefs must have a row for each of the {len(x)} knots, not {len(rows)}")
    if names is None:
        names = list(coefs.columns if numbers.is_pandas(coefs) else Features(rows.shape[1]).names)
    lines = rows.T[rows.any(axis=0)]
    add_lines(ax, x, lines, colors=GREY if len(lines) > 20 else "0.55", linewidths=0.8)
    for failure in report.failures[:100]:
        if failure.between:
            ax.axvspan(*failure.between, color="red", alpha=0.15, linewidth=0)
        else:
            ax.axvline(failure.at, color="red", alpha=0.5, linewidth=1)
    named = dict.fromkeys(failure.variable for failure in report.failures)
    blamed = [list(names).index(name) for name in named if name in names][:4]
    for j, colour in zip(blamed, COLOURS, strict=False):
        ax.plot(x, rows[:, j], ".-", color=colour, linewidth=1.8)
    ax.autoscale_view()
    in_s = any(failure.s is not None for failure in report.failures) or (report.ok and x[0] < x[-1])
    ax.xaxis.set_inverted(not in_s)
    last = x.argmax() if in_s else x.argmin()
    label_ends(ax, rows[last, blamed], [names[j] for j in blamed], COLOURS)
    fault = f"{report.verdict.capitalize()}. First fault {report.reason}"
    verdict = f"OK: {report.claim}" if report.ok else fault
    ax.set_title(textwrap.fill(literal(verdict, 240), 80), fontsize="small", loc="left")
    ax.set(xlabel="s" if in_s else "λ", ylabel="coefficient")
    return ax
