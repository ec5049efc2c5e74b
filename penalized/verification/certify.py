"""Choose the judge for a method, run it over a path in blocks, and word what it finds."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from penalized_problems.core import (
    L1,
    Analysis,
    Convex,
    Groups,
    Selection,
    Selector,
    SortedL1,
    Staged,
)
from penalized_solvers.tolerances import CERTIFICATE, TIE
from scipy import sparse

from ..arrays import Array, Matrix
from ..data import Data
from .declared import DeclarationJudge
from .findings import Findings, Flaw
from .l1 import judge_l1
from .report import Failure, Report, combine
from .selector import judge_selector
from .subgradients import AnalysisSubgradients, GroupSubgradients, SortedSubgradients

#: Entries of the dense block of knots by columns that is judged at once.
_BLOCK_ENTRIES = 1_000_000
_SUBGRADIENTS = {
    Analysis: AnalysisSubgradients,
    SortedL1: SortedSubgradients,
    Groups: GroupSubgradients,
}


def claim(points: int, between: bool) -> str:
    if points == 1:
        return "optimal"
    return "optimal at every knot and between knots" if between else "optimal at every listed value"


def certify(
    method: Convex,
    data: Data,
    lams: Array,
    betas: Matrix,
    *,
    levels: Array | None = None,
    between: bool = True,
    tolerance: float = CERTIFICATE,
    duals: Matrix | None = None,
) -> Report:
    """Judge one row of `betas`, on the penalty's scale, for each of the descending `lams`."""
    judge = _judge(method, data, between, tolerance, with_level=levels is not None)
    levels = np.zeros(len(lams)) if levels is None else levels
    size, reports = max(2, _BLOCK_ENTRIES // max(data.X.shape)), []
    for start in range(0, max(len(lams) - between, 1), size - between):
        rows = slice(start, start + size)
        block = _rows(betas, rows)
        findings = judge(
            lams[rows], block, levels[rows], None if duals is None else _rows(duals, rows)
        )
        reports.append(_report(findings, lams[rows], data, claim(len(lams), between)))
    return combine(reports)


def _rows(matrix: Matrix, rows: slice) -> Array:
    if not sparse.issparse(matrix):
        return matrix[rows]
    return (matrix if rows.start == 0 and rows.stop >= matrix.shape[0] else matrix[rows]).toarray()


def _judge(
    method: Convex, data: Data, between: bool, tolerance: float, with_level: bool
) -> Callable[[Array, Array, Array, Array | None], Findings]:
    form, squares = method.structure(data.p), data.squares
    if form is None:
        judge = DeclarationJudge(method, data, with_level)
        return lambda lams, betas, levels, _: judge.judge(
            lams, np.column_stack([betas, levels]), between, tolerance
        )
    if isinstance(form, Selector):
        return lambda lams, betas, _, duals: judge_selector(
            form, squares, lams, betas, between, tolerance, duals
        )
    if isinstance(form, L1):
        return lambda lams, betas, *_: _judge_l1(form, data, lams, betas, between, tolerance)
    subgradients = _SUBGRADIENTS[type(form)](form, squares, tolerance)
    return lambda lams, betas, *_: subgradients.judge(
        lams, betas, squares.covariances(betas), between
    )


def _judge_l1(
    form: L1, data: Data, lams: Array, betas: Array, between: bool, tolerance: float
) -> Findings:
    squares = data.squares
    findings = judge_l1(form, squares, lams, betas, squares.covariances(betas), between, tolerance)
    if between and form.ridge_slope and len(lams) > 1:
        # The conditions are quadratic in lam here, so a third point is needed.
        halfway = (lams[1:] + lams[:-1]) / 2, (betas[1:] + betas[:-1]) / 2
        middles = _judge_l1(form, data, *halfway, False, tolerance)
        findings.add(0, Flaw(min(middles.largest, tolerance)))
        for k, flaw in middles.knots.items():
            findings.add(k, flaw, segment=True)
    return findings


def _report(findings: Findings, lams: Array, data: Data, claim: str) -> Report:
    """A segment is blamed only if its knots are sound."""
    places = {(k, 0): flaw for k, flaw in findings.knots.items()}
    for k, flaw in findings.segments.items():
        if k not in findings.knots and k + 1 not in findings.knots:
            places[k, 1] = flaw
    failures = []
    for (k, on_segment), flaw in sorted(places.items()):
        ends = float(lams[k]), float(lams[k + on_segment])
        variable = None if flaw.column is None else data.features.name(flaw.column)
        condition = flaw.words.format(f"{flaw.amount:.3g}")
        between = ends if on_segment else None
        failures.append(
            Failure(sum(ends) / 2, variable, condition, float(flaw.size), None, between)
        )
    return Report(float(findings.largest), findings.tolerance, claim, tuple(failures))


def select(data: Data, beta: Array, lam: float) -> Selection:
    """What a staged method reads from the solution at the end of a stage."""
    squares = data.squares
    return Selection(beta * squares.significant(beta), squares.boundary(beta, lam))


def certify_staged(
    method: Staged,
    data: Data,
    lam: float,
    knots: Array,
    betas: Array,
    *,
    between: bool = True,
    tolerance: float = CERTIFICATE,
) -> Report:
    """Judge a path in s that has a row at the start of each stage that it enters.

    The sets that define a stage are read from the path's own rows, so any optimum may be used.
    """
    first = certify(method.selector(data.p), data, np.array([lam]), betas[:1], tolerance=tolerance)
    reports, selections = [in_terms_of_s(first, lam, 0)], []
    for number, rows in enumerate(stage_rows(knots, lam, method.stages)):
        selections.append(select(data, betas[rows.start], lam))
        lams = ((number + 1) * lam - knots[rows]).clip(0, lam)
        stage = method.stage(lam, selections)
        report = certify(stage, data, lams, betas[rows], between=between, tolerance=tolerance)
        reports.append(in_terms_of_s(report, lam, number))
    return combine(reports, claim(len(knots), between))


def stage_rows(knots: Array, lam: float, stages: int) -> Sequence[slice]:
    """The rows of each stage that has any. A stage starts on the last row of the one before."""
    slack = TIE * lam
    starts = [int(np.searchsorted(knots, i * lam - slack)) for i in range(stages)]
    ends = [*(start + 1 for start in starts[1:]), len(knots)]
    return [slice(a, b) for a, b in zip(starts, ends, strict=True) if a + 1 < len(knots)]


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
