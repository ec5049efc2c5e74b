"""Name what happens along a trace, by comparing the pieces on the two sides of each vertex."""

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


class _Piece(NamedTuple):
    """A straight piece: the t at which it starts, its zero variables and its active constraints."""

    start: float
    zero: Mask
    binding: Mask


def events_of(
    statement: ProblemStatement, line: ParametricProgram, path: Vertices, knots: Array
) -> list[TraceEvent]:
    """Return the events in order. Each of the solution's inner `knots` gets at least one."""
    events: list[TraceEvent] = []
    before = None
    for piece in _pieces(statement, line, path):
        if before is not None:
            events += _changes(statement, before, piece)
        before = piece
    named, (places, counts) = {event.at for event in events}, np.unique(knots, return_counts=True)
    events += [
        TraceEvent(t, "jumps" if count > 1 else "bends", "the solution")
        for t, count in zip(places.tolist(), counts, strict=True)
        if t not in named
    ]
    events.sort(key=lambda event: abs(event.at - path.t[0]))
    return events + _ending(statement, path)


def _pieces(
    statement: ProblemStatement, line: ParametricProgram, path: Vertices
) -> Iterator[_Piece]:
    """Yield the pieces of the path whose length is not zero.

    Each is tested at its midpoint, since a convex constraint that is active there is active all
    along the piece.
    """
    canonical, table, abs_A = statement.canonical, statement.table, line.origin.magnitudes.A
    is_inequality = table.present & (table.senses != "==")
    sizes = np.abs(path.t)
    for k in np.flatnonzero(np.abs(np.diff(path.t)) > tol.SUM_NOISE * (sizes[1:] + sizes[:-1])):
        t, x, s = (part[k : k + 2].mean(axis=0) for part in (path.t, path.x, path.s))
        largest = np.abs(path.x[k : k + 2]).max(axis=0)
        terms = abs_A @ largest + np.abs(line.origin.b) + np.abs(t * line.db)
        slacks = _own_slacks(statement, table.pick(s / canonical.row_scales), x, t)
        binding = slacks <= tol.TIE_TOL * table.pick(terms / canonical.row_scales)
        zero = largest[canonical.positions] <= tol.SUM_NOISE * largest.max()
        yield _Piece(float(path.t[k]), zero, binding & is_inequality)


def _own_slacks(statement: ProblemStatement, slacks: Array, x: Array, t: float) -> Array:
    """Return the slacks, with those of nonlinear constraints taken from the user's expressions.

    The row of `abs(u) <= 1` bounds an auxiliary unknown, which may be at 1 when |u| is not.
    """
    pairs = zip(statement.constraints, statement.spans(), strict=True)
    curved = [(c, entries) for c, entries in pairs if not c.expr.is_affine()]
    leaves = statement.leaves(statement.canonical.values(x), t) if curved else {}
    for constraint, entries in curved:
        slacks[entries] = np.abs(evaluate(constraint.expr, leaves)).ravel()
    return slacks


def _changes(statement: ProblemStatement, before: _Piece, after: _Piece) -> Iterator[TraceEvent]:
    """Yield the events between two pieces.

    When a variable reaches or leaves a bound of zero, only the variable's event is reported.
    """
    variables, constraints = statement.variable_directory, statement.constraint_directory
    moved, bounded = before.zero != after.zero, statement.table.bounded
    for j in np.flatnonzero(moved):
        kind = "reaches zero" if after.zero[j] else "leaves zero"
        yield TraceEvent(after.start, kind, variables.names[j])
    for i in np.flatnonzero(before.binding != after.binding):
        j, side = bounded[i], after if after.binding[i] else before
        is_reported = j != NO_VARIABLE and moved[j] and side.zero[j]
        if not is_reported:
            kind = "binds" if after.binding[i] else "stops binding"
            yield TraceEvent(after.start, kind, constraints.names[i])


def _ending(statement: ProblemStatement, path: Vertices) -> list[TraceEvent]:
    """Return an event for each constraint or variable in the ray that ends the path, if any."""
    if path.ray is None:
        return []
    if path.status == "infeasible":
        ray, directory = statement.table.pick(path.ray.z), statement.constraint_directory
    else:
        ray, directory = path.ray.x[statement.canonical.positions], statement.variable_directory
    kind = "conflicts" if path.status == "infeasible" else "becomes unbounded"
    involved = np.flatnonzero(np.abs(ray) > tol.SUM_NOISE * np.abs(ray).max(initial=0.0))
    return [TraceEvent(float(path.t[-1]), kind, directory.names[k]) for k in involved]
