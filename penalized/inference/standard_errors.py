"""Sandwich standard errors of the lasso, from approximating it by a linear estimator.

The two approximations are those of Tibshirani (1996) and of Osborne, Presnell and Turlach (2000).
"""

from typing import Unpack

import numpy as np
import pandas as pd
from scipy import linalg

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK_TOL

from ..api import Options, setup
from ..arguments import Design, Response, documented
from ..calls import public_call
from ..data import design
from ..restating import restated
from ..tuning.criteria import noise_variance
from .tables import by_variable, require_gaussian


@documented
@public_call("Solving")
def standard_errors(
    X: Design,
    y: Response,
    lam: float,
    *,
    sigma: float | None = None,
    convention: str | None = None,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """Give the lasso's coefficients with two approximate standard errors.

    Both come from a sandwich estimate of the covariance,  sigma^2 M^-1 X'X M^-1.

    Parameters
    ----------
    {X}
    {y}
    lam : float
        The lasso's penalty level.
    sigma : float, optional
        The standard deviation of Gaussian noise. The default is the estimate from the full
        least-squares fit.
    {convention}
    {options}

    Returns
    -------
    DataFrame
        For each variable, its `coef` and two standard errors. `tibshirani` has
        M = X'X + lam * diag(1 / |b|), and is zero where b is. `osborne` has
        M = X'X + c c' / (|b|_1 |c|_inf) with c = X'r, and is positive for zero coefficients too.
        It is NaN if the columns are dependent.

    Raises
    ------
    InputError
        If the family is not Gaussian, or sigma is not given and cannot be estimated.
    SolveError
        If the lasso's solution cannot be certified.

    References
    ----------
    Tibshirani (1996), Regression shrinkage and selection via the lasso.

    Osborne, Presnell and Turlach (2000), On the LASSO and its dual.

    Examples
    --------
    >>> standard_errors(None, [5.0, 1.0], lam=2, sigma=1)["tibshirani"].round(3).tolist()
    [0.6, 0.0]
    """
    driver, scale = restated(setup(Lasso(), X, y, options), convention)
    data = driver.data
    lam = scale.to_ours(checks.number("lam", lam))
    require_gaussian(data, "standard_errors")
    variance = noise_variance(data, sigma)
    beta = driver.solve_grid_fastest(np.array([lam])).row(0)
    squares = data.squares
    Z = design.dense(squares.compressed.X) / squares.safe_norms
    norms = squares.safe_norms

    def sandwich(columns: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """Return the standard errors for  M = X'X + extra  on these columns, and 0 elsewhere."""
        errors = np.zeros(data.p)
        part = Z[:, columns]
        M = part.T @ part + extra / np.outer(norms[columns], norms[columns])
        errors[columns] = np.linalg.norm(linalg.pinvh(M) @ part.T, axis=1) if len(columns) else 0
        return np.sqrt(variance) * errors / norms / data.scales

    active, present = np.flatnonzero(beta), np.flatnonzero(squares.norms)
    c = squares.correlations(beta[None])[0][present]
    size = np.abs(beta).sum() * np.abs(c).max(initial=0.0)
    osborne = sandwich(present, np.outer(c, c) / (size or np.inf)) * beta.any()
    if np.linalg.matrix_rank(Z, tol=RANK_TOL) < len(present):
        osborne[:] = np.nan
    tibshirani = sandwich(active, np.diag(lam / np.abs(beta[active])))
    return by_variable(data, coef=beta / data.scales, tibshirani=tibshirani, osborne=osborne)
