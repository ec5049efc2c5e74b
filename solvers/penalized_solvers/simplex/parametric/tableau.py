"""The last resort: parametric principal pivoting on a dense tableau, with 160 decimal digits.

The pivots are those of `exchange`, and the first basis is found by a shift, as in `start`. The data
are taken as exact, so it can follow a path whose knots lie below the rounding errors of double
precision, as with columns that are dependent to eight digits. Degeneracy is resolved by a random
perturbation that is far too small for any double to show. The work is bounded. `complementarity`
defines the terms.

The method is that of Cottle, Pang and Stone (1992), and `__init__` outlines it.
"""

import copy
from collections.abc import Iterator
from decimal import Context, Decimal, localcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ... import deadlines
from ...common import Array, Indices, Mask, Stalled
from ...tolerances import RANK_TOL, TIE_TOL
from .complementarity import ComplementaritySystem, Reformulation
from .crash import logical_basis
from .program import Vertex, VertexBatch
from .state import BASIC, BREAKS, NONBASIC, POINT, SimplexState, read_solution

#: An array of Decimal objects, and one Decimal where numpy's annotations expect its own scalars.
_Decimals = NDArray[Any]
_Scalar: TypeAlias = Any

_CONTEXT = Context(prec=160)
#: Entries below _ZERO_TOLERANCE count as zero in the tableau. The perturbation is far larger than
#: that, and far smaller than _VERTEX_TOLERANCE, below which an entry of a vertex counts as zero.
_ZERO_TOLERANCE = Decimal("1e-110")
_PERTURBATION = Decimal("1e-85")
_VERTEX_TOLERANCE = Decimal("1e-50")
#: Smaller entries are the rounding errors of zeros, and are dropped so that they cause no fill-in.
_DROP_TOLERANCE = Decimal("1e-140")
#: The most pairs that a tableau may have, and the most operations, which take several seconds.
_MOST_PAIRS, _MOST_WORK = 1500, 6_000_000
#: The operations that a ratio test is charged for each pair.
_WORK_FOR_EACH_PAIR = 40
#: A solution that is this many times the size of the data depends on their last digits.
_LARGEST_GROWTH = 1e13
#: Values and breaks are linear in three parameters: 1, t, and the shift that makes the first basis
#: optimal.
_ONE, _TIME, _SHIFT = range(3)
_DECIMAL_ZERO: _Scalar = Decimal(0)
_INFINITY = Decimal("Infinity")

_decimals = np.frompyfunc(lambda value: Decimal(value) if value else _DECIMAL_ZERO, 1, 1)


