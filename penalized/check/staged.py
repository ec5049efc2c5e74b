"""The check of a method that selects at lam and then runs in stages along s, as VISA does.

VISA is variable inclusion and shrinkage (Radchenko and James 2008).

Each stage is an ordinary problem, defined by sets of columns that are read from the solution at
its start. The checker reads those sets from the candidate's own rows, so that a candidate may use
any of several optima. It then checks each stage with `check_path`.
"""

import dataclasses

import numpy as np

from penalized_problems.core import Method, Selection, Staged
from penalized_solvers import tolerances as tol

from ..arrays import Array, Mask
from ..data import Data, design
from ..errors import SolveError
from .certify import check_path
from .claims import OPTIMAL
from .proposals import Proposer
from .report import Failure, Report, combine


def selections_at(
    data: Data,
    betas: Array,
    intercepts: Array,
    lams: Array,
    proposer: Proposer,
    departures: bool = True,
) -> Selection:
    """Return what a staged method reads from each row of `betas`, as arrays with a row for each.

    Without `departures`, no column is marked as departing, which saves a projection.
    """
    squares = data.squares
    correlations = data.correlations(betas, intercepts)
    boundary = squares.on_boundary(betas, correlations, lams[:, None])
    betas = betas * squares.significant(betas)
    signs = np.where(correlations < 0, -1.0, 1.0)
    departing = np.zeros(betas.shape, dtype=bool)
    for k in np.flatnonzero((boundary & (betas == 0)).any(axis=1) & (lams > 0)):
        if departures and data.gaussian:
            departing[k, boundary[k]] = _departing(data, betas[k], boundary[k], signs[k], proposer)
    return Selection(betas, boundary, signs, departing)


def selection_at(
    data: Data, beta: Array, intercept: float, lam: float, proposer: Proposer
) -> Selection:
    """Return what a staged method reads from the solution at the end of a stage."""
    rows = selections_at(data, beta[None], np.array([intercept]), np.array([lam]), proposer)
    return Selection._make(part[0] for part in rows)


def _departing(data: Data, beta: Array, boundary: Mask, signs: Array, proposer: Proposer) -> Mask:
    """Return which columns on the boundary |x'r| = lam leave it as the lasso's lam falls.

    The lasso's fit moves along the projection of the residual onto the cone of its allowed moves.
    A column with a zero coefficient departs if its correlation then falls faster than lam. The
    projection is proposed, and is accepted only if it satisfies its own KKT conditions.
    """
    squares = data.squares
    columns = np.flatnonzero(boundary)
    rays = design.dense(squares.X[:, columns]) * (signs / squares.safe_norms)[columns]
    cone = np.hstack([rays, -rays[:, beta[columns] != 0]])
    residual = squares.y - squares.X @ beta
    length = np.linalg.norm(residual)
    for proposed in proposer.projection_weights(cone.copy(), residual.copy()):
        weights = np.maximum(proposed, 0.0)
        move = cone @ weights
        gradient = (move - residual) @ cone
        rounding = min(tol.CANCELLATION_FRACTION * weights.sum(), tol.CANCELLATION_CAP * length)
        errors = np.where(weights > 0, np.abs(gradient), -gradient)
        if errors.max() <= tol.CERTIFICATE * (length + rounding):
            leaves = gradient[: len(columns)] > tol.CERTIFICATE * np.linalg.norm(move)
            return leaves & (beta[columns] == 0)
    raise SolveError(
        "double precision cannot decide which of the tied columns the lasso drops at this lam, "
        "so the next stage is not defined. Try a slightly different lam"
    )


def check_staged(
    method: Staged,
    data: Data,
    lam: float,
    rows: tuple[Array, Array, Array | None],
    proposer: Proposer,
    between: bool,
    tolerance: float,
) -> Report:
    """Check a path in s at a fixed lam.

    `rows` holds the ascending values of s, the coefficients, and the intercepts if they are known.
    There must be a row at the start of each stage that the path enters.
    """
    knots, betas, intercepts = rows
    # Rows are assigned to stages by bisection, which needs them in order.
    if not (len(knots) == len(betas) and (np.diff(knots) >= -tol.TIE_TOL * lam).all()):
        failure = Failure(lam, None, "there must be a row for each s, in ascending order", np.inf)
        return Report(np.inf, tolerance, OPTIMAL, (failure,))

    def check(problem: Method, lams: Array, part: slice, stage: int) -> Report:
        stage_intercepts = None if intercepts is None else intercepts[part]
        problem = problem._on_scale(data.original_scales)
        report = check_path(
            problem,
            data,
            lams,
            betas[part],
            stage_intercepts,
            proposer,
            between=between,
            tolerance=tolerance,
        )
        return in_terms_of_s(report, lam, stage)

    reports = [check(method.selector(data.p), np.array([lam]), slice(1), 0)]
    selections = []
    starts = [int(np.searchsorted(knots, (i - tol.TIE_TOL) * lam)) for i in range(method.stages)]
    for stage, (start, end) in enumerate(zip(starts, [*starts[1:], len(knots)], strict=True)):
        if start < len(knots) and knots[start] > (stage + tol.BOUNDARY) * lam:
            words = "the path has no row at the start of this stage"
            failure = Failure(lam, None, words, np.inf, stage * lam)
            return combine([*reports, Report(np.inf, tolerance, reports[-1].claim, (failure,))])
        if start + 1 >= len(knots):
            break
        intercept = data.best_intercept(betas[start]) if intercepts is None else intercepts[start]
        selections.append(selection_at(data, betas[start], intercept, lam, proposer))
        # The row that defines a stage belongs to it only if a sloped segment starts there.
        part = slice(start + int(not between or knots[start + 1] == knots[start]), end + 1)
        lams = ((stage + 1) * lam - knots[part]).clip(0, lam)
        reports.append(check(method.stage(lam, selections), lams, part, stage))
    return combine(reports)


def in_terms_of_s(report: Report, lam: float, stage: int) -> Report:
    """Restate where a stage fails in terms of s, which rises as the stage's own lam falls."""
    end = (stage + 1) * lam
    failures = tuple(
        dataclasses.replace(
            failure,
            lam=lam,
            s=end - failure.lam,
            between=failure.between and (end - failure.between[0], end - failure.between[1]),
        )
        for failure in report.failures
    )
    return dataclasses.replace(report, failures=failures)
