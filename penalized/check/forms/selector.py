"""Optimality for the Dantzig selector (Candes and Tao 2007), by linear programming duality.

The problem is to minimise |b|_1 subject to |X'(y - X b)| <= bounds. A feasible b is optimal exactly
when there are multipliers u such that

- u is nonzero only on active constraints, and has the sign of their correlations, and
- with v = X u, the prices X'v equal sign(b) where b is not zero, and lie in [-1, 1] elsewhere.

The second condition does not involve lam. So one u proves a whole segment, if its constraints are
active at both ends and no coefficient changes sign in between.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Selector
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol
from penalized_solvers.jit.compiling import kernel

from ...arrays import Array
from ...data import Squares
from ...data.design import dense
from ..findings import Findings, Violation, worst
from ..proposals import Proposer
from .base import TOO_LARGE, FormCheck, PathBlock

_NOT_MINIMAL = "the point is feasible, but moving this coefficient would lower the l1 norm"


class ActiveConstraints(NamedTuple):
    """The constraints that are active at some points, and the signs of the coefficients there."""

    #: The column of X for each constraint, scaled to unit norm. The least slack comes first.
    columns: Array
    #: The sign that each multiplier must have. It is 0 if the bound is zero, and either will do.
    sides: Array
    signs: Array


def price_scales(norms: Array, length: Array | float) -> Array:
    """Return what an error in x'v is measured against, given the norms of x and of v."""
    return 1 + tol.CANCELLATION_FRACTION * np.multiply.outer(length, norms)


def price_violations(squares: Squares, v: Array, signs: Array, error: float = 0.0) -> Array:
    """Return the relative violation of each price x'v, if v is known to within `error` in norm."""
    prices = v @ squares.X
    violations = np.where(signs != 0, np.abs(prices - signs), np.abs(prices) - 1)
    violations += error * squares.norms
    return violations / price_scales(squares.norms, float(np.linalg.norm(v)))


