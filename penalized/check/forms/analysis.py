"""Optimality for the generalized lasso, whose penalty is |D b|_1.

b is optimal exactly when  X'r = lam D'u  for some u with u_i = sign((D b)_i) where (D b)_i is not
zero, and -1 <= u_i <= 1 elsewhere (Tibshirani and Taylor 2011, "The solution path of the
generalized lasso"). The vector u is proposed. The checker forces it into that set, and evaluates
the equation.
"""

import numpy as np

from penalized_problems.core import Analysis
from penalized_solvers.tolerances import CANCELLATION_CAP, CANCELLATION_FRACTION, NEGLIGIBLE

from ...arrays import Array
from ...data import Squares
from ..findings import Findings, Violation, worst
from ..proposals import Proposer
from .base import FormCheck, PathBlock

_CHANGES_SIGN = "a penalised difference that it is part of changes sign"
_UNBALANCED = "no subgradient of the penalty balances its correlation with the residual, by {}"


class AnalysisCheck(FormCheck[Analysis]):
    """Evaluates the equation above, with the subgradients that `search` proposes."""

    def __init__(
        self, form: Analysis, squares: Squares, tolerance: float, proposer: Proposer
    ) -> None:
        super().__init__(form, squares, tolerance, proposer)
        self.D = form.D
        self.transposed = form.D.T
        self.magnitudes = abs(form.D)
        #: The most that each entry of D'u can be.
        self.bounds = self.magnitudes.sum(axis=0)
        self.search = proposer.subgradients(form)
        #: Above this lam, the allowance for rounding in lam D'u would exceed its cap.
        cap = CANCELLATION_CAP * squares.safe_norms.max() * (squares.y_norm or 1.0)
        self.huge_lam = cap / (CANCELLATION_FRACTION * (self.bounds.max() or 1.0))

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        lams, betas, correlations, duals = block
        floors = self.squares.rounding_floor(betas)
        signs = self._signs(betas)
        # These are the violations on each segment, or else at each knot, with the first proposal.
        proven = np.full(len(lams), np.inf)
        if duals is None and len(lams) > 1:
            scales = self._scales(lams, floors, signs)
            duals = self.search.along(lams.copy(), signs.copy(), correlations.copy(), scales)
        if duals is not None and between and len(lams) > 1:
            proven = self._segment_violations(block, duals, signs, floors)
        elif duals is not None and not between:
            u = _as_subgradient(duals, signs)
            residuals = correlations - lams[:, None] * (u @ self.D)
            proven = (np.abs(residuals) / self._scales(lams, floors, u)).max(axis=1)

        def at(k: int, required_signs: Array) -> Violation:
            """Ask for a new subgradient at knot k, and return its violation."""
            return self._violation(lams[k], required_signs, correlations[k], floors[k])

        def on_segment(k: int) -> Violation:
            if proven[k] <= self.tolerance:
                return Violation(proven[k])
            for row in np.flatnonzero(signs[k] * signs[k + 1] < 0)[:1]:
                return Violation(1.0, int(self.D[[row]].indices[0]), _CHANGES_SIGN)
            required_signs = np.sign(signs[k] + signs[k + 1])
            return worst(at(k, required_signs), at(k + 1, required_signs))

        def at_knot(k: int) -> Violation:
            is_proven = not between and proven[k] <= self.tolerance
            return Violation(proven[k]) if is_proven else at(k, signs[k])

        return Findings(self.tolerance).walk(lams, between, at_knot, on_segment)

    def _signs(self, betas: Array) -> Array:
        """Return the signs of D b for each row b, with 0 where a difference is only rounding.

        The size of b counts only up to a cap. Otherwise adding a huge vector from the null spaces
        of both X and D, which changes nothing, would make every difference look like rounding.
        """
        squares = self.squares
        differences = (self.D @ betas.T).T
        cap = CANCELLATION_CAP * (squares.y_norm or 1.0) / squares.safe_norms.min()
        magnitudes = np.minimum(np.abs(betas), cap) + squares.resolution().floor
        noise = NEGLIGIBLE * (self.magnitudes @ magnitudes.T).T
        return np.sign(differences) * (np.abs(differences) > noise)

    def _scales(self, lams: Array | float, floors: Array, u: Array) -> Array:
        """Return what each residual of the equation is measured against, for one u or for rows.

        A huge lam counts only as far as lam u is huge too. Otherwise it would excuse any error in
        the null space of D, such as a wrong constant in a fit that is wholly fused.
        """
        if np.any(lams > self.huge_lam):
            largest = lams * np.abs(u).max(axis=-1, initial=0.0)
            lams = np.minimum(lams, np.maximum(largest, self.huge_lam))
        return self.squares.error_scale(floors[..., None], np.multiply.outer(lams, self.bounds))

    def _segment_violations(
        self, block: PathBlock, duals: Array, signs: Array, floors: Array
    ) -> Array:
        """Return the largest violation on each segment, given a proposed u for each knot."""
        required_signs = np.sign(signs[1:] + signs[:-1])
        largest = np.where((signs[1:] * signs[:-1] < 0).any(axis=1), np.inf, 0.0)
        scales = self._scales(block.lams, floors, _as_subgradient(duals, signs))
        for end in (slice(None, -1), slice(1, None)):
            u = _as_subgradient(duals[end], required_signs)
            residuals = block.correlations[end] - block.lams[end, None] * (u @ self.D)
            largest = np.maximum(largest, (np.abs(residuals) / scales[end]).max(axis=1))
        return largest

    def _violation(
        self, lam: float, required_signs: Array, correlations: Array, floor: Array
    ) -> Violation:
        """Return the worst residual of X'r = lam D'u, where u has the nonzero `required_signs`."""
        request = (
            required_signs.copy(),
            correlations.copy(),
            self._scales(lam, floor, required_signs),
        )
        u = self.search.at(lam, *request, self.tolerance) if lam > 0 else None
        u = required_signs if u is None else _as_subgradient(u, required_signs)
        residuals = np.abs(correlations - lam * (self.transposed @ u))
        violations = residuals / self._scales(lam, floor, u)
        j = int(violations.argmax())
        return Violation(violations[j], j, _UNBALANCED, residuals[j])


def _as_subgradient(proposed: Array, signs: Array) -> Array:
    """Project onto the subdifferential of the l1 norm, at a vector with these signs."""
    return np.where(signs != 0, signs, proposed.clip(-1, 1))
