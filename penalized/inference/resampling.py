"""The nonparametric bootstrap over rows or groups, and the .632 estimate of prediction error.

Efron (1983), Estimating the error rate of a prediction rule: improvement on cross-validation.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Unpack

import numpy as np
import pandas as pd

from penalized_problems.core import Method, checks

from .. import parallel
from ..arguments import Column, Design, Response, Seed, documented
from ..arrays import Array, Indices
from ..calls import public_call
from ..data import Data, Options, numbers, read
from ..data.prepare import require_both_outcomes
from ..errors import InputError, SolveError
from ..restating import restated
from ..results import Fit
from ..solving.drivers import check_point
from ..tuning.folds import content_order, read_labels
from ..tuning.losses import LOSSES, Holdout, mean_losses
from ..tuning.rules import RESAMPLING, Settings
from ..tuning.search import Search, learned_driver
from ..tuning.surface import fastest_fit
from .tables import by_variable, with_ratios

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The probability that a given row is in a resample, which tends to 1 - 1/e.
_IN_SAMPLE = 0.632
_WHAT_IS_COVERED = "The intervals are for the penalised coefficients, not for the true ones."


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    fit : Fit
        The fit to all the rows.
    table : DataFrame
        For each variable: `coef`, its standard error `se`, the percentile interval from `lower` to
        `upper`, and `inclusion`, the fraction of resamples in which it is not zero. The interval is
        for what this penalty would give on the whole population, and not for the true coefficient.
        In a logistic, count or Cox model, three more columns give `coef` and its interval as an
        `odds_ratio`, a `rate_ratio` or a `hazard_ratio`.
    samples : DataFrame
        The coefficients, with a row for each resample.
    errors : Series
        The prediction error: "apparent", "out_of_bag", and Efron's ".632" blend of the two.
    failures : list of str
        The reason for each resample that could not be fitted. Those are left out of the figures.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
    >>> result = bootstrap(pz.Lasso(), X, y, lam=0.1, resamples=5, random_state=0)
    >>> result.samples.shape
    (5, 1)
    """

    fit: Fit
    table: pd.DataFrame
    samples: pd.DataFrame
    errors: pd.Series
    failures: list[str]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a histogram of the resampled coefficients for the variables included most often.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The Axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import penalized as pz
        >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
        >>> ax = bootstrap(pz.Lasso(), X, y, lam=0.1, resamples=5, random_state=0).plot()
        """
        from ..drawing.fits import draw_bootstrap

        return draw_bootstrap(self.fit._coefficients(), self.table, self.samples, ax, None)

    @property
    def _notes(self) -> list[str]:
        """The lines that are printed with the table."""
        notes = [_WHAT_IS_COVERED]
        notes.append(f"{len(self.samples)} resamples; .632 error {self.errors['.632']:.6g}")
        if self.failures:
            notes.append(f"{len(self.failures)} more failed, such as: {self.failures[0]}")
        return notes

    def __repr__(self) -> str:
        return "\n".join([str(self.table), *self._notes])


class _Recipe(NamedTuple):
    """What is fitted to each resample. `lam` is a number on the convention's scale, or a rule."""

    method: Method
    lam: float | str
    s: float
    cv: int
    convention: str | None


class _Resample(NamedTuple):
    """One resample's coefficients, and the mean loss and total weight of its out-of-bag rows."""

    coef: Array
    loss: float
    weight: float


@documented
@public_call("Resampling")
def bootstrap(
    method: Method,
    X: Design,
    y: Response,
    lam: float | str = "cv",
    s: float = 0.0,
    *,
    resamples: int = 200,
    retune: bool = False,
    level: float = 0.95,
    loss: str | None = None,
    cv: int = 10,
    groups: Column = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    convention: str | None = None,
    **options: Unpack[Options],
) -> Bootstrap:
    """Estimate intervals, inclusion frequencies and prediction error by resampling the rows.

    The intervals show how the estimator varies. They inherit its shrinkage toward zero, so they
    cover the true coefficients less often than `level` says: see docs/inference.md, and
    `selective_intervals` for valid ones.

    Parameters
    ----------
    {method}
    {X}
    {y}
    lam : float or str, default "cv"
        The penalty level, or a rule of `tune`, which then chooses s too.
    s : float, default 0
        The second parameter of a two-stage method, if lam is a number.
    resamples : int, default 200
        The number of resamples, at least 2.
    retune : bool, default False
        Apply the rule `lam` anew in each resample. Copies of a row stay in the same fold.
    level : float, default 0.95
        The level of the percentile intervals.
    loss : str, optional
        The loss for the prediction error, as in `tune`. The default is the method's own.
    cv : int, default 10
        The number of folds, if the rule is cross-validation.
    groups : array-like of shape (n,), optional
        A label for each row, such as its patient. Whole groups are then resampled in place of rows,
        and stay together in any folds.
    {random_state}
    {n_jobs}
    {convention}
    {options}

    Returns
    -------
    Bootstrap
        The fit to all the rows, a table of intervals, the resampled coefficients and the errors.

    Raises
    ------
    InputError
        If an argument is not valid, or retune=True is given with a number as lam.
    SolveError
        If the fit to all the rows, or more than a fifth of the resamples, cannot be certified.

    Examples
    --------
    >>> import penalized as pz
    >>> X, y = [[0], [1], [2], [3], [4], [5]], [0, 3, 4, 5, 9, 10]
    >>> result = bootstrap(pz.Lasso(), X, y, lam=0.1, resamples=5, random_state=0)
    >>> result.table["inclusion"].tolist()
    [1.0]
    """
    method, data = read(method, X, y, options)
    level = checks.number("level", level, 0, 1, strict=True)
    if retune and not isinstance(lam, str):
        raise InputError("retune=True needs a rule as lam, such as lam='cv'")
    first, *seeds = parallel.seeds(random_state, 1 + checks.whole_number("resamples", resamples, 2))
    loss = loss if loss is None else checks.one_of("loss", loss, LOSSES)
    numbers.require_aligned(X, y=y, groups=groups)
    labels = None if groups is None else read_labels(groups, "groups", data)
    kept_labels = labels if labels is None or data.kept is None else labels[data.kept]
    if kept_labels is not None and np.ptp(kept_labels) == 0:
        raise InputError("groups must have at least two labels, or every resample is the same")
    recipe = _Recipe(method, lam, s, cv, convention)
    fit, chosen = _fit(recipe, data, labels, first)
    recipe = recipe if retune else recipe._replace(method=chosen, lam=fit.lam, s=fit.s)
    task = partial(_resample, data, content_order(data), kept_labels, recipe, loss)
    outcomes = parallel.run(task, seeds, n_jobs, "Resampling")
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    fitted = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if len(failures) > len(fitted) / 4:  # That is more than a fifth of them all.
        raise SolveError(
            f"{len(failures)} of {resamples} resamples cannot be fitted: {failures[0]}"
        )
    coefs = np.array([outcome.coef for outcome in fitted]) / data.scales
    lower, upper = np.quantile(coefs, [(1 - level) / 2, (1 + level) / 2], axis=0)
    table = by_variable(
        data,
        coef=fit.coef.ravel(),
        se=coefs.std(axis=0, ddof=1),
        lower=lower,
        upper=upper,
        inclusion=(coefs != 0).mean(axis=0),
    )
    table = with_ratios(table, data, "coef")
    errors = _errors(fit, data, fitted, loss)
    return Bootstrap(fit, table, pd.DataFrame(coefs, columns=table.index), errors, failures)


