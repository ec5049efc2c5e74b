"""Infinitesimal forward stagewise regression (Efron, Hastie, Johnstone and Tibshirani 2004).

It is the limit of taking ever smaller steps in the coefficient most correlated with the residual.
Let A be the columns with |x_j'r| = lam, and s their signs. By theorem 2 of that paper, the fit
moves along the projection of r onto the cone of the signed columns, so each segment solves

    minimise  |r - X_A (s * a)|^2      subject to  a >= 0.

The segment ends when another column's correlation catches up with those of the moving columns.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from ...common import UNLIMITED, Array, Budget, CandidatePath, Matrix, Stalled, dense_columns
from ...tolerances import BOUNDARY, RESPONSE_NOISE, SUM_NOISE, TIE_TOL


def stagewise_path(
    X: Matrix, y: Array, norms: Array, stop: float = 0.0, budget: Budget = UNLIMITED
) -> CandidatePath:
    """Trace the knots from the largest down to `stop`. `norms` are those of the columns of X."""
    beta = np.zeros(len(norms))
    residual = y
    correlations = y @ X
    floor = 10 * RESPONSE_NOISE * np.linalg.norm(y)
    n_ties = 0
    lam = max(float(np.abs(correlations).max()), stop)
    knots, rows = [lam], [sparse.csr_array(beta[None])]
    while lam > stop and budget.allows(len(knots)):
        # The rounding error of each correlation grows with the terms of X b, which may cancel.
        noise = (floor + SUM_NOISE * np.abs(beta) @ norms) * norms
        tied = (np.abs(correlations) >= lam * (1 - BOUNDARY / 10) - noise) & (norms > 0)
        columns = np.flatnonzero(tied)
        factors = np.sign(correlations[columns]) / norms[columns]
        cone = dense_columns(X, columns) * factors
        try:
            amounts = nnls(cone, residual, maxiter=30 * len(columns))[0] if tied.any() else factors
        except RuntimeError as error:
            raise Stalled(f"no direction can be found at lam={lam:.6g}") from error
        c0 = (residual - cone @ amounts) @ X
        # Column j catches up where |c0_j + fraction * (c_j - c0_j)| = fraction * lam.
        closing_rate = lam - np.sign(c0) * (correlations - c0)
        noise += SUM_NOISE * amounts.sum() * norms
        catches_up = (np.abs(c0) > noise) & (closing_rate > np.abs(c0) * (1 + TIE_TOL))
        catches_up &= ~(tied & (c0 * correlations > 0))
        fraction = max(
            (np.abs(c0[catches_up]) / closing_rate[catches_up]).max(initial=0.0), stop / lam
        )
        # Many steps in a row that lower lam by no more than rounding mean that the method cycles.
        n_ties = n_ties + 1 if (1 - fraction) * lam <= noise[tied].min(initial=np.inf) else 0
        if n_ties > 10 * len(norms) + 100:
            raise Stalled(f"the moving columns are nearly dependent at lam={lam:.6g}")
        beta[columns] += (1 - fraction) * amounts * factors
        lam = max(fraction * lam, stop)
        residual = y - X @ beta
        correlations = residual @ X
        knots.append(lam)
        rows.append(sparse.csr_array(beta[None]))
    return CandidatePath(np.array(knots), sparse.vstack(rows, format="csr"))
