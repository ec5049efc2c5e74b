"""Paths that are curved: certified solutions on a grid, each started from the last."""

import dataclasses
from collections.abc import Callable

import numpy as np

from penalized_problems.core import Method
from penalized_solvers.common import UNLIMITED, Budget, Stalled
from penalized_solvers.tolerances import CERTIFICATE

from ...arrays import Array
from ...check import Report, combine
from ...check.certify import quality
from ...check.claims import Claim, Shown
from ...data import Data
from ...errors import NoSolution
from ..certifying import certify
from ..points import Solution
from ..points.reweighting import Cycling
from ..points.separation import Iterate
from .steppers import Stepper
from .track import OUT_OF_TIME, Row, ScaledPath

#: Solves one point through cvxpy, given a point nearby.
SureStep = Callable[[float, Iterate], Solution]


def grid_track(
    method: Method,
    data: Data,
    lams: Array,
    sure_step: SureStep,
    fast: Stepper | None,
    start: Iterate | None = None,
    strict: bool = True,
    budget: Budget = UNLIMITED,
    engine: str = "descent",
) -> ScaledPath:
    """The `fast` way, named `engine`, goes first. The declaration is solved where that fails.

    Unless `strict`, a point at which reweighting cycles is left out, and one that has no solution
    ends the path. The report then says so.
    """
    grid = _Grid(method, data, sure_step, fast, start or (np.zeros(data.p), data.null_level))
    notes: list[str] = []
    for lam in lams:
        if grid.lams and budget.is_late:
            notes.append(f"The path stops: {OUT_OF_TIME}")
            break
        try:
            grid.step(float(lam))
        except (NoSolution, Cycling) as error:
            if strict or not grid.lams:
                raise
            ends = isinstance(error, NoSolution) or len(notes) >= len(lams) // 10
            notes.append(f"{'The path stops' if ends else 'A point is left out'}: {error}")
            if ends:
                break
    track = grid.certified()
    report = dataclasses.replace(track.report.noting(*notes), complete=not notes)
    engines = dict.fromkeys([engine] * bool(grid.unchecked) + grid.solvers)
    return dataclasses.replace(track, report=report, engine=", ".join(engines))


class _Grid:
    def __init__(
        self, method: Method, data: Data, sure_step: SureStep, fast: Stepper | None, start: Iterate
    ) -> None:
        self.method, self.data, self.sure_step = method, data, sure_step
        self.fast = fast
        self.history = [(np.inf, start)]
        self.lams: list[float] = []
        self.rows: list[Row] = []
        self.reports: list[Report] = []
        self.unchecked: list[int] = []
        self.solvers: list[str] = []

    def step(self, lam: float) -> None:
        point = self._quickly(lam) or self._surely(lam, self.history[-1][1])
        self.history = [*self.history[-2:], (lam, point)]
        self.lams.append(lam)
        self.rows.append(Row.of(*point))

    def _quickly(self, lam: float) -> Iterate | None:
        if self.fast is None:
            return None
        try:
            point = self.fast(lam, self.history)
        except Stalled:
            return None
        self.unchecked.append(len(self.lams))
        return point

    def _surely(self, lam: float, near: Iterate) -> Iterate:
        solution = self.sure_step(lam, near)
        self.reports.append(solution.report)
        self.solvers.append(solution.solver)
        return solution.beta, solution.level

    def certified(self) -> ScaledPath:
        """Check the compiled engine's points in one go, and solve again any that fail."""
        claims = [report.claim for report in self.reports if isinstance(report.claim, Claim)]
        shown = claims[0].shown if claims else quality(self.method, self.data)
        whole = self._track(shown)
        while self.unchecked:
            is_all = len(self.unchecked) == len(whole.knots)
            rows = whole if is_all else whole.take(np.array(self.unchecked))
            report = certify(
                self.method, self.data, rows.knots, rows.betas, levels=rows.levels, between=False
            )
            if report.ok:
                self.reports.append(report)
                break
            failed = {failure.lam for failure in report.failures}
            for k in [k for k in self.unchecked if self.lams[k] in failed]:
                self.rows[k] = Row.of(*self._surely(self.lams[k], whole.point(k, 0.0)))
                self.unchecked.remove(k)
            whole = self._track(shown)
        report = combine(self.reports, Claim.over(shown, len(whole.knots), between=False))
        return dataclasses.replace(whole, report=report)

    def _track(self, shown: Shown) -> ScaledPath:
        report = Report(0.0, CERTIFICATE, Claim(shown))
        return ScaledPath.of_rows(self.lams, self.rows, self.data.p, report, exact=False)
