"""The optimality violation, against lam, recomputed from the coefficients with numpy alone."""

import matrices
import numpy as np
from cases import GROUP_SIZE, oscar_weights
from families import efron_residuals, quantile_violation


def violation(case, X, y, lams, coefs, intercepts, fixed_lam):
    """For the Dantzig rows it is the excess over the bounds. It is NaN for the tuning row."""
    if case.work == "cv":
        return np.nan
    if case.work in matrices.WORKS:
        return matrices.violation(case.work, X, y, lams, coefs, intercepts)
    if case.work == "quantile":
        return quantile_violation(X, y, lams, coefs, intercepts)
    eta = coefs @ X.T + intercepts[:, None]
    if case.work == "cox":
        scores = efron_residuals(y, eta) @ X
    else:
        scores = (y - (1 / (1 + np.exp(-eta)) if case.work == "logistic" else eta)) @ X
    if case.work == "visa":
        return _visa(lams, np.abs(scores), fixed_lam)
    # At the very end of a whole path lam is 0, so errors there count against a floor.
    units = np.maximum(lams, 1e-4 * lams.max())[:, None]
    if "dantzig" in case.work:
        return float(((np.abs(scores) - lams[:, None]) / units).max().clip(0))
    # The distance to the proximal point is zero exactly at the optimum, and needs no exact zeros.
    moved = coefs + scores
    if case.work == "oscar":
        nearest = [
            _sorted_prox(row, lam * oscar_weights(len(row)))
            for row, lam in zip(moved, lams, strict=True)
        ]
    else:
        size = GROUP_SIZE if case.work == "group" else 1
        blocks = moved.reshape(len(lams), -1, size)
        norms = np.linalg.norm(blocks, axis=2, keepdims=True) + 1e-300
        nearest = (blocks * (1 - np.sqrt(size) * lams[:, None, None] / norms).clip(0)).reshape(
            moved.shape
        )
    return float((np.abs(coefs - nearest) / units).max())


def _visa(values, sizes, lam):
    primary = sizes[0] >= lam * (1 - 1e-5)
    return float(((sizes - np.where(primary, (lam - values[:, None]).clip(0), lam)) / lam).max())


def _sorted_prox(z, weights):
    from scipy.optimize import isotonic_regression

    order, out = np.argsort(-np.abs(z)), np.empty(len(z))
    out[order] = isotonic_regression(np.abs(z)[order] - weights, increasing=False).x.clip(0)
    return np.sign(z) * out
