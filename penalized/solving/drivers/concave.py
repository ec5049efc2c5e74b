"""The driver of concave penalties, such as SCAD and MCP.

These problems have many local minima. The solution is defined as the one that is reached by
following the path down from lam_max, where all coefficients are zero. See Breheny and Huang (2011),
Coordinate descent algorithms for nonconvex penalized regression. So this driver chooses the
starting points, and the engines (proximal Newton on a grid, LLA at a point) find a stationary point
nearby.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from penalized_problems import Ridge
from penalized_problems.core import Concave
from penalized_solvers.common import UNLIMITED, Budget

from ... import attempts
from ...arrays import Array
from ...declarations.concave import tangent
from ..paths import ScaledPath
from ..paths.steppers import LIGHT_RIDGE, ConcaveStepper, sticks_at_zero, suits_proximal_newton
from ..points import Solution
from ..points.candidates import Iterate, stored_entries
from ..preparation.growth import typical_lam
from ..run import budget_for, optional
from .base import ConvexProblem
from .convex import GridDriver

#: The ratio of successive lams on the way down to a point. It is that of a default grid.
_LAM_RATIO = 0.93
#: Below this fraction of lam_max, the penalty is too weak for further steps to matter.
_LOWEST_LAM_FRACTION = 1e-4

#: Takes lam and the point at the lam before, and returns the next point, which need not be checked.
Step = Callable[[float, Iterate], Iterate]


class ConcaveDriver(GridDriver):
    """The driver of a concave penalty. It chooses the point from which each engine starts."""

    method: Concave

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self.solve_near(lam, self._approach(lam, lam))

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        return ConvexProblem(
            tangent(self.method, self.data, self.point(lam).beta, lam), self.data, 1.0
        )

    def solve_near(self, lam: float, start: Iterate) -> Solution:
        if sticks_at_zero(self.method) and not suits_proximal_newton(self.method, None, self.data):
            start = self._ridge_fit
        return super().solve_near(lam, start)

    def grid(
        self,
        lams: Array,
        start: Iterate | None = None,
        require_every_point: bool = True,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        return super().grid(lams, start or self._approach(lams[0]), require_every_point, budget)

    def _lam_max(self) -> float:
        if self.data.family.is_smooth or sticks_at_zero(self.method):
            return super()._lam_max()
        return self.driver_of(tangent(self.method, self.data, np.zeros(self.data.p), 1.0)).lam_max()

    @cached_property
    def _ridge_fit(self) -> Iterate:
        """A start with no zeros, for when `ConcaveStepper`, which has its own, does not apply."""
        with attempts.inner():
            fit = self.driver_of(Ridge()).point(LIGHT_RIDGE * typical_lam(Ridge(), self.data))
        return fit.beta, fit.intercept

    def _first_point(self, lam: float) -> Iterate:
        """Return the point at the top of the path that leads down to lam."""
        return np.zeros(self.data.p), self.data.null_intercept

    def _step(self) -> Step:
        """Return the function that follows the path: proximal Newton, or else the point solver."""
        if suits_proximal_newton(self.method, None, self.data):
            stepper = ConcaveStepper(self.method, self.data)
            return lambda lam, start: stepper(lam, [(lam, start)])

        def step(lam: float, start: Iterate) -> Iterate:
            solution = self.solve_near(lam, start)
            return solution.beta, solution.intercept

        return step

    def _approach(self, lam: float, *final_lams: float) -> Iterate:
        """Return a warm start for lam, by following the path down from lam_max.

        It steps through a geometric grid of larger lams, and then through `final_lams`.
        """
        data = self.data
        step = self._step()
        lams: list[float] = []
        if not sticks_at_zero(self.method):
            lam_max = self.lam_max()
            count = int(np.log(_LOWEST_LAM_FRACTION) / np.log(_LAM_RATIO))
            lams = [lam_max * _LAM_RATIO**k for k in range(1, count)]
        point = self._first_point(lam)
        visited_lams = [*(larger_lam for larger_lam in lams if larger_lam > lam), *final_lams]
        with optional(len(visited_lams) * budget_for(stored_entries(data))):
            for value in visited_lams:
                point = step(value, point)
        # These steps are not checked, and a NaN from one would be blamed on the user's input.
        beta, _ = point
        return point if np.isfinite(beta).all() else (np.zeros(data.p), data.null_intercept)
