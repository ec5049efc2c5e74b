"""The entry point of the parametric simplex method: solve a program at one t, and then move t.

A `Tracer` reformulates the program (`complementarity`), finds an optimal basis (`crash`, `start`),
and follows it as t changes (`pivoter`). Where the solutions end, it raises `NoOptimum` with a
certificate of infeasibility or unboundedness.

The method is parametric principal pivoting: see Cottle, Pang and Stone (1992), The Linear
Complementarity Problem.
"""

import copy
import enum
from collections.abc import Iterator

import numpy as np

from ...common import Array, Stalled
from .complementarity import Reformulation, reformulate
from .crash import crash_bases
from .pivoter import CAREFUL, QUICK, Pivoter, Safeguards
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
    active_set_guess : positive for the rows that are thought to be tight. It turns the start into a
        crossover from another solver's answer.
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
        active_set_guess: Array | None = None,
        effort: Effort = Effort.QUICK,
    ) -> None:
        self.program, self.t, self._effort = program, t, effort
        try:
            self._pivoter = self._first_optimal(reformulate(program, span), active_set_guess)
        except NoOptimum as no_optimum:
            if no_optimum.status == "unbounded":
                # Unboundedness needs a feasible point. If there is none, this raises "infeasible".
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
            if batch is not None:  # None means that the ratio test found an unbounded edge.
                self.t = float(batch.t[-1])
                yield batch
            elif no_optimum := self._no_optimum_beyond(stop):
                raise no_optimum

    def _first_optimal(
        self, reformulation: Reformulation, active_set_guess: Array | None
    ) -> Pivoter | Tableau:
        """Return a pivoter or a tableau that is optimal at t."""
        if self._effort is Effort.PRECISE:
            tableau = Tableau(reformulation, self.t)
            _raise_if_proven(self.program, self.t, tableau.optimise())
            return tableau
        safeguards = QUICK if self._effort is Effort.QUICK else CAREFUL
        return optimal_pivoter(self.program, reformulation, self.t, safeguards, active_set_guess)

    def _no_optimum_beyond(self, stop: float) -> NoOptimum | None:
        """Return what the ratio test's unbounded edge proves about the program beyond t, or None.

        A direction of descent proves unboundedness only if the program stays feasible, which is
        tested.
        """
        edge = self._pivoter.unbounded_edge()
        sense = float(np.sign(stop - self.t))
        no_optimum = proven_no_optimum(self.program, self.t, sense, edge)
        # Feasibility can be lost only if the right-hand side depends on t.
        if no_optimum and no_optimum.status == "unbounded" and self.program.db.any():
            feasibility_tracer = Tracer(self.program.without_objective(), self.t, (self.t, stop))
            try:
                # Advance just past t, which raises if the program is infeasible there.
                for batch in feasibility_tracer.batches(stop):
                    if batch.t[-1] != self.t:
                        break
            except NoOptimum as infeasibility:
                return infeasibility
        return no_optimum


def optimal_pivoter(
    program: Program,
    reformulation: Reformulation,
    t: float,
    safeguards: Safeguards,
    active_set_guess: Array | None = None,
) -> Pivoter:
    """Return a pivoter that is optimal at t, from the first crash basis that leads to one."""
    for pieces in crash_bases(reformulation, active_set_guess):
        try:
            pivoter = Pivoter(reformulation, pieces, safeguards)
            _raise_if_proven(program, t, InitialSolve(pivoter, t).optimise())
        except Stalled as error:
            reason = str(error)
        else:
            return pivoter
    raise Stalled(reason)


def _raise_if_proven(program: Program, t: float, unbounded_edges: Iterator[Vertex]) -> None:
    """Raise if one of these edges proves that the program is infeasible or unbounded at t."""
    for edge in unbounded_edges:
        if no_optimum := proven_no_optimum(program, t, 0.0, edge):
            raise no_optimum
