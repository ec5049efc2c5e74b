"""The responses and the optimality conditions of the Cox and quantile rows, from definitions."""

import numpy as np

TAU = 0.3
#: A residual this small is one that the quantile fit passes through.
FITTED = 1e-7


def censored(signal, random):
    """The columns time and event. About a quarter are censored, and pairs of rows are tied."""
    n, risk = len(signal), np.exp((signal - signal.mean()) / signal.std())
    failure, censoring = random.exponential(1 / risk), random.exponential(4.0, n)
    ranks = np.minimum(failure, censoring).argsort().argsort()
    return np.column_stack([1.0 + ranks // 2, failure <= censoring])


def efron_residuals(y, etas):
    """Minus the gradient of the partial likelihood, for each row of etas."""
    (time, event), risks = y.T, np.exp(etas - etas.max(axis=1, keepdims=True))
    shares = []
    for t in np.unique(time[event > 0]):
        failed = (time == t) * event
        shares += [(time >= t) - failed * k / failed.sum() for k in range(int(failed.sum()))]
    shares = np.array(shares)
    return event - risks * ((1 / (risks @ shares.T)) @ shares)


def quantile_scores(X, y):
    """The covariances of the model with an intercept alone."""
    return X.T @ (TAU - (y < np.quantile(y, TAU)))


def quantile_violation(X, y, lams, coefs, intercepts):
    """At 20 of the rows: the least miss over all subgradients, by bounded least squares."""
    from scipy.optimize import lsq_linear

    worst, columns = 0.0, np.column_stack([X, np.ones(len(y)) / np.sqrt(len(y))])
    for k in np.linspace(0, len(lams) - 1, 20).round().astype(int):
        lam, r = lams[k], y - X @ coefs[k] - intercepts[k]
        unit, free = max(lam, 1e-4 * lams.max()), np.abs(r) < FITTED
        idle = np.append(np.abs(coefs[k]) < FITTED, False)
        known = columns[~free].T @ (TAU - (r[~free] < 0))
        target = lam * np.append(np.sign(coefs[k]), 0) * ~idle - known
        A = np.hstack([columns[free].T, -lam * np.eye(len(idle))[:, idle]])
        lows = np.repeat([TAU - 1, -1], [free.sum(), idle.sum()])
        highs = np.repeat([TAU, 1], [free.sum(), idle.sum()])
        best = lsq_linear(A, target, (lows, highs), method="bvls", tol=1e-15)
        worst = max(worst, np.abs(best.fun).max() / unit)
    return worst
