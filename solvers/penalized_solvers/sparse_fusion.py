"""The sparse fused lasso of a series, which is the fused lasso, soft-thresholded.

Friedman, Hastie, Hoefling and Tibshirani (2007), Pathwise coordinate optimization.
"""

from itertools import pairwise

import numpy as np

from .common import Array, Polyline, sparse_rows
from .fusion import fused_fit, fusion_times
from .tolerances import TIE


def sparse_fused_path(y: Array, sparsity: float, stop: float, max_knots: float) -> Polyline:
    """`duals` are the subgradients of the differences, and then of the coefficients."""
    n = len(y)
    ones = np.ones(n)
    times = fusion_times(y, ones)
    lams = _candidates(y, times, sparsity, stop)
    zero_at = [np.abs(fused_fit(y, ones, times, lam)).max() / sparsity for lam in lams]
    first = max(int(np.sum(zero_at <= lams * (1 + TIE))) - 1, 0)
    # Fusions among zeros bend nothing, so more than `max_knots` candidates may be needed.
    lams = lams[first:][: int(min(len(lams), max_knots + n))]
    fused = np.array([fused_fit(y, ones, times, lam) for lam in lams])
    level = lams[:, None]
    excess = np.abs(fused) - sparsity * level
    coefs = np.sign(fused) * excess * (excess > TIE * np.abs(fused))
    pulls = np.hstack([np.cumsum(fused - y, axis=1)[:, :-1], (fused - coefs) / sparsity])
    duals = pulls / np.where(level > 0, level, np.inf)
    rows = sparse_rows(coefs, np.arange(n), n)
    return Polyline(lams, rows, sparse_rows(duals, np.arange(2 * n - 1), 2 * n - 1))


def _candidates(y: Array, times: Array, sparsity: float, stop: float) -> Array:
    """Descending: the fusions, and each lam at which a fused value meets the threshold."""
    ones = np.ones(len(y))
    ends = np.unique([stop, *times[times > stop], stop + times.max() + np.abs(y).max() / sparsity])
    found, below = [ends], fused_fit(y, ones, times, stop)
    for low, high in pairwise(ends):
        above = fused_fit(y, ones, times, high)
        for sign in (1, -1):
            a, b = sign * below - sparsity * low, sign * above - sparsity * high
            met = np.sign(a) * np.sign(b) < 0
            found.append(low + (high - low) * np.unique(a[met] / (a - b)[met]))
        below = above
    lams = np.unique(np.concatenate(found))
    return lams[np.append(True, lams[1:] > lams[:-1] * (1 + TIE))][::-1]
