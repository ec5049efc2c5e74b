"""Intervals that stay valid after the lasso has chosen the variables."""

import warnings
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import linalg, special

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK

from ..api import Options, setup
from ..arrays import Array
from ..data import Data, design
from ..errors import InputError
from ..tuning.criteria import FullFit, noise_variance
from . import truncated
from .tables import by_variable, require_gaussian

#: With fewer degrees of freedom, an estimate of sigma cannot stand in for the true one.
_ENOUGH_TO_PLUG_IN = 20


def selective_intervals(
    X: Any,
    y: Any,
    lam: float,
    *,
    sigma: float | None = None,
    level: float = 0.95,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """An interval and a p-value for each variable that the lasso selects at this lam.

    Each is for the variable's coefficient in the regression of the true mean on the selected
    columns, which is the true coefficient if no true variable was missed. Given the selected set
    and its signs, its `estimate` by least squares is normal, but held between `floor` and
    `ceiling`. The interval and the two-sided test of zero are exact for Gaussian noise of the
    given sigma, provided that lam was not chosen by looking at y. `coef` is the lasso's own.

    Lee, Sun, Sun and Taylor (2016), Exact post-selection inference, with application to the lasso.

    Parameters
    ----------
    sigma : the noise level. The default is the estimate from the full least-squares fit.

    Examples
    --------
    >>> from penalized import inference
    >>> table = inference.selective_intervals(None, [0.3, 2.5, 8.0], 2.0, sigma=1)
    >>> table[["estimate", "lower", "upper"]].round(2)  # doctest: +NORMALIZE_WHITESPACE
              estimate  lower  upper
    variable
    x1             2.5  -4.99   4.31
    x2             8.0   6.04   9.96
    """
    if isinstance(lam, str):
        raise InputError("lam must be a number that is fixed before y is seen, not a rule")
    route, lam = setup(Lasso(), X, y, options), checks.number("lam", lam)
    data, level = route.data, checks.number("level", level, 0, 1, strict=True)
    require_gaussian(data, "selective_intervals")
    noise, beta = _noise(data, sigma), route.sweep(np.array([lam])).row(0)
    used = np.flatnonzero(beta)
    units = data.squares.units[used]
    inverse, rank = linalg.pinv(
        design.dense(data.squares.X[:, used]) / units, atol=RANK, rtol=0, return_rank=True
    )
    if rank < len(used):
        raise InputError("the selected columns are linearly dependent, so they have no intervals")
    estimates, covariance = inverse @ data.squares.y, noise**2 * inverse @ inverse.T
    errors = np.sqrt(np.diag(covariance))
    below, above = _room(beta[used] * units, covariance / errors, binds=lam > 0)
    rooms = list(zip(below, above, strict=True))
    ends = [
        estimates - errors * [truncated.excess_at(share, *room) for room in rooms]
        for share in ((1 + level) / 2, (1 - level) / 2)
    ]
    odds = list(map(truncated.log_odds, estimates / errors, below, above))
    columns = {
        "coef": beta[used] * units,
        "estimate": estimates,
        "lower": ends[0],
        "upper": ends[1],
        "floor": estimates - below * errors,
        "ceiling": estimates + above * errors,
    }
    scaled = {name: values / units / data.scales[used] for name, values in columns.items()}
    table = by_variable(data).iloc[used].assign(**scaled)
    table.insert(4, "p_value", 2 * special.expit(-np.abs(odds)))
    return table


def _noise(data: Data, sigma: float | None) -> float:
    if sigma is not None:
        return checks.number("sigma", sigma, strict=True)
    variance = noise_variance(data, None)
    if (spare := FullFit.of(data).spare) < _ENOUGH_TO_PLUG_IN:
        warnings.warn(
            f"sigma is estimated with only {spare:g} degrees of freedom, so the intervals may be "
            "too short. Give sigma",
            stacklevel=3,
        )
    return float(np.sqrt(variance))


def _room(beta: Array, rates: Array, binds: bool) -> tuple[Array, Array]:
    """How far each estimate can fall, and rise, before some coefficient of the lasso reaches zero.

    Column j of `rates` is how they all move as estimate j rises by its standard error. The
    residual does not move, so no other variable can enter.
    """
    closing = -rates / beta[:, None] * binds
    with np.errstate(divide="ignore"):
        below, above = (1 / np.abs((side * closing).max(axis=0, initial=0.0)) for side in (-1, 1))
    return below, above
