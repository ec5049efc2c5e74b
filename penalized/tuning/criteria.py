"""Information criteria: GCV, Mallows' Cp, AIC, AICc, BIC, modified BIC and GIC.

Let D be the deviance, d the degrees of freedom with the intercept, and M the *misfit*: twice the
negative log-likelihood, up to a constant. For the Gaussian family M is D / sigma^2, or n log(D / n)
if each candidate fits its own variance. For a GLM it is D.

    GCV    D / n / (1 - d / n)^2              Craven and Wahba (1979)
    Cp     M + 2 d - n                        Mallows (1973)
    AIC    M + 2 d                            Akaike (1974)
    AICc   M + 2 d n / (n - d - 1)            Hurvich and Tsai (1989)
    BIC    M + d log(n)                       Schwarz (1978)
    mBIC   M + d log(n) max(log log p, 1)     Wang, Li and Leng (2009)
    GIC    M + d log(log n) log(p)            Fan and Tang (2013)

Whole-number weights count as repeated rows, in n too. `solving.sensitivity` computes d.
docs/tuning.md says how sigma is estimated, and what changes as p nears n.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from penalized_problems.core import Method, checks
from penalized_solvers.tolerances import NEGLIGIBLE, RANK_TOL

from ..arrays import TINY, Array, Mask
from ..data import Data, design
from ..data.matrix import MatrixSquares
from ..declarations import DataLayout, data_layout
from ..errors import InputError
from ..solving.preparation.losses import loss_of
from ..solving.preparation.suiting import is_shift_invariant
from ..solving.sensitivity import Derivative
from .resampling import Trainer
from .rules import Columns, Rule
from .surface import Candidates, Surface

#: Without sigma, these criteria estimate the variance from each candidate's own residuals.
_FITS_VARIANCE = ("aicc", "mbic", "gic")
#: The residuals of the full least-squares fit may be far too small by chance, unless it leaves
#: enough degrees of freedom. Enough is n / 4, clipped to this range.
_ENOUGH_RESIDUAL_DF = 10, 30
#: The significance level at which the full fit must beat every candidate with df <= n / 2.
_F_TEST_SIGNIFICANCE = 0.001
_NO_NOISE_LEVEL = "the noise level cannot be estimated, because {}. Give sigma"


class Criterion(Rule):
    """An information criterion, such as AIC or BIC."""

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        return _measures(self.settings.rule, surface)

    def _columns(self, candidates: Candidates) -> Columns:
        score = _criterion(self.settings.rule, candidates, self.settings.sigma)
        return {"score": score, "df": candidates["df"]}


class FullFit(NamedTuple):
    """The residual sum of squares and the residual df of least squares on all the columns."""

    rss: float
    residual_df: float

    @classmethod
    def of(cls, data: Data) -> "FullFit":
        squares = data.squares
        responses = data.p // data.X.shape[1]
        X, y = squares.X, squares.y
        if isinstance(squares, MatrixSquares):
            X, y = squares.design, squares.Y
        if not isinstance(X, np.ndarray) and data.p >= data.n_observed_values:
            return cls(0.0, 0.0)
        scaled = design.dense(X) / squares.safe_norms[::responses]
        beta, _, rank, _ = np.linalg.lstsq(scaled, y, rcond=RANK_TOL)
        residual_df = data.n_observed_values - responses * rank - data.intercept_count
        return cls(float(np.sum((y - scaled @ beta) ** 2)), residual_df)


def noise_variance(data: Data, sigma: float | None) -> float:
    """Return sigma squared if it is given, or else its estimate from the full least-squares fit."""
    if sigma is not None:
        return checks.number("sigma", sigma, strict=True) ** 2
    rss, residual_df = FullFit.of(data)
    if residual_df < 1:
        raise InputError(_NO_NOISE_LEVEL.format("there are too few rows for the columns"))
    if rss <= (NEGLIGIBLE * data.squares.y_norm) ** 2:
        raise InputError(_NO_NOISE_LEVEL.format("least squares fits y exactly"))
    return float(rss / residual_df)


def _has_own_loss(method: Method, data: Data) -> bool:
    """Return whether the misfit comes from the method's loss and not from a deviance.

    That is so for a user's loss, and for a nonsmooth family such as the quantile loss.
    """
    has_own_loss = loss_of(method, data) is not data.family or not data.family.is_smooth
    return has_own_loss and data_layout(method, data) is DataLayout.RAW_ROWS


def _measures(by: str, surface: Surface) -> Columns:
    """Return each candidate's "df", which counts the intercept, and its "deviance".

    If the method has a loss of its own, "total" is that loss over all the rows.
    """
    method, data = surface.driver.method, surface.driver.data
    try:
        derivative = Derivative(method, data)
    except InputError as error:
        raise InputError(
            f"{error}, so an information criterion would be wrong. Use by='cv' or by='validation'"
        ) from None
    has_own_loss = _has_own_loss(method, data)
    if has_own_loss and by in ("gcv", "cp"):
        raise InputError(
            f"by={by!r} is for squared error. For the loss of {method}, use 'aic' or 'bic'"
        )
    points = surface.points
    valid = np.flatnonzero(surface.valid)
    df = np.full(len(surface.lams), float(data.intercept_count))
    valid_points = points if surface.valid.all() else points.take(valid)
    df[valid] = derivative.along(surface.lams[valid], valid_points)
    deviance = np.concatenate(
        [
            data.deviance(data.eta(method.inflation * betas, intercepts))
            for betas, intercepts in points.in_blocks(data.y.size)
        ]
    )
    measures: Columns = {"df": df, "deviance": deviance}
    if has_own_loss:
        assert data.given is not None
        fits = np.array([_own_eta(method, data, *points.point(k, 0.0)) for k in range(len(df))])
        mean_losses = loss_of(method, data).score(data.given.y, fits, data.row_weights)
        measures["total"] = data.n * mean_losses
    return measures


def _criterion(by: str, candidates: Candidates, sigma: float | None) -> Array:
    """Return the named criterion for each candidate. It is infinite where it is not defined."""
    data = candidates.driver.data
    df = candidates["df"]
    n = (
        data.n_observed_values
        if data.gaussian
        else data.family.observations(data.y, data.row_weights)
    )
    p = max(data.p, 2)
    misfit, has_scale = _misfit(by, candidates, sigma)
    extra = int(has_scale)  # A fitted scale is one more parameter.
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = {
            "gcv": np.where(df < n, misfit / n / (1 - df / n) ** 2, np.inf),
            "cp": misfit + 2 * df - n,
            "aic": misfit + 2 * df,
            "aicc": np.where(
                df + extra + 1 < n, misfit + 2 * (df + extra) * n / (n - df - extra - 1), np.inf
            ),
            "bic": misfit + np.log(n) * df,
            "mbic": misfit + _mbic_weight(n, p) * df,
            "gic": misfit + np.log(np.log(max(n, 3))) * np.log(p) * df,
        }[by]
    if not has_scale:
        return scores
    # With a fitted scale, the scores fall without limit as the fit nears interpolation. Such fits
    # are excluded.
    small = _small_models(candidates)
    return np.where(df < n if small is None else small, scores, np.inf)


def _mbic_weight(n: float, p: int) -> float:
    """Return the weight on df of modified BIC (Wang, Li and Leng 2009), but at least BIC's."""
    return float(np.log(n) * max(np.log(np.log(max(p, 2))), 1.0))


