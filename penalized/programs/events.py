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
from .statement import Statement


class TraceEvent(NamedTuple):
    """Something that happens to a variable or a constraint, `at` a value of the Parameter."""

    at: float
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.at:.6g}: {self.name} {self.kind}"


class _Piece(NamedTuple):
    """What holds all along a piece of the path."""

    start: float
    zero: Mask
    binding: Mask


def events_of(
    statement: Statement, line: ParametricProgram, path: Vertices, knots: Array
) -> list[TraceEvent]:
    """`knots` are the inner ones of the solution. Each gets an event, if only that it bends."""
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


def _pieces(statement: Statement, line: ParametricProgram, path: Vertices) -> Iterator[_Piece]:
    """A convex constraint that binds in the middle of a piece binds all along it."""
    canonical, table, abs_A = statement.canonical, statement.table, line.origin.magnitudes[1]
    is_inequality = table.present & (table.senses != "==")
    sizes = np.abs(path.t)
    for k in np.flatnonzero(np.abs(np.diff(path.t)) > tol.SUM_NOISE * (sizes[1:] + sizes[:-1])):
        t, x, s = (part[k : k + 2].mean(axis=0) for part in (path.t, path.x, path.s))
        reach = np.abs(path.x[k : k + 2]).max(axis=0)
        terms = abs_A @ reach + np.abs(line.origin.b) + np.abs(t * line.db)
        slacks = _own_slacks(statement, table.pick(s / canonical.row_scales), x, t)
        binding = slacks <= tol.TIE * table.pick(terms / canonical.row_scales)
        zero = reach[canonical.positions] <= tol.SUM_NOISE * reach.max()
        yield _Piece(float(path.t[k]), zero, binding & is_inequality)


def _own_slacks(statement: Statement, slacks: Array, x: Array, t: float) -> Array:
    """The row of `abs(u) <= 1` bounds an auxiliary, which may be at 1 when u is not."""
    pairs = zip(statement.constraints, statement.spans(), strict=True)
    curved = [(c, entries) for c, entries in pairs if not c.expr.is_affine()]
    leaves = statement.leaves(statement.canonical.values(x), t) if curved else {}
    for constraint, entries in curved:
        slacks[entries] = np.abs(evaluate(constraint.expr, leaves)).ravel()
    return slacks


def _changes(statement: Statement, before: _Piece, after: _Piece) -> Iterator[TraceEvent]:
    variables, constraints = statement.variable_directory, statement.constraint_directory
    moved, bounded = before.zero != after.zero, statement.table.bounded
    for j in np.flatnonzero(moved):
        kind = "reaches zero" if after.zero[j] else "leaves zero"
        yield TraceEvent(after.start, kind, variables.names[j])
    for i in np.flatnonzero(before.binding != after.binding):
        j, side = bounded[i], after if after.binding[i] else before
        is_told = j != NO_VARIABLE and moved[j] and side.zero[j]
        if not is_told:
            kind = "binds" if after.binding[i] else "stops binding"
            yield TraceEvent(after.start, kind, constraints.names[i])


def _ending(statement: Statement, path: Vertices) -> list[TraceEvent]:
    """What the ray says of why the solutions end."""
    if path.ray is None:
        return []
    if path.status == "infeasible":
        ray, directory = statement.table.pick(path.ray.z), statement.constraint_directory
    else:
        ray, directory = path.ray.x[statement.canonical.positions], statement.variable_directory
    kind = "conflicts" if path.status == "infeasible" else "becomes unbounded"
    involved = np.flatnonzero(np.abs(ray) > tol.SUM_NOISE * np.abs(ray).max(initial=0.0))
    return [TraceEvent(float(path.t[-1]), kind, directory.names[k]) for k in involved]
