"""Optimality for a weighted l1 penalty with limits. At a limit, the pull against it is free."""

import numpy as np

from penalized_problems.core.forms import Boxed
from penalized_problems.core.forms.base import times
from penalized_solvers.tolerances import NEGLIGIBLE

from ...arrays import Array
from ..findings import Findings, Violation, worst
from .base import EXCLUDED, NOT_TIGHT, TOO_LARGE, Stretch, Subgradients

OUTSIDE = "its coefficient is outside its limits, by {} on the scale of the penalty"
HELD = "its coefficient is at a limit, but is pulled away from it by {}"


class BoxedCheck(Subgradients[Boxed]):
    @property
    def is_linear(self) -> bool:
        return not self.form.inner.ridge_slope

    def judge(self, stretch: Stretch, between: bool) -> Findings:
        ridges = self.form.inner.ridges(stretch.lams[:, None])
        scores = stretch.scores - ridges * stretch.betas
        return super().judge(stretch._replace(scores=scores), between)

    def flaw(self, score: Array, lam: float, floor: Array, betas: Array) -> Violation:
        return worst(*(self._at(score, lam, floor, beta) for beta in betas))

    def _at(self, score: Array, lam: float, floor: Array, beta: Array) -> Violation:
        form, squares, barred = self.form, self.squares, np.isinf(self.form.inner.weights)
        signs = np.sign(beta) * squares.significant(beta)
        for j in np.flatnonzero(barred & (signs != 0))[:1]:
            return Violation(1.0, int(j), EXCLUDED, beta[j])
        typical = np.maximum(np.abs(beta), self._least_size(beta))
        below, above = (form.lower - beta) / typical, (beta - form.upper) / typical
        at_lower, at_upper = below >= -NEGLIGIBLE, above >= -NEGLIGIBLE
        bounds = np.where(barred, 0.0, times(form.inner.weights, lam))
        rising = np.where(at_upper | barred, 0.0, score - np.where(signs < 0, -bounds, bounds))
        falling = np.where(at_lower | barred, 0.0, np.where(signs > 0, bounds, -bounds) - score)
        misses, outside = np.maximum(rising, falling).clip(0), np.maximum(below, above)
        sizes = np.nan_to_num(misses / squares.yardstick(floor, bounds), nan=np.inf)
        j, k = int(sizes.argmax()), int(outside.argmax())
        words = TOO_LARGE if signs[j] == 0 else HELD if at_lower[j] or at_upper[j] else NOT_TIGHT
        return worst(
            Violation(sizes[j], j, words, misses[j]),
            Violation(max(outside[k], 0.0), k, OUTSIDE, outside[k] * typical[k]),
        )

    def _least_size(self, beta: Array) -> Array:
        """What `Squares.significant` measures each coefficient against."""
        reach = (self.squares.y_norm or 1.0) / self.squares.units
        return np.minimum(max(np.abs(beta).max(), reach.min()), reach)
