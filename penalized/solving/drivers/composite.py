"""The driver of `Composite`, a concave penalty of a user's convex terms.

As for any concave penalty, the solution is the stationary point that is reached by following the
path down from lam_max. There the penalty acts as its tangent at zero, which is a convex problem.
"""

from functools import cached_property

import numpy as np

from penalized_problems import Composite

from ... import attempts
from ...declarations.concave import tangent_at, terms_of
from ..paths.steppers import sticks_at_zero
from ..points.candidates import Iterate
from ..points.lla import accelerated_lla
from .base import Driver
from .concave import ConcaveDriver, Step


class CompositeDriver(ConcaveDriver):
    """Follows the path by the local linear approximation, from the convex solution at lam_max."""

    method: Composite

    @cached_property
    def _tangent_at_zero(self) -> Driver:
        zeros = np.zeros(terms_of(self.method, self.data).count)
        return self.driver_of(tangent_at(self.method, self.data, zeros, 1.0))

    def _lam_max(self) -> float:
        return super()._lam_max() if sticks_at_zero(self.method) else self._convex_lam_max

    @cached_property
    def _convex_lam_max(self) -> float:
        return self._tangent_at_zero.lam_max()

    def _first_point(self, lam: float) -> Iterate:
        if sticks_at_zero(self.method):
            return self._ridge_fit
        # The terms need not vanish at b = 0, and the constraints may exclude it.
        with attempts.inner():
            solution = self._tangent_at_zero.point(max(lam, self.lam_max()))
        return solution.beta, solution.intercept

    def _step(self) -> Step:
        def step(lam: float, start: Iterate) -> Iterate:
            solution = next(accelerated_lla(self.point_solver, self.method, lam, start))
            return solution.beta, solution.intercept

        return step
