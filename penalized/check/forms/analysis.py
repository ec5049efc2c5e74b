"""Optimality for the generalized lasso, whose penalty is |D b|_1.

b is optimal exactly when  X'r = lam D'u  for some u with u_i = sign((D b)_i) where (D b)_i is not
zero, and -1 <= u_i <= 1 elsewhere (Tibshirani and Taylor 2011, "The solution path of the
generalized lasso"). The vector u is proposed. The checker forces it into that set, and evaluates
the equation.
"""

import numpy as np

from penalized_problems.core import Analysis
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array
from ...data import Squares
from ..findings import Findings, Violation, worst
from ..proposals import Proposer, copies
from .base import FormCheck, PathBlock

_CHANGES_SIGN = "a penalised difference that it is part of changes sign"
_UNBALANCED = "no subgradient of the penalty balances its covariance with the residual, by {}"


class AnalysisCheck(FormCheck[Analysis]):
    def __init__(
        self, form: Analysis, squares: Squares, tolerance: float, proposer: Proposer
    ) -> None:
        super().__init__(form, squares, tolerance, proposer)
        self.D, self.transposed, self.magnitudes = form.D, form.D.T, abs(form.D)
        #: The most that each entry of D'u can be.
        self.bounds = self.magnitudes.sum(axis=0)
        self.search = proposer.subgradients(form)

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        lams, betas, correlations, duals = block
        floors = self.squares.rounding_floor(betas)[:, None]
        scales = self.squares.error_scale(floors, np.outer(lams, self.bounds))
        proven = np.full(len(lams), np.inf)
        if between and len(lams) > 1:
            signs = self._signs(betas)
            if duals is None:
                duals = self.search.along(*copies(lams, signs, correlations, scales))
            if duals is not None:
                proven = self._segment_violations(block, duals, signs, scales)

        def at(k: int, fixed: Array) -> Violation:
            return self._violation(lams[k], fixed, correlations[k], scales[k])

        def at_knot(k: int) -> Violation:
            return at(k, self._signs(betas[k : k + 1])[0])

        def on_segment(k: int) -> Violation:
            if proven[k] <= self.tolerance:
                return Violation(proven[k])
            for row in np.flatnonzero(signs[k] * signs[k + 1] < 0)[:1]:
                return Violation(1.0, int(self.D[[row]].indices[0]), _CHANGES_SIGN)
            fixed = np.sign(signs[k] + signs[k + 1])
            return worst(at(k, fixed), at(k + 1, fixed))

        return Findings(self.tolerance).walk(lams, between, at_knot, on_segment)

    def _signs(self, betas: Array) -> Array:
        """Return the signs of D b for each row b, with 0 where a difference is only rounding."""
        differences = (self.D @ betas.T).T
        sizes = (self.magnitudes @ (np.abs(betas) + self.squares.resolution().floor).T).T
        return np.sign(differences) * (np.abs(differences) > NEGLIGIBLE * sizes)

    def _segment_violations(
        self, block: PathBlock, duals: Array, signs: Array, scales: Array
    ) -> Array:
        """Return the largest violation on each segment, given a proposed u for each knot."""
        fixed = np.sign(signs[1:] + signs[:-1])
        largest = np.where((signs[1:] * signs[:-1] < 0).any(axis=1), np.inf, 0.0)
        for end in (slice(None, -1), slice(1, None)):
            u = _as_subgradient(duals[end], fixed)
            residuals = block.correlations[end] - block.lams[end, None] * (u @ self.D)
            largest = np.maximum(largest, (np.abs(residuals) / scales[end]).max(axis=1))
        return largest

    def _violation(self, lam: float, fixed: Array, correlations: Array, scales: Array) -> Violation:
        """Return the worst residual of X'r = lam D'u, where u equals `fixed` unless that is 0."""
        given = copies(fixed, correlations, scales)
        u = self.search.at(lam, *given, self.tolerance) if lam > 0 else None
        u = fixed if u is None else _as_subgradient(u, fixed)
        residuals = np.abs(correlations - lam * (self.transposed @ u))
        j = int(np.argmax(residuals / scales))
        return Violation(residuals[j] / scales[j], j, _UNBALANCED, residuals[j])


def _as_subgradient(proposed: Array, signs: Array) -> Array:
    """Project onto the subdifferential of the l1 norm, at a vector with these signs."""
    return np.where(signs != 0, signs, proposed.clip(-1, 1))
