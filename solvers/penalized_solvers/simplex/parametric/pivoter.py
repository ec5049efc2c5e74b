"""Run the compiled pivots in bounded spells, and factorise between them."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Stalled
from . import pivots
from .basis import Basis
from .pivots import ARRIVED, DOUBTFUL, ENDLESS, GOING, LOST, STALE
from .program import Stretch, Vertex
from .refinement import SMALL, refine
from .staircases import Readout, Reduction, System
from .vertices import Log
from .walk import (
    HIGH,
    JUMP,
    LEVEL_SIZE,
    LEVELS,
    LOW,
    MOVING,
    POINT,
    RATE,
    RHS,
    RHS_SIZE,
    Walk,
    frame_all,
    read,
)


class Care(NamedTuple):
    #: The least share of its column's largest entry that the factors take as a pivot.
    threshold: float
    updates: int
    #: Steps for which no number is taken on trust; all if negative.
    steps: int


QUICK, CAREFUL = Care(0.1, 100, 0), Care(0.9, 8, -1)
#: Steps that are taken with care after one has failed.
_CAREFUL_STEPS = 4
#: A compiled call takes about as many turns as pass over this many entries, so that it returns
#: within a second; and it logs at most this many vertices.
_ENTRIES_PER_CALL, _ENTRIES_PER_PAIR, _LOGGED = 30_000_000, 50, 64
#: Turns for each pair, and in any case, after which t must have moved.
_IDLE_TURNS_EACH, _IDLE_TURNS = 20, 1000
#: On an endless range, a rate is taken to be blurred by at most this many of its own roundings.
_BLUR_CAP = 1e4


class Pivoter:
    """A basis, with its point and its rates."""

    def __init__(self, reduction: Reduction, pieces: Indices, care: Care) -> None:
        self.system, self.care, self._readout = reduction.system, care, reduction.readout
        self._splits = reduction.splits
        self.walk = Walk.on(self.system, pieces)
        self.state["careful"] = care.steps
        self.factorise()

    @property
    def state(self) -> Any:
        return self.walk.state[0]

    @property
    def point(self) -> Array:
        return self.walk.vectors[POINT]

    @property
    def turns(self) -> int:
        entries = len(self.system.matrix.values) + int(self.basis.factors.steps.starts.max())
        return 1 + _ENTRIES_PER_CALL // (entries + _ENTRIES_PER_PAIR * len(self.walk.pieces))

    def copy(self) -> "Pivoter":
        other = copy.copy(self)
        other.walk, other.basis = copy.deepcopy((self.walk, self.basis))
        return other

    def factorise(self) -> None:
        deadlines.check()
        care = self.care
        self.basis = Basis.of(self.system, self.walk.is_inner, care.threshold, care.updates)

    def refine(self, which: int, suspect: float) -> float:
        self.walk.edges["pair"] = -1
        return refine(self.system, self.basis, self.walk, which, suspect)

    def vertex(self) -> Vertex:
        return self._read(POINT)

    def endless_edge(self) -> Vertex:
        return self._read(JUMP)

    def trace(self, t: float, stop: float) -> Iterator[Stretch | None]:
        return self.travel(self.system, t, stop, records=True)

    def travel(
        self, system: System, t: float, stop: float, records: bool
    ) -> Iterator[Stretch | None]:
        """Move the point, which is at t on these levels, toward `stop`.

        Yields its vertices if it `records`; and None while it is on an endless jump.
        """
        self._set_out(system, t, stop, records)
        state, outcome = self.state, GOING
        while outcome not in (ARRIVED, ENDLESS):
            self._prepare(outcome)
            log = _empty_log(self._readout, records)
            outcome = pivots.run(system, self.basis, self.walk, log, self.turns)
            if count := state["recorded"]:
                yield Stretch(log.t[:count], *np.split(log.rows[:count], self._splits, axis=1))
            if outcome == ENDLESS:
                yield None
                outcome = self._waive() if records else outcome

    def _waive(self) -> int:
        """An endless jump proves as much as its pair's speed. If nothing, that speed is noise."""
        rate, block = self.walk.vectors[RATE], self.walk.edges[RATE]
        rate[MOVING, block["pair"]] = rate[HIGH if block["side"] > 0 else LOW, block["pair"]]
        return GOING

    def _read(self, which: int) -> Vertex:
        out, walk = np.empty(self._readout.places.shape[1]), self.walk
        read(self.system.inner_in_middle, walk, walk.vectors[which], self._readout, out)
        return Vertex(self.state["t"], *np.split(out, self._splits))

    def _prepare(self, outcome: int) -> None:
        deadlines.check()
        state = self.state
        if outcome == LOST:
            raise Stalled(f"rounding errors swamp the solution beyond {state['shown']:.6g}")
        if state["idle"] > _IDLE_TURNS_EACH * len(self.walk.pieces) + _IDLE_TURNS:
            raise Stalled("the pivots make no progress")
        if outcome == DOUBTFUL:
            state["careful"] = _CAREFUL_STEPS
        if outcome in (DOUBTFUL, STALE):
            self.factorise()
            self.refine(RATE, SMALL)
        state["recorded"] = 0

    def _set_out(self, system: System, t: float, stop: float, records: bool) -> None:
        state, walk, sense = self.state, self.walk, np.sign(stop - t)
        state["t"], state["shown"], state["stop"], state["sense"] = t, t, stop, sense
        state["records"], state["idle"], state["tilt"], walk.tilts[:] = records, 0, 0.0, 0.0
        rate = walk.vectors[RATE]
        rate[:] = 0.0
        rate[RHS], rate[LEVELS : LEVELS + 3] = sense * system.rhs[1], sense * system.levels[1]
        if records:
            blur = _blur(system.rhs, t, stop)
            rate[RHS_SIZE] = np.abs(system.rhs[1]) + blur
            rate[LEVEL_SIZE] = _blur(system.levels[:, ::2], t, stop).max(axis=0)
            # A redundant equation inherits the blur of those that imply it.
            rate[LEVEL_SIZE, system.closed & (walk.pieces == 0)] = blur.max()
        frame_all(self.point, walk.pieces, system.closed, np.inf)
        frame_all(rate, walk.pieces, system.closed, 0.0)
        if self.basis.updates[0] + 2 > self.basis.updates[1]:
            self.factorise()
        self.refine(RATE, SMALL)


def _empty_log(readout: Readout, records: bool) -> Log:
    return Log(readout, np.empty(_LOGGED), np.empty((_LOGGED * records, readout.places.shape[1])))


def _blur(affine: Array, t: float, stop: float) -> Array:
    """A rate is often the difference of two ends, and then carries their rounding, not its own.

    Without this, rates that are meant to balance would end the path at once.
    """
    base, rate = np.where(affine[1] != 0, np.abs(affine), 0.0)
    if np.isfinite(stop):
        return base / max(abs(stop), abs(t))
    return np.minimum(base / max(abs(t), 1.0), _BLUR_CAP * rate)
