"""Hold an optimal basis of a program, and move it with t."""

import copy
import enum
from collections.abc import Iterator

import numpy as np

from ...common import Array, Stalled
from .crash import first_pieces
from .pivoter import CAREFUL, QUICK, Pivoter
from .program import Boundary, Program, Stretch, Vertex, proven_boundary
from .staircases import Reduction, reduce
from .start import Start
from .tableau import Tableau


class Effort(enum.Enum):
    """The ways to pivot, in the order in which to try them."""

    QUICK = enum.auto()
    #: Takes no number on trust, and factorises often. Several times as slow.
    CAREFUL = enum.auto()
    #: In high precision. Thousands of times as slow, and gives up after some seconds.
    PRECISE = enum.auto()


class Tracer:
    """Raises Boundary if the program has no solution at `t`, and Stalled if that is undecided.

    Parameters
    ----------
    span : the ends of all the values that t will take. A narrow one shows more bounds and kinks.
    activity : a guess at the tight rows (positive entries), which turns the start into a crossover
        from another solver's answer.
    """

    def __init__(
        self,
        program: Program,
        t: float,
        span: tuple[float, float],
        activity: Array | None = None,
        effort: Effort = Effort.QUICK,
    ) -> None:
        self.program, self.t, self._effort = program, t, effort
        try:
            self._pivoter = self._first_optimal(reduce(program, span), activity)
        except Boundary as boundary:
            if boundary.status == "unbounded":
                Tracer(program.without_objective(), t, span, effort=self._effort)
            raise

    def copy(self) -> "Tracer":
        """A tracer at the same vertex, to go the other way."""
        other = copy.copy(self)
        other._pivoter = self._pivoter.copy()
        return other

    def vertex(self) -> Vertex:
        """The optimum at the current t."""
        return self._pivoter.vertex()._replace(t=self.t)

    def stretches(self, stop: float) -> Iterator[Stretch]:
        """The vertices from here to `stop`; raises Boundary if the solutions end before.

        If `stop` is infinite, the last vertex is some point of the final ray.
        """
        yield self.vertex().alone()
        if stop == self.t:
            return
        for stretch in self._pivoter.trace(self.t, stop):
            if stretch is not None:
                self.t = float(stretch.t[-1])
                yield stretch
            elif boundary := self._ending(stop):
                raise boundary

    def _first_optimal(self, reduction: Reduction, activity: Array | None) -> Pivoter | Tableau:
        if self._effort is Effort.PRECISE:
            tableau = Tableau(reduction, self.t)
            self._raise_if_proven(tableau.optimise())
            return tableau
        for pieces in first_pieces(reduction, activity):
            try:
                care = QUICK if self._effort is Effort.QUICK else CAREFUL
                pivoter = Pivoter(reduction, pieces, care)
                self._raise_if_proven(Start(pivoter, self.t).optimise())
            except Stalled as error:
                reason = str(error)
            else:
                return pivoter
        raise Stalled(reason)

    def _raise_if_proven(self, endless_edges: Iterator[Vertex]) -> None:
        for edge in endless_edges:
            if boundary := proven_boundary(self.program, self.t, 0.0, edge):
                raise boundary

    def _ending(self, stop: float) -> Boundary | None:
        """A direction of descent shows unboundedness only where there are feasible points."""
        edge, sense = self._pivoter.endless_edge(), float(np.sign(stop - self.t))
        boundary = proven_boundary(self.program, self.t, sense, edge)
        if boundary and boundary.status == "unbounded" and self.program.db.any():
            feasible = Tracer(self.program.without_objective(), self.t, (self.t, stop))
            try:
                any(stretch.t[-1] != self.t for stretch in feasible.stretches(stop))
            except Boundary as conflict:
                return conflict
        return boundary
