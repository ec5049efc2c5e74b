"""`trace`: the solution of a user's own cvxpy problem as one number moves."""

from __future__ import annotations  # It keeps ArrayLike short in the signature.

from contextlib import suppress
from dataclasses import replace

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from penalized_problems.core import checks
from penalized_solvers import tolerances as tol
from penalized_solvers.common import Stalled
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.simplex.parametric import NoOptimum

from .. import attempts
from ..arrays import Array
from ..calls import public_call
from ..check.extent import OUT_OF_TIME
from ..check.problem import trace_report
from ..check.rounding import rounding_errors
from ..cone import ConeProgram, Cones, ParametricProgram
from ..errors import InputError, SolveError
from ..solving.conic import ConeRequest, solve_cone_program
from ..solving.paths.general import NotPiecewiseLinear, require_traceable
from ..solving.paths.parametric import Vertices, trace_parametric
from .by_name import parametrised
from .certifying import rounding_note
from .details import LazyDetails, PiecewiseLinear
from .expressions import dense
from .grids import grid_values, solve_on_grid
from .parameters import Sweep, value_of
from .requirements import require_problem
from .statement import ProblemStatement
from .traces import Trace

_RESTATING = (
    ". If the objective is `gain - gamma * risk`, divide it by gamma: `t * gain - risk` has the "
    "same solutions at t = 1 / gamma, and is traced exactly"
)


def trace(
    problem: cp.Problem,
    parameter: cp.Parameter | str,
    start: float | None = None,
    stop: float | None = None,
    *,
    grid: int | ArrayLike | None = None,
    direction: ArrayLike | None = None,
    time_limit: float | None = None,
) -> Trace:
    """Find the solution of a convex problem over a range of a Parameter, a limit or a cost.

    The solution of an LP or QP and its duals are piecewise linear in the Parameter. The parametric
    simplex method follows them from knot to knot, and every piece is checked. With `grid`, any
    convex problem is solved at some values instead, each from the solution at the one before.

    Parameters
    ----------
    problem : cvxpy.Problem
        A continuous, convex problem. Without `grid` it must be an LP or QP. It is left unchanged.
    parameter : cvxpy.Parameter or str
        What moves. Without `grid`, a Parameter may enter only the linear cost, the right-hand sides
        and the variables' bounds, affinely. Other Parameters keep their current values, and a
        CallbackParam follows this one. The name of one entry of a constraint moves its limit, and
        that of a variable moves its cost. If a name could be either, put "limit of " or "cost of "
        before it.
    start : float, optional
        The first value. The problem must have an optimum there. Only listed values of `grid` can
        take the place of `start` and `stop`.
    stop : float, optional
        The last value, which may be below `start`. Without `grid` it may be infinite.
    grid : int or array_like, optional
        A count of evenly spaced values, or the values themselves.
    direction : array_like, optional
        The Parameter, which may then have any shape, is its current value plus t times this, and t
        runs from `start` to `stop`.
    time_limit : float, optional
        The seconds that the call may take. If they pass, the part that was traced is returned, with
        the status "stopped".

    Returns
    -------
    Trace
        The path. If the problem turns infeasible or unbounded on the way, the trace ends there,
        and its `status` says so.

    Raises
    ------
    InputError
        If the problem is not convex or is too large, or without `grid` if it is not an LP or a QP
        or is not affine in the Parameter.
    SolveError
        If there is no optimum at `start`, if the time passes before one is found, or if no engine's
        path can be certified. Its `attempts` list the engines that were tried.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, t = cp.Variable(), cp.Parameter(nonneg=True)
    >>> problem = cp.Problem(cp.Minimize((x - 3) ** 2 / 2 + t * cp.abs(x)))
    >>> soft_threshold = pz.trace(problem, t, 5, 0)
    >>> soft_threshold.knots.tolist(), float(soft_threshold.value(x, 1))
    ([5.0, 3.0, 0.0], 2.0)
    >>> ridge = cp.Problem(cp.Minimize((x - 3) ** 2 + t * x**2))
    >>> pz.trace(ridge, t, 0, 2, grid=3).values(x).round(12).tolist()
    [3.0, 1.5, 1.0]
    """
    require_problem(problem)
    goal = "the solution at start was found"
    with public_call("Tracing", time_limit, goal=goal) as attempts_made:
        traced_cost = None
        if isinstance(parameter, str):
            if direction is not None:
                raise InputError("direction needs a Parameter, not a name")
            problem, parameter, traced_cost = parametrised(problem, parameter)
        if grid is not None:
            points = grid_values(grid, start, stop)
            sweep = _checked_range(parameter, float(points[0]), float(points[-1]), direction)
            status, report, solution, listed = solve_on_grid(problem, sweep, points)
            listed = replace(listed, vocabulary=replace(listed.vocabulary, traced_cost=traced_cost))
            name = sweep.parameter.name()
            tried = tuple(attempts_made)
            return Trace(status, report, tried, name, sweep.stop, solution, listed, _is_grid=True)
        sweep = _checked_range(parameter, start, stop, direction)
        statement = ProblemStatement(problem, sweep)
        if traced_cost is not None:
            statement = statement.with_traced_cost(traced_cost)
        program, notes = _without_rounding(statement, _parametric_program(statement))
        path = _pivoted(program, sweep)
    canonical = statement.canonical
    values = path.x[:, canonical.positions] * canonical.variable_scales
    solution = PiecewiseLinear.through(path.t, values, canonical.variable_scales)
    notes += _callback_notes(problem, statement, sweep, np.unique(path.t))
    if path.status == "stopped":
        notes.insert(0, f"The trace stops: {OUT_OF_TIME}")
    # To the checker, "endless" means complete, with a final ray that goes on to infinity.
    end = "endless" if path.status == "complete" and np.isinf(sweep.stop) else path.status
    report = trace_report(path.report, program, path.t, path.z, statement.nearly_convex, end)
    details = LazyDetails(statement, program, path, solution)
    return Trace(
        path.status,
        report.noting(*notes),
        tuple(attempts_made),
        sweep.parameter.name(),
        sweep.stop,
        solution,
        details,
    )


