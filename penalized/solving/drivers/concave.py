"""Concave penalties, by reweighting: each convex problem's penalty touches the concave one."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_problems import Ridge
from penalized_problems.core import Concave
from penalized_problems.surrogates import tangent
from penalized_solvers.common import UNLIMITED, Budget, Stalled

from ...arrays import Array
from ...errors import SolveError
from ..certifying import certify_point
from ..paths import ScaledPath
from ..paths.steppers import LIGHT_RIDGE, ConcaveStepper, Stepper, sticks_at_zero
from ..points import Solution
from ..points.separation import Iterate
from ..preparation.growth import typical_lam
from .base import Posed
from .convex import GridDriver

_ROUNDS = 300
#: The ratio of successive lams on the way to a point, and the lowest share of the top worth it.
_APPROACH, _LOWEST = 0.93, 1e-4


class ConcaveDriver(GridDriver):
    method: Concave

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self.sure_step(lam, self._approach(lam, lam))

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        return Posed(tangent(self.method, self.point(lam).beta, lam), self.data, 1.0)

    def grid(
        self,
        lams: Array,
        start: Iterate | None = None,
        strict: bool = True,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        return super().grid(lams, start or self._approach(lams[0]), strict, budget)

    def stepper(self) -> Stepper | None:
        return ConcaveStepper(self.method, self.data) if self.data.family.is_smooth else None

    def top(self) -> float:
        if self.data.family.is_smooth or sticks_at_zero(self.method):
            return super().top()
        return self.to(tangent(self.method, np.zeros(self.data.p), 1.0)).top()

    @cached_property
    def _dense_start(self) -> Iterate:
        """For a loss with corners, as `ConcaveStepper` has for the others."""
        return self.to(Ridge()).point(LIGHT_RIDGE * typical_lam(Ridge(), self.data))[2:4]

    def sure_step(self, lam: float, near: Iterate) -> Solution:
        if sticks_at_zero(self.method) and not self.data.family.is_smooth:
            near = self._dense_start
        for _ in range(_ROUNDS):
            convex = tangent(self.method, near[0], lam)
            solution = self.points.on(self.data).solve(convex, 1.0, near)
            near = solution.beta, solution.level
            report = certify_point(self.method, self.data, lam, *near)
            if report.ok:
                return solution._replace(problem=self.method, lam=lam, report=report)
        raise SolveError(f"reweighting has not converged in {_ROUNDS} rounds, {report.reason}")

    def _approach(self, lam: float, *then: float) -> Iterate:
        """Of the many local minima, the one meant is reached from the all-zero end."""
        data, stepper = self.data, self.stepper()
        lams: list[float] = []
        if not sticks_at_zero(self.method):
            top = self.top()
            lams = [top * _APPROACH**k for k in range(1, int(np.log(_LOWEST) / np.log(_APPROACH)))]
        point: Iterate = np.zeros(data.p), data.null_level
        with suppress(Stalled):
            for value in [*(above for above in lams if above > lam), *then]:
                step = stepper(value, [(value, point)]) if stepper else None
                point = step or self.sure_step(value, point)[2:4]
        return point
