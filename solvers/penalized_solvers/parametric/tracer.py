"""Complementary pivoting (Lemke's method) with the parameter as the driving variable.

While the parameter is basic, one complementary pair is out of the basis. One of the two enters,
another unknown falls to zero, and its complement enters next. Convexity keeps the parameter
monotone. An edge on which it stands still is a jump; an endless such edge proves that the
program is infeasible or unbounded beyond. Ties are broken by a symbolic random perturbation of
the right-hand side (the lexicographic rule), so no basis repeats and the data stay untouched.
"""

import copy
from collections.abc import Iterator
from decimal import localcontext
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, Stalled
from ..tolerances import RANK, TIE
from .basis import Basis, Combination, Numbers, SparseBasis
from .precise import CONTEXT, PreciseBasis
from .program import CONSTANT, COVER, PARAMETER, TILT, Boundary, Program, Vertex
from .start import first_basis


class _Edge(NamedTuple):
    """The basic unknowns as one more unknown enters. Entries within their noise are exact zeros."""

    values: Numbers
    falls: Numbers  # how fast each value falls
    noise: Numbers
    fall_noise: Numbers
    tilts: Numbers
    coordinates: Numbers  # `falls` before it was cleaned


class Tracer:
    """Holds an optimal basis at `t`, and moves it.

    `activity` is a guess at the tight constraints (positive entries), which turns the start into
    a crossover from another solver's answer. `precise` trades speed for 130 digits.
    """

    def __init__(
        self, program: Program, t: float, activity: Array | None = None, precise: bool = False
    ) -> None:
        self.program, self.t = program, t
        self._random = np.random.default_rng(0)
        members = first_basis(program, activity)
        self._basis: Basis = (
            PreciseBasis(program, members)
            if precise
            else SparseBasis(program, members, self._random)
        )
        self._parameter, self._constant, self._cover, self._tilt = (
            2 * program.size + offset for offset in (PARAMETER, CONSTANT, COVER, TILT)
        )
        self._check_dropped_equations(self._rhs())
        self._become_optimal()

    def copy(self) -> "Tracer":
        """A tracer at the same vertex, to go the other way."""
        other = copy.copy(self)
        other._basis = self._basis.copy()
        return other

    def vertex(self) -> Vertex:
        """The optimum at the current t."""
        (values,), (noise,) = self._basis.express([self._rhs()])
        return self._unpack(self.t, np.where(abs(values) > noise, values, 0))

    def move_to(self, stop: float) -> Iterator[Vertex]:
        """The vertices from here to `stop`; raises Boundary if the solutions end before.

        If `stop` is infinite, the last vertex is some point of the final ray.
        """
        yield self.vertex()
        if stop != self.t:
            self._check_dropped_equations({self._parameter: 1.0})
            for t, values in self._drive(self._parameter, self.t, stop, {self._constant: 1.0}):
                self.t = t
                yield self._unpack(t, values)

    def _rhs(self) -> Combination:
        return {self._constant: 1.0, self._parameter: -self.t}

    def _check_dropped_equations(self, rhs: Combination) -> None:
        """Redundant equalities and pinned variables leave residuals that must be zero."""
        program, members = self.program, self._basis.members
        dropped = (members >= program.size) & ~program.bounded[members]
        if dropped.any():
            values, noise = (part[0].astype(float) for part in self._basis.express([rhs]))
            broken = members[dropped & (np.abs(values) > noise + RANK * np.abs(values).max())]
            if len(broken):
                pinned = broken.max() < program.size + len(program.c)
                raise Boundary("unbounded" if pinned else "infeasible", self.t, None)

    def _become_optimal(self) -> None:
        """Shift the right-hand side until this basis is optimal, then pivot the shift away."""
        (values,), (noise,) = self._basis.express([self._rhs()])
        broken = self.program.bounded[self._basis.members] & (values < -noise)
        if broken.any():
            shift = np.where(broken, values.astype(float), 0.0)
            self._basis.define(self._cover, shift * self._random.uniform(1.1, 2, len(shift)))
            for _ in self._drive(self._cover, 1.0, 0.0, self._rhs()):
                pass

    def _drive(
        self, driver: int, start: float, stop: float, rhs: Combination
    ) -> Iterator[tuple[float, Numbers]]:
        """Move one extra unknown from `start` to `stop`, yielding it and the basic values."""
        basis, size = self._basis, self.program.size
        sense = 1 if stop > start else -1
        bounded = self.program.bounded
        basis.define(self._tilt, bounded[basis.members] * self._random.uniform(1, 2, size))
        edge = self._edge({**rhs, driver: -start}, {driver: sense})
        entering, place, t, idle = driver, -1, start, 0
        while idle < 20 * size + 100:
            position, reach = self._ratio_test(edge)
            level, speed, doubt = self._driver_state(edge, place, start, sense)
            if speed > 0 and self._arrives(level, speed, doubt, stop, sense, reach):
                if place >= 0:
                    basis.exchange(place, entering, edge.coordinates)
                end = stop if np.isfinite(stop) else t + sense * max(abs(t), 1.0)
                yield end, self._edge({**rhs, driver: -end}, {self._tilt: 1.0}).values
                return
            if position < 0:
                raise self._boundary(edge, entering, driver, sense)
            moved, leaving = edge.values[position] > 0, int(basis.members[position])
            basis.exchange(position, entering, edge.coordinates * (sense if place < 0 else 1))
            place = position if place < 0 else place
            entering = (leaving + size) % (2 * size)
            edge = self._edge(rhs, {entering: 1.0})
            idle += 1
            if moved:
                reached = float(edge.values[place])
                if speed > 0 and sense * (reached - t) > TIE * abs(t):
                    t, idle = reached, 0
                yield t, edge.values
        raise Stalled("the pivots make no progress")

    def _edge(self, rhs: Combination, entering: Combination) -> _Edge:
        (values, falls, tilts), noise = self._basis.express([rhs, entering, {self._tilt: 1.0}])
        cleaned = np.where(abs(values) > noise[0], values, self._basis.number(0))
        if (cleaned[self.program.bounded[self._basis.members]] < 0).any():
            raise Stalled("rounding errors have made the basis infeasible")
        clear_falls = np.where(abs(falls) > noise[1], falls, self._basis.number(0))
        return _Edge(cleaned, clear_falls, noise[0], noise[1], tilts, falls)

    def _ratio_test(self, edge: _Edge) -> tuple[int, Any]:
        """The position of the first unknown to reach zero (or -1), and the longest safe step."""
        falling = np.flatnonzero(self.program.bounded[self._basis.members] & (edge.falls > 0))
        if len(falling) == 0:
            return -1, self._basis.number(np.inf)
        values, falls = edge.values[falling], edge.falls[falling]
        with localcontext(CONTEXT):
            steps = values / falls
            doubt = edge.noise[falling] + steps * edge.fall_noise[falling]
            reach = (steps + doubt / falls / 2).min()
            tied = falling[steps <= reach]
            return int(tied[np.argmin(edge.tilts[tied] / edge.falls[tied])]), reach

    def _driver_state(self, edge: _Edge, place: int, start: float, sense: int) -> tuple[Any, ...]:
        """The driver's value, its speed toward the stop, and the noise of its value."""
        if place < 0:
            return self._basis.number(start), 1, 0
        with localcontext(CONTEXT):
            speed = -sense * edge.falls[place]
        if speed < 0:
            raise Stalled("rounding errors have turned the path back")
        return edge.values[place], speed, edge.noise[place]

    def _arrives(
        self, level: Any, speed: Any, doubt: Any, stop: float, sense: int, reach: Any
    ) -> bool:
        with localcontext(CONTEXT):
            return bool((sense * (self._basis.number(stop) - level) - doubt) / speed <= reach)

    def _boundary(self, edge: _Edge, entering: int, driver: int, sense: int) -> Exception:
        """Read an endless edge as Farkas's proof of infeasibility, or as a descent ray."""
        program = self.program
        ray = self._unpack(0.0, -edge.falls, entering)
        if driver == self._parameter:
            b, c = sense * program.db, sense * program.dc
        else:
            b, c = program.b + self.t * program.db, program.c + self.t * program.dc
        if b @ ray.z < -RANK * (np.abs(b) @ np.abs(ray.z)):
            return Boundary("infeasible", self.t, ray)
        if c @ ray.x < -RANK * (np.abs(c) @ np.abs(ray.x)):
            return Boundary("unbounded", self.t, ray)
        return Stalled("an endless edge proves nothing in this precision")

    def _unpack(self, t: float, values: Numbers, entering: int | None = None) -> Vertex:
        program = self.program
        n, size = len(program.c), program.size
        unknowns = np.zeros(2 * size + 4)
        unknowns[self._basis.members] = values.astype(float)
        if entering is not None:
            unknowns[entering] = 1.0
        unknowns[size + n : size + n + program.equalities] = 0.0
        return Vertex(t, unknowns[:n], unknowns[n:size], unknowns[size + n : 2 * size])
