"""Paths on a grid, by continuation: each lam is warm-started from the solutions before it.

See Friedman, Hastie and Tibshirani (2010), Regularization paths for generalized linear models via
coordinate descent.

The solve loop is run again and again, each time for the first lams that have no solution yet. A
fast engine proposes a whole run of them, since checking many points at once is much quicker than
checking each. Where it stalls or a point is rejected, the loop moves on to the next engine for that
point alone, and the fast engine then takes up the grid again.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Concave, Method
from penalized_problems.core.forms import Form
from penalized_solvers import deadlines
from penalized_solvers.common import UNLIMITED, Budget

from ... import attempts
from ...arrays import Array
from ...check import Report
from ...check.derived import NOT_CHECKED, only_if
from ...check.extent import OUT_OF_TIME, UNCHECKED, incomplete, over_grid
from ...data import Data
from ...declarations import is_selector
from ...errors import NoSolution
from ..certifying import certify
from ..interior.continuation import ACTIVE_FACE_NEWTON
from ..points import Solution
from ..points.candidates import Iterate, stored_entries
from ..points.irls import Cycling, is_safe_step
from ..preparation import form_on
from ..run import Engine, always, budget_for, first_certified
from .scaled_path import Row, ScaledPath
from .steppers import History, Stepper, StepperWithDuals, predicted

#: Seconds after which a run is handed to the checker. A time limit can lose no more work than this.
_RUN_SECONDS = 1.0
#: It is also handed over once it has this many nonzeros, since the checker is given a copy of them.
_RUN_NONZEROS = 100_000
#: A rejected point with a smaller violation than this is still a better start than its neighbour.
_NEARLY_RIGHT = 1e-2


class Run(NamedTuple):
    """Proposed solutions at consecutive lams, from the first that has none yet."""

    rows: list[Row]
    #: The last few solutions in dense form, from which the next run can go on.
    history: History
    engine: str
    #: If the run is one point that has been certified alone, that solution.
    solution: Solution | None = None
    #: The multipliers of each row, if the engine has any.
    duals: Sequence[Array] = ()


@dataclass
class GridProblem:
    """A grid of falling `lams`, and the certified solutions that have been found on it so far."""

    method: Method
    data: Data
    lams: Array
    #: Returns the certified solution at one lam, given a point nearby.
    solve_point: Callable[[float, Iterate], Solution]
    #: The warm start for the first lam.
    start: Iterate
    budget: Budget = UNLIMITED
    #: If False, a lam at which IRLS cycles is left out, and one with no solution ends the path.
    require_every_point: bool = True

    def __post_init__(self) -> None:
        #: The time budget of one step.
        self.seconds = budget_for(stored_entries(self.data))
        self.rows: dict[int, Row] = {}
        self.reports: list[Report] = []
        self.engines: dict[str, None] = {}
        self.left_out: set[int] = set()
        #: The index of the first lam that is neither solved nor left out.
        self.next = 0
        #: Each fast engine's name with each index at which it has proposed a point.
        self.proposed: set[tuple[str, int]] = set()
        #: The rejected points that are good warm starts.
        self.nearly_right: dict[int, Iterate] = {}
        #: The error that stopped a run at an index. It is raised when the loop reaches that index.
        self.errors: dict[int, Exception] = {}
        self.applicable: dict[str, bool] = {}
        self.failures: Counter[str] = Counter()
        self.steppers: dict[str, Stepper] = {}
        self._latest: tuple[int, History] = 0, [(np.inf, (self.start[0].copy(), self.start[1]))]

    @cached_property
    def form(self) -> Form | None:
        return form_on(self.method, self.data)

    def history(self) -> History:
        """Return the last three solutions.

        If a stepper found them, these are its own arrays, so that it can keep its factorisations.
        """
        return self._latest[1] if self._latest[0] == self.next else self.stored_history()

    def stored_history(self) -> History:
        """Return new copies of the last three solutions. The start stands in for any missing."""
        earlier = sorted(k for k in self.rows if k < self.next)[-3:]
        solved = [(float(self.lams[k]), self.rows[k].dense(self.data.p)) for k in earlier]
        return [(np.inf, self.start), *solved][-3:]

    def keep(self, run: Run, rows: dict[int, Row], report: Report) -> None:
        """Store some rows of a run, which the checker has accepted with this report."""
        self.rows.update(rows)
        self.reports.append(report)
        self.engines[run.engine] = None
        if len(rows) == len(run.rows):
            self._latest = self.next + len(rows), run.history
        self.advance()

    def advance(self) -> None:
        """Move `next` to the first lam that is neither solved nor left out."""
        while self.next in self.rows or self.next in self.left_out:
            self.next += 1

    def path(self, rows: dict[int, Row], report: Report = UNCHECKED) -> ScaledPath:
        """Return the given rows as a path, in order of lam."""
        order = sorted(rows)
        parts = self.lams[order], [rows[k] for k in order]
        return ScaledPath.of_rows(*parts, self.data.p, report, exact=False)


def solve_grid(engines: Sequence[Engine[GridProblem, Run]], grid: GridProblem) -> ScaledPath:
    """Return the certified solutions on a grid. Its report says which lams lack one, and why."""
    notes: list[str] = []
    with attempts.merged():
        while grid.next < len(grid.lams):
            try:
                if grid.next and grid.budget.timed_out:
                    raise deadlines.OutOfTime
                first_certified(engines, grid, _check, seconds=grid.seconds, explain=_explain(grid))
            except deadlines.OutOfTime:
                if not (grid.next and grid.budget.timed_out):
                    raise
                notes.append(f"The path stops: {OUT_OF_TIME}")
                break
            except (NoSolution, Cycling) as error:
                if grid.require_every_point or not grid.next:
                    raise
                if isinstance(error, NoSolution) or len(notes) >= len(grid.lams) // 10:
                    notes.append(f"The path stops: {error}")
                    break
                notes.append(f"A point is left out: {error}")
                grid.left_out.add(grid.next)
                grid.advance()
    rows = {k: row for k, row in grid.rows.items() if k < grid.next}
    report = incomplete(over_grid(grid.reports, len(rows)), *notes)
    return grid.path(rows, report).by(", ".join(grid.engines))


def _explain(grid: GridProblem) -> Callable[[str], str]:
    return lambda reasons: f"no certified solution at lam = {grid.lams[grid.next]:.6g}. {reasons}."


def _check(grid: GridProblem, run: Run) -> Report:
    """Put a run to the checker. The grid keeps the points that pass, and marks those that fail."""
    rows = dict(enumerate(run.rows, grid.next))
    if (one := run.solution) is not None:
        (row,) = run.rows
        lam = grid.lams[grid.next]
        beta, intercept = row.dense(grid.data.p)
        is_same = one.certifies(grid.method, lam, beta) and np.array_equal(one.intercept, intercept)
        report = only_if(one.report, is_same, lam, NOT_CHECKED)
    else:
        # If the checker itself breaks down on these points, none is proposed a second time.
        grid.proposed.update((run.engine, k) for k in rows)
        report = _certify(grid, run, rows)
        sizes = {failure.lam: failure.size for failure in report.failures}
        others = {k: row for k, row in rows.items() if grid.lams[k] not in sizes}
        for k in rows.keys() - others.keys():
            if sizes[grid.lams[k]] < _NEARLY_RIGHT:
                grid.nearly_right[k] = rows[k].dense(grid.data.p)
        if 0 < len(others) < len(rows) and (rest := _certify(grid, run, others)).ok:
            grid.keep(run, others, rest)
    if report.ok:
        grid.keep(run, rows, report)
    return report


def _certify(grid: GridProblem, run: Run, rows: dict[int, Row]) -> Report:
    """Return the checker's report on some of a run's points, with their multipliers if known."""
    part = grid.path(rows)
    duals = np.array([run.duals[k - grid.next] for k in rows]) if run.duals else None
    return certify(
        grid.method,
        grid.data,
        part.knots,
        part.betas,
        intercepts=part.intercepts,
        between=False,
        duals=duals,
    )


def stepping(
    name: str,
    applies: Callable[[GridProblem], bool],
    make: Callable[[GridProblem], Stepper],
    retries: float = np.inf,
    is_ready: Callable[[GridProblem], bool] = always,
) -> Engine[GridProblem, Run]:
    """Return the engine that moves a stepper along the grid. `make` builds it, once for a grid.

    `applies` is asked once for a grid, and `is_ready` whether the next lam can be solved.
    After a failure the engine is tried again further on, but at most `retries` times.
    """

    def propose(grid: GridProblem) -> Iterator[Run]:
        grid.failures[name] += 1  # This is taken back if a run is found.
        if (error := grid.errors.pop(grid.next, None)) is not None:
            raise error
        if name not in grid.steppers:
            grid.steppers[name] = make(grid)
        run = _run(grid, grid.steppers[name], name)
        grid.failures[name] -= 1
        if grid.next + len(run.rows) == len(grid.lams):
            del grid.steppers[name]  # The checker can then use its memory.
        yield run

    def is_untried(grid: GridProblem) -> bool:
        if name not in grid.applicable:
            grid.applicable[name] = applies(grid)
        if not grid.applicable[name] or (name, grid.next) in grid.proposed:
            return False
        return grid.failures[name] <= retries and is_ready(grid)

    return Engine(name, is_untried, propose)


def _run(grid: GridProblem, step: Stepper, name: str) -> Run:
    """Step along the grid until it ends, a step fails, or it is time to check the points."""
    history = grid.history()
    started = time.monotonic()
    rows: list[Row] = []
    duals: list[Array] = []
    nonzeros = 0
    for k in range(grid.next, len(grid.lams)):
        lam = float(grid.lams[k])
        is_due = nonzeros > _RUN_NONZEROS or time.monotonic() > started + _RUN_SECONDS
        if not rows:
            point = step(lam, history)
        elif k in grid.rows or grid.budget.timed_out or is_due:
            break
        else:
            try:
                # With a budget of its own, a step that stalls leaves time to check the others.
                with deadlines.TimeBudget(grid.seconds):
                    point = step(lam, history)
            except Exception as error:
                grid.errors[k] = error
                break
        history = [*history[-2:], (lam, point)]
        rows.append(Row.of(*point))
        nonzeros += len(rows[-1].values)
        if isinstance(step, StepperWithDuals):
            duals.append(step.duals)
    return Run(rows, history, name, duals=duals)


def point_by_point(grid: GridProblem) -> Iterator[Run]:
    """Yield the solution at the next lam from the engines for single points."""
    # A stepper that failed may have written over its arrays, so they are not used here.
    k = grid.next
    has_stepped = bool(grid.steppers or grid.proposed)
    history = grid.stored_history() if has_stepped else grid.history()
    lam = float(grid.lams[k])
    solution = grid.solve_point(lam, grid.nearly_right.get(k) or _warm_start(grid, lam, history))
    point = solution.beta, solution.intercept
    yield Run([Row.of(*point)], [*history[-2:], (lam, point)], solution.solver, solution)


def _warm_start(grid: GridProblem, lam: float, history: History) -> Iterate:
    """Return the last solution, or the secant predictor where that saves IRLS a round."""
    method = grid.method
    data = grid.data
    last = history[-1][1]
    if data.family.of_residuals or isinstance(method, Concave) or is_selector(method, data):
        return last
    # Our interior-point solver takes a likelihood that is a sum over dense rows with no IRLS.
    is_separable = data.y.ndim == 1 and data.family.has_intercept and isinstance(data.X, np.ndarray)
    if is_separable and ACTIVE_FACE_NEWTON in grid.engines:
        return last
    guess = predicted(lam, history)
    return guess if is_safe_step(data, last, guess) else last
