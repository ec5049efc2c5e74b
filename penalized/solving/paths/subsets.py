"""Subset selection as a path:  minimise |y - X b|^2 / 2 + lam * (the number of nonzeros in b).

A search (best subset, forward, backward or stepwise) lists the subsets that it takes as lam falls.
Each is fitted by least squares. The path is constant between those steps, and jumps at them.
The searches are in `penalized_solvers.subsets`. See Hastie, Tibshirani and Friedman (2009), The
Elements of Statistical Learning, section 3.3.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Subset
from penalized_problems.lasso import Lasso, lasso_on
from penalized_solvers import deadlines, subsets
from penalized_solvers.common import UNLIMITED, Budget
from penalized_solvers.tolerances import CERTIFICATE, TIE_TOL

from ...arrays import Array, Mask
from ...check import Report
from ...check.derived import down_to, only_if
from ...check.subsets import certify_subsets
from ...data import Data, design
from ...errors import InputError
from ..points import PointSolver
from ..points.candidates import PointCandidate

#: The search may visit 2^p subsets. At this size it takes seconds on most data.
BEST_SUBSET_LIMIT = 30
#: The lam at which a subset is taken, and its columns.
Step = tuple[float, list[int]]


class SubsetSearch:
    """One method's search on one data set."""

    def __init__(self, method: Subset, data: Data) -> None:
        self.method, self.data = method, data

    @cached_property
    def regression(self) -> subsets.Regression:
        compressed = self.data.squares.compressed
        return subsets.Regression(design.dense(compressed.X), compressed.y)

    @cached_property
    def _all_steps(self) -> list[Step]:
        """The steps of a search that must run to its end before the first is known."""
        regression = self.regression
        p = self.data.p
        if self.method.search == "best":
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

    def steps(self, lam: float, budget: Budget = UNLIMITED) -> list[Step]:
        """Return the steps above lam, up to a subset of `budget.knots` columns."""
        search = self.method.search
        if search in ("best", "backward"):
            steps = iter(self._all_steps)
        else:
            steps = subsets.forward(self.regression, search == "correlation", search == "stepwise")
        taken_steps: list[Step] = []
        try:
            for step_lam, columns in steps:
                is_too_large = len(columns) > budget.knots
                if step_lam <= lam or is_too_large or (taken_steps and budget.timed_out):
                    break
                taken_steps.append((step_lam, columns))
        except deadlines.OutOfTime:
            if not (taken_steps and budget.timed_out):
                raise
        return taken_steps

    def certify(
        self,
        lams: Array,
        betas: Array,
        between: bool,
        tolerance: float,
        passing: Mask | None = None,
    ) -> Report:
        """Check a row of `betas` at each lam.

        A `passing` row is one that the search goes through on its way to another at the same lam.
        By default, those are the inner rows of each jump.
        """
        if passing is None:
            repeated = np.append(False, lams[1:] == lams[:-1])
            passing = repeated & np.append(repeated[1:], True)
        search = self.method.search
        losses = None
        # For backward elimination, this serves only to raise InputError on unsuitable data.
        steps = self._all_steps if search in ("best", "backward") else []
        if search == "best":
            fits = map(self.regression.fit, [[], *(subset for _, subset in steps)])
            losses = np.array([self.data.loss(beta, 0.0) for beta in fits])
        method, data = self.method, self.data
        return certify_subsets(method, data, lams, betas, between, tolerance, passing, losses)


class SubsetProblem(NamedTuple):
    """The path down to lam = `stop`, with subsets of at most `budget.knots` columns."""

    searcher: SubsetSearch
    stop: float
    budget: Budget
    #: The path ends as soon as its subset has this many columns, even above `stop`.
    max_knots: float


class SubsetPath(NamedTuple):
    """The path that a search proposes, with a row of `betas` for each knot."""

    knots: Array
    betas: Array
    #: Whether the time limit ended the search.
    timed_out: bool


def search(problem: SubsetProblem) -> Iterator[SubsetPath]:
    """Yield the path. Each step is a repeated knot, with the fit before it and the fit after."""
    searcher, stop = problem.searcher, problem.stop
    steps = searcher.steps(stop, problem.budget)
    timed_out = bool(steps) and problem.budget.timed_out
    knots = [steps[0][0] if steps else stop]
    rows: list[Array] = [np.zeros(searcher.data.p)]
    for lam, subset in steps:
        if lam < knots[-1] * (1 - TIE_TOL):
            knots.append(lam)
            rows.append(rows[-1])
        knots.append(knots[-1])
        rows.append(searcher.regression.fit(subset))
    if steps and len(steps[-1][1]) < problem.max_knots and not timed_out:
        knots.append(stop)
        rows.append(rows[-1])
    yield SubsetPath(np.array(knots), np.array(rows), timed_out)


def check_subset_path(problem: SubsetProblem, path: SubsetPath) -> Report:
    """Check a path against the search's rule, and that it runs from the empty model to its end."""
    report = problem.searcher.certify(path.knots, path.betas, True, CERTIFICATE)
    report = only_if(report, not path.betas[0].any(), path.knots[0], "the path starts too late")
    is_cut = path.timed_out or np.isfinite(problem.max_knots)
    return report if is_cut else down_to(report, path.knots[-1], problem.stop)


class SubsetRequest(NamedTuple):
    """Asks for the fit at lam, or for the search's last fit with at most `size` columns."""

    searcher: SubsetSearch
    point_solver: PointSolver
    lam: float = 0.0
    size: float = np.inf

    def last_step(self) -> tuple[float, Lasso]:
        """Return the lam at which the subset is taken, and least squares on it as a method."""
        steps = self.searcher.steps(self.lam, Budget(self.size))
        lam, columns = steps[-1] if steps else (np.inf, [])
        return lam, lasso_on(np.isin(np.arange(self.point_solver.data.p), columns), 0.0)


def fit_subset(request: SubsetRequest) -> Iterator[PointCandidate]:
    """Yield the fit by a cone solver, which shares no arithmetic with the search."""
    lam, least_squares = request.last_step()
    solution = request.point_solver.on(request.point_solver.data).solve(least_squares, 0.0)
    lam = lam if np.isfinite(request.size) else request.lam
    yield PointCandidate(lam, solution.beta, 0.0, solution.solver)


def check_subset(request: SubsetRequest, candidate: PointCandidate) -> Report:
    """Check one fit against the search's rule."""
    is_by_size = bool(np.isfinite(request.size))
    lams = np.array([candidate.lam])
    passing = np.array([is_by_size])
    report = request.searcher.certify(lams, candidate.beta[None], False, CERTIFICATE, passing)
    is_wanted = (
        np.count_nonzero(candidate.beta) <= request.size
        if is_by_size
        else candidate.lam == request.lam
    )
    return only_if(report, bool(is_wanted), candidate.lam, "it is not the fit that was asked for")
