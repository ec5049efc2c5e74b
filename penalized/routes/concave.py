"""Concave penalties, by reweighting: each convex problem's penalty touches the concave one."""

from contextlib import suppress

import numpy as np

from penalized_problems.core import Concave
from penalized_problems.surrogates import tangent
from penalized_solvers.common import UNLIMITED, Budget, Stalled

from ..arrays import Array
from ..errors import SolveError
from ..paths import Track
from ..paths.spacing import largest_lam
from ..paths.steppers import ConcaveStepper, Stepper, sticks_at_zero
from ..points import Solution
from ..points.separation import Iterate
from ..verification import certify_point
from .base import Posed
from .convex import GridRoute

_ROUNDS = 300
#: The ratio of successive lams on the way to a point, and the lowest share of the top worth it.
_APPROACH, _LOWEST = 0.93, 1e-4


class ConcaveRoute(GridRoute):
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
    ) -> Track:
        return super().grid(lams, start or self._approach(lams[0]), strict, budget)

    def stepper(self) -> Stepper:
        return ConcaveStepper(self.method, self.data)

    def sure_step(self, lam: float, near: Iterate) -> Solution:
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
            top = largest_lam(self.method, data, lambda _: np.zeros(data.p))
            lams = [top * _APPROACH**k for k in range(1, int(np.log(_LOWEST) / np.log(_APPROACH)))]
        point: Iterate = np.zeros(data.p), data.null_level
        with suppress(Stalled):
            for value in [*(above for above in lams if above > lam), *then]:
                point = stepper(value, [(value, point)])
        return point
