"""The driver of subset selection. A search picks the columns, and least squares fits them."""

import dataclasses
from functools import cached_property

import numpy as np

from penalized_problems.core import Subset
from penalized_problems.lasso import lasso_on
from penalized_solvers.common import Budget
from penalized_solvers.tolerances import CERTIFICATE

from ...arrays import Mask
from ...check import Report
from ...check.extent import OUT_OF_TIME
from ...errors import SolveError
from .. import plan
from ..paths import ScaledPath
from ..paths.subsets import Step, SubsetProblem, SubsetSearch
from ..points import Solution
from ..run import first_certified
from .base import Driver, Posed, Rows, Span


class SubsetDriver(Driver[Subset]):
    engine = "subset search"

    @cached_property
    def _searcher(self) -> SubsetSearch:
        return SubsetSearch(self.method, self.data)

    def _last_subset(self, steps: list[Step]) -> Mask:
        return np.isin(np.arange(self.data.p), steps[-1][1] if steps else [])

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        return Posed(lasso_on(self._last_subset(self._searcher.steps(lam)), 0.0), self.data, 0.0)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self._fitted(self._searcher.steps(lam), lam, passing=False)

    def bound_point(self, bound: float) -> Solution:
        """Return the fit on the search's last subset that has at most `bound` columns."""
        steps = self._searcher.steps(0.0, Budget(bound))
        return self._fitted(steps, steps[-1][0] if steps else np.inf, passing=True)

    def _fitted(self, steps: list[Step], lam: float, passing: bool) -> Solution:
        """Fit the last subset with a cone solver, and check it against the search's rule."""
        solved = self.points.on(self.data).solve(lasso_on(self._last_subset(steps), 0.0), 0.0)
        lams, betas = np.array([lam]), solved.beta[None]
        report = self._searcher.certify(lams, betas, False, CERTIFICATE, np.array([passing]))
        if not report.ok:
            raise SolveError(self._undecided(f"It fails {report.reason}"))
        return solved._replace(problem=self.method, lam=lam, report=report)

    def _in_lam(self, span: Span) -> ScaledPath:
        searcher = self._searcher
        _, found, report = first_certified(
            plan.SUBSET_PATH,
            SubsetProblem(searcher, span.stop, span.budget, span.max_knots),
            lambda _, found: searcher.certify(found.knots, found.betas, True, CERTIFICATE),
            explain=self._undecided,
        )
        path = ScaledPath.of(found.knots, [(beta, 0.0) for beta in found.betas], report)
        path = dataclasses.replace(path, flat_before=True)
        if span.grid is None and len(path.knots) > span.max_knots:
            path = path.take(np.arange(int(span.max_knots)))
        return self.on_grid(path.stopped(OUT_OF_TIME) if found.is_late else path, span)

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        return self._searcher.certify(rows[0], rows[1], between, tolerance)

    def _undecided(self, reasons: str) -> str:
        return f"double precision cannot decide {self.method}. {reasons}."
