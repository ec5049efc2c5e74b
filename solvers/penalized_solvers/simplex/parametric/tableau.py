"""The last resort: the same pivots on a dense tableau of decimals, with a bound on the work.

It takes the data as exact, so it can follow a path whose knots lie below the rounding of its own
equations, as with columns that are dependent to eight digits. Ties are broken by widening the
staircases by far less than any double can show.
"""

import copy
from collections.abc import Iterator
from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled
from ...tolerances import RANK, TIE
from .crash import resting_pieces
from .program import Stretch, Vertex
from .staircases import Reduction, System
from .walk import FIXED, LEVELS, MOVING, POINT, Walk, read

_Decimals = NDArray[Any]

_CONTEXT = Context(prec=160)
#: What counts as zero in the tableau; the widening; and what counts as zero in a vertex.
_ZERO, _WIDENING, _UNSEEN = Decimal("1e-110"), Decimal("1e-85"), Decimal("1e-50")
#: What rounding leaves of a zero, which would fill the tableau.
_DUST = Decimal("1e-140")
#: Pairs that a tableau may have, and operations that it may take: several seconds of them.
_MOST_PAIRS, _MOST_WORK = 1500, 6_000_000
_WORK_FOR_EACH_PAIR = 40
#: A solution this many times the size of the data rests on their last digits.
_BLOWN_UP = 1e13
#: Values and levels are linear in these: 1, t, and the shift that makes a first basis optimal.
_ONE, _TIME, _SHIFT = range(3)
_NONE: Any = Decimal(0)
_ENDLESS = Decimal("Infinity")

_decimals = np.frompyfunc(lambda value: Decimal(value) if value else _NONE, 1, 1)


