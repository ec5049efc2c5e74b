"""Post-selection inference: intervals that are valid given the columns that a method selected.

Given the selection, each least-squares estimate on those columns has a truncated normal
distribution (`truncated`). For the lasso's columns and signs, the event is a polyhedron in y, and
the limits have a closed form: the polyhedral lemma of Lee et al. (2016). For any other LP or QP
they are found by `tracing`. In a GLM the lemma is applied to the weighted least-squares problem of
one IRLS step from the lasso's solution, which is valid in large samples (Taylor and Tibshirani
2018).
"""

import warnings
from typing import Unpack

import numpy as np
import pandas as pd
from scipy import linalg

from penalized_problems import Lasso
from penalized_problems.core import L1, Convex, Method, checks
from penalized_solvers.tolerances import RANK_TOL

from ..api import Options, setup
from ..arguments import Design, Response, documented
from ..arrays import Array, Mask
from ..calls import public_call
from ..data import Data, design
from ..declarations import stated
from ..errors import InputError
from ..restating import restated
from ..solving.drivers import Driver
from ..solving.preparation import form_of
from ..tuning.criteria import FullFit, noise_variance
from .tables import by_variable, require_vector, with_ratios
from .tracing import LineInResponse, require_fixed_problem
from .truncated import Truncation

#: With fewer degrees of freedom, an estimate of sigma cannot stand in for the true one.
_ENOUGH_TO_PLUG_IN = 20