def _misfit(by: str, candidates: Candidates, sigma: float | None) -> tuple[Array, bool]:
    """Return twice the negative log-likelihood, and whether a scale was fitted for it.

    For GCV, the deviance is returned in place of the likelihood.
    """
    if "total" in candidates.measures:
        return _own_misfit(candidates, sigma)
    data = candidates.driver.data
    n = data.n_observed_values
    if not data.gaussian:
        deviance = candidates["deviance"]
        if not data.family.has_dispersion or by == "gcv":
            return deviance, False
        if sigma is not None:
            return deviance / sigma**2, False
        return n * np.log(np.maximum(deviance / n, NEGLIGIBLE**2)), True
    if by == "gcv":
        return _rss(candidates), True
    if sigma is None and by in _FITS_VARIANCE:
        return n * np.log(_rss(candidates) / n), True
    variance = noise_variance(data, sigma)
    if sigma is None and (small := _small_models(candidates)) is not None:
        rss, residual_df = _sparse_fit(candidates, small)
        variance = rss / residual_df if residual_df >= 1 else variance
    return candidates["deviance"] / variance, False


def _rss(candidates: Candidates) -> Array:
    """Return the residual sums of squares, with a floor that keeps their logarithms finite."""
    floor = (NEGLIGIBLE * candidates.driver.data.squares.y_norm) ** 2 + TINY
    return np.maximum(candidates["deviance"], floor)


