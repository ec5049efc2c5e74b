"""The checker's entry point for a point or a path in lam. It chooses the conditions to evaluate.

All of them say that  0  is a subgradient of  loss(b) + lam * penalty(b)  at the candidate b.

| The method | Its conditions |
|---|---|
| is convex, with a confirmed closed form | that form's, in `forms/` |
| is the quantile lasso, with multipliers | those in `pinball.py` |
| is any other convex declaration | the KKT conditions of its cone program, in `declared.py` |
| has a concave penalty | those of the weighted convex problem that is tangent at the point |
| is least angle regression, or a relative | its defining equations, in `least_angle.py` |

In a GLM, a closed form uses the likelihood's gradient. Any other declaration is checked on the
weighted least-squares problem that has the same gradient at the point.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from penalized_problems import Composite
from penalized_problems.core import L1, Concave, Convex, LeastAngleMethod, Method
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol
from penalized_solvers.jit import lanes

from ..arrays import TINY, Array, Matrix
from ..data import Data, design
from ..declarations import (
    DataLayout,
    data_layout,
    fits_intercept,
    is_form_of,
    is_selector,
    require_true_derivatives,
)
from ..declarations.concave import tangent
from .claims import Claim, Shown
from .declared import DeclarationCheck
from .findings import Findings, Violation, as_report, is_well_formed, malformed, sloped_segments
from .forms import FormCheck, Knots, LossGradient, PathBlock, check_for
from .least_angle import check_least_angle
from .pinball import QuantileConditions
from .proposals import Proposer
from .report import Report, combine

#: A long path is checked in blocks of knots, whose dense arrays have about this many entries each,
#: so that they stay in the processor's cache.
_BLOCK_ENTRIES = 600_000
#: The check of a series makes dozens of such arrays, so they are smaller.
_SERIES_BLOCK_ENTRIES = 50_000
#: If the rows are taken in blocks too, the knots of a block have this many linear predictors.
_MOST_PREDICTORS_PER_ROW = 128
#: The scale of an IRLS problem is at most this many times that of its fit and of usual residuals.
_LARGEST_INFLATION = 4.0


def quality(method: Method, data: Data) -> Shown:
    """Return what a pass shows of each point of this method."""
    if isinstance(method, LeastAngleMethod):
        return Shown.EQUATIONS
    if isinstance(method, Concave) or (not data.gaussian and is_selector(method, data)):
        return Shown.STATIONARY
    return Shown.OPTIMAL


def check_path(
    method: Method,
    data: Data,
    lams: Array,
    betas: Matrix,
    intercepts: Array | None,
    proposer: Proposer,
    *,
    between: bool = True,
    tolerance: float = tol.CERTIFICATE,
    duals: Matrix | None = None,
) -> Report:
    """Check one row of `betas`, on the penalty's scale, for each of the descending `lams`.

    The method must be convex, concave or of the least angle kind. Without `intercepts`, the best
    are assumed. With `between`, the straight lines that join the rows are checked too. `duals` are
    an engine's multipliers, a row for each knot. They are checked like any other proposal, and
    only save a search.
    """
    claim = Claim.over(quality(method, data), len(lams), between)
    if not is_well_formed(data, lams, betas, intercepts):
        return malformed(lams, tolerance, claim)
    check = _PathCheck(method, data, tolerance, intercepts is not None, proposer)
    takes_sparse = check.closed_form is not None and check.closed_form.takes_sparse
    keep_sparse = takes_sparse and not (between and check.is_curved)
    block_length, reports = _block_length(data), []
    # To cover every segment, each block starts with the last knot of the one before.
    overlap = int(between)
    for start in range(0, max(len(lams) - overlap, 1), block_length - overlap):
        deadlines.check()
        rows = slice(start, start + block_length)
        if intercepts is None:
            block_intercepts = np.array([data.best_intercept(row) for row in _rows(betas, rows)])
        else:
            block_intercepts = intercepts[rows]
        knots = Knots(lams[rows], _rows(betas, rows, keep_sparse), block_intercepts)
        findings = check.evaluate(knots, between, None if duals is None else _rows(duals, rows))
        reports.append(as_report(findings, lams[rows], data, claim))
    return combine(reports) if len(reports) > 1 else reports[0]


def _block_length(data: Data) -> int:
    """Return how many knots to check at once. Their arrays should take less memory than X does."""
    n, p = data.X.shape
    if data.is_summed_in_blocks:
        return max(2, _MOST_PREDICTORS_PER_ROW // (data.p // p))
    # Cox's residuals need about twice as many temporary arrays as those of a sum over rows do.
    predictors = n * (data.p // p) * (1 if data.has_independent_rows else 2)
    entries = min(_BLOCK_ENTRIES, max(design.stored(data.X), _BLOCK_ENTRIES) // 4)
    if data.features.identity:  # There is no product with X for a long block to share.
        entries = _SERIES_BLOCK_ENTRIES
    is_dense = isinstance(data.X, np.ndarray)
    length = min(entries // predictors, (_BLOCK_ENTRIES if is_dense else entries) // p)
    # Even for a huge X a block has several knots, since one product with X serves them all.
    shared = 16 if is_dense else lanes.WIDTH
    return max(2, min(shared, entries * 8 // max(predictors, p)), length)


def _rows(matrix: Matrix, rows: slice, keep_sparse: bool = False) -> Matrix:
    """Return these rows, as a dense array unless `keep_sparse`."""
    if not sparse.issparse(matrix):
        return matrix[rows]
    part = matrix if rows.start == 0 and rows.stop >= matrix.shape[0] else matrix[rows]
    return part if keep_sparse else part.toarray()


@dataclass
class _PathCheck:
    """The conditions of one method on one data set."""

    method: Method
    data: Data
    tolerance: float
    #: Whether the intercepts are the candidate's own, and so must be checked.
    with_intercept: bool
    proposer: Proposer

    @cached_property
    def closed_form(self) -> FormCheck | None:
        """The check of the proposed form, if that is exactly the problem that is declared."""
        method, data = self.method, self.data
        form = self.proposer.form(method, data) if data.family.is_smooth else None
        if form is None or not is_form_of(form, method, data):
            return None
        return check_for(form, data.squares, self.tolerance, self.proposer)

    @cached_property
    def declaration(self) -> DeclarationCheck:
        """The general check, which serves any convex method."""
        assert isinstance(self.method, Convex)
        propose = self.proposer.nearby_optimum
        return DeclarationCheck(
            self.method, self.data, self.with_intercept, self.tolerance, propose
        )

    @property
    def is_curved(self) -> bool:
        """Whether the conditions are nonlinear along a segment, so that its ends do not decide."""
        linear = self.closed_form is None or self.closed_form.is_linear
        return isinstance(self.method, Concave) or not (linear and self.data.family.of_residuals)

    def evaluate(self, knots: Knots, between: bool, duals: Array | None = None) -> Findings:
        """Choose the conditions, as in the table above, and evaluate them."""
        method, data = self.method, self.data
        if between and self.is_curved:
            return self._with_inner_points(knots)
        require_true_derivatives(method, data, *knots)
        gradient = LossGradient(data, knots)
        is_general = self.closed_form is None and isinstance(method, Convex)
        is_reweighted = data_layout(method, data) is DataLayout.REWEIGHTED
        if is_reweighted and (is_general or is_selector(method, data)):
            findings = self._on_quadratic_models(knots)
        elif is_general and (by_duals := self._of_quantile_lasso(knots, between, duals)):
            findings = by_duals
        elif is_general:
            # One number may stand for the intercepts of all the responses.
            intercepts = knots.intercepts.reshape(len(knots.lams), -1) + np.zeros(data.y[0].size)
            rows = np.column_stack([knots.betas, intercepts * fits_intercept(method, data)])
            findings = self.declaration.evaluate(knots.lams, rows, between)
        elif self.closed_form is not None:
            findings = self.closed_form.evaluate_gradient(gradient, between, duals)
        elif isinstance(method, LeastAngleMethod):
            path = knots.lams, knots.betas, gradient.correlations
            rules = method.steering(data.p)
            findings = check_least_angle(rules, data.squares, *path, between, self.tolerance)
        else:
            assert isinstance(method, Concave)
            has_forms = data.family.is_smooth and not isinstance(method, Composite)
            if has_forms:
                findings = self._on_tangents(method, knots, gradient.correlations)
            else:
                findings = self._on_declared_tangents(method, knots)
        if self.with_intercept and not fits_intercept(method, data):
            self._check_zero_intercepts(findings, knots)
        elif self.with_intercept and is_reweighted:
            # For any other loss, the intercept is an unknown of the cone program that was checked.
            for k, violation in enumerate(intercept_violations(data, gradient.residual_totals)):
                findings.add(k, violation)
        return findings

    def _of_quantile_lasso(
        self, knots: Knots, between: bool, duals: Array | None
    ) -> Findings | None:
        """Check a grid with the multipliers of the rows, if those are given and the form holds."""
        method, data = self.method, self.data
        form = None if duals is None or between else self.proposer.form(method, data)
        if duals is None or not (isinstance(form, L1) and is_form_of(form, method, data)):
            return None
        return QuantileConditions(form, data).at_points(knots, duals, self.tolerance)

    def _on_tangents(self, method: Concave, knots: Knots, correlations: Array) -> Findings:
        """Check that each point solves the convex problem tangent there, so is stationary."""
        data, findings = self.data, Findings(self.tolerance)
        for k, beta in enumerate(knots.betas):
            form = tangent(method, self.data, beta, knots.lams[k]).structure(len(beta))
            assert form is not None
            check = check_for(form, data.squares, self.tolerance, self.proposer)
            point = PathBlock(np.ones(1), beta[None], correlations[k : k + 1])
            findings.absorb(check.evaluate(point, False), k)
        return findings

    def _on_declared_tangents(self, method: Concave, knots: Knots) -> Findings:
        """Check the tangent problems by their cone programs, where no closed form can be used."""
        findings = Findings(self.tolerance)
        for k, (lam, beta) in enumerate(zip(knots.lams, knots.betas, strict=True)):
            local = replace(self, method=tangent(method, self.data, beta, lam))
            findings.absorb(local.evaluate(knots.only(k)._replace(lams=np.ones(1)), False), k)
        return findings

    def _on_quadratic_models(self, knots: Knots) -> Findings:
        """Check that each point of a GLM solves the IRLS problem that is built there."""
        data, findings = self.data, Findings(self.tolerance)
        for k, (_, beta, intercept) in enumerate(zip(*knots, strict=True)):
            model = _quadratic_model(data, beta, intercept)
            local = replace(self, data=model, with_intercept=False)
            findings.absorb(local.evaluate(knots.only(k), False), k)
            if not data.family.is_built_in() and data.y.ndim == 1:
                findings.add(k, _gradient_mismatch(data, beta, intercept))
        return findings

    def _check_zero_intercepts(self, findings: Findings, knots: Knots) -> None:
        """Check that the intercept is zero, as it must be if absent or removed by centring."""
        if not knots.intercepts.any():
            return
        data = self.data
        scale = data.squares.y_norm / np.sqrt(data.total_weight) + tol.EMPTY_SCALE
        scale += tol.SCALE_FLOOR * np.abs(data.y_centre).max()
        for k, row in enumerate(knots.intercepts.reshape(len(knots.lams), -1)):
            error = row[np.abs(row).argmax()]
            findings.add(
                k, Violation(abs(error) / scale, None, "the intercept is off by {}", error)
            )

    def _with_inner_points(self, knots: Knots) -> Findings:
        """Check the knots, and two points inside each segment. The claim says that this is all."""
        findings = self.evaluate(knots, False)
        starts = np.array(sloped_segments(knots.lams), dtype=int)
        findings.sampled = len(starts) > 0
        for t in tol.INNER_FRACTIONS if len(starts) else ():
            inner_knots = Knots(*(part[starts] * (1 - t) + part[starts + 1] * t for part in knots))
            inner_findings = self.evaluate(inner_knots, False)
            findings.largest = max(findings.largest, inner_findings.largest)
            for k, violation in inner_findings.knots.items():
                findings.add(int(starts[k]), violation, segment=True)
        return findings


def intercept_violations(data: Data, totals: Array) -> list[Violation]:
    """Return how far each knot's sum of residuals is from 0, its value at the best intercept."""
    scale = np.sqrt(data.total_weight) * data.squares.y_norm
    scale += tol.CANCELLATION_FRACTION * data.gradient_scale
    totals = totals.reshape(len(totals), -1)  # There is a column for each class or response.
    totals = totals[np.arange(len(totals)), np.abs(totals).argmax(axis=1)]
    words = "the intercept is wrong: the residuals add up to {}"
    return [Violation(abs(total) / scale, None, words, total) for total in totals.tolist()]


