"""The bootstrap over rows."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from penalized_problems.core import Method, checks

from .. import parallel
from ..arrays import Array
from ..data import Data, Options, read
from ..data.prepare import require_both_outcomes
from ..errors import InputError, SolveError
from ..results import Fit
from ..routes import check_point
from ..tuning.scoring import Holdout, row_losses
from ..tuning.search import Search, learned_route
from ..tuning.settings import Settings
from ..tuning.surface import fastest_fit
from .tables import by_variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The chance that a row is in a resample, 1 - 1/e.
_IN_SAMPLE = 0.632


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """What the resamples show.

    Attributes
    ----------
    table : for each variable: coef, se, the percentile interval (lower, upper), and `inclusion`,
        the share of resamples in which it is not zero.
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
        lost = (
            f"\n{len(self.failures)} more failed, such as: {self.failures[0]}"
            if self.failures
            else ""
        )
        summary = f"{len(self.samples)} resamples; .632 error {self.errors['.632']:.6g}"
        return f"{self.table}\n{summary}{lost}"


class _Resample(NamedTuple):
    coef: Array
    losses: Array  # for each row; NaN for those in the resample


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

    The intervals describe the estimator, so they inherit its shrinkage toward zero.

    Parameters
    ----------
    lam : a number, or a rule of `tune`, which then chooses s too.
    retune : apply the rule anew in each resample. Copies of a row stay in the same fold.
    loss : for the prediction error, as in `tune`.
    """
    method, data = read(method, X, y, options)
    level = checks.number("level", level, 0, 1, strict=True)
    if retune and not isinstance(lam, str):
        raise InputError("retune=True needs a rule as lam, such as lam='cv'")
    first, *seeds = parallel.seeds(random_state, 1 + checks.whole_number("resamples", resamples, 2))
    fit = _fit(method, data, lam, s, cv, first)
    task = partial(_resample, method, data, (lam, s, cv) if retune else (fit.lam, fit.s, cv), loss)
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
        coef=fit.coef,
        se=coefs.std(axis=0, ddof=1),
        lower=lower,
        upper=upper,
        inclusion=(coefs != 0).mean(axis=0),
    )
    errors = _errors(fit, data, np.array([outcome.losses for outcome in fitted]), loss)
    return Bootstrap(fit, table, pd.DataFrame(coefs, columns=table.index), errors, failures)


def _fit(method: Method, data: Data, lam: float | str, s: float, cv: int, seed: int) -> Fit:
    if isinstance(lam, str):
        return Search(method, data, Settings(lam, cv, random_state=seed)).best().fit
    return fastest_fit(learned_route(method, data), *check_point(method, lam, s))


def _all_losses(data: Data, coef: Array, intercept: float, loss: str | None) -> Array:
    rows = Holdout.of(data, np.arange(len(data.y)))
    return row_losses(loss, data, rows, coef[None], np.array([intercept]))[0]


def _resample(
    method: Method, data: Data, place: tuple, loss: str | None, seed: int
) -> _Resample | str:
    weights = data.row_weights
    repeated = (weights % 1 == 0).all()  # whole-number weights stand for that many rows
    chances = weights / weights.sum() if repeated else np.full(len(weights), 1 / len(weights))
    counts = np.random.default_rng(seed).multinomial(int(data.n), chances)
    rows = np.flatnonzero(counts)
    part = data.rows(rows, counts[rows] / weights[rows] if repeated else 1.0 * counts[rows])
    try:
        require_both_outcomes(part)
        fit = _fit(method, part, place[0], place[1], place[2], seed)
    except (InputError, SolveError) as error:
        return str(error)
    return _Resample(
        fit.coef, np.where(counts > 0, np.nan, _all_losses(data, fit.coef, fit.intercept, loss))
    )


def _errors(fit: Fit, data: Data, losses: Array, loss: str | None) -> pd.Series:
    level = fit.intercept + float(fit.coef @ data.centres) - data.y_centre
    apparent = np.average(
        _all_losses(data, fit.coef * data.scales, level, loss), weights=data.row_weights
    )
    seen = ~np.isnan(losses).all(axis=0)
    outside = (
        np.average(np.nanmean(losses[:, seen], axis=0), weights=data.row_weights[seen])
        if seen.any()
        else np.nan
    )
    blend = (1 - _IN_SAMPLE) * apparent + _IN_SAMPLE * outside
    return pd.Series({"apparent": apparent, "out_of_bag": outside, ".632": blend}, name="error")
