"""Choose the judge for a method, run it over a path in blocks, and word what it finds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from penalized_problems.core import Concave, Convex, Method, Steered
from penalized_problems.surrogates import tangent
from penalized_solvers import tolerances as tol

from ..arrays import Array, Matrix
from ..data import Data
from ..declarations import Treatment, treatment
from ..solving.preparation import form_on, is_selector
from .claims import Claim, Shown
from .declared import DeclarationJudge
from .findings import Findings, Violation, sloped_segments
from .forms import Check, Stretch, check_for
from .forms.base import Fits
from .report import Failure, Report, combine
from .steering import judge_steering

#: Entries of the dense block of knots by columns that is judged at once.
_BLOCK_ENTRIES = 600_000


def quality(method: Method, data: Data) -> Shown:
    """What a pass shows of each point."""
    if isinstance(method, Steered):
        return Shown.EQUATIONS
    if isinstance(method, Concave) or (not data.gaussian and is_selector(method, data)):
        return Shown.STATIONARY
    return Shown.OPTIMAL


def claim(shown: str, points: int, between: bool) -> Claim:
    return Claim.over(Shown(shown), points, between)


def certify(
    method: Method,
    data: Data,
    lams: Array,
    betas: Matrix,
    *,
    levels: Array | None = None,
    between: bool = True,
    tolerance: float = tol.CERTIFICATE,
    duals: Matrix | None = None,
) -> Report:
    """Judge one row of `betas`, on the penalty's scale, for each of the descending `lams`.

    The method is convex, concave or steered. Without `levels`, the intercepts are taken as best.
    """
    judge = _Judge(method, data, tolerance, levels is not None)
    longest, reports = max(data.X.shape), []
    size = max(2, min(16, _BLOCK_ENTRIES * 8 // longest), _BLOCK_ENTRIES // longest)
    takes_sparse = judge.check is not None and judge.check.takes_sparse
    claim = Claim.over(quality(method, data), len(lams), between)
    for start in range(0, max(len(lams) - between, 1), size - between):
        rows = slice(start, start + size)
        block = _rows(betas, rows, keep_sparse=takes_sparse and not (between and judge.curved))
        if levels is None:
            known = np.array([data.best_level(row) for row in _rows(betas, rows)])
        else:
            known = levels[rows]
        proofs = None if duals is None else _rows(duals, rows)
        findings = judge.run(Fits(lams[rows], block, known), between, proofs)
        reports.append(as_report(findings, lams[rows], data, claim))
    return combine(reports) if len(reports) > 1 else reports[0]


def certify_point(
    method: Method,
    data: Data,
    lam: float,
    beta: Array,
    level: float,
    tolerance: float = tol.CERTIFICATE,
) -> Report:
    return certify(
        method, data, np.array([lam]), beta[None], levels=np.array([level]), tolerance=tolerance
    )


def _rows(matrix: Matrix, rows: slice, keep_sparse: bool = False) -> Matrix:
    if not sparse.issparse(matrix):
        return matrix[rows]
    part = matrix if rows.start == 0 and rows.stop >= matrix.shape[0] else matrix[rows]
    return part if keep_sparse else part.toarray()


@dataclass
class _Judge:
    method: Method
    data: Data
    tolerance: float
    with_level: bool

    @cached_property
    def check(self) -> Check | None:
        form = form_on(self.method, self.data)
        return None if form is None else check_for(form, self.data.squares, self.tolerance)

    @cached_property
    def declared(self) -> DeclarationJudge:
        assert isinstance(self.method, Convex)
        return DeclarationJudge(self.method, self.data, self.with_level)

    @property
    def curved(self) -> bool:
        """Whether the conditions are not linear along a segment."""
        linear = self.check is None or self.check.is_linear
        return isinstance(self.method, Concave) or not (linear and self.data.family.of_residuals)

    def run(self, block: Fits, between: bool, duals: Array | None = None) -> Findings:
        method, data = self.method, self.data
        if between and self.curved:
            return self._with_inner_points(block)
        general = self.check is None and isinstance(method, Convex)
        if treatment(method, data) is Treatment.REWEIGHTED and (
            general or is_selector(method, data)
        ):
            return self._with_levels(self._by_linearising(block), block)
        if isinstance(method, Concave) and not data.family.is_smooth:
            return self._by_tangents(method, block)
        if general:
            # Only least squares gets here with a level for each response, and it ignores them.
            levels = block.levels if block.levels.ndim == 1 else 0 * block.lams
            rows = np.column_stack([block.betas, levels])
            return self.declared.judge(block.lams, rows, between, self.tolerance)
        return self._with_levels(self._by_scores(block, between, duals), block)

    def _by_scores(self, block: Fits, between: bool, duals: Array | None) -> Findings:
        if self.check is not None:
            return self.check.judge_fits(self.data, block, between, duals)
        method, squares, (lams, betas, levels) = self.method, self.data.squares, block
        scores = self.data.scores(betas, levels)
        if isinstance(method, Steered):
            steering = method.steering(self.data.p)
            return judge_steering(steering, squares, lams, betas, scores, between, self.tolerance)
        assert isinstance(method, Concave)
        findings = Findings(self.tolerance)
        for k, beta in enumerate(betas):
            check = check_for(
                tangent(method, beta, lams[k]).structure(len(beta)), squares, self.tolerance
            )
            findings.absorb(
                check.judge(Stretch(np.ones(1), beta[None], scores[k : k + 1]), False), k
            )
        return findings

    def _by_tangents(self, method: Concave, block: Fits) -> Findings:
        """A point passes exactly when it solves the convex problem that touches there."""
        findings = Findings(self.tolerance)
        for k, (lam, beta) in enumerate(zip(block.lams, block.betas, strict=True)):
            local = _Judge(tangent(method, beta, lam), self.data, self.tolerance, self.with_level)
            point = block.take(slice(k, k + 1))._replace(lams=np.ones(1))
            findings.absorb(local.run(point, False), k)
        return findings

    def _by_linearising(self, block: Fits) -> Findings:
        """A point passes exactly when it solves the least-squares problem that matches it."""
        findings = Findings(self.tolerance)
        for k in range(len(block.lams)):
            local = _Judge(
                self.method,
                self.data.linearised(block.betas[k], block.levels[k]),
                self.tolerance,
                False,
            )
            findings.absorb(local.run(block.take(slice(k, k + 1)), False), k)
        return findings

    def _with_levels(self, findings: Findings, block: Fits) -> Findings:
        data = self.data
        if not data.gaussian and data.intercept and self.with_level:
            totals = data.residuals(block.betas, block.levels).sum(axis=1)
            size = np.sqrt(data.total_weight) * data.squares.y_norm
            size += tol.CANCELLATION_FRACTION * np.max(data.row_weights @ data.family.sizes(data.y))
            totals = totals.reshape(len(totals), -1)
            totals = totals[np.arange(len(totals)), np.abs(totals).argmax(axis=1)]
            words = "the intercept is wrong: the residuals add up to {}"
            for k, total in enumerate(totals.tolist()):
                findings.add(k, Violation(abs(total) / size, None, words, total))
        return findings

    def _with_inner_points(self, block: Fits) -> Findings:
        """Conditions that are not linear along a segment are also checked at two points inside."""
        findings, segments = (
            self.run(block, False),
            np.array(sloped_segments(block.lams), dtype=int),
        )
        for share in tol.INNER_FRACTIONS if len(segments) else ():
            inner = Fits(
                *(part[segments] * (1 - share) + part[segments + 1] * share for part in block)
            )
            inside = self.run(inner, False)
            findings.largest = max(findings.largest, inside.largest)
            for k, flaw in inside.knots.items():
                findings.add(int(segments[k]), flaw, segment=True)
        return findings


def as_report(findings: Findings, lams: Array, data: Data, claim: Claim) -> Report:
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
