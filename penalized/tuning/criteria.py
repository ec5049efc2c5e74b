"""Information criteria, from the deviance and the degrees of freedom."""

import numpy as np

from penalized_problems.core import Method
from penalized_problems.core.losses import Loss
from penalized_solvers.tolerances import NEGLIGIBLE, RANK

from ..arrays import TINY, Array
from ..data import Data, design
from ..declarations import Treatment, traits_of, treatment
from ..declarations.losses import loss_of
from ..errors import InputError
from .degrees import degrees_of_freedom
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
    count, loss, n = degrees_of_freedom(method, data), loss_of(method, data), data.n
    is_own = loss is not data.family and treatment(method, data) is Treatment.ROWS
    if is_own and by in ("gcv", "cp"):
        raise InputError(
            f"by={by!r} is for squared error. For the loss of {method}, use 'aic' or 'bic'"
        )
    rows = [(lam, surface.row(k), surface.levels[k]) for k, lam in enumerate(surface.lams)]
    df = np.array([count(*row) if ok else 0.0 for row, ok in zip(rows, surface.valid, strict=True)])
    df += data.intercept
    etas = (data.eta(method.inflation * beta, level) for _, beta, level in rows)
    if is_own:
        misfit, has_scale = _own_misfit(loss, method, data, np.array(list(etas)), sigma)
    else:
        deviance = np.array([data.row_weights @ data.family.deviance(data.y, eta) for eta in etas])
        has_scale = data.gaussian and sigma is None and by in ("gcv", "aicc", "mbic")
        if has_scale:
            deviance = np.maximum(deviance, (NEGLIGIBLE * data.squares.y_norm) ** 2 + TINY)
        known = (
            noise_variance(data, sigma) if data.gaussian and by != "gcv" and not has_scale else 1.0
        )
        misfit = n * np.log(deviance / n) if has_scale else deviance / known
    eligible, extra = np.ones(len(df), bool), int(has_scale)  # a scale is a parameter too
    if has_scale:
        # These fall without limit as the fit nears interpolation, so such fits cannot compete.
        eligible = df <= max(n / 2, df.min()) if data.p + data.intercept >= n else df < n
    with np.errstate(divide="ignore", invalid="ignore"):
        score = {
            "gcv": np.where(
                df < n,
                (np.exp(misfit / n) if has_scale else misfit / n) / (1 - df / n) ** 2,
                np.inf,
            ),
            "cp": misfit + 2 * df - n,
            "aic": misfit + 2 * df,
            "aicc": np.where(
                df + extra + 1 < n, misfit + 2 * (df + extra) * n / (n - df - extra - 1), np.inf
            ),
            "bic": misfit + np.log(n) * df,
            "mbic": misfit + np.log(n) * df * max(np.log(np.log(max(data.p, 2))), 1.0),
        }[by]
    return {"score": np.where(eligible, score, np.inf), "df": df}


def _own_misfit(
    loss: Loss, method: Method, data: Data, etas: Array, sigma: float | None
) -> tuple[Array, bool]:
    """Twice the negative log-likelihood of a user's loss, and whether a scale was fitted for it.

    A loss of the residual with degree q belongs to the density exp(-loss(r / sigma)) / sigma.
    """
    assert data.given is not None
    y, weights, n = data.given.y, data.row_weights, data.n
    etas = etas + data.given.offset + data.y_centre
    totals = n * loss.score(y, etas, weights)
    if not traits_of(method, data.p).shift_invariant:
        return 2 * totals, False
    residual = y - etas[totals.argmin()] if totals.min() > NEGLIGIBLE * totals.max() else data.y
    once, twice = loss.total(y, y - np.outer([1, 2], residual), weights)
    q = float(np.log2(twice / once)) if 0 < once < twice < np.inf else 2.0
    if sigma is not None:
        return 2 * totals / sigma**q, False
    return 2 * n / q * np.log(np.maximum(totals, NEGLIGIBLE**q * totals.max() + TINY) / n), True
