"""The Python side of the parametric simplex loop, around the compiled iterations in `pivots`.

It calls them in slices of under a second. Between slices it checks the time limit, hands out the
recorded vertices, and refactorises the basis if its updates are used up or a step has failed.
`complementarity` defines the terms.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Stalled
from . import pivots
from .basis import FactorisedBasis
from .complementarity import ComplementaritySystem, Readout, Reformulation
from .pivots import ARRIVED, DOUBTFUL, INACCURATE, NEEDS_FACTORS, RUNNING, UNBOUNDED
from .program import Vertex, VertexBatch
from .refinement import SMALL, refine
from .state import (
    BASIC,
    BREAK_SIZE,
    BREAKS,
    HIGH,
    JUMP,
    LOW,
    POINT,
    RATE,
    RHS,
    RHS_SIZE,
    SimplexState,
    read_solution,
    set_all_piece_ends,
)
from .vertices import VertexBuffer


class Safeguards(NamedTuple):
    """How much speed the pivots give up for accuracy."""

    #: The least fraction of its column's largest entry that the LU factors take as a pivot.
    threshold: float
    #: The number of updates between two factorisations.
    updates: int
    #: The number of steps in which every vector is refined, or -1 for all steps.
    steps: int


QUICK, CAREFUL = Safeguards(0.1, 100, 0), Safeguards(0.9, 8, -1)
#: After a step has failed its checks, every vector is refined for this many steps.
_CAREFUL_STEPS = 4
#: A compiled call passes over about _ENTRIES_PER_CALL entries, so that it returns within a second.
#: Each pair counts as _ENTRIES_PER_PAIR entries. A call records at most _VERTICES_PER_CALL
#: vertices.
_ENTRIES_PER_CALL, _ENTRIES_PER_PAIR, _VERTICES_PER_CALL = 30_000_000, 50, 64
#: The method is taken to cycle if t has not moved in this many iterations for each pair, plus a
#: constant.
_DEGENERATE_PER_PAIR, _LEAST_DEGENERATE = 20, 1000
#: On an infinite range of t, `_data_size` is capped at this multiple of the slope's own size.
_DATA_SIZE_CAP = 1e4


class Pivoter:
    """A factorised basis, with its point and that point's derivative in t."""

    def __init__(
        self, reformulation: Reformulation, pieces: Indices, safeguards: Safeguards
    ) -> None:
        self.system = reformulation.system
        self.safeguards = safeguards
        self._readout = reformulation.readout
        self._splits = reformulation.splits
        self.simplex = SimplexState.on(self.system, pieces)
        self.state["careful"] = safeguards.steps
        self.factorise()

    @property
    def state(self) -> np.void:
        """The record of scalars, such as t, whose fields `state` describes."""
        return self.simplex.state[0]

    @property
    def point(self) -> Array:
        return self.simplex.vectors[POINT]

    @property
    def iterations_per_call(self) -> int:
        """The number of iterations that a compiled call can take in under a second."""
        entries = len(self.system.matrix.values) + int(self.basis.factors.etas.starts.max())
        return 1 + _ENTRIES_PER_CALL // (entries + _ENTRIES_PER_PAIR * len(self.simplex.pieces))

    def copy(self) -> "Pivoter":
        other = copy.copy(self)
        other.simplex, other.basis = copy.deepcopy((self.simplex, self.basis))
        return other

    def factorise(self) -> None:
        """Compute new LU factors of the current basis."""
        deadlines.check()
        safeguards = self.safeguards
        self.basis = FactorisedBasis.of(
            self.system, self.simplex.structural_is_basic, safeguards.threshold, safeguards.updates
        )

    def refine(self, which: int, near_zero: float) -> float:
        """Refine one of the vectors, as `refinement.refine` does, with no edge blocked."""
        self.simplex.edges["pair"] = -1
        return refine(self.system, self.basis, self.simplex, which, near_zero)

    def vertex(self) -> Vertex:
        return self._read(POINT)

    def unbounded_edge(self) -> Vertex:
        """Return the direction of the current jump, as changes in x, z and w."""
        return self._read(JUMP)

    def rate_data(
        self, system: ComplementaritySystem, t: float, stop: float, with_sizes: bool
    ) -> Array:
        """Return the rows of RATE that say how the data move from t toward `stop`, in any basis."""
        rate = np.zeros(self.point.shape)
        sense = np.sign(stop - t)
        rate[RHS], rate[BREAKS : BREAKS + 3] = sense * system.rhs[1], sense * system.breaks[1]
        if with_sizes:
            data_size = _data_size(system.rhs, t, stop)
            rate[RHS_SIZE] = np.abs(system.rhs[1]) + data_size
            rate[BREAK_SIZE] = _data_size(system.breaks[:, ::2], t, stop).max(axis=0)
            # A redundant equation inherits the rounding errors of those that imply it.
            rate[BREAK_SIZE, system.is_free] = data_size.max()
        return rate

    def trace(self, t: float, stop: float) -> Iterator[VertexBatch | None]:
        """Yield the vertices of the program from t toward `stop`, as `follow` does."""
        return self.follow(self.system, t, stop, records=True)

    def follow(
        self, system: ComplementaritySystem, t: float, stop: float, records: bool
    ) -> Iterator[VertexBatch | None]:
        """Move the point, which must be optimal for `system` at t, toward `stop`.

        Yields batches of vertices if it `records`. Yields None at each unbounded jump, so that the
        caller can see whether `unbounded_edge` proves that the solutions end there.
        """
        self._initialise(system, t, stop, records)
        state = self.state
        outcome = RUNNING
        while outcome not in (ARRIVED, UNBOUNDED):
            self._recover(outcome)
            buffer = _empty_buffer(self._readout, records)
            outcome = pivots.run(system, self.basis, self.simplex, buffer, self.iterations_per_call)
            if count := state["recorded"]:
                yield VertexBatch(
                    buffer.t[:count], *np.split(buffer.rows[:count], self._splits, axis=1)
                )
            if outcome == UNBOUNDED:
                yield None
                outcome = self._discard_blocking_rate() if records else outcome

    def _discard_blocking_rate(self) -> int:
        """Go on after an unbounded jump that proved nothing.

        The rate that led to it must have been rounding error, so it is set to zero.
        """
        rate, block = self.simplex.vectors[RATE], self.simplex.edges[RATE]
        rate[BASIC, block["pair"]] = rate[HIGH if block["side"] > 0 else LOW, block["pair"]]
        return RUNNING

    def _read(self, which: int) -> Vertex:
        """Return one of the simplex method's vectors in the variables of the user's program."""
        out = np.empty(self._readout.places.shape[1])
        simplex = self.simplex
        read_solution(
            self.system.structural_in_middle, simplex, simplex.vectors[which], self._readout, out
        )
        return Vertex(self.state["t"], *np.split(out, self._splits))

    def _recover(self, outcome: int) -> None:
        """Act on the outcome of the last compiled call: refactorise, or raise Stalled."""
        deadlines.check()
        state = self.state
        if outcome == INACCURATE:
            raise Stalled(f"rounding errors swamp the solution beyond {state['last_knot']:.6g}")
        max_degenerate = _DEGENERATE_PER_PAIR * len(self.simplex.pieces) + _LEAST_DEGENERATE
        if state["degenerate"] > max_degenerate:
            raise Stalled("the pivots make no progress")
        if outcome == DOUBTFUL:
            state["careful"] = _CAREFUL_STEPS
        if outcome in (DOUBTFUL, NEEDS_FACTORS):
            self.factorise()
            self.refine(RATE, SMALL)
        state["recorded"] = 0

    def _initialise(
        self, system: ComplementaritySystem, t: float, stop: float, records: bool
    ) -> None:
        """Reset the counters, and solve for the point's derivative as t moves toward `stop`."""
        state = self.state
        simplex = self.simplex
        sense = np.sign(stop - t)
        state["t"] = t
        state["last_knot"] = t
        state["stop"] = stop
        state["sense"] = sense
        state["records"] = records
        state["degenerate"] = 0
        state["perturbation"], simplex.perturbations[:] = 0.0, 0.0
        rate = simplex.vectors[RATE]
        rate[:] = self.rate_data(system, t, stop, records)
        rate[BREAK_SIZE, system.is_free & (simplex.pieces != 0)] = 0.0  # These are not redundant.
        set_all_piece_ends(self.point, simplex.pieces, system.is_free, np.inf)
        set_all_piece_ends(rate, simplex.pieces, system.is_free, 0.0)
        if self.basis.updates[0] + 2 > self.basis.updates[1]:
            self.factorise()
        self.refine(RATE, SMALL)


def _empty_buffer(readout: Readout, records: bool) -> VertexBuffer:
    return VertexBuffer(
        readout,
        np.empty(_VERTICES_PER_CALL),
        np.empty((_VERTICES_PER_CALL * records, readout.places.shape[1])),
    )


def _data_size(affine: Array, t: float, stop: float) -> Array:
    """Return the size against which each slope in t is rounded, beyond the slope's own size.

    A slope is often computed as the difference of the data at two values of t, and then has their
    rounding error. Without this allowance, slopes that should cancel would end the path at once.
    """
    base, rate = np.where(affine[1] != 0, np.abs(affine), 0.0)
    if np.isfinite(stop):
        return base / max(abs(stop), abs(t))
    return np.minimum(base / max(abs(t), 1.0), _DATA_SIZE_CAP * rate)