def _checked_range(
    parameter: cp.Parameter, start: float | None, stop: float | None, direction: ArrayLike | None
) -> Sweep:
    """Check the arguments, and return the range. It must keep to the Parameter's declared sign."""
    if not isinstance(parameter, cp.Parameter) or (parameter.size != 1 and direction is None):
        raise InputError(
            "parameter must be a scalar cvxpy Parameter, a larger one with a direction, or a name"
        )
    if isinstance(parameter, cp.CallbackParam):
        raise InputError("parameter is a CallbackParam: trace the Parameter that it reads")
    if start is None or stop is None:
        raise InputError("trace needs start and stop, unless grid lists the values")
    low = 0 if parameter.is_nonneg() and direction is None else -np.inf
    high = 0 if parameter.is_nonpos() and direction is None else np.inf
    if not (isinstance(stop, float) and np.isinf(stop) and low <= stop <= high):
        stop = checks.number("stop", stop, low, high)
    sweep = Sweep(parameter, checks.number("start", start, low, high), stop)
    return sweep if direction is None else _along(sweep, direction)


def _along(sweep: Sweep, direction: ArrayLike) -> Sweep:
    """Return the sweep from the Parameter's current value in this direction."""
    parameter = sweep.parameter
    name = sweep.parameter.name()
    try:
        rate = dense(direction)
    except (TypeError, ValueError):
        raise InputError("direction must be numbers") from None
    if rate.shape != parameter.shape:
        raise InputError(f"{name} has shape {parameter.shape}, but direction has {rate.shape}")
    if not np.isfinite(rate).all() or not rate.any():
        raise InputError("direction must be finite, and not zero")
    origin = value_of(parameter, None).origin
    moves = rate != 0
    sign = 1 if parameter.is_nonneg() else -1 if parameter.is_nonpos() else 0
    for t in (sweep.start, sweep.stop) if sign else ():
        if (sign * (origin[moves] + t * rate[moves]) < -tol.SUM_NOISE * abs(origin[moves])).any():
            raise InputError(f"at t = {t:g}, {name} would lose the sign that it was declared with")
    return replace(sweep, origin=origin, direction=rate)


