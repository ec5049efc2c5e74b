"""The driver of least angle regression, forward stagewise and the stages of VISA_L.

These methods have no objective, so even a single point needs the path down to it. The path says
which columns move, and a cone solver then solves their equations afresh.
"""

import numpy as np

from penalized_problems.core import LeastAngleMethod

from ...arrays import Array
from ...errors import SolveError
from .. import plan
from ..paths import ExactTracer, ScaledPath
from ..paths.exact import path_budget
from ..paths.least_angle import PathEnd, check_end
from ..points import Solution
from ..run import first_certified
from .base import ConvexProblem, Driver, Span

#: The start of the message for a stage of VISA_L that ends early, because a column that should
#: enter is linearly dependent on the active ones.
SATURATED = (
    "the columns that are held already span one whose covariance would pass lam, so VISA_L is not "
    "defined beyond"
)


class LeastAngleDriver(Driver[LeastAngleMethod]):
    """The driver of a method that is defined by bounds on the correlations X'r."""

    #: If the method is a later stage of another: the lam and the coefficients at which it starts.
    origin: tuple[float, Array] | None = None

    def _path_in_lam(self, span: Span) -> ScaledPath:
        tracer = ExactTracer(plan.EXACT_PATH, self.point_solver, span.budget)
        return self.on_grid(tracer.trace(self.method, stop=span.stop), span)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        _, candidate, report = first_certified(
            plan.LEAST_ANGLE_POINT,
            self._path_down_to(lam),
            check_end,
            seconds=path_budget(self.data),
            explain=lambda reasons: f"no certified solution for {self.method}. {reasons}.",
        )
        return Solution(self.method, lam, candidate.beta, 0.0, report, candidate.solver)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        return ConvexProblem(self._path_down_to(lam).equations(), self.data, 1.0)

    def _path_down_to(self, lam: float) -> PathEnd:
        start, origin = self.origin or (np.inf, None)
        path = ExactTracer(plan.EXACT_PATH, self.point_solver).trace(
            self.method, start, lam, origin
        )
        if path.knots[-1] > lam:
            s_reached = start - path.knots[-1]
            raise SolveError(f"{SATURATED} the first {s_reached:.6g} of this stage of s")
        return PathEnd(self.method, self.point_solver, lam, path)
