"""Least angle regression and its relatives. They have no objective, so the path says which columns
move and where their covariances are held; cvxpy then solves those equations on its own."""

import numpy as np

from penalized_problems.core import Steered
from penalized_problems.surrogates import Targeted
from penalized_solvers.tolerances import AGREEMENT

from ...arrays import Array
from ...check import combine
from ...errors import SolveError
from ..certifying import certify_point
from ..paths import ExactTracer, ScaledPath
from ..points import Solution
from .base import Driver, Posed, Span

SATURATED = (
    "the columns that are held already span one whose covariance would pass lam, so VISA_L is not "
    "defined beyond"
)


class SteeredDriver(Driver[Steered]):
    #: Where the path sets out from, if it is a stage: its own lam and beta.
    origin: tuple[float, Array] | None = None

    def in_lam(self, span: Span) -> ScaledPath:
        tracer = ExactTracer(self.data, span.budget)
        return self.on_grid(tracer.trace(self.method, stop=span.stop), span)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        track = self._down_to(lam)
        try:
            return self._through_cvxpy(track, lam)
        except SolveError:
            if self.points.solver:
                raise
            # Nearly dependent columns defeat the solvers, but the path's own end is certified.
            return Solution(self.method, lam, *track.at(lam), track.report, "path")

    def _through_cvxpy(self, track: ScaledPath, lam: float) -> Solution:
        solved = self.points.on(self.data).solve(self._equations(track), 1.0)
        equations = certify_point(self.method, self.data, lam, solved.beta, 0.0)
        report = combine([track.report, equations])
        if not report.ok:
            raise SolveError(f"no certified solution for {self.method}: it fails {report.reason}")
        # On nearly dependent columns, very different fits meet the equations to the tolerance.
        squares = self.data.squares
        gap = np.linalg.norm(squares.X @ (solved.beta - track.at(lam)[0]))
        if gap > AGREEMENT * squares.y_norm:
            raise SolveError(f"the columns are too nearly dependent for {solved.solver}")
        return solved._replace(problem=self.method, lam=lam, report=report)

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        return Posed(self._equations(self._down_to(lam)), self.data, 1.0)

    def _down_to(self, lam: float) -> ScaledPath:
        start, origin = self.origin or (np.inf, None)
        track = ExactTracer(self.data).trace(self.method, start, lam, origin)
        if track.knots[-1] > lam:
            raise SolveError(
                f"{SATURATED} the first {start - track.knots[-1]:.6g} of this stage of s"
            )
        return track

    def _equations(self, track: ScaledPath) -> Targeted:
        form, last = self.method.steering(self.data.p), len(track.knots) - 1
        before, beta = track.row(max(last - 1, 0)), track.row(last)
        signs = np.sign(self.data.scores(beta[None], 0.0)[0])
        moving = beta != before if form.monotone else beta != 0
        return Targeted(signs * (form.base + track.knots[-1] * form.slope), moving, beta * ~moving)
