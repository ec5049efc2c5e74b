"""Optimality for a weighted l1 or group penalty with lower and upper limits on the coefficients.

Let [low, high] be lam w_j times the subdifferential of |b_j|, and c = X'r. The conditions are

    lower_j <= b_j <= upper_j,
    c_j <= high  unless b_j = upper_j,      c_j >= low  unless b_j = lower_j.

At a limit, the limit's multiplier takes up the difference. For groups, that multiplier is first
subtracted from c, and what is left must meet the conditions of the group lasso.
"""

from dataclasses import replace

import numpy as np

from penalized_problems.core.forms import L1, Boxed, Groups
from penalized_problems.core.forms.base import times
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array, Mask
from ..findings import Findings, Violation, worst
from .base import EXCLUDED, NOT_TIGHT, TOO_LARGE, FormCheck, PathBlock
from .groups import GroupsCheck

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
        scales = np.maximum(np.abs(beta), self._coefficient_scales(beta))
        below, above = (form.lower - beta) / scales, (beta - form.upper) / scales
        at_limits = below >= -NEGLIGIBLE, above >= -NEGLIGIBLE
        if isinstance(form.inner, Groups):
            violation = self._for_groups(form.inner, correlations, lam, beta, at_limits)
        else:
            violation = self._for_l1(form.inner, correlations, lam, floor, beta, at_limits)
        outside = np.maximum(below, above)
        k = int(outside.argmax())
        infeasibility = Violation(max(outside[k], 0.0), k, _OUTSIDE, outside[k] * scales[k])
        largest = worst(violation, infeasibility)
        # Outside the limits, the conditions on the gradient would only confuse the message.
        return infeasibility._replace(size=largest.size) if outside[k] > self.tolerance else largest

    def _for_l1(
        self,
        inner: L1,
        correlations: Array,
        lam: float,
        floor: Array,
        beta: Array,
        at_limits: tuple[Mask, Mask],
    ) -> Violation:
        """Return the worst violation of the subgradient conditions of an l1 penalty."""
        at_lower, at_upper = at_limits
        excluded = np.isinf(inner.weights)
        signs = np.sign(beta) * self.squares.significant(beta)
        for j in np.flatnonzero(excluded & (signs != 0))[:1]:
            return Violation(1.0, int(j), EXCLUDED, beta[j])
        # The subdifferential of each coefficient's penalty is the interval from `low` to `high`.
        bounds = np.where(excluded, 0.0, times(inner.weights, lam))
        low = np.where(signs > 0, bounds, -bounds)
        high = np.where(signs < 0, -bounds, bounds)
        too_high = np.where(at_upper | excluded, 0.0, correlations - high)
        too_low = np.where(at_lower | excluded, 0.0, low - correlations)
        residuals = np.maximum(too_high, too_low).clip(0)
        violations = residuals / self.squares.error_scale(floor, bounds)
        j = int(violations.argmax())
        words_if_nonzero = _HELD if at_lower[j] or at_upper[j] else NOT_TIGHT
        words = TOO_LARGE if signs[j] == 0 else words_if_nonzero
        return Violation(violations[j], j, words, residuals[j])

    def _for_groups(
        self,
        inner: Groups,
        correlations: Array,
        lam: float,
        beta: Array,
        at_limits: tuple[Mask, Mask],
    ) -> Violation:
        """Return the worst violation of a group penalty's conditions, after the limits' part."""
        at_lower, at_upper = at_limits
        is_active = inner.norms(1.0 * self.squares.significant(beta)) > 0
        is_active &= np.isfinite(inner.weights)
        factors = np.zeros(len(is_active))
        factors[is_active] = lam * inner.weights[is_active] / inner.norms(beta)[is_active]
        subgradient = factors[inner.labels] * beta
        # Each line subtracts a multiplier of the right sign, whatever the subgradient is.
        correlations = np.where(at_upper, np.minimum(correlations, subgradient), correlations)
        correlations = np.where(at_lower, np.maximum(correlations, subgradient), correlations)
        norms_alone = replace(inner, ridge=0.0, ridge_slope=0.0)
        check = GroupsCheck(norms_alone, self.squares, self.tolerance, self.proposer)
        findings = check.evaluate(PathBlock(np.array([lam]), beta[None], correlations[None]), False)
        return findings.knots.get(0, Violation(findings.largest, None, "", 0.0))

    def _coefficient_scales(self, beta: Array) -> Array:
        """Return the scale against which `Squares.significant` measures each coefficient."""
        full_size = (self.squares.y_norm or 1.0) / self.squares.safe_norms
        return np.minimum(max(np.abs(beta).max(), full_size.min()), full_size)
