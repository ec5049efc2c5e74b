"""Name what happens along a trace, by comparing the segments on the two sides of each vertex."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from penalized_solvers import tolerances as tol

from ..arrays import Array, Mask
from ..cone import ParametricProgram
from ..solving.paths.parametric import Vertices
from .constraints import NO_VARIABLE
from .expressions import evaluate
from .statement import ProblemStatement


class TraceEvent(NamedTuple):
    """Something that happens to a variable or a constraint along a `Trace`.

    Attributes
    ----------
    at : float
        The value of the Parameter at which it happens.
    kind : str
        What happens. `Trace.events` lists the kinds.
    name : str
        The entry of a variable or of a constraint that it happens to, or "the solution".

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x, t = cp.Variable(name="x", nonneg=True), cp.Parameter()
    >>> pz.trace(cp.Problem(cp.Minimize((x + t - 2) ** 2)), t, 0, 5).events
    [TraceEvent(at=2.0, kind='reaches zero', name='x')]
    """

    at: float
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.at:.6g}: {self.name} {self.kind}"


class _Segment(NamedTuple):
    """A straight segment, with its first t, its zero variables and its active constraints."""

    start: float
    zero: Mask
    binding: Mask


def events_of(
    statement: ProblemStatement, program: ParametricProgram, path: Vertices, knots: Array
) -> list[TraceEvent]:
    """Return the events in order. Each of the solution's inner `knots` gets at least one."""
    events: list[TraceEvent] = []
    previous = None
    for segment in _segments(statement, program, path):
        if previous is not None:
            events += _changes(statement, previous, segment)
        previous = segment
    times_with_events = {event.at for event in events}
    distinct_knots, counts = np.unique(knots, return_counts=True)
    events += [
        TraceEvent(t, "jumps" if count > 1 else "bends", "the solution")
        for t, count in zip(distinct_knots.tolist(), counts, strict=True)
        if t not in times_with_events
    ]
    events.sort(key=lambda event: abs(event.at - path.t[0]))
    return events + _ending(statement, path)


def _segments(
    statement: ProblemStatement, program: ParametricProgram, path: Vertices
) -> Iterator[_Segment]:
    """Yield the segments of the path whose length is not zero.

    Each is tested at its midpoint, since a convex constraint that is active there is active all
    along the segment.
    """
    canonical = statement.canonical
    table = statement.table
    abs_A = program.origin.magnitudes.A
    is_inequality = table.present & (table.senses != "==")
    abs_t = np.abs(path.t)
    for k in np.flatnonzero(np.abs(np.diff(path.t)) > tol.SUM_NOISE * (abs_t[1:] + abs_t[:-1])):
        t, x, s = (part[k : k + 2].mean(axis=0) for part in (path.t, path.x, path.s))
        largest_x = np.abs(path.x[k : k + 2]).max(axis=0)
        row_magnitudes = abs_A @ largest_x + np.abs(program.origin.b) + np.abs(t * program.db)
        slacks = _user_slacks(statement, table.pick(s / canonical.row_scales), x, t)
        binding = slacks <= tol.TIE_TOL * table.pick(row_magnitudes / canonical.row_scales)
        zero = largest_x[canonical.positions] <= tol.SUM_NOISE * largest_x.max()
        yield _Segment(float(path.t[k]), zero, binding & is_inequality)


def _user_slacks(statement: ProblemStatement, slacks: Array, x: Array, t: float) -> Array:
    """Return the slacks, with those of nonlinear constraints taken from the user's expressions.

    The row of `abs(u) <= 1` bounds an auxiliary unknown, which may be at 1 when |u| is not.
    """
    pairs = zip(statement.constraints, statement.spans(), strict=True)
    nonlinear = [(c, entries) for c, entries in pairs if not c.expr.is_affine()]
    leaves = statement.leaves(statement.canonical.values(x), t) if nonlinear else {}
    for constraint, entries in nonlinear:
        slacks[entries] = np.abs(evaluate(constraint.expr, leaves)).ravel()
    return slacks


def _changes(
    statement: ProblemStatement, before: _Segment, after: _Segment
) -> Iterator[TraceEvent]:
    """Yield the events between two segments.

    When a variable reaches or leaves a bound of zero, only the variable's event is reported.
    """
    variables = statement.variable_directory
    constraints = statement.constraint_directory
    has_changed = before.zero != after.zero
    bounded = statement.table.bounded
    for j in np.flatnonzero(has_changed):
        kind = "reaches zero" if after.zero[j] else "leaves zero"
        yield TraceEvent(after.start, kind, variables.names[j])
    for i in np.flatnonzero(before.binding != after.binding):
        j = bounded[i]
        side = after if after.binding[i] else before
        is_reported = j != NO_VARIABLE and has_changed[j] and side.zero[j]
        if not is_reported:
            kind = "binds" if after.binding[i] else "stops binding"
            yield TraceEvent(after.start, kind, constraints.names[i])


def _ending(statement: ProblemStatement, path: Vertices) -> list[TraceEvent]:
    """Return an event for each constraint or variable in the ray that ends the path, if any."""
    if path.ray is None:
        return []
    if path.status == "infeasible":
        ray = statement.table.pick(path.ray.z)
        directory = statement.constraint_directory
    else:
        ray = path.ray.x[statement.canonical.positions]
        directory = statement.variable_directory
    kind = "conflicts" if path.status == "infeasible" else "becomes unbounded"
    involved = np.flatnonzero(np.abs(ray) > tol.SUM_NOISE * np.abs(ray).max(initial=0.0))
    return [TraceEvent(float(path.t[-1]), kind, directory.names[k]) for k in involved]
