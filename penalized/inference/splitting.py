"""Variable selection with error control, from many random halves of the rows.

This file has stability selection (Meinshausen and Buhlmann 2010) and the p-values of multiple
sample splitting (Meinshausen, Meier and Buhlmann 2009).
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
from scipy import linalg, stats

from penalized_problems.core import Method, checks
from penalized_problems.lasso import lasso_on
from penalized_solvers.tolerances import RANK_TOL

from .. import parallel
from ..arguments import Design, Response, Seed, documented
from ..arrays import Array, Indices, Mask
from ..calls import public_call
from ..data import Data, Options, design, read
from ..errors import SolveError
from ..restating import restated
from ..solving.drivers import Driver, driver_for
from ..solving.points.separation import Separated
from ..tuning.extension import starting_grid
from ..tuning.folds import halves
from ..tuning.rules import Settings
from ..tuning.search import Search, learned_driver
from ..tuning.surface import first_stage
from .tables import by_variable, require_vector

#: The lowest quantile over which multi-split p-values are optimised (Meinshausen et al. 2009).
_LOWEST_QUANTILE = 0.05
#: The number of points in the grid on which each half is solved.
_GRID_POINTS = 120
#: If the default grid ends before q variables have entered, it is extended downward by its own
#: length at most this many times.
_FURTHER_GRIDS = 2
#: If one step of the grid lets in more than q variables, it is divided into this many points.
_REFINED_POINTS = 20


@documented
@public_call("Subsampling")
def stability_selection(
    method: Method,
    X: Design,
    y: Response,
    *,
    threshold: float = 0.75,
    false_selections: float = 1.0,
    resamples: int = 100,
    random_state: Seed = None,
    n_jobs: int | None = None,
    convention: str | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Count how often each variable is among the first q on the path of a random half of the rows.

    q is the largest whole number for which  q^2 / ((2 threshold - 1) p) <= false_selections,  and
    is at least 1. That ratio bounds the expected number of noise variables that are selected, if
    they are exchangeable. Unpenalised variables do not count toward q. If the first step of a path
    brings in more than q, as a group may, it is taken whole and the bound rises to match.

    Parameters
    ----------
    {method}
    {X}
    {y}
    threshold : float, default 0.75
        The frequency from which a variable is selected, strictly between 0.5 and 1.
    false_selections : float, default 1
        The expected number of noise variables that may be selected.
    resamples : int, default 100
        The number of random halves.
    {random_state}
    {n_jobs}
    {convention}
    {options}

    Returns
    -------
    DataFrame
        For each variable, its `frequency` and whether it is `selected`. `attrs` holds "q", and the
        bound that was achieved as "false_selections".

    Raises
    ------
    {raises}

    Warns
    -----
    UserWarning
        If no penalised variable is selected.

    References
    ----------
    Meinshausen and Buhlmann (2010), Stability selection.

    Examples
    --------
    >>> import penalized as pz
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((40, 3))
    >>> table = stability_selection(pz.Lasso(), X, X[:, 1], resamples=4, random_state=0)
    >>> table["selected"].tolist()
    [False, True, False]
    """
    method, data = read(method, X, y, options)
    p = data.features.count
    margin = 2 * checks.number("threshold", threshold, 0.5, 1, strict=True) - 1
    allowed = checks.number("false_selections", false_selections, strict=True)
    q = max(int(np.sqrt(allowed * margin * p)), 1)
    seeds = parallel.seeds(random_state, checks.whole_number("resamples", resamples, 1))
    task = partial(_first_selected, method, data, convention, q)
    chosen, free = np.array(parallel.run(task, seeds, n_jobs, "Subsampling")).swapaxes(0, 1)
    frequency = chosen.mean(axis=0)
    count = max(q, float((chosen & ~free).sum(axis=1).mean()))
    table = by_variable(data, frequency=frequency, selected=frequency >= threshold)
    table.attrs |= {"q": q, "false_selections": count**2 / (margin * p)}
    penalised = frequency[~free.all(axis=0)]
    if len(penalised) and penalised.max() < threshold:
        warnings.warn(
            f"no variable reaches the threshold: the largest frequency is {penalised.max():.2g}. "
            f"Each half keeps only its first {q}, so if more may matter, raise false_selections",
            stacklevel=3,
        )
    return table


def _first_selected(
    method: Method, data: Data, convention: str | None, q: int, seed: int
) -> tuple[Mask, Mask]:
    """Return the first q columns to enter on one random half, and the unpenalised columns.

    The first mask includes the second.
    """
    part = data.rows(halves(data, seed)[1])
    driver = first_stage(restated(learned_driver(method, part), convention)[0])
    lams = starting_grid(driver, _GRID_POINTS)
    ((_, free),) = _selections(driver, lams[:1])
    # If all are nonzero, the penalty is one like ridge that selects nothing, and none is free.
    free &= not free.all()
    seen = free.copy()
    above = lams[0]
    for lam, row in _extended_selections(driver, lams):
        steps = [row]
        if np.count_nonzero((seen | row) & ~free) > q and lam < above:
            steps = [
                one for _, one in _selections(driver, np.geomspace(above, lam, _REFINED_POINTS))
            ]
        for step in steps:
            if np.count_nonzero((seen | step) & ~free) > q and (seen & ~free).any():
                return seen, free
            seen |= step
        if np.count_nonzero(seen & ~free) >= q or seen.all():
            break
        above = lam
    return seen, free