@documented
def selective_intervals(
    X: Design,
    y: Response,
    lam: float,
    *,
    method: Method | None = None,
    signs: bool | None = None,
    sigma: float | None = None,
    level: float = 0.95,
    convention: str | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Give an interval and a p-value for each variable that a method selects at this lam.

    Each is for the variable's coefficient in the regression of the true mean on the selected
    columns, which is the true coefficient if no true variable was missed. For Gaussian noise of the
    given sigma they are exact, conditional on the selection. For the lasso in a logistic, Poisson,
    negative binomial or Cox model, they are valid in large samples.

    Parameters
    ----------
    {X}
    {y}
    lam : float
        The penalty level. It must not have been chosen by looking at y.
    method : Method, optional
        The method that selects. The default is the lasso. In the Gaussian family it may be any
        whose problem is a linear or quadratic program, such as ``Dantzig()``, ``ElasticNet(...)``,
        ``Oscar(...)`` or a `Custom`. In other families it must be a lasso.
    signs : bool, optional
        Whether to condition on the signs of the coefficients, as well as on the selected set. That
        tends to lengthen the intervals. The default is False for a `method` that is given in the
        Gaussian family, and otherwise True.
    sigma : float, optional
        The standard deviation of Gaussian noise. The default is the estimate from the full
        least-squares fit.
    level : float, default 0.95
        The confidence level of the intervals.
    {convention}
    {time_limit}
    {options}

    Returns
    -------
    DataFrame
        A row for each selected variable: the method's `coef`, the least-squares `estimate`, the
        interval from `lower` to `upper`, the two-sided `p_value` for zero, and the limits `floor`
        and `ceiling` between which the estimate can move with no change in the selection.
        ``attrs["truncation"]`` lists for each row all the intervals that give that selection. In a
        GLM, `estimate` is one Newton step from `coef`, and three more columns give it and its
        interval as an `odds_ratio`, a `rate_ratio` or a `hazard_ratio`.

    Raises
    ------
    InputError
        If the method cannot be traced in y, the family has no such intervals, lam is a rule, the
        selected columns are dependent, or sigma is not given and cannot be estimated.
    SolveError
        If the solution, or its path in y, cannot be certified.

    Warns
    -----
    UserWarning
        If sigma is estimated with fewer than 20 degrees of freedom.

    References
    ----------
    Lee, Sun, Sun and Taylor (2016), Exact post-selection inference, with application to the lasso.

    Taylor and Tibshirani (2018), Post-selection inference for l1-penalized likelihood models.

    Le Duy and Takeuchi (2022), More powerful conditional selective inference for generalized lasso
    by parametric programming.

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
    lam = checks.number("lam", lam)
    level = checks.number("level", level, 0, 1, strict=True)
    with public_call("Testing", time_limit, goal="all the intervals were found"):
        driver = setup(Lasso() if method is None else method, X, y, options)
        require_vector(driver.data, "selective_intervals")
        require_fixed_problem(driver.method, driver.data)
        driver, scale = restated(driver, convention)
        data = driver.data
        if signs is None:
            signs = method is None or not data.gaussian
        noise = _noise(data, sigma) if data.gaussian else _unit_noise(driver, signs, sigma)
        has_ridge = np.any(getattr(form_of(driver.method, data), "ridge_slope", 0.0))
        if scale.name == "glmnet" and data.gaussian and has_ridge:
            warnings.warn(
                "glmnet divides its ridge term by the standard deviation of y. The intervals take "
                "that as fixed, so they are only approximate",
                stacklevel=2,
            )
        with scale.explaining_errors():
            return _table(driver, scale.to_ours(lam), checks.flag("signs", signs), noise, level)


def _table(driver: Driver, lam: float, signs: bool, noise: float, level: float) -> pd.DataFrame:
    """Solve at lam, and return the table of intervals."""
    method, data = driver.method, driver.data
    assert isinstance(method, Convex)
    lasso = _lasso_form(driver) if signs else None
    line = LineInResponse(method, data, lam) if lasso is None else None
    beta, intercept = driver.solve_grid_fastest(np.array([lam])).point(0, 0.0)
    active = np.flatnonzero(beta)
    squares = (data if data.gaussian else data.irls_model(beta, intercept)).squares
    norms = squares.safe_norms[active]
    inverse, rank = linalg.pinv(
        design.dense(squares.X[:, active]) / norms, atol=RANK_TOL, rtol=0, return_rank=True
    )
    if rank < len(active):
        raise InputError("the selected columns are linearly dependent, so they have no intervals")
    inverse /= norms[:, None]
    estimates = inverse @ squares.y
    covariance = noise**2 * inverse @ inverse.T
    errors = np.sqrt(np.diag(covariance))
    # Column j is the change in all the estimates as estimate j rises by its standard error.
    rates = covariance / errors
    if lasso is not None:
        binds = (lam * lasso.weights[active] > 0) | lasso.positive
        truncations = _polyhedral_limits(beta[active], rates, binds)
    else:
        assert line is not None
        line.require_no_twin(beta)
        steps = np.zeros((len(active), data.p))
        steps[:, active] = rates.T
        truncations = [line.truncation(beta, step, signs) for step in steps]
    estimates = estimates / data.scales[active]
    errors = errors / data.scales[active]
    lower, upper = (
        estimates - errors * [truncation.excess_at(probability) for truncation in truncations]
        for probability in ((1 + level) / 2, (1 - level) / 2)
    )
    rows = list(zip(estimates.tolist(), errors.tolist(), truncations, strict=True))
    table = (
        by_variable(data)
        .iloc[active]
        .assign(
            coef=method.inflation * beta[active] / data.scales[active],
            estimate=estimates,
            lower=lower,
            upper=upper,
            p_value=np.array([truncation.p_value(value / se) for value, se, truncation in rows]),
            floor=estimates - errors * [truncation.below for truncation in truncations],
            ceiling=estimates + errors * [truncation.above for truncation in truncations],
        )
    )
    table.attrs["truncation"] = [
        [(value + se * start, value + se * end) for start, end in truncation.intervals]
        for value, se, truncation in rows
    ]
    return with_ratios(table, data, "estimate")


def _lasso_form(driver: Driver) -> L1 | None:
    """Return the method's form if it is a lasso, with any weights, and otherwise None."""
    form = form_of(driver.method, driver.data)
    return form if isinstance(form, L1) and not np.any(form.ridges(1.0)) else None


def _unit_noise(driver: Driver, signs: bool, sigma: float | None) -> float:
    """Return 1, the noise of a GLM's working response. Refuse what the theory does not cover."""
    family = driver.data.family
    name = f"family={family.argument!r}"
    if family.has_dispersion or not family.is_smooth:
        raise InputError(
            f"selective_intervals needs a smooth likelihood with no unknown scale, which {name} is "
            "not. It takes 'gaussian', 'binomial', 'poisson', 'cox' and NegativeBinomial(theta)"
        )
    if _lasso_form(driver) is None:
        raise InputError(
            f"with {name}, selective intervals are for the lasso only, not {stated(driver.method)}"
        )
    if not signs:
        raise InputError(f"with {name}, the intervals condition on the signs, so leave signs out")
    if sigma is not None:
        raise InputError(f"sigma is for Gaussian noise, and {name} has none")
    return 1.0


def _noise(data: Data, sigma: float | None) -> float:
    """Return sigma as given, or its estimate, with a warning if that is unreliable."""
    if sigma is not None:
        return checks.number("sigma", sigma, strict=True)
    variance = noise_variance(data, None)
    if (residual_df := FullFit.of(data).residual_df) < _ENOUGH_TO_PLUG_IN:
        warnings.warn(
            f"sigma is estimated with only {residual_df:g} degrees of freedom, so the intervals "
            "may be too short. Give sigma",
            stacklevel=3,
        )
    return float(np.sqrt(variance))


def _polyhedral_limits(beta: Array, rates: Array, binds: Mask) -> list[Truncation]:
    """Return how far each estimate can fall, and rise, before a lasso coefficient reaches zero.

    The coefficients move at the same `rates` as the estimates. The residual does not change, so no
    other variable can enter. `binds` is False where a coefficient has no penalty, since its sign
    then imposes no limit.
    """
    closing = -rates / beta[:, None] * binds[:, None]
    with np.errstate(divide="ignore"):
        below, above = (1 / np.abs((side * closing).max(axis=0, initial=0.0)) for side in (-1, 1))
    return list(map(Truncation, below.tolist(), above.tolist()))
