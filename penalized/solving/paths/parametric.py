"""The one driver of the parametric LP/QP tracer: from a `Line` to its certified vertices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from penalized_solvers import tolerances as tol
from penalized_solvers.common import UNLIMITED, Budget, Stalled
from penalized_solvers.deadlines import OutOfTime
from penalized_solvers.simplex.parametric import Boundary, Effort, Tracer, Vertex

from ...arrays import Array, Indices
from ...check.parametric import ParametricCheck, Violated
from ...cone import Optimum
from ...cone.canonical import Line
from ..points.pivoting import as_program

_Result = TypeVar("_Result")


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
    violation : the largest relative violation of an optimality condition.
    """

    t: Array
    x: Array
    z: Array
    s: Array
    status: str
    ray: Optimum | None
    violation: float


class Landmarks(NamedTuple):
    """What a caller knows of the size of a penalty's parameter."""

    #: A value among the knots, from which a path that starts at infinity is traced both ways.
    middle: float
    #: Knots below this may be due to rounding in the data.
    floor: float


def trace_line(line: Line, start: float, stop: float, columns: Indices | None = None) -> Vertices:
    """The certified path from a finite `start` to `stop`, or as far as it has solutions.

    Given `columns`, only those entries of x are kept, and none of z and s.

    Raises Boundary, with a checked ray, if there is no solution at `start`; and Stalled if the
    path cannot be decided.
    """

    def attempt(effort: Effort) -> Vertices:
        tracer = _start(line, start, (start, stop), effort)
        return _follow(line, tracer, stop, columns, witnessed=True)

    return _first_success(attempt)


def trace_penalty(
    line: Line,
    start: float,
    stop: float,
    landmarks: Landmarks,
    columns: Indices,
    finish: Callable[[Vertices], _Result],
    witnessed: bool = True,
    budget: Budget = UNLIMITED,
) -> _Result:
    """`finish` of the path from `start`, which may be +inf, down to `stop`.

    `finish` may reject a path by raising Stalled, and is then offered a more careful one. If it
    has a certificate of its own, `witnessed=False` leaves out the check of the multipliers. The way
    down ends early at the `budget`'s deadline; or if that allows one knot, once x has moved.

    Raises Boundary, with a checked ray, if the solutions end anywhere in the range; and Stalled if
    the path cannot be decided.
    """
    middle = start if np.isfinite(start) else max(stop, landmarks.middle)

    def attempt(effort: Effort) -> _Result:
        tracer = _start(line, middle, (start, stop), effort)
        # Taking the data as exact turns rounding in dependent columns into knots near zero.
        end = min(max(stop, landmarks.floor if effort is Effort.PRECISE else 0.0), middle)
        legs = [(tracer, end)] if np.isfinite(start) else [(tracer.copy(), np.inf), (tracer, end)]
        parts = [
            _whole(
                _follow(line, leg, to, columns, witnessed, budget if to == end else UNLIMITED), to
            )
            for leg, to in legs
        ]
        path = parts[0] if len(parts) == 1 else _joined(*parts)
        is_cut = (budget.is_late or budget.knots == 1) and path.t[-1] > end
        return finish(path if is_cut else _extended(path, stop))

    return _first_success(attempt)


def _first_success(attempt: Callable[[Effort], _Result]) -> _Result:
    reasons = []
    for effort in Effort:
        try:
            return attempt(effort)
        except (Stalled, Violated) as error:
            reasons.append(str(error))
    raise Stalled("; then ".join(dict.fromkeys(reasons)))


def _start(line: Line, t: float, span: tuple[float, float], effort: Effort) -> Tracer:
    try:
        return Tracer(as_program(*line), t, span, effort=effort)
    except Boundary as boundary:
        ParametricCheck(line).check_ray(
            boundary.status, boundary.t, boundary.sense, boundary.ray[1:]
        )
        raise


def _follow(
    line: Line,
    tracer: Tracer,
    stop: float,
    columns: Indices | None,
    witnessed: bool,
    budget: Budget = UNLIMITED,
) -> Vertices:
    witness, parts, status, ray = ParametricCheck(line), [], "complete", None
    try:
        for stretch in tracer.stretches(stop):
            if witnessed:
                witness.check(stretch)
            t, x, z, s = stretch
            parts.append(
                stretch if columns is None else (t, x[:, columns], *np.empty((2, len(t), 0)))
            )
            if budget.is_late or (budget.knots == 1 and (parts[-1][1] != parts[0][1]).any()):
                break
        if witnessed and np.isinf(stop):
            witness.check_endless()
    except Boundary as boundary:
        witness.check_ray(boundary.status, boundary.t, boundary.sense, boundary.ray[1:])
        status, ray = boundary.status, Optimum(*boundary.ray[1:])
    except OutOfTime:
        status = "stopped"
    t, x, z, s = map(np.concatenate, zip(*parts, strict=True))
    return Vertices(t, x, z, s, status, ray, witness.violation)


def _whole(path: Vertices, stop: float) -> Vertices:
    if path.ray is not None:
        t = float(path.t[-1])
        raise Boundary(path.status, t, Vertex(t, *path.ray), float(np.sign(stop - path.t[0])))
    return path


def _joined(up: Vertices, down: Vertices) -> Vertices:
    """Two paths from one vertex, as one that comes down through it."""
    t, x, z, s = (np.concatenate([getattr(up, k)[:0:-1], getattr(down, k)]) for k in "txzs")
    return replace(down, t=t, x=x, z=z, s=s, violation=max(up.violation, down.violation))


def _extended(path: Vertices, stop: float) -> Vertices:
    """Carry the last edge across the rounding-sized gap that may be left before `stop`."""
    t, x = path.t, path.x
    gap = t[-1] - stop
    if gap > 0 and len(t) > 1 and t[-2] - t[-1] > gap:
        change = x[-1] - x[-2]
        x[-1] += change * gap / (t[-2] - t[-1])
        x[-1] *= np.abs(x[-1]) > tol.TIE * np.abs(change)
    t[-1] = stop
    return path