def _sparse_fit(candidates: Candidates, among: Mask) -> tuple[float, float]:
    """Return the residual sum of squares and residual df of the candidate that mBIC chooses."""
    data = candidates.driver.data
    rss = _rss(candidates)
    df = candidates["df"]
    scores = (
        data.n_observed_values * np.log(rss) + _mbic_weight(data.n_observed_values, data.p) * df
    )
    best = np.where(among, scores, np.inf).argmin()
    return float(rss[best]), float(data.n_observed_values - df[best])


def _small_models(candidates: Candidates) -> Mask | None:
    """Return the candidates with df <= n / 2 if only those can be trusted, and otherwise None.

    That is the case when the full fit nearly interpolates, unless an F test shows that it explains
    more than any of them does.
    """
    data = candidates.driver.data
    df = candidates["df"]
    valid = candidates["valid"] > 0
    n = data.n_observed_values
    n_parameters = data.p + data.intercept_count
    if (
        n_parameters <= n / 2
        or n - n_parameters >= np.clip(n / 4, *_ENOUGH_RESIDUAL_DF)
        or not valid.any()
    ):
        return None
    small = valid & (df <= max(n / 2, df[valid].min()))
    rss, residual_df = FullFit.of(data) if n_parameters < n else (0.0, 0.0)
    if residual_df < 1 or not data.gaussian:
        return small
    best = np.where(small, candidates["deviance"], np.inf).argmin()
    gain, extra_df = candidates["deviance"][best] - rss, n - residual_df - df[best]
    if extra_df < 1:
        return None
    # The F statistic is (gain / extra_df) / (rss / residual_df). It is not formed, as rss may be 0.
    critical = special.fdtri(extra_df, residual_df, 1 - _F_TEST_SIGNIFICANCE)
    is_dense = gain * residual_df > critical * rss * extra_df
    return None if is_dense else small


def _own_eta(method: Method, data: Data, beta: Array, intercept: float) -> Array:
    """Return the linear predictor on the scale of the user's y, with the offset."""
    assert data.given is not None
    return data.eta(method.inflation * beta, intercept) + data.given.offset + data.y_centre


def _own_misfit(candidates: Candidates, sigma: float | None) -> tuple[Array, bool]:
    """Return twice the negative log-likelihood of a user's loss, and whether a scale was fitted.

    A loss of the residual r that is homogeneous of degree q is taken to be that of the density
    exp(-loss(r / sigma)) / sigma. The degree q is read from loss(2 r) / loss(r), at the residual of
    the closest fit. It enters the scores only, and no certificate.
    """
    method = candidates.driver.method
    data = candidates.driver.data
    totals = candidates["total"]
    assert data.given is not None
    if not is_shift_invariant(method, data):
        return 2 * totals, False
    y = data.given.y
    n = data.n_observed_values
    residual = data.y
    if totals.min() > NEGLIGIBLE * totals.max():
        residual = y - _own_eta(method, data, *candidates.point(int(totals.argmin())))
    once, twice = loss_of(method, data).total(
        y, y - np.multiply.outer([1, 2], residual), data.row_weights
    )
    q = float(np.log2(twice / once)) if 0 < once < twice < np.inf else 2.0
    if sigma is not None:
        return 2 * totals / sigma**q, False
    return 2 * n / q * np.log(np.maximum(totals, NEGLIGIBLE**q * totals.max() + TINY) / n), True