def _quadratic_model(data: Data, beta: Array, intercept: float) -> Data:
    """Return the IRLS problem at a point, with a scale that no single row can inflate.

    Its response holds the Pearson residuals (y - mu) / sd. A badly fitted row may have almost no
    variance, and then the norm of that response would excuse any error.
    """
    model = data.irls_model(beta, intercept)
    usual_norm = np.linalg.norm(model.squares.X @ beta)
    usual_norm += data.squares.y_norm * np.sqrt(data.total_weight / model.total_weight)
    if not model.squares.y_norm > _LARGEST_INFLATION * usual_norm:
        return model
    return replace(model, fit_scale=_LARGEST_INFLATION * usual_norm / np.sqrt(model.total_weight))


def _gradient_mismatch(data: Data, beta: Array, intercept: float) -> Violation:
    """Compare a user family's gradient with the one that its `curvature` gives to IRLS."""
    curvature = data.curvature(data.eta(beta, intercept))
    gradient = data.residuals(beta, intercept)
    error = np.abs(curvature.adjoint(curvature.contrast_residuals) - gradient).max()
    size = error / (np.abs(gradient).max() + tol.SCALE_FLOOR * data.squares.y_norm + TINY)
    return Violation(size, None, "the family's `curvature` does not have the gradient of its loss")
