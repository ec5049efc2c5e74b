"""The bootstrap over rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from penalized_problems.core import Method, checks

from .. import parallel
from ..arrays import Array, Indices
from ..data import Data, Options, read
from ..data.prepare import require_both_outcomes
from ..errors import InputError, SolveError
from ..results import Fit
from ..solving.drivers import check_point
from ..tuning.folds import content_order
from ..tuning.rules import Settings
from ..tuning.scoring import LOSSES, Holdout, mean_losses
from ..tuning.search import Search, learned_driver
from ..tuning.surface import fastest_fit
from .tables import by_variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The chance that a row is in a resample, 1 - 1/e.
_IN_SAMPLE = 0.632
_WHAT_IS_COVERED = "The intervals are for the penalised coefficients, not for the true ones."


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """What the resamples show.

    Attributes
    ----------
    table : for each variable: coef, se, the percentile interval (lower, upper), and `inclusion`,
        the share of resamples in which it is not zero. The interval is for what this penalty would
        give on the whole population, and not for the true coefficient.
    samples : the coefficients, one row for each resample.
    errors : the prediction error: "apparent", "out_of_bag", and Efron's ".632" blend of the two.
    failures : why any resamples could not be fitted. They are left out of the figures.
    """

    fit: Fit
    table: pd.DataFrame
    samples: pd.DataFrame
    errors: pd.Series
    failures: list[str]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        from ..drawing.fits import draw_bootstrap

        return draw_bootstrap(self.fit._coefficients(), self.table, self.samples, ax, None)

    def __repr__(self) -> str:
        summary = f"{len(self.samples)} resamples; .632 error {self.errors['.632']:.6g}"
        if self.failures:
            summary += f"\n{len(self.failures)} more failed, such as: {self.failures[0]}"
        return f"{self.table}\n{_WHAT_IS_COVERED}\n{summary}"


class _Resample(NamedTuple):
    coef: Array
    #: The mean loss on the rows that were left out, and their weight.
    loss: float
    weight: float


def bootstrap(
    method: Method,
    X: Any,
    y: Any,
    lam: float | str = "cv",
    s: float = 0.0,
    *,
    resamples: int = 200,
    retune: bool = False,
    level: float = 0.95,
    loss: str | None = None,
    cv: int = 10,
    random_state: Any = None,
    n_jobs: int | None = None,
    **options: Unpack[Options],
) -> Bootstrap:
    """Intervals, inclusion frequencies and the .632 error, from resampled rows.

    The intervals show how the estimator varies. They inherit its shrinkage toward zero, so they
    cover the true coefficients less often than `level` says: see docs/inference.md, and
    `selective_intervals` for valid ones.

    Parameters
    ----------
    lam : a number, or a rule of `tune`, which then chooses s too.
    retune : apply the rule anew in each resample. Copies of a row stay in the same fold.
    loss : for the prediction error, as in `tune`. The default is the method's own.
    """
    method, data = read(method, X, y, options)
    level = checks.number("level", level, 0, 1, strict=True)
    if retune and not isinstance(lam, str):
        raise InputError("retune=True needs a rule as lam, such as lam='cv'")
    first, *seeds = parallel.seeds(random_state, 1 + checks.whole_number("resamples", resamples, 2))
    loss = loss if loss is None else checks.one_of("loss", loss, LOSSES)
    order = content_order(data)
    fit, chosen = _fit(method, data, lam, s, cv, first)
    place = (method, lam, s, cv) if retune else (chosen, fit.lam, fit.s, cv)
    task = partial(_resample, data, order, place, loss)
    outcomes = parallel.run(task, seeds, n_jobs, "Resampling")
    failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
    fitted = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    if len(failures) > len(fitted) / 4:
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
    errors = _errors(fit, data, fitted, loss)
    return Bootstrap(fit, table, pd.DataFrame(coefs, columns=table.index), errors, failures)


def _fit(
    method: Method, data: Data, lam: float | str, s: float, cv: int, seed: int
) -> tuple[Fit, Method]:
    """The fit, and the method with any settings that a rule has chosen."""
    if not isinstance(lam, str):
        return fastest_fit(learned_driver(method, data), *check_point(method, lam, s)), method
    search = Search(method, data, Settings(lam, cv, random_state=seed))
    choice = search.best()
    return choice.fit, replace(method, **search.blocks[choice.block].params)


def _loss(
    method: Method, data: Data, rows: Indices, beta: Array, level: float, loss: str | None
) -> float:
    held = Holdout.of(data, rows)
    return float(mean_losses(loss, method, data, held, beta[None], np.array([level]))[0])


def _resample(
    data: Data, order: Indices, place: tuple, loss: str | None, seed: int
) -> _Resample | str:
    weights = data.row_weights[order]
    repeated = (weights % 1 == 0).all()  # whole-number weights stand for that many rows
    chances = weights / weights.sum() if repeated else np.full(len(weights), 1 / len(weights))
    draws = int(weights.sum()) if repeated else len(weights)
    counts = np.random.default_rng(seed).multinomial(draws, chances)
    inside, (method, lam, s, cv) = counts > 0, place
    part = data.rows(order[inside], (counts / (weights if repeated else 1.0))[inside])
    try:
        require_both_outcomes(part)
        fit = _fit(method, part, lam, s, cv, seed)[0]
    except (InputError, SolveError) as error:
        return str(error)
    coef = fit.coef.ravel()
    if inside.all():
        return _Resample(coef, np.nan, 0.0)
    outside = _loss(fit.method, data, order[~inside], coef, fit.intercept, loss)
    return _Resample(coef, outside, weights[~inside].sum())


def _errors(fit: Fit, data: Data, resamples: list[_Resample], loss: str | None) -> pd.Series:
    level = fit.intercept + data.at_centres(fit.coef.ravel()) - data.y_centre
    beta = data.from_user(fit.coef.ravel())
    apparent = _loss(fit.method, data, np.arange(len(data.y)), beta, level, loss)
    scored = [one for one in resamples if not np.isnan(one.loss)]
    weight = sum(one.weight for one in scored)
    outside = sum(one.loss * one.weight for one in scored) / weight if scored else np.nan
    blend = (1 - _IN_SAMPLE) * apparent + _IN_SAMPLE * outside
    return pd.Series({"apparent": apparent, "out_of_bag": outside, ".632": blend}, name="error")
