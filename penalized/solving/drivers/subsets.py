"""Subset selection. A search picks the columns; at a point, cvxpy then fits them."""

import dataclasses
from functools import cached_property

import numpy as np

from penalized_problems.core import Subset
from penalized_problems.lasso import lasso_on
from penalized_solvers import subsets
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import CERTIFICATE, TIE

from ...arrays import Array, Mask
from ...check import Report
from ...check.subsets import certify_subsets
from ...data import design
from ...errors import InputError, SolveError
from ..paths import ScaledPath
from ..paths.track import OUT_OF_TIME
from ..points import Solution
from .base import Driver, Posed, Rows, Span

#: The search may visit 2^p subsets. At this size it takes seconds on most data.
BEST_SUBSET_LIMIT = 30
_Step = tuple[float, list[int]]


class SubsetDriver(Driver[Subset]):
    engine = "subset search"

    @cached_property
    def _regression(self) -> subsets.Regression:
        small = self.data.squares.compressed
        return subsets.Regression(design.dense(small.X), small.y)

    @cached_property
    def _all_steps(self) -> list[_Step]:
        regression, search, p = self._regression, self.method.search, self.data.p
        if search == "best":
            if p > BEST_SUBSET_LIMIT:
                raise InputError(
                    f"BestSubset is exact for up to {BEST_SUBSET_LIMIT} columns, but X has {p}. "
                    "Use ForwardSelection or Stepwise, or screen the columns first"
                )
            return list(subsets.best(regression))
        if len(regression.independent()) < np.count_nonzero(regression.norms):
            raise InputError(
                "BackwardElimination needs linearly independent columns, and so more rows than "
                "columns. Use ForwardSelection or Stepwise"
            )
        return list(subsets.backward(regression))

    def _steps(self, lam: float, budget: Budget = UNLIMITED) -> list[_Step]:
        """The steps above lam, up to a subset of the size `budget.knots`."""
        search = self.method.search
        taken: list[_Step] = []
        if search in ("best", "backward"):
            steps = iter(self._all_steps)
        else:
            steps = subsets.forward(self._regression, search == "correlation", search == "stepwise")
        for step in steps:
            if step[0] <= lam or len(step[1]) > budget.knots or (taken and budget.is_late):
                break
            taken.append(step)
        return taken

    def _mask(self, steps: list[_Step]) -> Mask:
        return np.isin(np.arange(self.data.p), steps[-1][1] if steps else [])

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        return Posed(lasso_on(self._mask(self._steps(lam)), 0.0), self.data, 0.0)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self._fitted(self._mask(self._steps(lam)), lam, passing=False)

    def bound_point(self, bound: float) -> Solution:
        steps = self._steps(0.0, Budget(bound))
        return self._fitted(self._mask(steps), steps[-1][0] if steps else np.inf, passing=True)

    def _fitted(self, columns: Mask, lam: float, passing: bool) -> Solution:
        solved = self.points.on(self.data).solve(lasso_on(columns, 0.0), 0.0)
        rows = np.array([lam]), solved.beta[None], None
        report = self._require(self._certify(rows, False, CERTIFICATE, np.array([passing])))
        return solved._replace(problem=self.method, lam=lam, report=report)

    def in_lam(self, span: Span) -> ScaledPath:
        steps = self._steps(span.stop, span.budget)
        is_late = bool(steps) and span.budget.is_late
        knots = [steps[0][0] if steps else span.stop]
        rows: list[Array] = [np.zeros(self.data.p)]
        for lam, subset in steps:
            if lam < knots[-1] * (1 - TIE):
                knots, rows = [*knots, lam], [*rows, rows[-1]]
            knots, rows = [*knots, knots[-1]], [*rows, self._regression.fit(subset)]
        if steps and len(steps[-1][1]) < span.max_knots and not is_late:
            knots, rows = [*knots, span.stop], [*rows, rows[-1]]
        lams, betas = np.array(knots), np.array(rows)
        report = self._require(self.judge(None, (lams, betas, None), True, CERTIFICATE))
        track = ScaledPath.of(lams, [(row, 0.0) for row in rows], report)
        track = dataclasses.replace(track, flat_before=True)
        if span.grid is None and len(lams) > span.max_knots:
            track = track.take(np.arange(int(span.max_knots)))
        return self.on_grid(track.stopped(OUT_OF_TIME) if is_late else track, span)

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        knots = rows[0]
        repeated = np.append(False, knots[1:] == knots[:-1])
        return self._certify(rows, between, tolerance, repeated & np.append(repeated[1:], True))

    def _certify(self, rows: Rows, between: bool, tolerance: float, passing: Mask) -> Report:
        search, losses = self.method.search, None
        steps = self._all_steps if search in ("best", "backward") else []  # may refuse the data
        if search == "best":
            fits = map(self._regression.fit, [[], *(subset for _, subset in steps)])
            losses = np.array([self.data.loss(beta, 0.0) for beta in fits])
        method, (lams, betas, _) = self.method, rows
        return certify_subsets(method, self.data, lams, betas, between, tolerance, passing, losses)

    def _require(self, report: Report) -> Report:
        if not report.ok:
            raise SolveError(
                f"double precision cannot decide {self.method}: it fails {report.reason}"
            )
        return report
