"""Information criteria, from the deviance and the degrees of freedom."""

import numpy as np

from penalized_solvers.tolerances import NEGLIGIBLE, RANK

from ..arrays import TINY, Array
from ..data import Data, design
from ..errors import InputError
from .degrees import degrees_of_freedom, require_known
from .surface import Surface

CRITERIA = ("gcv", "cp", "aic", "aicc", "bic", "mbic")


def noise_variance(data: Data, sigma: float | None) -> float:
    """sigma^2 as given, or from the full least-squares fit."""
    if sigma is not None:
        return sigma**2
    squares, spare, rss = data.squares, 0.0, 0.0
    if isinstance(squares.X, np.ndarray) or data.p < data.n:
        unit = design.dense(squares.X) / squares.units
        beta, _, rank, _ = np.linalg.lstsq(unit, squares.y, rcond=RANK)
        spare, rss = data.n - rank - data.intercept, float(np.sum((squares.y - unit @ beta) ** 2))
    if spare < 1 or rss <= (NEGLIGIBLE * squares.y_norm) ** 2:
        why = (
            "there are too few rows for the columns"
            if spare < 1
            else "least squares fits y exactly"
        )
        raise InputError(f"the noise level cannot be estimated, because {why}. Give sigma")
    return float(rss / spare)


def criterion(by: str, surface: Surface, sigma: float | None) -> dict[str, Array]:
    """The score of each candidate, and its degrees of freedom with the intercept's."""
    method, data = surface.route.method, surface.route.data
    require_known(method, data.p)
    n, df, deviance = data.n, np.zeros(len(surface.lams)), np.zeros(len(surface.lams))
    for k, (lam, level) in enumerate(zip(surface.lams, surface.levels, strict=True)):
        beta = surface.row(k)
        df[k] = degrees_of_freedom(method, data, lam, beta, level) + data.intercept
        deviance[k] = data.row_weights @ data.family.deviance(
            data.y, data.eta(method.inflation * beta, level)
        )
    if data.gaussian and sigma is None and by in ("gcv", "aicc", "mbic"):
        deviance = np.maximum(deviance, (NEGLIGIBLE * data.squares.y_norm) ** 2 + TINY)
        misfit = n * np.log(deviance / n)
        # These fall without limit as the fit nears interpolation, so such fits cannot compete.
        eligible = df <= max(n / 2, df.min()) if data.p + data.intercept >= n else df < n
        extra = 1  # the variance is a parameter too
    else:
        misfit = (
            deviance / noise_variance(data, sigma) if data.gaussian and by != "gcv" else deviance
        )
        eligible, extra = np.ones(len(df), bool), 0
    with np.errstate(divide="ignore", invalid="ignore"):
        score = {
            "gcv": np.where(df < n, deviance / n / (1 - df / n) ** 2, np.inf),
            "cp": misfit + 2 * df - n,
            "aic": misfit + 2 * df,
            "aicc": np.where(
                df + extra + 1 < n, misfit + 2 * (df + extra) * n / (n - df - extra - 1), np.inf
            ),
            "bic": misfit + np.log(n) * df,
            "mbic": misfit + np.log(n) * df * max(np.log(np.log(max(data.p, 2))), 1.0),
        }[by]
    return {"score": np.where(eligible, score, np.inf), "df": df}
