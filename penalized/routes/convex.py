"""Methods that are one convex problem, or for the Dantzig selector in a GLM, a sequence of them."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_problems.core import L1, Analysis, Convex, Penalized, Selector, SortedL1, Structure

from .. import limits
from ..arrays import Array
from ..paths import ExactTracer, NotPiecewiseLinear, Track, grid_track
from ..paths.series import band_of, is_chain, is_series
from ..paths.span import default_grid, largest_lam
from ..points import Solution
from ..points.separation import Iterate
from .base import Posed, Route, Span

_MANY_ACTIVE, _MANY_SORTED = 2000, 40


class GridRoute(Route):
    """For methods whose path may have to be a grid."""

    def sure_step(self, lam: float, near: Iterate) -> Solution:
        return self.points.solve(self.method, lam, near)

    def grid(self, lams: Array, start: Iterate | None = None, strict: bool = True) -> Track:
        return grid_track(self.method, self.data, lams, self.sure_step, start, strict)

    def in_lam(self, span: Span) -> Track:
        if span.values is not None:
            return self.grid(span.values, strict=span.strict)
        lams = default_grid(self.top(), self.data, span.count, span.lam_min, self.method.degree)
        return self.grid(lams, strict=False)

    def top(self) -> float:
        return largest_lam(self.method, self.data, lambda lam: self.grid(np.array([lam])).row(0))

    def exact_path(self, lam_min: float) -> Track | None:
        return None


class ConvexRoute(GridRoute):
    method: Convex

    @cached_property
    def _form(self) -> Structure | None:
        return self.method.structure(self.data.p)

    @property
    def _many_knots(self) -> bool:
        """Whether a grid is far cheaper to solve than the exact path is to follow."""
        if isinstance(self._form, L1):
            return min(self.data.X.shape) > _MANY_ACTIVE
        return isinstance(self._form, SortedL1) and self.data.p > _MANY_SORTED

    @property
    def _too_large_to_pivot(self) -> bool:
        form, data = self._form, self.data
        if not isinstance(form, Analysis):
            return (
                form is None
                and 3 * sum(data.X.shape) > limits.PIVOTING
                and not self.method.uses_squares
            )
        band = band_of(form) if is_series(data) else None
        return (
            not (band is not None and is_chain(band))
            and 3 * sum(form.D.shape) > limits.PIVOTING / 3
        )

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self.points.solve(self.method, lam)

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        data = self.data
        if not data.gaussian and isinstance(self.method.structure(data.p), Selector):
            solution = self.point(lam)
            data = data.linearised(solution.beta, solution.level)
        return Posed(self.method, data, lam)

    def bound_point(self, bound: float) -> Solution:
        if not isinstance(self.method, Penalized):
            return super().bound_point(bound)
        return self.points.solve_bound(self.method, bound)

    def in_lam(self, span: Span) -> Track:
        if span.grid is not None and self._too_large_to_pivot:
            return super().in_lam(span)
        if span.grid is None or not (self._many_knots or isinstance(self._form, L1)):
            with suppress(NotPiecewiseLinear):
                return self._exact(span)
        return super().in_lam(span)

    def sweep(self, lams: Array, strict: bool = True) -> Track:
        if not (self._many_knots or self._too_large_to_pivot) and (
            isinstance(self.data.X, np.ndarray) or not isinstance(self._form, L1)
        ):
            with suppress(NotPiecewiseLinear):
                return self._exact(Span(grid=lams))
        return super().sweep(lams, strict)

    def top(self) -> float:
        if not isinstance(self._form, L1 | Selector | SortedL1):
            with suppress(NotPiecewiseLinear):
                return float(self._exact(Span(max_knots=1)).knots[0])
        return super().top()

    def exact_path(self, lam_min: float) -> Track | None:
        with suppress(NotPiecewiseLinear):
            return None if self._many_knots else self._exact(Span(lam_min))
        return None

    def _exact(self, span: Span) -> Track:
        tracer = ExactTracer(self.data, span.max_knots if span.grid is None else np.inf)
        return self.on_grid(tracer.trace(self.method, stop=span.stop), span)
