"""The check of a whole path of the fused lasso on a series, given only its fusion times.

The problem is to minimise  sum_i w_i (y_i - b_i)^2 / 2 + lam * sum_i |b_(i+1) - b_i|. As lam grows,
neighbouring groups of equal coefficients fuse and never split again (Friedman, Hastie, Hoefling and
Tibshirani 2007, "Pathwise coordinate optimization"). In between, each group's value is linear in
lam. So the path is right exactly when each pair of groups has one value at the lam at which it is
said to fuse. That takes one pass over the fusions, where the rows would take O(n^2) work.
"""

import numpy as np
from scipy import sparse

from penalized_problems.core import Analysis, Method
from penalized_problems.core.forms import Form
from penalized_solvers import tolerances as tol
from penalized_solvers.jit.compiling import kernel

from ..arrays import Array, Indices
from ..data import Data
from ..declarations import is_form_of
from .claims import OPTIMAL_PATH
from .report import Failure, Report

#: A wrong time tends to spoil many later ones, so only this many failures are listed.
_FAILURES_LISTED = 10


def check_fused_path(method: Method, form: Form, data: Data, times: Array) -> Report:
    """Check the fusion times, and that the method's problem on these data is the one above."""
    if _is_fused_series(form, data) and is_form_of(form, method, data):
        return certify_fusion(data, times)
    failure = Failure(0.0, None, "the problem is not the fused lasso of a series", np.inf)
    return Report(np.inf, tol.CERTIFICATE, OPTIMAL_PATH, (failure,))


def _is_fused_series(form: Form, data: Data) -> bool:
    """Return whether X is the identity, and each row i of D is b_(i+1) - b_i or its negative."""
    p, X = data.p, data.X
    if not (isinstance(form, Analysis) and data.gaussian and sparse.issparse(X)):
        return False
    if X.shape != (p, p) or X.nnz != p or form.D.shape != (p - 1, p) or form.D.nnz != 2 * (p - 1):
        return False
    left, right = form.D.diagonal(0), form.D.diagonal(1)
    return bool((X.diagonal() == 1).all() and ((np.abs(left) == 1) & (left == -right)).all())


def certify_fusion(data: Data, times: Array) -> Report:
    """Check that the coefficients i and i + 1 fuse at lam = `times[i]`, for every i."""
    y, weights = data.y, data.row_weights
    if times.shape != (len(y) - 1,):
        return Report(np.inf, tol.CERTIFICATE, OPTIMAL_PATH)
    # Until two neighbours fuse, their difference keeps the sign that it has in y.
    signs = np.concatenate([[0.0], np.sign(np.diff(y)), [0.0]])
    centred = y - np.average(y, weights=weights)
    # Neighbours that are equal in y fuse at lam = 0, before any others that fuse there.
    order = np.lexsort((signs[1:-1] != 0, times))
    gaps = _gaps_at_fusion(weights * centred, weights.copy(), signs, times, order)
    scale = tol.SCALE_FLOOR * np.abs(centred).max()
    scale += tol.CANCELLATION_FRACTION * np.abs(y).max() + tol.EMPTY_SCALE
    violations = np.abs(gaps) / scale
    violations[(signs[1:-1] == 0) & (times != 0) | ~(times >= 0) | np.isnan(violations)] = np.inf
    words = "it does not meet its neighbour"
    failures = tuple(
        Failure(float(times[i]), data.features.name(i), words, float(violations[i]))
        for i in np.flatnonzero(violations > tol.CERTIFICATE)[:_FAILURES_LISTED]
    )
    return Report(float(violations.max(initial=0.0)), tol.CERTIFICATE, OPTIMAL_PATH, failures)


@kernel
def _gaps_at_fusion(
    totals: Array, weights: Array, signs: Array, times: Array, order: Indices
) -> Array:
    """Fuse the groups in this order, and return the gap between each pair when it fuses.

    A group's weighted sum of y and its weight are kept at both of its ends, in `totals` and
    `weights`. Its value is (total + lam * (sign on its right - sign on its left)) / weight.
    """
    other_end = np.arange(len(totals))
    gaps = np.zeros(len(times))
    for edge in order:
        first = other_end[edge]
        last = other_end[edge + 1]
        lam = times[edge]
        left = (totals[edge] + lam * (signs[edge + 1] - signs[first])) / weights[edge]
        right = (totals[edge + 1] + lam * (signs[last + 1] - signs[edge + 1])) / weights[edge + 1]
        gaps[edge] = right - left
        other_end[first], other_end[last] = last, first
        totals[first] = totals[last] = totals[edge] + totals[edge + 1]
        weights[first] = weights[last] = weights[edge] + weights[edge + 1]
    return gaps
