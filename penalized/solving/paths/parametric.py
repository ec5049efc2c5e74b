"""Parametric programming: the solution of an LP or QP, followed from vertex to vertex.

A `ParametricProgram` is an LP or QP whose costs are c + t * dc and whose right-hand side is
b + t * db. On each optimal basis the KKT conditions are a linear system, so the solution is linear
in t until a multiplier or a slack reaches zero. A pivot then gives the next basis. See Bertsimas
and Tsitsiklis (1997), Introduction to Linear Optimization, section 5.5.

The pivoting itself is in `penalized_solvers.simplex.parametric`, which offers three degrees of
`Effort`. This file makes each an engine of the solve loop, and has every vertex checked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.common import UNLIMITED, Budget, Stalled
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.simplex.parametric import Effort, NoOptimum, Tracer, Vertex

from ... import limits
from ...arrays import Array, Indices
from ...check import Report, combine
from ...check.parametric import ParametricCheck, require_range
from ...cone import ParametricProgram, PrimalDual
from ...errors import NoSolution, SolveError
from ..conic.pivoting import as_program
from ..run import Engine, always, budget_for, first_certified

#: The name of the engine at each degree of effort, in the order in which they are tried.
EFFORTS = {
    "parametric pivoting": Effort.QUICK,
    "parametric pivoting (careful)": Effort.CAREFUL,
    "parametric pivoting (high precision)": Effort.PRECISE,
}


@dataclass(frozen=True)
class Vertices:
    """The corners of a path of the scaled program, a row for each, in the order of travel.

    The path is straight between them. A jump, of the solution or of its multipliers, is a repeated
    t. If an end of the range is infinite, the row at that end is some point of the endless edge.

    Attributes
    ----------
    x, z, s : solutions, multipliers and slacks.
    status : "complete", or "infeasible" or "unbounded" if the solutions end at the last row; or
        "stopped" if the time that `deadlines.within` allows ran out there.
    ray : the checked proof of such an end: Farkas's multipliers `z`, or a descent direction `x`.
    report : the checker's verdict on the vertices and the edges between them.
    """

    t: Array
    x: Array
    z: Array
    s: Array
    status: str
    ray: PrimalDual | None
    report: Report


class ParametricProblem(NamedTuple):
    """A program's path from t = `start` to `stop`. Given `columns`, only those of x are kept."""

    program: ParametricProgram
    start: float
    stop: float
    columns: Indices | None


def _pivot_along(problem: ParametricProblem, effort: Effort) -> Iterator[Vertices]:
    """Yield the checked path. Raises NoSolution if a ray proves that it has no start."""
    program, start, stop, columns = problem
    try:
        tracer = _start(program, start, (start, stop), effort)
    except NoOptimum as boundary:
        raise NoSolution(f"the problem is {boundary}", proved=True) from boundary
    path = _follow(program, tracer, stop, columns, checked=True)
    require_range(path.t, start, stop, path.status == "complete")
    yield path


PARAMETRIC_ENGINES = tuple(
    Engine[ParametricProblem, Vertices](name, always, partial(_pivot_along, effort=effort))
    for name, effort in EFFORTS.items()
)


def trace_parametric(
    program: ParametricProgram, start: float, stop: float, columns: Indices | None = None
) -> Vertices:
    """Return the certified path from a finite `start` to `stop`, or as far as it has solutions.

    Given `columns`, only those entries of x are kept, and none of z and s.

    Raises NoOptimum, with a checked ray, if there is no solution at `start`; and Stalled if the
    path cannot be decided.
    """
    problem = ParametricProblem(program, start, stop, columns)
    m, n = program.origin.A.shape
    seconds = budget_for((m + n) ** 2 + 1e6)  # About as many pivots as rows, each over all rows.
    try:
        return first_certified(
            PARAMETRIC_ENGINES, problem, lambda _, path: path.report, seconds=seconds, explain=str
        ).candidate
    except SolveError as error:
        if isinstance(error, NoSolution) and error.proved:
            raise cast(NoOptimum, error.__cause__) from None
        raise Stalled(str(error)) from error


class LamScale(NamedTuple):
    """Two values that tell the tracer the scale of lam."""

    #: A value among the knots, from which a path that starts at infinity is traced both ways.
    middle: float
    #: Knots below this may be due to rounding in the data.
    floor: float