class Tableau:
    """Row i says how pair i's moving unknown changes with each fixed one, and with the drivers."""

    def __init__(self, reduction: Reduction, t: float) -> None:
        system, size = reduction.system, len(reduction.is_box)
        if size > _MOST_PAIRS:
            raise Stalled("the program is too large for high precision")
        self._reduction, self._size, self._work = reduction, size, 0
        self._pieces, self._random = resting_pieces(system), np.random.default_rng(0)
        self._drivers = _decimals(np.array([1.0, t, 0.0]))
        self._levels = _decimals(np.stack([*system.levels, np.zeros((3, size))], axis=-1))
        self._endless = np.isinf(system.levels[0, ::2])
        self._levels[::2][self._endless] = _NONE
        matrix = reduction.matrix.toarray()
        self._frozen = _redundant(matrix, system)
        self._table = _decimals(np.column_stack([-matrix, *system.rhs, np.zeros(size)]))
        self._jump = np.zeros((2, size))
        with localcontext(_CONTEXT):
            self._widen()
            for pair in range(size):
                self._displace(pair, self._level(pair, 0))

    def copy(self) -> "Tableau":
        other = copy.copy(self)
        other._pieces, other._drivers = self._pieces.copy(), self._drivers.copy()
        other._table = self._table.copy()
        return other

    def optimise(self) -> Iterator[Vertex]:
        """Yields the endless edge that it meets, if there is no optimum."""
        with localcontext(_CONTEXT):
            for side in (-1, 1):
                pairs = self._with_end(side)
                gaps = self._gaps(pairs, side) @ self._drivers
                broken, excess = pairs[gaps < 0], -gaps[gaps < 0]
                shifts = side * excess * _decimals(self._random.uniform(1.1, 2, len(broken)))
                self._levels[1 + self._pieces[broken] + side, broken, _SHIFT] = shifts
        self._drivers[_SHIFT] = Decimal(1)
        for is_endless in self._drive(_SHIFT, 0.0):
            if is_endless:
                yield self.endless_edge()
                raise Stalled("an endless edge proves nothing, even in high precision")

    def vertex(self) -> Vertex:
        with localcontext(_CONTEXT):
            levels, moving = self._levels @ self._drivers, self._values @ self._drivers
            levels = np.where(abs(levels) > _UNSEEN, levels, _NONE)
            for target in (0 * moving, *levels):
                moving = np.where(abs(moving - target) > _UNSEEN, moving, target)
        fixed = levels[1 + self._pieces, np.arange(self._size)]
        moving = np.where(self._frozen, levels[0], moving)
        vertex = self._read(np.stack([moving, fixed]), levels)
        sides = np.abs(self._reduction.system.rhs).max(axis=1) @ [1.0, abs(vertex.t)]
        if np.abs(vertex.x).max() > _BLOWN_UP * max(sides, float(abs(levels).max())):
            raise Stalled("the solution is made of the rounding errors in the data")
        return vertex

    def endless_edge(self) -> Vertex:
        return self._read(self._jump, 0.0)

    def trace(self, t: float, stop: float) -> Iterator[Stretch | None]:
        """The vertices toward `stop`; and then None if it is left on an endless jump."""
        last = self.vertex()
        for is_endless in self._drive(_TIME, stop):
            if is_endless:
                yield None
                raise Stalled("an endless edge proves nothing, even in high precision")
            vertex = self.vertex()
            t = vertex.t if vertex.t == stop or abs(vertex.t - t) > TIE * abs(t) else t
            if not np.array_equal(np.r_[*vertex], np.r_[*last]):
                yield vertex._replace(t=t).alone()
            last = vertex

    @property
    def _values(self) -> _Decimals:
        return self._table[:, self._size :]

    def _read(self, unknowns: Any, levels: Any) -> Vertex:
        system, readout = self._reduction.system, self._reduction.readout
        walk, out = Walk.on(system, self._pieces), np.empty(readout.places.shape[1])
        point = walk.vectors[POINT]
        point[[MOVING, FIXED]], point[LEVELS : LEVELS + 3] = unknowns, levels
        read(system.inner_in_middle, walk, point, readout, out)
        t = float(self._drivers[_TIME]) * (abs(self._drivers[_TIME]) > _UNSEEN) + 0.0
        return Vertex(t, *np.split(out, self._reduction.splits))

    def _widen(self) -> None:
        """In the direction that keeps a program feasible and bounded."""
        middle = np.where(self._endless[0], -1.0, 1.0)
        signs = np.stack([-np.ones(self._size), middle, np.ones(self._size)])
        draws = signs * self._random.uniform(1, 2, signs.shape) * ~self._reduction.system.closed
        self._levels[:, :, _ONE] += _decimals(draws) * _WIDENING

    def _level(self, pair: Any, ahead: int) -> _Decimals:
        return self._levels[1 + self._pieces[pair] + ahead, pair]

    def _with_end(self, side: int) -> Indices:
        """The pairs whose pieces end on this side."""
        endless = np.where(self._pieces == 0, self._endless[int(side > 0)], self._pieces == side)
        is_free = self._reduction.system.closed & (self._pieces != 0)
        return np.flatnonzero(~(endless | is_free | self._frozen))

    def _gaps(self, pairs: Indices, side: int) -> _Decimals:
        return side * (self._level(pairs, side) - self._values[pairs])

    def _first_block(self, limit: Decimal, motion: _Decimals, driver: int | None) -> tuple:
        """The step, pair and side. `motion` is the sense of a driver, or else a jump's edge."""
        found = limit, -1, 0
        for side in (-1, 1):
            pairs = self._with_end(side)
            gaps = self._gaps(pairs, side)
            speeds = side * motion[pairs] if driver is None else -motion * gaps[:, driver]
            nearing = speeds > _ZERO
            steps = gaps[nearing] @ self._drivers / speeds[nearing]
            if len(steps) and steps.min() < found[0] - _ZERO:
                found = steps.min(), pairs[nearing][steps.argmin()], side
        self._spend(_WORK_FOR_EACH_PAIR * self._size)
        return found

    def _drive(self, driver: int, stop: float) -> Iterator[bool]:
        """Pauses at each vertex, to say whether it is on an endless jump."""
        end = Decimal(float(stop))
        sense: Any = 1 if end > self._drivers[driver] else -1
        while True:
            with localcontext(_CONTEXT):
                here = self._drivers[driver]
                step, pair, side = self._first_block(sense * (end - here), sense, driver)
                step = step if step.is_finite() else max(abs(here), Decimal(1))
                arrives = pair < 0 and end.is_finite()
                self._drivers[driver] = end if arrives else here + sense * step
            yield False
            if pair < 0:
                return
            with localcontext(_CONTEXT):
                is_endless = self._turn(pair, side)
            yield is_endless

    def _turn(self, pair: int, side: int) -> bool:
        edge, width = side * self._table[:, pair], _ENDLESS
        if abs(edge[pair]) > _ZERO:
            self._exchange({pair: side})
            return False
        if self._pieces[pair] and not self._endless[int(side > 0), pair]:
            across = self._level(pair, 2 * side) - self._level(pair, 0)
            width = side * across @ self._drivers
        step, other, other_side = self._first_block(width, edge, None)
        if other >= 0:
            self._exchange({pair: side, other: other_side})
        elif step.is_finite():
            self._displace(pair, across)
            self._pieces[pair] += 2 * side
        else:
            self._jump[MOVING] = np.where((abs(edge) > _ZERO) & ~self._frozen, edge, _NONE)
            self._jump[FIXED, pair] = side
        return not step.is_finite()

    def _displace(self, pair: Any, change: _Decimals) -> None:
        rows = np.flatnonzero(self._table[:, pair])
        self._values[rows] += np.outer(self._table[rows, pair], change)

    def _exchange(self, sides: dict[int, int]) -> None:
        """Swap the unknowns of one pair, or of two."""
        pairs, table = list(sides), self._table
        for pair, side in sides.items():
            self._values[pair] -= self._level(pair, side)
        for row, column in zip(pairs[::-1], pairs, strict=True):
            self._pivot(row, column)
        table[pairs] = table[pairs[::-1]]
        table[:, pairs] = table[:, pairs[::-1]]
        for pair, side in sides.items():
            self._values[pair] += self._level(pair, 0)
            self._pieces[pair] += side
            if self._reduction.system.closed[pair]:
                table[:, pair] = _NONE  # it is never driven again

    def _pivot(self, row: int, column: int) -> None:
        table, pivot = self._table, self._table[row, column]
        factors, table[row, column] = table[:, column].copy(), Decimal(-1)
        rows = np.flatnonzero((abs(factors) > _ZERO) & (np.arange(self._size) != row))
        columns = np.flatnonzero(abs(table[row]) > _DUST)
        self._spend(len(rows) * len(columns))
        solved, table[:, column] = table[row, columns] / -pivot, _NONE
        table[np.ix_(rows, columns)] += np.outer(factors[rows], solved)
        table[row, columns] = solved

    def _spend(self, work: int) -> None:
        deadlines.check()
        self._work += work
        if self._work > _MOST_WORK:
            raise Stalled("the program is too large for high precision")


def _redundant(matrix: Array, system: System) -> Mask:
    """Free variables and equalities that repeat others, up to rounding. They are left out."""
    pairs, redundant = np.flatnonzero(system.closed), np.zeros(len(matrix), dtype=bool)
    if len(pairs):
        sizes = np.abs(matrix[:, pairs]).max(axis=0, initial=RANK)
        R, order = linalg.qr(matrix[:, pairs] / sizes, mode="r", pivoting=True)
        rank, sides = (np.abs(R.diagonal()) > RANK).sum(), (system.rhs[:, pairs] / sizes)[:, order]
        mixes = linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
        misses = np.abs(sides[:, rank:] - sides[:, :rank] @ mixes)
        terms = np.abs(sides).max(axis=1, keepdims=True)
        redundant[pairs[order[rank:]]] = (misses <= RANK * terms).all(axis=0)
    return redundant