class Tableau:
    """Row i gives pair i's basic variable as a linear function of the nonbasic ones and parameters.

    It offers `Tracer` the same methods as a `Pivoter` does.
    """

    def __init__(self, reformulation: Reformulation, t: float) -> None:
        system = reformulation.system
        size = len(reformulation.is_box)
        if size > _MOST_PAIRS:
            raise Stalled("the program is too large for high precision")
        self._reformulation = reformulation
        self._size = size
        self._work = 0
        self._pieces = logical_basis(system)
        self._random = np.random.default_rng(0)
        self._parameters = _decimals(np.array([1.0, t, 0.0]))
        self._breaks = _decimals(np.stack([*system.breaks, np.zeros((3, size))], axis=-1))
        self._is_infinite = np.isinf(system.breaks[0, ::2])
        self._breaks[::2][self._is_infinite] = _DECIMAL_ZERO
        matrix = reformulation.matrix.toarray()
        self._is_redundant = _redundant(matrix, system)
        self._table = _decimals(np.column_stack([-matrix, *system.rhs, np.zeros(size)]))
        self._jump = np.zeros((2, size))
        with localcontext(_CONTEXT):
            self._perturb()
            for pair in range(size):
                deadlines.check()
                self._displace(pair, self._break(pair, 0))

    def copy(self) -> "Tableau":
        other = copy.copy(self)
        other._pieces = self._pieces.copy()
        other._parameters = self._parameters.copy()
        other._table = self._table.copy()
        return other

    def optimise(self) -> Iterator[Vertex]:
        """Make the basis optimal, or yield the unbounded edge that shows there is no optimum."""
        with localcontext(_CONTEXT):
            for side in (-1, 1):
                pairs = self._with_end(side)
                slacks = self._slacks(pairs, side) @ self._parameters
                infeasible, excess = pairs[slacks < 0], -slacks[slacks < 0]
                shifts = side * excess * _decimals(self._random.uniform(1.1, 2, len(infeasible)))
                self._breaks[1 + self._pieces[infeasible] + side, infeasible, _SHIFT] = shifts
        self._parameters[_SHIFT] = Decimal(1)
        for is_unbounded in self._follow(_SHIFT, 0.0):
            if is_unbounded:
                yield self.unbounded_edge()
                raise Stalled("an unbounded edge proves nothing, even in high precision")

    def vertex(self) -> Vertex:
        """Return the current point in double precision, without the perturbation."""
        with localcontext(_CONTEXT):
            breaks = self._breaks @ self._parameters
            basic = self._values @ self._parameters
            breaks = np.where(abs(breaks) > _VERTEX_TOLERANCE, breaks, _DECIMAL_ZERO)
            for target in (0 * basic, *breaks):
                basic = np.where(abs(basic - target) > _VERTEX_TOLERANCE, basic, target)
        nonbasic = breaks[1 + self._pieces, np.arange(self._size)]
        basic = np.where(self._is_redundant, breaks[0], basic)
        vertex = self._read(np.stack([basic, nonbasic]), breaks)
        sides = np.abs(self._reformulation.system.rhs).max(axis=1) @ [1.0, abs(vertex.t)]
        if np.abs(vertex.x).max() > _LARGEST_GROWTH * max(sides, float(abs(breaks).max())):
            raise Stalled("the solution is made of the rounding errors in the data")
        return vertex

    def unbounded_edge(self) -> Vertex:
        return self._read(self._jump, 0.0)

    def trace(self, t: float, stop: float) -> Iterator[VertexBatch | None]:
        """Yield the vertices toward `stop`, and then None if it ends on an unbounded jump."""
        last = self.vertex()
        for is_unbounded in self._follow(_TIME, stop):
            if is_unbounded:
                yield None
                raise Stalled("an unbounded edge proves nothing, even in high precision")
            vertex = self.vertex()
            t = vertex.t if vertex.t == stop or abs(vertex.t - t) > TIE_TOL * abs(t) else t
            if not np.array_equal(np.r_[*vertex], np.r_[*last]):
                yield vertex._replace(t=t).as_batch()
            last = vertex

    @property
    def _values(self) -> _Decimals:
        """The coefficients of each basic variable in the three parameters."""
        return self._table[:, self._size :]

    def _read(self, unknowns: _Decimals, breaks: _Decimals | float) -> Vertex:
        """Translate the basic and nonbasic variables into the program's x, z and w."""
        system, readout = self._reformulation.system, self._reformulation.readout
        simplex = SimplexState.on(system, self._pieces)
        out = np.empty(readout.places.shape[1])
        point = simplex.vectors[POINT]
        point[[BASIC, NONBASIC]], point[BREAKS : BREAKS + 3] = unknowns, breaks
        read_solution(system.structural_in_middle, simplex, point, readout, out)
        exact_t = self._parameters[_TIME]
        t = float(exact_t) if abs(exact_t) > _VERTEX_TOLERANCE else 0.0
        return Vertex(t, *np.split(out, self._reformulation.splits))

    def _perturb(self) -> None:
        """Perturb the breaks at random, in directions that keep feasibility and boundedness."""
        middle = np.where(self._is_infinite[0], -1.0, 1.0)
        signs = np.stack([-np.ones(self._size), middle, np.ones(self._size)])
        draws = signs * self._random.uniform(1, 2, signs.shape)
        draws[:, self._reformulation.system.is_free] = 0.0
        self._breaks[:, :, _ONE] += _decimals(draws) * _PERTURBATION

    def _break(self, pair: int | Indices, offset: int) -> _Decimals:
        """Return a pair's break on the piece that is `offset` pieces after its current one."""
        return self._breaks[1 + self._pieces[pair] + offset, pair]

    def _with_end(self, side: int) -> Indices:
        """Return the pairs whose pieces have an end on this side."""
        is_infinite = np.where(
            self._pieces == 0, self._is_infinite[int(side > 0)], self._pieces == side
        )
        unlimited = self._reformulation.system.is_free & (self._pieces != 0)
        return np.flatnonzero(~(is_infinite | unlimited | self._is_redundant))

    def _slacks(self, pairs: Indices, side: int) -> _Decimals:
        return side * (self._break(pairs, side) - self._values[pairs])

    def _ratio_test(
        self, limit: Decimal, motion: _Decimals, parameter: int | None
    ) -> tuple[Decimal, int, int]:
        """Return the step, the blocking pair and its side, or else (limit, -1, 0).

        If a `parameter` is given, `motion` is its direction, 1 or -1. Otherwise `motion` is the
        edge direction of a jump.
        """
        first_block = limit, -1, 0
        for side in (-1, 1):
            pairs = self._with_end(side)
            slacks = self._slacks(pairs, side)
            speeds = side * motion[pairs] if parameter is None else -motion * slacks[:, parameter]
            nearing = speeds > _ZERO_TOLERANCE
            steps = slacks[nearing] @ self._parameters / speeds[nearing]
            if len(steps) and steps.min() < first_block[0] - _ZERO_TOLERANCE:
                first_block = steps.min(), pairs[nearing][steps.argmin()], side
        self._spend(_WORK_FOR_EACH_PAIR * self._size)
        return first_block

    def _follow(self, parameter: int, stop: float) -> Iterator[bool]:
        """Move a parameter to `stop`. At each vertex, yield whether it is on an unbounded jump."""
        end = Decimal(float(stop))
        sense: _Scalar = 1 if end > self._parameters[parameter] else -1
        while True:
            with localcontext(_CONTEXT):
                current_value = self._parameters[parameter]
                step, pair, side = self._ratio_test(sense * (end - current_value), sense, parameter)
                step = step if step.is_finite() else max(abs(current_value), Decimal(1))
                arrives = pair < 0 and end.is_finite()
                self._parameters[parameter] = end if arrives else current_value + sense * step
            yield False
            if pair < 0:
                return
            with localcontext(_CONTEXT):
                is_unbounded = self._pivot_at(pair, side)
            yield is_unbounded

    def _pivot_at(self, pair: int, side: int) -> bool:
        """Pivot or flip at the end of a pair's piece.

        Return whether the jump is unbounded instead.
        """
        edge = side * self._table[:, pair]
        width = _INFINITY
        if abs(edge[pair]) > _ZERO_TOLERANCE:
            self._exchange({pair: side})
            return False
        if self._pieces[pair] and not self._is_infinite[int(side > 0), pair]:
            flip_change = self._break(pair, 2 * side) - self._break(pair, 0)
            width = side * flip_change @ self._parameters
        step, other, other_side = self._ratio_test(width, edge, None)
        if other >= 0:
            self._exchange({pair: side, other: other_side})
        elif step.is_finite():
            self._displace(pair, flip_change)
            self._pieces[pair] += 2 * side
        else:
            self._jump[BASIC] = np.where(
                (abs(edge) > _ZERO_TOLERANCE) & ~self._is_redundant, edge, _DECIMAL_ZERO
            )
            self._jump[NONBASIC, pair] = side
        return not step.is_finite()

    def _displace(self, pair: int | Indices, change: _Decimals) -> None:
        """Update the basic variables for a change in a pair's nonbasic variable."""
        rows = np.flatnonzero(self._table[:, pair])
        self._values[rows] += np.outer(self._table[rows, pair], change)

    def _exchange(self, sides: dict[int, int]) -> None:
        """Do a principal pivot on one or two pairs, moving each one piece toward its side."""
        pairs = list(sides)
        table = self._table
        for pair, side in sides.items():
            self._values[pair] -= self._break(pair, side)
        for row, column in zip(pairs[::-1], pairs, strict=True):
            self._pivot(row, column)
        table[pairs] = table[pairs[::-1]]
        table[:, pairs] = table[:, pairs[::-1]]
        for pair, side in sides.items():
            self._values[pair] += self._break(pair, 0)
            self._pieces[pair] += side
            if self._reformulation.system.is_free[pair]:
                table[:, pair] = _DECIMAL_ZERO  # This nonbasic variable never moves again.

    def _pivot(self, row: int, column: int) -> None:
        """Do one Gauss-Jordan exchange step."""
        table = self._table
        pivot = self._table[row, column]
        factors = table[:, column].copy()
        table[row, column] = Decimal(-1)
        rows = np.flatnonzero((abs(factors) > _ZERO_TOLERANCE) & (np.arange(self._size) != row))
        columns = np.flatnonzero(abs(table[row]) > _DROP_TOLERANCE)
        self._spend(len(rows) * len(columns))
        solved = table[row, columns] / -pivot
        table[:, column] = _DECIMAL_ZERO
        table[np.ix_(rows, columns)] += np.outer(factors[rows], solved)
        table[row, columns] = solved

    def _spend(self, work: int) -> None:
        """Count some work, and raise if the bound on work or the time limit has been passed."""
        deadlines.check()
        self._work += work
        if self._work > _MOST_WORK:
            raise Stalled("the program is too large for high precision")


def _redundant(matrix: Array, system: ComplementaritySystem) -> Mask:
    """Mark the free variables and equalities that depend on others up to rounding, to leave out."""
    pairs = np.flatnonzero(system.is_free)
    redundant = np.zeros(len(matrix), dtype=bool)
    if len(pairs):
        column_scales = np.abs(matrix[:, pairs]).max(axis=0, initial=RANK_TOL)
        R, order = linalg.qr(matrix[:, pairs] / column_scales, mode="r", pivoting=True)
        rank = (np.abs(R.diagonal()) > RANK_TOL).sum()
        sides = (system.rhs[:, pairs] / column_scales)[:, order]
        combinations = linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
        residuals = np.abs(sides[:, rank:] - sides[:, :rank] @ combinations)
        terms = np.abs(sides).max(axis=1, keepdims=True)
        redundant[pairs[order[rank:]]] = (residuals <= RANK_TOL * terms).all(axis=0)
    return redundant