def trace_penalty(
    problem: ParametricProblem,
    scale: LamScale,
    effort: Effort,
    checked: bool = True,
    budget: Budget = UNLIMITED,
) -> Vertices:
    """Return the path from `start`, which may be +inf, down to `stop`.

    A caller that checks the path in another way passes `checked=False`, and the report is then not
    ok. The path ends early at the budget's deadline. If the budget allows only one knot, it ends as
    soon as x has moved.

    Raises NoOptimum, with a checked ray, if the solutions end anywhere in the range.
    """
    program, start, stop, columns = problem
    middle = start if np.isfinite(start) else max(stop, scale.middle)
    tracer = _start(program, middle, (start, stop), effort)
    # High precision takes the data as exact, so rounding in dependent columns makes tiny knots.
    end = min(max(stop, scale.floor if effort is Effort.PRECISE else 0.0), middle)
    upward_path = None
    if np.isinf(start):
        upward_path = _require_unbroken(
            _follow(program, tracer.copy(), np.inf, columns, checked), np.inf, UNLIMITED
        )
    path = _require_unbroken(_follow(program, tracer, end, columns, checked, budget), end, budget)
    path = path if upward_path is None else _joined(upward_path, path)
    is_cut = (budget.timed_out or budget.knots == 1) and path.t[-1] > end
    return path if is_cut else _extended(path, stop)


def _start(
    program: ParametricProgram, t: float, span: tuple[float, float], effort: Effort
) -> Tracer:
    """Pivot to an optimal basis at t. If there is none, the NoOptimum's ray has been checked."""
    try:
        return Tracer(as_program(*program), t, span, effort=effort)
    except NoOptimum as boundary:
        _check_ray(ParametricCheck(program), boundary)
        raise


def _check_ray(checker: ParametricCheck, boundary: NoOptimum) -> None:
    checker.check_ray(boundary.status, boundary.t, boundary.sense, boundary.ray[1:])


def _follow(
    program: ParametricProgram,
    tracer: Tracer,
    stop: float,
    columns: Indices | None,
    checked: bool,
    budget: Budget = UNLIMITED,
) -> Vertices:
    """Pivot from the tracer's present value of t toward `stop`, and collect the vertices."""
    checker = ParametricCheck(program)
    parts = []
    status = "complete"
    ray = None
    stored_bytes = 0
    try:
        for batch in tracer.batches(stop):
            if checked:
                checker.check(batch)
            t, x = batch[:2]
            parts.append(
                batch if columns is None else (t, x[:, columns], *np.empty((2, len(t), 0)))
            )
            stored_bytes += sum(part.nbytes for part in parts[-1])
            limits.require_memory(
                stored_bytes, "the vertices of this path", "Trace a shorter range"
            )
            # Entry 1 of a part is its x. With a budget of one knot, stop once x has moved.
            if budget.timed_out or (budget.knots == 1 and (parts[-1][1] != parts[0][1]).any()):
                break
        if checked and np.isinf(stop):
            checker.check_endless()
    except NoOptimum as boundary:
        _check_ray(checker, boundary)
        status = boundary.status
        ray = PrimalDual(*boundary.ray[1:])
    except OutOfTime:
        if not parts:
            raise
        status = "stopped"
    t, x, z, s = map(np.concatenate, zip(*parts, strict=True))
    return Vertices(t, x, z, s, status, ray, checker.report)


def _require_unbroken(path: Vertices, stop: float, budget: Budget) -> Vertices:
    """Return the path if it reaches `stop` or the end of its budget. Otherwise raise the cause."""
    if path.ray is not None:
        t = float(path.t[-1])
        raise NoOptimum(path.status, t, Vertex(t, *path.ray), float(np.sign(stop - path.t[0])))
    if path.status == "stopped" and not budget.timed_out:
        raise OutOfTime
    return path


def _joined(upward: Vertices, downward: Vertices) -> Vertices:
    """Join two paths that leave one vertex into a single path that comes down through it."""
    # The upward path is reversed, without the vertex that the two share.
    t, x, z, s = (np.concatenate([getattr(upward, k)[:0:-1], getattr(downward, k)]) for k in "txzs")
    return replace(downward, t=t, x=x, z=z, s=s, report=combine([upward.report, downward.report]))


def _extended(path: Vertices, stop: float) -> Vertices:
    """Extend the last edge to `stop`, across a gap that is no larger than rounding error."""
    t, x = path.t, path.x
    gap = t[-1] - stop
    if gap > 0 and len(t) > 1 and t[-2] - t[-1] > gap:
        change = x[-1] - x[-2]
        x[-1] += change * gap / (t[-2] - t[-1])
        x[-1] *= np.abs(x[-1]) > tol.TIE_TOL * np.abs(change)
    t[-1] = stop
    return path
