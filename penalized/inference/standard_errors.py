"""Approximate standard errors of the lasso, from writing it as a linear estimator."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import linalg

from penalized_problems import Lasso
from penalized_problems.core import checks
from penalized_solvers.tolerances import RANK

from ..api import Options, setup
from ..data import design
from ..tuning.criteria import noise_variance
from .tables import by_variable, require_gaussian


def standard_errors(
    X: Any, y: Any, lam: float, *, sigma: float | None = None, **options: Unpack[Options]
) -> pd.DataFrame:
    """The lasso's coefficients, with two sandwich estimates  sigma^2 M^-1 X'X M^-1.

    `tibshirani` (1996) has M = X'X + lam * diag(1 / |b|), and is zero where b is. `osborne`
    (Osborne, Presnell and Turlach 2000) has M = X'X + c c' / (|b|_1 |c|_inf), with c = X'r, and is
    positive throughout; it needs independent columns, and is NaN without them.

    sigma defaults to the estimate from the full least-squares fit.
    """
    route = setup(Lasso(), X, y, options)
    data, lam = route.data, checks.number("lam", lam)
    require_gaussian(data, "standard_errors")
    variance = noise_variance(data, sigma)
    beta, squares = route.sweep(np.array([lam])).row(0), data.squares
    Z, units = design.dense(squares.compressed.X) / squares.units, squares.units

    def sandwich(columns: np.ndarray, extra: np.ndarray) -> np.ndarray:
        errors, part = np.zeros(data.p), Z[:, columns]
        M = part.T @ part + extra / np.outer(units[columns], units[columns])
        errors[columns] = np.linalg.norm(linalg.pinvh(M) @ part.T, axis=1) if len(columns) else 0
        return np.sqrt(variance) * errors / units / data.scales

    used, present = np.flatnonzero(beta), np.flatnonzero(squares.norms)
    c = squares.covariances(beta[None])[0][present]
    size = np.abs(beta).sum() * np.abs(c).max(initial=0.0)
    osborne = sandwich(present, np.outer(c, c) / (size or np.inf)) * beta.any()
    if np.linalg.matrix_rank(Z, tol=RANK) < len(present):
        osborne[:] = np.nan
    tibshirani = sandwich(used, np.diag(lam / np.abs(beta[used])))
    return by_variable(data, coef=beta / data.scales, tibshirani=tibshirani, osborne=osborne)