def _fit(recipe: _Recipe, data: Data, groups: Indices | None, seed: int) -> tuple[Fit, Method]:
    """Return the fit, and the method with any settings that a rule has chosen."""
    method, lam, s, cv, convention = recipe
    if not isinstance(lam, str):
        place = check_point(method, lam, s)
        driver, scale = restated(learned_driver(method, data), convention)
        fit = fastest_fit(driver, *map(scale.to_ours, place))
        return fit._on_scale_of(scale.knowing(*place)), method
    groups = groups if lam in (*RESAMPLING, "alo") else None
    settings = Settings(lam, cv, convention=convention, groups=groups, random_state=seed)
    search = Search(method, data, settings)
    choice = search.best()
    grid = search.grids[choice.grid]
    return choice.fit._on_scale_of(grid.convention), method._with(**grid.params)


def _loss(
    method: Method, data: Data, rows: Indices, beta: Array, intercept: float, loss: str | None
) -> float:
    """Return the mean loss of one solution on some rows."""
    held = Holdout.of(data, rows)
    return float(mean_losses(loss, method, data, held, beta[None], np.array([intercept]))[0])


def _draw(weights: Array, groups: Indices | None, seed: int) -> Array:
    """Return the factor by which one resample multiplies the weight of each row."""
    random = np.random.default_rng(seed)
    if groups is not None:
        # The groups are numbered in the order of the rows, so that their labels do not matter.
        _, firsts, members = np.unique(groups, return_index=True, return_inverse=True)
        counts = random.multinomial(len(firsts), np.full(len(firsts), 1 / len(firsts)))
        return 1.0 * counts[firsts.argsort().argsort()][members]
    if (weights % 1 == 0).all():  # Whole-number weights stand for that many rows.
        return random.multinomial(int(weights.sum()), weights / weights.sum()) / weights
    return 1.0 * random.multinomial(len(weights), np.full(len(weights), 1 / len(weights)))


def _resample(
    data: Data,
    order: Indices,
    groups: Indices | None,
    recipe: _Recipe,
    loss: str | None,
    seed: int,
) -> _Resample | str:
    """Draw and fit one resample, or return the reason why it cannot be fitted.

    `order` sorts the rows by their content, so that the result does not depend on the order in
    which they were given.
    """
    weights = data.row_weights[order]
    groups = None if groups is None else groups[order]
    factors = _draw(weights, groups, seed)
    inside = factors > 0
    part = data.rows(order[inside], factors[inside])
    try:
        require_both_outcomes(part)
        fit = _fit(recipe, part, None if groups is None else groups[inside], seed)[0]
    except (InputError, SolveError) as error:
        return str(error)
    coef = fit.coef.ravel()
    if inside.all():
        return _Resample(coef, np.nan, 0.0)
    outside = _loss(fit.method, data, order[~inside], coef, fit.intercept, loss)
    return _Resample(coef, outside, weights[~inside].sum())


def _errors(fit: Fit, data: Data, resamples: list[_Resample], loss: str | None) -> pd.Series:
    """Return the apparent, the out-of-bag and the .632 prediction errors."""
    intercept = fit.intercept + data.at_centres(fit.coef.ravel()) - data.y_centre
    beta = data.from_user(fit.coef.ravel())
    apparent = _loss(fit.method, data, np.arange(len(data.y)), beta, intercept, loss)
    scored = [one for one in resamples if not np.isnan(one.loss)]
    weight = sum(one.weight for one in scored)
    outside = sum(one.loss * one.weight for one in scored) / weight if scored else np.nan
    blend = (1 - _IN_SAMPLE) * apparent + _IN_SAMPLE * outside
    return pd.Series({"apparent": apparent, "out_of_bag": outside, ".632": blend}, name="error")
