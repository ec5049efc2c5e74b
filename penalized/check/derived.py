"""Verdicts on an answer that is derived from one which the checker has already accepted.

An engine may round tiny coefficients to zero, drop knots at which a path is straight, or solve a
quadratic model in place of the loss. Each function here carries the earlier verdict over to the
answer that is returned, if the step from one to the other is sound.
"""

import dataclasses

import numpy as np
from scipy import sparse

from penalized_solvers import tolerances as tol

from ..arrays import TINY, Array, Mask, Matrix
from ..data import Data
from .certify import intercept_violations
from .report import Failure, Report

#: Below this many entries, dense arithmetic is quicker than scipy's sparse arithmetic.
_DENSE_ENTRIES = 100_000
#: The failure of an answer that comes with the certificate of another.
NOT_CHECKED = "the answer is not the one that was checked"


def _requiring(report: Report, size: float, tolerance: float, lam: float, condition: str) -> Report:
    """Return the report, with the failure `condition` added if `size` exceeds the tolerance."""
    if size <= tolerance:
        return report
    size = size if size > tolerance else np.inf  # It was NaN.
    failures = (*report.failures, Failure(float(lam), None, condition, float(size)))
    largest = max(report.max_violation, float(size))
    return dataclasses.replace(report, max_violation=largest, failures=failures)


def only_if(report: Report, holds: bool, lam: float, otherwise: str) -> Report:
    """Return the verdict if an exact condition holds, and else add the failure `otherwise`."""
    return _requiring(report, 0.0 if holds else np.inf, 0.0, lam, otherwise)


def down_to(report: Report, last: float, stop: float) -> Report:
    """Require that a path whose last knot is at `last` goes down to lam = `stop`."""
    return only_if(report, last <= stop, last, "the path ends for no reason")


def with_lams(report: Report, data: Data, lams: Array, betas: Array, intercepts: Array) -> Report:
    """Require that each lam is the running minimum of the largest |x'r|, as FLASH defines it."""
    largest = np.minimum.accumulate(np.abs(data.correlations(betas, intercepts)).max(axis=1))
    gaps = np.abs(lams - largest) / (largest[0] + TINY)
    condition = "lam is not the largest correlation"
    return _requiring(report, gaps.max(), tol.AGREEMENT, lams[gaps.argmax()], condition)


def after_rounding(
    report: Report,
    data: Data,
    lam: float,
    checked: tuple[Array, Array | float],
    returned: tuple[Array, Array | float],
) -> Report:
    """Carry a verdict over to coefficients that differ from the checked ones by rounding error.

    Both are (beta, intercept), for one point or with a row for each knot. A change is measured
    against the coefficient, plus the smallest size at which it would matter to the fit or to the
    penalty.
    """
    checked_beta, checked_intercept = checked
    returned_beta, returned_intercept = returned
    if not np.array_equal(checked_intercept, returned_intercept):
        return only_if(report, False, lam, NOT_CHECKED)
    changes = np.abs(returned_beta - checked_beta)
    if not changes.any():
        return report
    squares, magnitudes = data.squares, np.abs(checked_beta)
    largest = magnitudes.max(
        axis=-1, keepdims=True, initial=squares.y_norm / squares.safe_norms.max()
    )
    scales = magnitudes + np.minimum(largest, squares.y_norm / squares.safe_norms) + TINY
    return _requiring(report, (changes / scales).max(), tol.CERTIFICATE, lam, NOT_CHECKED)


def after_quadratic_model(
    report: Report,
    data: Data,
    model: Data,
    lam: float,
    point: tuple[Array, float],
    with_curvature: bool,
) -> Report:
    """Carry a verdict over from a least-squares `model` of the loss to the loss itself.

    A convex problem's optimality conditions read the loss only through its gradient. So a solution
    of the model solves the problem if the two gradients agree there, and the intercept's is zero.
    A Dantzig selector constrains the gradient, so there the curvatures must agree too.
    """
    beta, intercept = point
    squares = data.squares
    gradient = data.correlations(beta, intercept)
    scales = squares.error_scale(squares.rounding_floor(beta), np.abs(gradient))
    size = (np.abs(gradient - model.squares.correlations(beta)) / scales).max(initial=0.0)
    if data.intercept and not data.gaussian:
        _, totals = data.negative_gradient(beta[None], np.array([intercept]))
        (violation,) = intercept_violations(data, totals)
        size = np.maximum(size, violation.size)
    condition = "the loss and its quadratic model have different gradients"
    report = _requiring(report, size, tol.CERTIFICATE, lam, condition)
    if not with_curvature:
        return report
    norms = data.irls_model(beta, intercept).squares.norms
    size = (np.abs(norms - model.squares.norms) / (norms + TINY)).max()
    return _requiring(
        report, size, tol.AGREEMENT, lam, condition.replace("gradients", "curvatures")
    )


def within_bound(report: Report, data: Data, lam: float, penalty: float, bound: float) -> Report:
    """Carry a verdict over from the problem at lam to the one with  penalty <= bound.

    The bound must hold, and with equality unless its multiplier lam is zero.
    """
    excess = (penalty - bound) / (bound or 1.0)
    if lam * bound > tol.POLISH_TOL * data.squares.y_norm**2:
        excess = abs(excess)
    condition = f"the penalty is {penalty:.10g}, which does not meet bound={bound:.10g}"
    return _requiring(report, excess, tol.CERTIFICATE, lam, condition)


def with_same_fit(report: Report, data: Data, lam: float, beta: Array, on_path: Array) -> Report:
    """Require that a solution of least angle regression's equations has the fit of its path.

    On nearly dependent columns, very different fits meet the equations to the tolerance.
    """
    gap = np.linalg.norm(data.squares.X @ (beta - on_path)) / (data.squares.y_norm + TINY)
    condition = "the columns are so nearly dependent that its fit is not the path's"
    return _requiring(report, float(gap), tol.AGREEMENT, lam, condition)


def is_same_path(knots: Array, rows: Matrix, column_scales: Array, kept: Mask) -> bool:
    """Return whether each dropped row lies on the line between the `kept` rows around it.

    Rows before the first kept one must equal it. Between two rows at one knot nothing is lost, as
    the solutions there form a convex set. `column_scales` put the columns on one scale.
    """
    kept_rows, dropped = np.flatnonzero(kept), np.flatnonzero(~kept)
    place = np.searchsorted(kept_rows, dropped)
    before = kept_rows[(place - 1).clip(0)]
    after = kept_rows[place.clip(max=len(kept_rows) - 1)]
    length = knots[after] - knots[before]
    fraction = np.divide(knots[dropped] - knots[before], length, 0 * length, where=length != 0)
    matters = (length != 0) | (before == after)
    if sparse.issparse(rows) and np.prod(rows.shape) <= _DENSE_ENTRIES:
        rows = rows.toarray()
    line = rows[before] * (1 - fraction)[:, None] + rows[after] * fraction[:, None]
    gaps = abs(rows[dropped] - line) @ column_scales
    scale = (abs(rows[np.append(before, after)]) @ column_scales).max()
    return bool((gaps * matters <= tol.NEGLIGIBLE * scale).all())
