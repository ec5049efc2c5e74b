"""`trace`: the exact path of a user's own cvxpy problem."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import checks
from penalized_solvers.common import Stalled
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.simplex.parametric import NoOptimum

from .. import attempts
from ..arrays import Array, without_negative_zero
from ..calls import public_call
from ..check.extent import OUT_OF_TIME
from ..check.problem import trace_report
from ..cone import ParametricProgram
from ..errors import InputError, SolveError
from ..solving.paths.general import NotPiecewiseLinear, require_traceable
from ..solving.paths.parametric import trace_parametric
from .details import LazyDetails, PiecewiseLinear
from .parameters import Sweep
from .requirements import require_problem
from .statement import ProblemStatement
from .traces import Trace


def trace(
    problem: cp.Problem,
    parameter: cp.Parameter,
    start: float,
    stop: float,
    *,
    time_limit: float | None = None,
) -> Trace:
    """Find the exact solution of an LP or QP for every value of a Parameter in a range.

    The solution and its duals are piecewise linear in the Parameter. The parametric simplex method
    follows them from knot to knot, and every piece is checked.

    Parameters
    ----------
    problem : cvxpy.Problem
        A continuous, convex LP or QP. It is left unchanged.
    parameter : cvxpy.Parameter
        A scalar. It may enter the linear cost, the right-hand sides and the variables' bounds,
        affinely. Other Parameters keep their current values, and a CallbackParam follows this one.
    start : float
        The first value of the Parameter. The problem must have an optimum there.
    stop : float
        The last value, which may be below `start`, and may be infinite.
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
        If the problem is not a convex LP or QP, is not affine in the Parameter, or is too large.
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
    """
    sweep = _checked_range(problem, parameter, start, stop)
    with public_call(
        "Tracing", time_limit, goal="the solution at start was found"
    ) as attempts_made:
        statement = ProblemStatement(problem, sweep)
        program = _parametric_program(statement)
        try:
            path = trace_parametric(program, sweep.start, sweep.stop)
        except NoOptimum as boundary:
            raise SolveError(_no_start_message(program, boundary, sweep)) from None
        except Stalled as reason:
            raise SolveError(f"no engine's path could be certified. {reason}") from None
    canonical = statement.canonical
    values = path.x[:, canonical.positions] * canonical.variable_scales
    solution = PiecewiseLinear.through(path.t, values, canonical.variable_scales)
    notes = _callback_notes(problem, statement, sweep, np.unique(path.t))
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
        parameter.name(),
        sweep.stop,
        solution,
        details,
    )


def _checked_range(
    problem: cp.Problem, parameter: cp.Parameter, start: float, stop: float
) -> Sweep:
    """Check the arguments, and return the range. It must keep to the Parameter's declared sign."""
    require_problem(problem)
    if not isinstance(parameter, cp.Parameter) or parameter.size != 1:
        raise InputError("parameter must be a scalar cvxpy Parameter")
    if isinstance(parameter, cp.CallbackParam):
        raise InputError("parameter is a CallbackParam: trace the Parameter that it reads")
    low = 0 if parameter.is_nonneg() else -np.inf
    high = 0 if parameter.is_nonpos() else np.inf
    if not (isinstance(stop, float) and np.isinf(stop) and low <= stop <= high):
        stop = checks.number("stop", stop, low, high)
    return Sweep(parameter, checks.number("start", start, low, high), stop)


def _parametric_program(statement: ProblemStatement) -> ParametricProgram:
    """Return the parametric program. Raises InputError if its path is not piecewise linear."""
    try:
        return require_traceable(statement.parametric_program(), "the parameter")
    except NotPiecewiseLinear as reason:
        where = (
            "" if statement.canonical.cones.polyhedral else f", for `{statement.nonlinear_part}`"
        )
        raise InputError(f"the path is not piecewise linear, because {reason}{where}") from None


def _no_start_message(program: ParametricProgram, boundary: NoOptimum, sweep: Sweep) -> str:
    """Return the message for a start without an optimum.

    It says where the solutions begin, if a trace back from the far end or the middle shows that.
    """
    start, stop = sweep.start, sweep.stop
    message = f"the problem is {boundary.status} at start = {start:g}"
    for origin in (stop, (start + stop) / 2) if np.isfinite(stop) and stop != start else ():
        try:
            with attempts.inner():
                # Only the values of t are needed, so no column of x is kept.
                backward_path = trace_parametric(
                    program, origin, start, columns=np.empty(0, np.int64)
                )
        except (NoOptimum, Stalled, OutOfTime):
            continue
        if backward_path.status != "stopped":
            first_solvable = without_negative_zero(backward_path.t[-1])
            return f"{message}; it has solutions from {first_solvable:.10g} on"
    return message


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
