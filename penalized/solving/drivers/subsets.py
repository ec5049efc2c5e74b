"""The driver of subset selection. A search picks the columns, and least squares fits them."""

import dataclasses
from functools import cached_property

import numpy as np

from penalized_problems.core import Subset

from ...arrays import PathArrays
from ...check import Report
from ...check.extent import OUT_OF_TIME
from .. import plan
from ..paths import ScaledPath
from ..paths.subsets import (
    SubsetProblem,
    SubsetRequest,
    SubsetSearch,
    check_subset,
    check_subset_path,
)
from ..points import Solution
from ..run import first_certified
from .base import ConvexProblem, Driver, Span


class SubsetDriver(Driver[Subset]):
    """The driver of best subset, forward, backward and stepwise selection."""

    engine = "subset search"

    @cached_property
    def _searcher(self) -> SubsetSearch:
        return SubsetSearch(self.method, self.data)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        _, least_squares = SubsetRequest(self._searcher, self.point_solver, lam).last_step()
        return ConvexProblem(least_squares, self.data, 0.0)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self._certified_fit(SubsetRequest(self._searcher, self.point_solver, lam))

    def bound_point(self, bound: float) -> Solution:
        """Return the fit on the search's last subset that has at most `bound` columns."""
        return self._certified_fit(SubsetRequest(self._searcher, self.point_solver, size=bound))

    def _certified_fit(self, request: SubsetRequest) -> Solution:
        _, candidate, report = first_certified(
            plan.SUBSET_POINT, request, check_subset, explain=self._failure_message
        )
        return Solution(self.method, candidate.lam, candidate.beta, 0.0, report, candidate.solver)

    def _path_in_lam(self, span: Span) -> ScaledPath:
        _, candidate, report = first_certified(
            plan.SUBSET_PATH,
            SubsetProblem(self._searcher, span.stop, span.budget, span.max_knots),
            check_subset_path,
            explain=self._failure_message,
        )
        path = ScaledPath.of(candidate.knots, [(beta, 0.0) for beta in candidate.betas], report)
        # Above the first knot the subset stays empty.
        path = dataclasses.replace(path, flat_before=True)
        if span.grid is None and len(path.knots) > span.max_knots:
            path = path.take(np.arange(int(span.max_knots)))
        return self.on_grid(path.stopped(OUT_OF_TIME) if candidate.timed_out else path, span)

    def judge(self, lam: float | None, rows: PathArrays, between: bool, tolerance: float) -> Report:
        return self._searcher.certify(rows.knots, rows.betas, between, tolerance)

    def _failure_message(self, reasons: str) -> str:
        subject = f"the subset chosen by {self.method}"
        return f"{subject} cannot be certified in double precision. {reasons}."
