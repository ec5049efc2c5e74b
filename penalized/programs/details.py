"""What a trace knows beside its solution: worked out when first asked for, or read from a file."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..conic.canonical import Line
from ..paths.parametric import Vertices
from .events import Event, events_of
from .polyline import Polyline
from .statement import Statement
from .vocabulary import Vocabulary


@dataclass(frozen=True)
class Recorded:
    """`objectives` has a value for each knot of the solution."""

    vocabulary: Vocabulary
    duals: Polyline
    events: list[Event]
    objectives: Array


@dataclass(frozen=True)
class Deferred:
    """The same attributes as `Recorded`."""

    statement: Statement
    line: Line
    path: Vertices
    solution: Polyline

    @property
    def vocabulary(self) -> Vocabulary:
        return self.statement.vocabulary

    @cached_property
    def duals(self) -> Polyline:
        statement = self.statement
        units = statement.rules.pick(statement.canonical.row_scales) + ~statement.rules.present
        return Polyline.through(self.path.t, statement.duals(self.path.z), units)

    @cached_property
    def events(self) -> list[Event]:
        knots = self.solution.knots
        inner = knots[(knots != knots[0]) & (knots != knots[-1])]
        return events_of(self.statement, self.line, self.path, inner)

    @cached_property
    def objectives(self) -> Array:
        rows = enumerate(self.solution.knots)
        return np.array([self.statement.objective_at(self.solution.row(k), t) for k, t in rows])