def _selections(driver: Driver, lams: Array) -> Iterator[tuple[float, Mask]]:
    """Return each lam that could be solved, with the variables that are nonzero there."""
    path = driver.solve_grid_fastest(lams, require_every_point=False)
    entries = path.betas.toarray().reshape(len(path.knots), driver.data.features.count, -1)
    return zip(path.knots, entries.any(axis=2), strict=True)


def _extended_selections(driver: Driver, lams: Array) -> Iterator[tuple[float, Mask]]:
    """Yield the selections along the grid, and then below it.

    One very large effect raises lam_max so far that the others enter below the default grid.
    """
    # Most of the grid is never needed, so it is taken a piece at a time.
    for piece in np.array_split(lams, min(len(lams), 6)):
        yield from _selections(driver, piece)
    with suppress(SolveError):
        for _ in range(_FURTHER_GRIDS if len(lams) > 1 else 0):
            yield from _selections(driver, lams := lams * (lams[-1] / lams[0]))


@documented
@public_call("Splitting")
def multi_split(
    method: Method,
    X: Design,
    y: Response,
    *,
    by: str = "cv",
    splits: int = 50,
    random_state: Seed = None,
    n_jobs: int | None = None,
    convention: str | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Compute p-values that control the family-wise error rate, even when p > n.

    In each split, one half of the rows selects variables, and the other half tests them in an
    unpenalised fit, with Bonferroni's correction. The splits are combined through their quantiles.
    The p-values are valid if each selection contains all true variables.

    Parameters
    ----------
    {method}
    {X}
    {y}
    by : str, default "cv"
        The rule of `tune` that chooses lam on the first half.
    splits : int, default 50
        The number of random splits.
    {random_state}
    {n_jobs}
    {convention}
    {options}

    Returns
    -------
    DataFrame
        For each variable, its adjusted `p_value`, and the `frequency` with which it was selected.

    Raises
    ------
    {raises}

    References
    ----------
    Meinshausen, Meier and Buhlmann (2009), p-values for high-dimensional regression.

    Examples
    --------
    >>> import penalized as pz
    >>> import numpy as np
    >>> random = np.random.default_rng(0)
    >>> X = random.standard_normal((40, 3))
    >>> y = 5 * X[:, 1] + random.standard_normal(40)
    >>> table = multi_split(pz.Lasso(), X, y, by="bic", splits=3, random_state=0)
    >>> (table["p_value"] < 0.01).tolist()
    [False, True, False]
    """
    method, data = read(method, X, y, options)
    require_vector(data, "multi_split")
    seeds = parallel.seeds(random_state, checks.whole_number("splits", splits, 1))
    task = partial(_one_split, method, data, by, convention)
    outcomes = parallel.run(task, seeds, n_jobs, "Splitting")
    p_values, selected = (np.array(part) for part in zip(*outcomes, strict=True))
    quantiles = np.arange(1, splits + 1) / splits
    ratios = (np.sort(p_values, axis=0) / quantiles[:, None])[quantiles >= _LOWEST_QUANTILE]
    combined = np.minimum((1 - np.log(_LOWEST_QUANTILE)) * ratios.min(axis=0), 1.0)
    return by_variable(data, p_value=combined, frequency=selected.mean(axis=0))


def _one_split(
    method: Method, data: Data, by: str, convention: str | None, seed: int
) -> tuple[Array, Mask]:
    """Return one split's adjusted p-values, and which variables it selected."""
    first, second = (data.rows(rows) for rows in halves(data, seed))
    settings = Settings(by, min(10, len(first.y)), convention=convention, random_state=seed)
    sizes = np.abs(Search(method, first, settings).best().beta) * first.squares.norms
    # The test needs residual degrees of freedom, so only the largest effects may go on to it.
    chosen = np.argsort(-sizes)[: min(int(np.count_nonzero(sizes)), len(second.y) // 2)]
    p_values = np.ones(data.p)
    if len(chosen):
        p_values[chosen] = np.minimum(_wald(second, chosen) * len(chosen), 1.0)
    return p_values, sizes > 0


def _wald(data: Data, columns: Indices) -> Array:
    """Return two-sided Wald p-values. They are 1 under separation, and for dependent columns."""
    unpenalised = lasso_on(np.isin(np.arange(data.p), columns), 0.0)
    try:
        solved = driver_for(unpenalised, data).solve_grid_fastest(np.zeros(1))
    except Separated:
        return np.ones(len(columns))
    beta, intercept = solved.point(0, 0.0)
    squares = (data if data.gaussian else data.irls_model(beta, intercept)).squares
    unit = design.dense(squares.X[:, columns]) / squares.safe_norms[columns]
    inverse, rank = linalg.pinv(unit, atol=RANK_TOL, rtol=0, return_rank=True)
    residual_df = data.n - rank - data.intercept
    if residual_df < 1:
        return np.ones(len(columns))
    variance = 1.0
    if data.gaussian:
        variance = max(2 * data.loss(beta, 0.0) / residual_df, (RANK_TOL * squares.y_norm) ** 2)
    if data.family.has_dispersion:
        variance = max(float(data.deviance(data.eta(beta, intercept))) / residual_df, RANK_TOL**2)
    errors = np.sqrt(variance) * np.linalg.norm(inverse, axis=1) / squares.safe_norms[columns]
    # A column outside the span of the others has a 1 on the diagonal of pinv(X) X.
    identified = np.isclose(np.einsum("ij,ji->i", inverse, unit), 1) & (errors > 0)
    z = np.abs(beta[columns]) / np.where(identified, errors, np.inf)
    return 2 * (stats.t(residual_df) if data.gaussian else stats.norm()).sf(z)
