"""The entry point of the parametric simplex method: solve a program at one t, and then move t.

A `Tracer` reformulates the program (`complementarity`), finds an optimal basis (`crash`, `start`),
and follows it as t changes (`pivoter`). Where the solutions end, it raises `NoOptimum` with a
certificate of infeasibility or unboundedness.
"""

import copy
import enum
from collections.abc import Iterator

import numpy as np

from ...common import Array, Stalled
from .complementarity import Reformulation, reformulate
from .crash import crash_bases
from .pivoter import CAREFUL, QUICK, Pivoter
from .program import NoOptimum, Program, Vertex, VertexBatch, proven_no_optimum
from .start import InitialSolve
from .tableau import Tableau


class Effort(enum.Enum):
    """The ways to pivot, in the order in which to try them."""

    #: Refines a vector only where a decision rests on a tiny entry.
    QUICK = enum.auto()
    #: Refines every vector, and refactorises often. It is several times as slow.
    CAREFUL = enum.auto()
    #: Pivots in high precision. It is thousands of times as slow, and gives up after some seconds.
    PRECISE = enum.auto()


class Tracer:
    """An optimal basis of a program, which is found at `t` and can then be moved.

    Parameters
    ----------
    program : the parametric LP or QP.
    t : where to solve it first.
    span : the least and the greatest value that t will take. In a narrow span, presolve finds more.
    activity : a guess at the tight rows (positive entries), which turns the start into a crossover
        from another solver's answer.
    effort : how much speed to give up for accuracy.

    Raises
    ------
    NoOptimum
        If the program has no solution at `t`.
    Stalled
        If rounding errors prevent a decision.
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
            self._pivoter = self._first_optimal(reformulate(program, span), activity)
        except NoOptimum as boundary:
            if boundary.status == "unbounded":
                Tracer(program.without_objective(), t, span, effort=self._effort)
            raise

    def copy(self) -> "Tracer":
        """Return a tracer at the same vertex, which can go the other way."""
        other = copy.copy(self)
        other._pivoter = self._pivoter.copy()
        return other

    def vertex(self) -> Vertex:
        """Return the optimum at the current t."""
        return self._pivoter.vertex()._replace(t=self.t)

    def batches(self, stop: float) -> Iterator[VertexBatch]:
        """Yield the vertices from here to `stop`, in batches.

        Raise NoOptimum if the solutions end first. If `stop` is infinite, the last vertex is some
        point of the final ray.
        """
        yield self.vertex().as_batch()
        if stop == self.t:
            return
        for batch in self._pivoter.trace(self.t, stop):
            if batch is not None:
                self.t = float(batch.t[-1])
                yield batch
            elif boundary := self._boundary_beyond(stop):
                raise boundary

    def _first_optimal(
        self, reformulation: Reformulation, activity: Array | None
    ) -> Pivoter | Tableau:
        """Return a pivoter that is optimal at t, from the first crash basis that leads to one."""
        if self._effort is Effort.PRECISE:
            tableau = Tableau(reformulation, self.t)
            self._raise_if_proven(tableau.optimise())
            return tableau
        for pieces in crash_bases(reformulation, activity):
            try:
                safeguards = QUICK if self._effort is Effort.QUICK else CAREFUL
                pivoter = Pivoter(reformulation, pieces, safeguards)
                self._raise_if_proven(InitialSolve(pivoter, self.t).optimise())
            except Stalled as error:
                reason = str(error)
            else:
                return pivoter
        raise Stalled(reason)

    def _raise_if_proven(self, unbounded_edges: Iterator[Vertex]) -> None:
        for edge in unbounded_edges:
            if boundary := proven_no_optimum(self.program, self.t, 0.0, edge):
                raise boundary

    def _boundary_beyond(self, stop: float) -> NoOptimum | None:
        """Return what the current unbounded jump proves about the program beyond t, or None.

        A direction of descent proves unboundedness only if the program stays feasible, which is
        tested.
        """
        edge, sense = self._pivoter.unbounded_edge(), float(np.sign(stop - self.t))
        boundary = proven_no_optimum(self.program, self.t, sense, edge)
        if boundary and boundary.status == "unbounded" and self.program.db.any():
            feasible = Tracer(self.program.without_objective(), self.t, (self.t, stop))
            try:
                any(batch.t[-1] != self.t for batch in feasible.batches(stop))
            except NoOptimum as conflict:
                return conflict
        return boundary
