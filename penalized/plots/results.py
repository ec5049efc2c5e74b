"""Plots of fits, paths, tunings, bootstraps and reports."""

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes

from ..agreement import Crosscheck
from ..arguments import Column, Numbers, documented
from ..calls import public_call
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


def plot_fit(fit: Fit, ax: Axes | None = None, *, y: Column = None, x: Column = None) -> Axes:
    """Draw a fit: as a curve for a fused or trend penalty, and otherwise as bars.

    The bars are those of the variables with the largest effects. A matrix of coefficients is drawn
    as a heat map.

    Parameters
    ----------
    fit : Fit
        The fit to draw.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    y : array-like, optional
        A series with a value for each coefficient, to draw as points. The fit is then a curve.
    x : array-like, optional
        The horizontal position of each coefficient. The default is the method's `positions`, the
        index of y, or 0, 1, 2, and so on.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If y does not have a finite value for each coefficient.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> plot_fit(pz.solve(pz.Lasso(), None, [5, 1], lam=2), Figure().subplots()).get_title()
    'Lasso() at λ = 2'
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
    """Draw the coefficients along a path, with its knots marked.

    Parameters
    ----------
    path : Path
        The path to draw.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    against : {"parameter", "linear", "log", "norm"}, default "parameter"
        The horizontal axis. "parameter" is lam or s, on a log scale if the path is a log-spaced
        grid. "linear" and "log" fix that scale, and "norm" is the l1 norm of the coefficients.
    standardized : bool, default True
        If the columns were standardised, draw each coefficient times its column's standard
        deviation, so that they are comparable.
    labels : int, default 12
        The largest number of variables to colour and name. Those with the largest effects are
        chosen.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If `against` is unknown, or is "log" for a path in s or a path with no positive knot.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> plot_path(pz.path(pz.Lasso(), None, [5, 1]), Figure().subplots()).get_xlabel()
    'λ'
    """
    return path.plot(ax, against=against, standardized=standardized, labels=labels)


def plot_crosscheck(check: Crosscheck, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """Draw the solutions that cvxpy found as circles, over the path.

    Parameters
    ----------
    check : Crosscheck
        The result of `crosscheck`.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    log : bool, default False
        Put lam on a log scale.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If `log` is set for a path in s or a path with no positive knot.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> plot_crosscheck(pz.crosscheck(pz.Lasso(), None, [5, 1]), Figure().subplots()).get_title()
    'Lasso()'
    """
    coefs = np.array([fit.coef.ravel() for fit in check.fits])
    return draw_crosscheck(check.path._curves(), check.table.index.to_numpy(), coefs, ax, log)


def plot_tuning(tuning: Tuning, ax: Axes | None = None) -> Axes:
    """Draw the score against lam, with a star at the chosen candidate.

    The best score and the one-standard-error choice are both marked. The top axis gives the number
    of nonzero coefficients.

    There is a curve for each choice of settings. For a two-stage method, the best settings' scores
    are drawn as a heat map over lam and s / lam.

    Parameters
    ----------
    tuning : Tuning
        The result of `tune`.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    AttributeError
        If `tuning` is not the result of `tune`.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
    >>> best = pz.tune(pz.Lasso(), X, y, by="bic")
    >>> plot_tuning(best, Figure().subplots()).get_ylabel()
    'BIC'
    """
    return tuning.plot(ax)


def plot_bootstrap(
    result: Bootstrap, ax: Axes | None = None, *, variables: Sequence[Hashable] | None = None
) -> Axes:
    """Draw a histogram of the resampled coefficients of each variable.

    Each is drawn in units of its own largest value. A black bar shows the fraction of exact zeros.

    Parameters
    ----------
    result : Bootstrap
        The result of `inference.bootstrap`.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    variables : list of column names, optional
        The variables to draw. The default is the twelve that are included most often.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    KeyError
        If one of the variables is not in the result.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> from penalized.inference import bootstrap
    >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
    >>> result = bootstrap(pz.Lasso(), X, y, lam=0.1, resamples=5, random_state=0)
    >>> plot_bootstrap(result, Figure().subplots()).get_title()
    'Lasso() at λ = 0.1'
    """
    return draw_bootstrap(result.fit._coefficients(), result.table, result.samples, ax, variables)


@documented
@public_call("Drawing")
def plot_covariances(path: Path, ax: Axes | None = None) -> Axes:
    """Draw each column's |x_j'r| down the first stage's path to lam, and then onward in s.

    For VISA this is Figure 1 of Radchenko and James (2008), who call these covariances: those of
    the primary variables fall to zero, and then those of the secondary variables.

    Parameters
    ----------
    path : Path
        A path in s of a two-stage method, such as `path(VisaD(), X, y, lam)`.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If the path is not in s, or was loaded from a file and so has no data.
    SolveError
        If the first stage's path cannot be certified.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> path = pz.path(pz.VisaD(), None, [5, 1], lam=2)
    >>> plot_covariances(path, Figure().subplots()).get_title()
    'VisaD() at λ = 2'
    """
    data, in_s, lam = path._data, path._scaled, path.lam
    if path.convention is not None:
        raise InputError(
            "plot_covariances draws X'r on our scale: trace the path without convention"
        )
    driver = driver_for(path.method, data)
    if lam is None or not isinstance(driver, TwoStageDriver):
        raise InputError("plot_covariances needs a path in s, such as path(VisaD(), X, y, lam)")
    ax = axes(ax)
    before = driver.selector.path_in_lam(Span(lam))
    x = np.concatenate([lam - before.knots, in_s.knots])
    rows = [part.point(k, 0.0) for part in (before, in_s) for k in range(len(part.knots))]
    correlations = data.correlations(*map(np.array, zip(*rows, strict=True)))
    fine = np.union1d(x, np.linspace(x[0], x[-1], 300))  # |c| has corners between knots.
    sizes = np.abs([np.interp(fine, x, column) for column in correlations.T])
    remaining = np.ones(data.p, bool)
    for number in range(path.method.stages):
        chosen = select(data, *in_s.at(min(number * lam, in_s.knots[-1])), lam).boundary & remaining
        name = f"{('primary', 'secondary')[number]} ({chosen.sum()})"
        style = {"colors": COLOURS[3 - 3 * number], "linestyles": ("--", "-.")[number]}
        add_lines(ax, fine, sizes[chosen], **style, linewidths=None, label=name)
        remaining &= ~chosen
    add_lines(ax, fine, sizes[remaining], zorder=0, label=f"others ({remaining.sum()})")
    bound = [x[0], 0, x[-1]], [lam - x[0], lam, lam]
    ax.plot(*bound, color="k", linewidth=1.2, label="bound on all")
    ax.set(xlim=(max(x[0], -2 * lam), x[-1]), ylim=(0, 1.05 * min(lam - x[0], 3 * lam)))
    ax.set(xlabel="s\nbelow 0: the selector at λ − s", ylabel="|covariance|")
    ax.set_title(f"{literal(path.method, 36)} at λ = {lam:.4g}")
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax


def _entries(
    report: Report, shape: tuple[int, ...], names: Sequence[Hashable] | None
) -> list[Entry]:
    """Return the names that a report gives to the entries of a matrix with unnamed columns."""
    labels = (getattr(failure.variable, "response", "") for failure in report.failures)
    numbered = any(isinstance(label, int | float) for label in labels)
    responses = [k if numbered else f"y{k}" for k in range(shape[2])]
    variables = [f"x{j}" for j in range(shape[1])] if names is None else names
    return [Entry(variable, response) for variable in variables for response in responses]


def plot_failure(
    report: Report,
    knots: Numbers,
    coefs: Numbers,
    ax: Axes | None = None,
    *,
    names: Sequence[Hashable] | None = None,
) -> Axes:
    """Draw a path that was verified, with its failed knots and segments in red.

    The title describes the first failure.

    Parameters
    ----------
    report : Report
        The result of `verify`.
    knots : array-like of shape (k,)
        The knots that were verified.
    coefs : array-like of shape (k, p) or (k, p, K)
        The coefficients that were verified.
    ax : matplotlib.axes.Axes, optional
        The Axes to draw on. By default a new figure is made.
    names : list, optional
        The column names that the report uses. The default is those of `coefs` if it is a frame, and
        otherwise x0, x1, and so on.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that were drawn on.

    Raises
    ------
    InputError
        If `knots` and `coefs` are not finite, or differ in length.

    Examples
    --------
    >>> import penalized as pz
    >>> from matplotlib.figure import Figure
    >>> knots, coefs = [5, 0], [[0, 0], [5, 1]]  # the knot at 1 is missing
    >>> report = pz.verify(pz.Lasso(), None, [5, 1], knots, coefs)
    >>> plot_failure(report, knots, coefs, Figure().subplots()).get_title("left")[:6]
    'Wrong.'
    """
    if np.ndim(coefs) == 3:
        names = _entries(report, np.shape(coefs), names)
        coefs = np.reshape(coefs, (len(coefs), -1))
    ax = axes(ax)
    x = numbers.vector(knots, "knots")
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
