"""Infinitesimal forward stagewise regression."""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from ...common import UNLIMITED, Array, Budget, CandidatePath, Matrix, Stalled, dense_columns
from ...tolerances import BOUNDARY, RESPONSE_NOISE, SUM_NOISE, TIE


def stagewise_path(
    X: Matrix, y: Array, norms: Array, stop: float = 0.0, budget: Budget = UNLIMITED
) -> CandidatePath:
    """On each segment the fit moves along the residual's projection onto the cone of the columns
    whose covariances are lam, each signed by its covariance (Efron et al. 2004, theorem 2)."""
    beta, residual, covariances = np.zeros(len(norms)), y, y @ X
    floor, idle = 10 * RESPONSE_NOISE * np.linalg.norm(y), 0
    lam = max(float(np.abs(covariances).max()), stop)
    knots, rows = [lam], [sparse.csr_array(beta[None])]
    while lam > stop and budget.allows(len(knots)):
        noise = (floor + SUM_NOISE * np.abs(beta) @ norms) * norms  # X b may cancel
        tied = (np.abs(covariances) >= lam * (1 - BOUNDARY / 10) - noise) & (norms > 0)
        columns = np.flatnonzero(tied)
        factors = np.sign(covariances[columns]) / norms[columns]
        cone = dense_columns(X, columns) * factors
        try:
            amounts = nnls(cone, residual, maxiter=30 * len(columns))[0] if tied.any() else factors
        except RuntimeError as error:
            raise Stalled(f"no direction can be found at lam={lam:.6g}") from error
        end = (residual - cone @ amounts) @ X
        # Column j catches up where |end_j + share * (c_j - end_j)| = share * lam.
        closing = lam - np.sign(end) * (covariances - end)
        noise += SUM_NOISE * amounts.sum() * norms
        catching = (np.abs(end) > noise) & (closing > np.abs(end) * (1 + TIE))
        catching &= ~(tied & (end * covariances > 0))
        share = max((np.abs(end[catching]) / closing[catching]).max(initial=0.0), stop / lam)
        idle = idle + 1 if (1 - share) * lam <= noise[tied].min(initial=np.inf) else 0
        if idle > 10 * len(norms) + 100:
            raise Stalled(f"the moving columns are nearly dependent at lam={lam:.6g}")
        beta[columns] += (1 - share) * amounts * factors
        lam, residual = max(share * lam, stop), y - X @ beta
        covariances = residual @ X
        knots.append(lam)
        rows.append(sparse.csr_array(beta[None]))
    return CandidatePath(np.array(knots), sparse.vstack(rows, format="csr"))
