"""Optimality for a weighted l1 penalty with lower and upper limits on the coefficients.

Let [low, high] be lam w_j times the subdifferential of |b_j|, and c = X'r. The conditions are

    lower_j <= b_j <= upper_j,
    c_j <= high  unless b_j = upper_j,      c_j >= low  unless b_j = lower_j.

At a limit, the limit's multiplier takes up the difference.
"""

import numpy as np

from penalized_problems.core.forms import Boxed
from penalized_problems.core.forms.base import times
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array
from ..findings import Findings, Violation, worst
from .base import EXCLUDED, NOT_TIGHT, TOO_LARGE, FormCheck, PathBlock

_OUTSIDE = "its coefficient is outside its limits, by {} on the scale of the penalty"
_HELD = "its coefficient is at a limit, but the gradient points away from it by {}"


class BoxedCheck(FormCheck[Boxed]):
    """Evaluates the conditions above."""

    @property
    def is_linear(self) -> bool:
        return not self.form.inner.ridge_slope

    def evaluate(self, block: PathBlock, between: bool) -> Findings:
        lams, betas = block.lams, block.betas
        correlations = block.correlations - self.form.inner.ridges(lams[:, None]) * betas
        floors = self.squares.rounding_floor(betas)

        def compare(k: int, other: int) -> Violation:
            """Compare the correlations at knot k with the coefficients at another knot."""
            return self._violation(correlations[k], lams[k], floors[k], betas[other])

        def on_segment(k: int) -> Violation:
            return worst(*(compare(one, other) for one in (k, k + 1) for other in (k, k + 1)))

        return Findings(self.tolerance).walk(lams, between, lambda k: compare(k, k), on_segment)

    def _violation(self, correlations: Array, lam: float, floor: Array, beta: Array) -> Violation:
        """Return the worst violation of a limit or of a subgradient condition, at one point."""
        form = self.form
        squares = self.squares
        excluded = np.isinf(self.form.inner.weights)
        signs = np.sign(beta) * squares.significant(beta)
        for j in np.flatnonzero(excluded & (signs != 0))[:1]:
            return Violation(1.0, int(j), EXCLUDED, beta[j])
        scales = np.maximum(np.abs(beta), self._coefficient_scales(beta))
        below, above = (form.lower - beta) / scales, (beta - form.upper) / scales
        at_lower, at_upper = below >= -NEGLIGIBLE, above >= -NEGLIGIBLE
        # The subdifferential of each coefficient's penalty is the interval from `low` to `high`.
        bounds = np.where(excluded, 0.0, times(form.inner.weights, lam))
        low = np.where(signs > 0, bounds, -bounds)
        high = np.where(signs < 0, -bounds, bounds)
        too_high = np.where(at_upper | excluded, 0.0, correlations - high)
        too_low = np.where(at_lower | excluded, 0.0, low - correlations)
        residuals = np.maximum(too_high, too_low).clip(0)
        outside = np.maximum(below, above)
        violations = residuals / squares.error_scale(floor, bounds)
        j, k = int(violations.argmax()), int(outside.argmax())
        words_if_nonzero = _HELD if at_lower[j] or at_upper[j] else NOT_TIGHT
        words = TOO_LARGE if signs[j] == 0 else words_if_nonzero
        return worst(
            Violation(violations[j], j, words, residuals[j]),
            Violation(max(outside[k], 0.0), k, _OUTSIDE, outside[k] * scales[k]),
        )

    def _coefficient_scales(self, beta: Array) -> Array:
        """Return the scale against which `Squares.significant` measures each coefficient."""
        full_size = (self.squares.y_norm or 1.0) / self.squares.safe_norms
        return np.minimum(max(np.abs(beta).max(), full_size.min()), full_size)
