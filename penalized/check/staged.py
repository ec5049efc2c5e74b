"""Judge a path in s. The sets that define a stage are read from the path's own rows, so that any
of several optima may be used."""

import dataclasses

import numpy as np
from scipy.optimize import nnls

from penalized_problems.core import Method, Selection, Staged
from penalized_solvers.tolerances import CERTIFICATE, EMPTY_SCALE, RESPONSE_FRACTION, TIE

from ..arrays import Array, Mask
from ..data import Data, design
from ..declarations import has_level
from .certify import as_report, certify
from .claims import OPTIMAL
from .findings import Findings, Violation
from .report import Report, combine


def select(data: Data, beta: Array, level: float, lam: float) -> Selection:
    """What a staged method reads from the solution at the end of a stage."""
    selections = select_all(data, beta[None], np.array([level]), np.array([lam]))
    return Selection._make(part[0] for part in selections)


def select_all(
    data: Data, betas: Array, levels: Array, lams: Array, departures: bool = True
) -> Selection:
    """The same for one row of `betas` at each lam."""
    squares, scores = data.squares, data.scores(betas, levels)
    boundary = squares.on_boundary(betas, scores, lams[:, None])
    betas, signs = betas * squares.significant(betas), np.where(scores < 0, -1.0, 1.0)
    departing = np.zeros(betas.shape, dtype=bool)
    for k in np.flatnonzero((boundary & (betas == 0)).any(axis=1) & (lams > 0)):
        if departures and data.gaussian:
            departing[k, boundary[k]] = _departing(data, betas[k], boundary[k], signs[k])
    return Selection(betas, boundary, signs, departing)


def _departing(data: Data, beta: Array, boundary: Mask, signs: Array) -> Mask:
    """As the lasso goes on, its fit moves along the residual's projection onto the cone of its
    allowed moves. A covariance that then falls faster than lam has left the boundary."""
    squares, columns = data.squares, np.flatnonzero(boundary)
    rays = design.dense(squares.X[:, columns]) * (signs / squares.units)[columns]
    cone = np.hstack([rays, -rays[:, beta[columns] != 0]])
    residual = squares.y - squares.X @ beta
    move = cone @ nnls(cone, residual, maxiter=30 * cone.shape[1])[0]
    return ((move - residual) @ rays > CERTIFICATE * np.linalg.norm(move)) & (beta[columns] == 0)


def certify_staged(
    method: Staged,
    data: Data,
    lam: float,
    rows: tuple[Array, Array, Array | None],
    between: bool,
    tolerance: float,
) -> Report:
    """`rows` are knots, betas and levels, with a row at the start of each stage that they enter."""
    knots, betas, levels = rows

    def judge(problem: Method, lams: Array, part: slice, number: int) -> Report:
        known = None if levels is None else levels[part]
        problem = problem._on_scale(data.original_units)
        report = certify(
            problem, data, lams, betas[part], levels=known, between=between, tolerance=tolerance
        )
        if known is not None and has_level(method, data) and not has_level(problem, data):
            report = combine([_centred(data, lams, known, tolerance), report])
        return in_terms_of_s(report, lam, number)

    reports, selections = [judge(method.selector(data.p), np.array([lam]), slice(1), 0)], []
    starts = [int(np.searchsorted(knots, (i - TIE) * lam)) for i in range(method.stages)]
    for number, (start, end) in enumerate(zip(starts, [*starts[1:], len(knots)], strict=True)):
        if start + 1 >= len(knots):
            break
        level = data.best_level(betas[start]) if levels is None else levels[start]
        selections.append(select(data, betas[start], level, lam))
        # The row that selects belongs to the stage only if a line runs from it.
        part = slice(start + int(not between or knots[start + 1] == knots[start]), end + 1)
        lams = ((number + 1) * lam - knots[part]).clip(0, lam)
        reports.append(judge(method.stage(lam, selections), lams, part, number))
    return combine(reports)


def _centred(data: Data, lams: Array, levels: Array, tolerance: float) -> Report:
    """A stage of least squares has no level, even where another stage has."""
    findings, spread = Findings(tolerance), data.squares.y_norm / np.sqrt(data.total_weight)
    for k, level in enumerate(levels):
        size = abs(level) / (spread + RESPONSE_FRACTION * abs(data.y_centre) + EMPTY_SCALE)
        findings.add(k, Violation(size, None, "the intercept is off by {}", level))
    return as_report(findings, lams, data, OPTIMAL)


def in_terms_of_s(report: Report, lam: float, stage: int) -> Report:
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