def _parametric_program(statement: ProblemStatement) -> ParametricProgram:
    """Return the parametric program. Raises InputError if its path is not piecewise linear."""
    try:
        return require_traceable(statement.parametric_program(), "the parameter")
    except NotPiecewiseLinear as reason:
        message = f"the path is not piecewise linear, because {reason}"
    if not statement.canonical.cones.polyhedral:
        message += f", for `{statement.nonlinear_part}`"
    elif statement.scales_quadratic:
        message += _RESTATING
    raise InputError(f"{message}. Pass grid= to solve at some values of the parameter")


def _without_rounding(
    statement: ProblemStatement, program: ParametricProgram
) -> tuple[ParametricProgram, list[str]]:
    """Return the program with 0 for each fixed limit that is rounding error, and a note of that."""
    origin = program.origin
    rows = rounding_errors(origin, statement.canonical) & (program.db == 0)
    cleaned = program._replace(origin=origin.with_vectors(origin.c, origin.b * ~rows))
    return cleaned, rounding_note(statement, rows)


def _pivoted(program: ParametricProgram, sweep: Sweep) -> Vertices:
    """Return the certified path. If it has no start, the error says where the solutions begin."""
    try:
        return trace_parametric(program, sweep.start, sweep.stop)
    except Stalled as reason:
        raise SolveError(f"no engine's path could be certified. {reason}") from None
    except NoOptimum as boundary:
        message = f"the problem is {boundary.status} at start = {sweep.start:g}"
    with suppress(SolveError, OutOfTime), attempts.inner():
        if sweep.stop != sweep.start:
            first = _first_solvable(program, sweep.start, sweep.stop)
            none = f", and has no solution from there to {sweep.stop:g}"
            message += none if first is None else f"; it has solutions from {first:.10g} on"
    raise SolveError(message)


def _first_solvable(program: ParametricProgram, start: float, stop: float) -> float | None:
    """Return the first t from `start` toward `stop` that has an optimum, or None if none has.

    An LP or QP has an optimum just where it and its dual are feasible. So that t solves an LP in
    (x, w, z, t), with  A x + s = b + t db  and  P w + A'z + c + t dc = 0.
    """
    origin, dc, db = program
    m, n = origin.A.shape
    zero = origin.cones.zero
    sense = np.sign(stop - start)
    ends = np.array([-sense * start, sense * stop])
    rows = [
        [None, origin.P, origin.A.T, dc[:, None]],
        [origin.A, None, None, -db[:, None]],
        [None, None, -sparse.eye_array(m, format="csr")[zero:], None],
        [None, None, None, np.array([[-sense], [sense]])[np.isfinite(ends)]],
    ]
    blocks = [[None if part is None else sparse.coo_array(part) for part in row] for row in rows]
    A = sparse.block_array(blocks, format="csc")
    c = np.append(np.zeros(2 * n + m), sense)
    b = np.concatenate([-origin.c, origin.b, np.zeros(m - zero), ends[np.isfinite(ends)]])
    lp = ConeProgram(
        sparse.csc_array((len(c), len(c))), A, c, b, Cones(n + zero, len(b) - n - zero)
    )
    _, point, _ = solve_cone_program(
        ConeRequest(lp, simplex_first=True, any_optimum=True)
    ).candidate
    return None if point is None else float(point.x[-1]) + 0.0


def _callback_notes(
    problem: cp.Problem, statement: ProblemStatement, sweep: Sweep, knots: Array
) -> list[str]:
    """Test that each CallbackParam is affine, and return a note that this is an assumption.

    A callback is any Python function, so it can be evaluated but not analysed.
    """
    notes = []
    for parameter, value in zip(problem.parameters(), statement.parameters, strict=True):
        if isinstance(parameter, cp.CallbackParam):
            sweep.require_affine(parameter, value, np.append(knots, (knots[1:] + knots[:-1]) / 2))
            notes.append(
                f"The CallbackParam {value.name} is taken to be affine in "
                f"{sweep.parameter.name()}, as it is at each knot and midway between knots."
            )
    return notes
