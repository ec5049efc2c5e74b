"""Solve a problem at listed values of a Parameter, each from the solution at the one before."""

import dataclasses
import numbers

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from penalized_problems.core import checks
from penalized_solvers import deadlines

from .. import attempts, progress
from ..arrays import Array
from ..check import Report
from ..check.extent import OUT_OF_TIME
from ..check.problem import grid_report
from ..errors import InputError, SolveError
from .certifying import Verified, certified
from .details import LoadedDetails, PiecewiseLinear
from .parameters import ParameterValue, Sweep
from .reuse import single_statement


def grid_values(grid: int | ArrayLike, start: float | None, stop: float | None) -> Array:
    """Return the values of t, in the order of travel, from a count of them or from a list."""
    if isinstance(grid, numbers.Integral) and not isinstance(grid, bool):
        if start is None or stop is None or stop in (-np.inf, np.inf):
            raise InputError("a count for grid needs a finite start and stop")
        if int(grid) < 2:
            raise InputError(f"grid must count at least 2 points, not {grid}")
        ends = checks.number("start", start, -np.inf), checks.number("stop", stop, -np.inf)
        return np.linspace(*ends, int(grid) if start != stop else 1)
    try:
        values = np.array(grid, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError("grid must be a count of points, or a list of finite values")
    if start is None and stop is None:
        return np.unique(values)[:: 1 if values[-1] >= values[0] else -1]
    if start is None or stop is None:
        raise InputError("give both start and stop, or neither")
    noise = np.spacing(np.abs(values)) * 16  # The ends of np.logspace are not exact.
    outside = values[(values + noise < min(start, stop)) | (values - noise > max(start, stop))]
    if len(outside):
        raise InputError(f"grid has {outside[0]:g}, which is not between {start:g} and {stop:g}")
    return np.unique(values)[:: 1 if stop >= start else -1]


def solve_on_grid(
    problem: cp.Problem, sweep: Sweep, grid: Array
) -> tuple[str, Report, PiecewiseLinear, LoadedDetails]:
    """Return a trace's status, verdict, solution and details. It ends where the solutions end."""
    parameters = problem.parameters()
    if not any(p is sweep.parameter or isinstance(p, cp.CallbackParam) for p in parameters):
        raise InputError(f"parameter {sweep.parameter.name()} does not appear in the problem")
    solutions: list[Verified] = []
    status = "complete"
    notes = []
    with attempts.merged(), progress.task("Solving on the grid", len(grid)) as task:
        for t in grid:
            try:
                solution = _solve_at(problem, sweep, t, solutions[-1] if solutions else None)
            except deadlines.OutOfTime:
                if not solutions:
                    raise
                status = "stopped"
                notes = [f"The trace stops: {OUT_OF_TIME}"]
                break
            if solution.evidence.status == "optimal":
                solutions.append(solution)
                task.advance()
                continue
            status = solution.evidence.status
            if not solutions:
                raise SolveError(_no_start_message(problem, sweep, grid, status))
            notes = [f"The problem is {status} at {t:.10g}, the next value of the grid."]
            break
    report = grid_report([solution.report for solution in solutions], status == "complete")
    return status, report.noting(*notes), *_tabulated(problem, sweep, grid, solutions)


def _solve_at(problem: cp.Problem, sweep: Sweep, t: float, last: Verified | None) -> Verified:
    deadlines.check()
    try:
        statement = single_statement(problem, sweep.values_at(problem, t), repeats=True)
        return certified(statement, last=last)
    except SolveError as error:
        raise SolveError(f"at {sweep.parameter.name()} = {t:g}, {error}") from error


def _no_start_message(problem: cp.Problem, sweep: Sweep, grid: Array, status: str) -> str:
    message = f"the problem is {status} at start = {grid[0]:g}"
    try:
        for t in grid[1:]:
            if _solve_at(problem, sweep, t, None).evidence.status == "optimal":
                return f"{message}; the first value of the grid with a solution is {t:.10g}"
    except (SolveError, deadlines.OutOfTime):
        return message
    return f"{message}, and has no solution at any value of the grid"


def _tabulated(
    problem: cp.Problem, sweep: Sweep, grid: Array, solutions: list[Verified]
) -> tuple[PiecewiseLinear, LoadedDetails]:
    """Return the solutions and their duals in the user's terms."""
    t = grid[: len(solutions)]
    values = []
    duals = []
    objectives = []
    for statement, _, (_, point, _), _ in solutions:
        assert point is not None
        values.append(statement.canonical.values(point.x))
        duals.append(statement.duals(point.z))
        objectives.append(statement.objective_at(values[-1]))

    def along_grid(k: int, parameter: cp.Parameter) -> ParameterValue:
        settings = [solution.statement.parameters[k] for solution in solutions]
        if isinstance(parameter, cp.CallbackParam):
            listed = t, np.array([setting.origin for setting in settings])
            return dataclasses.replace(settings[0], listed=listed)
        return sweep.line if parameter is sweep.parameter else settings[0]

    parameters = tuple(along_grid(k, parameter) for k, parameter in enumerate(problem.parameters()))
    vocabulary = dataclasses.replace(solutions[0].statement.vocabulary, parameters=parameters)
    solution = PiecewiseLinear(t, sparse.csr_array(np.array(values)))
    multipliers = PiecewiseLinear(t, sparse.csr_array(np.array(duals)))
    return solution, LoadedDetails(vocabulary, multipliers, [], np.array(objectives))
