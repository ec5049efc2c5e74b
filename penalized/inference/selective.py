"""Exact post-selection inference for the lasso, by the polyhedral lemma (Lee et al. 2016).

The event that the lasso selects a given set with given signs is a polyhedron in y. Conditional on
it, each least-squares coefficient on that set has a truncated normal distribution.

In units of its standard error, an estimate z is drawn from N(mu, 1), truncated to the interval
[z - below, z + above], and `excess` is z - mu. The distribution function at z is a uniform pivot,
which gives tests and intervals for mu. It is a ratio of two tail probabilities that may both
underflow, so its log odds are computed from the scaled complementary error function.
"""

import warnings
from typing import Unpack

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK_TOL

from ..api import Options, setup
from ..arguments import Design, Response, documented
from ..arrays import Array
from ..calls import public_call
from ..data import Data, design
from ..errors import InputError
from ..tuning.criteria import FullFit, noise_variance
from .tables import by_variable, require_gaussian

#: With fewer degrees of freedom, an estimate of sigma cannot stand in for the true one.
_ENOUGH_TO_PLUG_IN = 20
_ROOT_TWO = np.sqrt(2.0)


@documented
@public_call("Solving")
def selective_intervals(
    X: Design,
    y: Response,
    lam: float,
    *,
    sigma: float | None = None,
    level: float = 0.95,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Give an interval and a p-value for each variable that the lasso selects at this lam.

    Each is for the variable's coefficient in the regression of the true mean on the selected
    columns, which is the true coefficient if no true variable was missed. They are exact for
    Gaussian noise of the given sigma, conditional on the selected set and its signs.

    Parameters
    ----------
    {X}
    {y}
    lam : float
        The lasso's penalty level. It must not have been chosen by looking at y.
    sigma : float, optional
        The standard deviation of Gaussian noise. The default is the estimate from the full
        least-squares fit.
    level : float, default 0.95
        The confidence level of the intervals.
    {options}

    Returns
    -------
    DataFrame
        A row for each selected variable: the lasso's `coef`, the least-squares `estimate`, the
        interval from `lower` to `upper`, the two-sided `p_value` for zero, and the limits `floor`
        and `ceiling` to which selection truncates the estimate's distribution.

    Raises
    ------
    InputError
        If the family is not Gaussian, lam is a rule, the selected columns are dependent, or sigma
        is not given and cannot be estimated.
    SolveError
        If the lasso's solution cannot be certified.

    Warns
    -----
    UserWarning
        If sigma is estimated with fewer than 20 degrees of freedom.

    References
    ----------
    Lee, Sun, Sun and Taylor (2016), Exact post-selection inference, with application to the lasso.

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
    driver, lam = setup(Lasso(), X, y, options), checks.number("lam", lam)
    data, level = driver.data, checks.number("level", level, 0, 1, strict=True)
    require_gaussian(data, "selective_intervals")
    noise = _noise(data, sigma)
    beta = driver.solve_grid_fastest(np.array([lam])).row(0)
    active = np.flatnonzero(beta)
    norms = data.squares.safe_norms[active]
    inverse, rank = linalg.pinv(
        design.dense(data.squares.X[:, active]) / norms, atol=RANK_TOL, rtol=0, return_rank=True
    )
    if rank < len(active):
        raise InputError("the selected columns are linearly dependent, so they have no intervals")
    estimates = inverse @ data.squares.y
    covariance = noise**2 * inverse @ inverse.T
    errors = np.sqrt(np.diag(covariance))
    below, above = _truncation_limits(beta[active] * norms, covariance / errors, binds=lam > 0)
    truncations = list(zip(below, above, strict=True))
    ends = [
        estimates - errors * [excess_at(probability, *limits) for limits in truncations]
        for probability in ((1 + level) / 2, (1 - level) / 2)
    ]
    odds = list(map(log_odds, estimates / errors, below, above))
    columns = {
        "coef": beta[active] * norms,
        "estimate": estimates,
        "lower": ends[0],
        "upper": ends[1],
        "floor": estimates - below * errors,
        "ceiling": estimates + above * errors,
    }
    scaled = {name: values / norms / data.scales[active] for name, values in columns.items()}
    table = by_variable(data).iloc[active].assign(**scaled)
    table.insert(4, "p_value", 2 * special.expit(-np.abs(odds)))
    return table


def _noise(data: Data, sigma: float | None) -> float:
    """Return sigma as given, or its estimate, with a warning if that is unreliable."""
    if sigma is not None:
        return checks.number("sigma", sigma, strict=True)
    variance = noise_variance(data, None)
    if (residual_df := FullFit.of(data).residual_df) < _ENOUGH_TO_PLUG_IN:
        warnings.warn(
            f"sigma is estimated with only {residual_df:g} degrees of freedom, so the intervals "
            "may be too short. Give sigma",
            stacklevel=4,
        )
    return float(np.sqrt(variance))


def _truncation_limits(beta: Array, rates: Array, binds: bool) -> tuple[Array, Array]:
    """Return how far each estimate can fall, and rise, before a lasso coefficient reaches zero.

    Distances are in standard errors. Column j of `rates` is the change in all the coefficients as
    estimate j rises by its standard error. The residual does not change, so no other variable can
    enter. `binds` is False at lam = 0, where the signs impose no limit.
    """
    closing = -rates / beta[:, None] * binds
    with np.errstate(divide="ignore"):
        below, above = (1 / np.abs((side * closing).max(axis=0, initial=0.0)) for side in (-1, 1))
    return below, above


def log_odds(excess: float, below: float, above: float) -> float:
    """Return the log odds of a draw below the observation. They increase with the excess."""
    return _log_mass(-excess, below) - _log_mass(excess, above)


def excess_at(probability: float, below: float, above: float) -> float:
    """Return the excess at which a draw falls below the observation with this probability."""
    wanted, radius = special.logit(probability), 1.0

    def gap(excess: float) -> float:
        return log_odds(excess, below, above) - wanted

    while gap(-radius) > 0 or gap(radius) < 0:
        radius *= 4
    return float(optimize.brentq(gap, -radius, radius))


def _log_mass(start: float, length: float) -> float:
    """Return log(P(start < Z < start + length) / density(start)), less a constant."""
    end = start + length
    if start < 0 < end:
        mass = special.erf(end / _ROOT_TWO) - special.erf(start / _ROOT_TWO)
        return float(start**2 / 2 + np.log(mass))
    fall = length * (start + length / 2)
    if start < 0:
        return _log_mass(-end, length) - fall
    rest = special.erfcx(end / _ROOT_TWO) * np.exp(-fall)
    return float(np.log(special.erfcx(start / _ROOT_TWO) - rest))
