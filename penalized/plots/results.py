"""The pictures of fits, paths and what is built from them."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..agreement import Crosscheck
from ..check import Report
from ..data import Features, design, numbers
from ..data.features import Entry
from ..drawing.fits import draw_bootstrap
from ..drawing.paths import draw_crosscheck
from ..drawing.style import COLOURS, GREY, HIGHLIGHTED, add_lines, axes, label_ends, literal
from ..errors import InputError
from ..inference import Bootstrap
from ..results import Fit, Path
from ..solving.certifying import select
from ..solving.drivers import Span, TwoStageDriver, driver_for
from ..tuning import Tuning


def plot_fit(fit: Fit, ax: Axes | None = None, *, y: Any = None, x: Any = None) -> Axes:
    """A fused or trend fit as a curve, over the series `y` at the points `x` if they are given.

    Any other fit shows as bars for its strongest variables, or for a matrix as tiles.
    """
    return fit.plot(ax, y=y, x=x)


def plot_path(
    path: Path,
    ax: Axes | None = None,
    *,
    against: str = "parameter",
    standardized: bool = True,
    labels: int = HIGHLIGHTED,
) -> Axes:
    """Coefficients along a path, with its knots marked and the strongest `labels` named.

    Parameters
    ----------
    against : "parameter" (lam or s), "log" (of lam) or "norm" (the l1 norm).
    standardized : draw the coefficients on the scale of the penalty, where they are comparable.
    """
    return path.plot(ax, against=against, standardized=standardized, labels=labels)


def plot_crosscheck(check: Crosscheck, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """cvxpy's solutions as circles, laid over the path. `log` is for the axis of lam."""
    coefs = np.array([fit.coef.ravel() for fit in check.fits])
    return draw_crosscheck(check.path._curves(), check.table.index.to_numpy(), coefs, ax, log)


def plot_tuning(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """A curve in lam for each choice of settings, or the best one's (lam, s) surface."""
    return tuning.plot(ax)


def plot_bootstrap(result: Bootstrap, ax: Axes | None = None, *, variables: Any = None) -> Axes:
    """A histogram for each of the `variables`, by default those included most often.

    Each is drawn in units of its own largest value. The black bar is the share of exact zeros.
    """
    return draw_bootstrap(result.fit._coefficients(), result.table, result.samples, ax, variables)


def plot_covariances(path: Path, ax: Axes | None = None) -> Axes:
    """|X'r| for every column: down the selector's path to lam, and then on in s.

    For VISA this is the paper's Figure 1: the primary covariances fall to zero, then the secondary.
    """
    data, track, lam = path._data, path._track, path.lam
    route = driver_for(path.method, data)
    if lam is None or not isinstance(route, TwoStageDriver):
        raise InputError("plot_covariances needs a path in s, such as path(VisaD(), X, y, lam)")
    ax, before = axes(ax), route.selector.in_lam(Span(lam))
    x = np.concatenate([lam - before.knots, track.knots])
    rows = [part.point(k, 0.0) for part in (before, track) for k in range(len(part.knots))]
    scores = data.scores(*map(np.array, zip(*rows, strict=True)))
    fine = np.union1d(x, np.linspace(x[0], x[-1], 300))  # |c| has corners between knots
    sizes = np.abs([np.interp(fine, x, column) for column in scores.T])
    left = np.ones(data.p, bool)
    for number in range(path.method.stages):
        chosen = select(data, *track.at(min(number * lam, track.knots[-1])), lam).boundary & left
        name = f"{('primary', 'secondary')[number]} ({chosen.sum()})"
        style = {"colors": COLOURS[3 - 3 * number], "linestyles": ("--", "-.")[number]}
        add_lines(ax, fine, sizes[chosen], **style, linewidths=None, label=name)
        left &= ~chosen
    add_lines(ax, fine, sizes[left], zorder=0, label=f"others ({left.sum()})")
    bound = [x[0], 0, x[-1]], [lam - x[0], lam, lam]
    ax.plot(*bound, color="k", linewidth=1.2, label="bound on all")
    ax.set(xlim=(max(x[0], -2 * lam), x[-1]), ylim=(0, 1.05 * min(lam - x[0], 3 * lam)))
    ax.set(xlabel="s\nbelow 0: the selector at λ − s", ylabel="|covariance|")
    ax.set_title(f"{literal(path.method, 36)} at λ = {lam:.4g}")
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax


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