class SelectorCheck(FormCheck[Selector]):
    """Evaluates feasibility, and the conditions above with proposed multipliers."""

    def __init__(
        self, form: Selector, squares: Squares, tolerance: float, proposer: Proposer
    ) -> None:
        super().__init__(form, squares.only(form.allowed), tolerance, proposer)

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        """Return the violations. Row k of the duals is a u for the segment that ends at knot k."""
        lams, betas, correlations, duals = block
        if self.form.allowed is not None:
            correlations = correlations * self.form.allowed
        findings = Findings(self.tolerance)
        upper, lower, scales = self._slacks(lams, betas, correlations)
        excess = -np.minimum(upper, lower)
        largest = excess.max(axis=1)
        for k in (~(largest <= self.tolerance)).nonzero()[0].tolist():
            j = int(excess[k].argmax())
            findings.add(k, Violation(excess[k, j], j, TOO_LARGE, excess[k, j] * scales[k, j]))
        findings.largest = max(findings.largest, largest.max())
        proven = np.full(len(lams), np.inf)
        if between and len(lams) > 1 and duals is not None and duals.shape == betas.shape:
            proven = self._segment_violations(betas, upper, lower, duals[1:])
            if (proven <= self.tolerance).all() and (lams[1:] != lams[:-1]).all():
                findings.largest = max(findings.largest, proven.max())
                return findings

        def on_segment(k: int) -> Violation:
            if proven[k] <= self.tolerance:
                return Violation(proven[k])
            return self._segment(lams[k : k + 2], betas[k : k + 2], correlations[k : k + 2])

        def at_knot(k: int) -> Violation:
            if k in findings.knots:  # It is infeasible, and has failed already.
                return Violation(0.0)
            return self._dual_violation(lams[k : k + 1], betas[k : k + 1], correlations[k : k + 1])

        return findings.walk(lams, between, at_knot, on_segment)

    def _slacks(self, lams: Array, betas: Array, correlations: Array) -> tuple[Array, Array, Array]:
        """Return the relative slacks of the upper and of the lower bounds, and their scales."""
        bounds = self.form.base + lams[:, None] * self.form.slope
        scales = self.squares.error_scale(self.squares.rounding_floor(betas)[:, None], bounds)
        return (bounds - correlations) / scales, (bounds + correlations) / scales, scales

    def _segment_violations(self, betas: Array, upper: Array, lower: Array, duals: Array) -> Array:
        """Return the largest violation on each segment, given a proposed u for each segment."""
        squares = self.squares
        v = duals @ squares.X.T
        scales = price_scales(squares.norms, np.sqrt(np.vecdot(v, v)))
        signs = np.sign(betas) * squares.significant(betas)
        arrays = signs, upper, lower, duals, v @ squares.X, scales
        return _largest_violations(*(np.ascontiguousarray(a, dtype=float) for a in arrays))

    def _segment(self, lams: Array, betas: Array, correlations: Array) -> Violation:
        """Check a segment in pieces, since it needs a new u wherever a coefficient crosses zero."""
        crossing = self.squares.significant(betas).all(axis=0) & (betas[0] * betas[1] < 0)
        cuts = betas[0, crossing] / (betas[0, crossing] - betas[1, crossing])
        violations = []
        for piece in pairwise([0.0, *np.unique(cuts), 1.0]):
            mix = np.column_stack([1 - np.array(piece), piece])
            ends = mix @ betas
            ends[np.abs(ends) <= tol.NEGLIGIBLE * (mix @ np.abs(betas))] = 0.0
            violations.append(self._dual_violation(mix @ lams, ends, mix @ correlations))
        return worst(*violations)

    def active_constraints(
        self, lams: Array, betas: Array, correlations: Array
    ) -> ActiveConstraints:
        """Return the constraints that are active at every one of these points."""
        squares, tolerance = self.squares, self.tolerance
        signs = np.sign((np.sign(betas) * squares.significant(betas)).sum(axis=0))
        upper, lower = (slack.max(axis=0) for slack in self._slacks(lams, betas, correlations)[:2])
        slack = np.where(squares.norms > 0, np.minimum(upper, lower), np.inf)
        active = np.argsort(slack)[: np.count_nonzero(slack <= tolerance)]
        sides = (1.0 * (upper <= tolerance) - (lower <= tolerance))[active]
        return ActiveConstraints(dense(squares.X[:, active]) / squares.norms[active], sides, signs)

    def _dual_violation(self, lams: Array, betas: Array, correlations: Array) -> Violation:
        """Return the least violation under any proposed u that is to serve all of these points."""
        deadlines.check()
        columns, sides, signs = self.active_constraints(lams, betas, correlations)
        if not signs.any():
            return Violation(0.0)
        best = Violation(1.0, int(np.argmax(np.abs(betas).max(axis=0))), _NOT_MINIMAL)
        request = columns.copy(), sides.copy(), signs.copy()
        for u, v in self.proposer.selector_duals(self.squares, *request, self.tolerance):
            u = np.where(u * sides < 0, 0.0, u)
            # On nearly dependent columns, X u cancels too much to be computed from u. So v is
            # proposed too, and whatever rounding cannot explain of v - X u counts against it. The
            # cap stops a huge u from explaining everything.
            terms = min(np.abs(u).sum(), np.linalg.norm(v) / tol.RANK_TOL)
            error = np.maximum(np.linalg.norm(v - columns @ u) - tol.SUM_NOISE * terms, 0.0)
            violations = price_violations(self.squares, v, signs, error)
            if violations.max() < best.size:  # A NaN fails this test, and so is never accepted.
                best = Violation(max(violations.max(), 0.0), int(violations.argmax()), _NOT_MINIMAL)
            if best.size <= self.tolerance:
                break
        return best


@kernel
def _largest_violations(
    signs: Array, upper: Array, lower: Array, duals: Array, prices: Array, scales: Array
) -> Array:
    """Return each segment's largest violation of dual feasibility or complementary slackness.

    The first three arrays have a row for each knot, and the others a row for each segment.
    """
    result = np.zeros(len(duals))
    for k in range(len(duals)):
        largest, total = 0.0, 0.0
        for j in range(duals.shape[1]):
            price = prices[k, j]
            u = duals[k, j]
            first = signs[k, j]
            second = signs[k + 1, j]
            error = max(abs(price) - 1, abs(first) - first * price, abs(second) - second * price)
            slacks = upper if u > 0 else lower
            slack = max(slacks[k, j], slacks[k + 1, j]) if u != 0 else 0.0
            largest = max(largest, error / scales[k, j], slack)
            # This sum serves only to carry a NaN or an infinity to the test below.
            total += price + u + first + second + slacks[k, j] + slacks[k + 1, j] + scales[k, j]
        result[k] = largest if np.isfinite(total) else np.inf  # `max` would skip a NaN.
    return result
