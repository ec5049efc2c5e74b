"""The critical region of a basis, in an LP or QP with two parameters t = (t1, t2).

On one basis the KKT conditions are a linear system whose right-hand side is affine in t. So the
basic variables are affine in t, and the basis is optimal on the polygon where each stays within its
piece (Gal and Nedoma 1972, Multiparametric linear programming; Bemporad, Morari, Dua and
Pistikopoulos 2002, The explicit linear quadratic regulator for constrained systems). A variable's
"piece" is the segment of its complementarity curve that the basis chooses (see `complementarity`).
The affine solution is the region's "law", as in an explicit control law.

Along a straight line in the plane there is only one parameter. So the basis at any point is reached
by `Pivoter`, which pivots across each edge on the way, and resolves ties and jumps as in any trace.
The points with an optimum form a convex set, so the line between two of them stays inside it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Stalled
from ...jit.compiling import kernel
from ...polygons import Outline, Point
from .basis import FactorisedBasis
from .complementarity import (
    FROM_LOWER,
    OVER,
    STRUCTURAL,
    TO_UPPER,
    UNDER,
    ComplementaritySystem,
    Readout,
    Reformulation,
    reformulate,
)
from .pivoter import Pivoter, Safeguards
from .program import NoOptimum, Program, proven_no_optimum
from .refinement import ALL, SMALL, refine
from .state import (
    BASIC,
    BREAK_SIZE,
    BREAKS,
    HIGH,
    LOW,
    NONBASIC,
    POINT,
    RATE,
    SimplexState,
    set_all_piece_ends,
    set_time,
)
from .tracer import optimal_pivoter


class LocalLaw(NamedTuple):
    """What holds on one part of the plane: an affine solution, or one ray.

    The vector (x, z, d) has the solution, the multipliers and a direction of descent. If the status
    is "infeasible", z are Farkas multipliers. If "unbounded", d is the ray, and x is feasible.
    Only the nonzero `columns` are kept. `values` has three rows: the value at `point`, and the
    derivatives in t1 and t2.
    """

    status: str
    point: Point
    columns: Indices
    values: Array

    @classmethod
    def of(cls, status: str, point: Point, dense: Array) -> "LocalLaw":
        columns = np.flatnonzero(dense.any(axis=0))
        return cls(status, point, columns, dense[:, columns])


class Probe(NamedTuple):
    """The law at a point, which holds wherever all the `slacks` are nonnegative."""

    law: LocalLaw
    #: A row (c, a, b) for each c + a t1 + b t2. One that degeneracy holds at zero is exactly zero.
    slacks: Array
    #: A hash of the basis or of the ray.
    key: int


class PlaneWalker:
    """One optimal basis of a program with two parameters, which moves from point to point."""

    def __init__(self, program: Program, domain: Outline, safeguards: Safeguards) -> None:
        self._program, self._safeguards = program, safeguards
        self._reformulation = reformulate(program, domain)
        self._pivoter: Pivoter | None = None
        self._point: Point = domain[0]
        #: How the data move with each of the two parameters, which is the same in every basis.
        self._rate_data: Array | None = None

    def forget(self) -> None:
        """Drop the basis, so that the next point is solved from the beginning."""
        self._pivoter = None

    def probe(self, point: Point) -> Probe:
        """Pivot to a point, and return what holds around it. Raises Stalled if that is undecided.

        An "unbounded" law has only its ray. It does not show that the program is feasible.
        """
        try:
            pivoter = self._moved_to(point)
        except NoOptimum as no_optimum:
            return self._ray(no_optimum, point)
        self._pivoter, self._point = pivoter, point
        if self._rate_data is None:
            axes = (self._line(point, direction) for direction in [(1.0, 0.0), (0.0, 1.0)])
            self._rate_data = np.array([pivoter.rate_data(axis, 0.0, 1.0, True) for axis in axes])
        law, slacks = self._solve(pivoter)
        slacks[:, 0] -= slacks[:, 1:] @ point
        key = hash(pivoter.simplex.pieces.tobytes())
        return Probe(LocalLaw.of("optimal", point, law), slacks, key)

    def _moved_to(self, target: Point) -> Pivoter:
        """Return a pivoter that is optimal at the target, or raise NoOptimum with a ray there."""
        if (pivoter := self._pivoter) is None:
            return optimal_pivoter(self._fixed(target), self._at(target), 0.0, self._safeguards)
        start = self._point
        pieces = pivoter.simplex.pieces.copy()
        line = self._line(start, (target[0] - start[0], target[1] - start[1]))
        for _ in pivoter.follow(line, 0.0, 1.0, records=False):
            # The pivots stopped in the middle of a jump, so the basis is put back as it was.
            self._pivoter = Pivoter(self._at(start), pieces, self._safeguards)
            self._solve(self._pivoter)
            proof = proven_no_optimum(self._fixed(target), 0.0, 0.0, pivoter.unbounded_edge())
            raise proof or Stalled("an unbounded edge proves nothing")
        return pivoter

    def _solve(self, pivoter: Pivoter) -> tuple[Array, Array]:
        """Return (x, z) and the slacks at the current point, each with its two derivatives."""
        assert self._rate_data is not None
        system = self._line(self._point, (0.0, 0.0))
        simplex = pivoter.simplex
        law = np.empty((3, self._reformulation.splits[1]))
        slacks = np.empty((2 * len(simplex.pieces), 3))
        readout = self._reformulation.readout
        _solve_law(system, pivoter.basis, simplex, self._rate_data, readout, law, slacks)
        return law, slacks

    def _line(self, start: Point, direction: Point) -> ComplementaritySystem:
        """Return the system with one parameter, along a line in the plane."""
        system = self._reformulation.system
        weights = np.array([start, direction])
        breaks = (weights @ system.breaks[1:].reshape(2, -1)).reshape(2, 3, -1)
        rhs = weights @ system.rhs[1:]
        breaks[0] += system.breaks[0]
        rhs[0] += system.rhs[0]
        return system._replace(breaks=breaks, rhs=rhs)

    def _at(self, point: Point) -> Reformulation:
        return dataclasses.replace(self._reformulation, system=self._line(point, (0.0, 0.0)))

    def _fixed(self, point: Point) -> Program:
        """Return the program at one point."""
        program = self._program
        c = program.c + np.dot(point, program.dc)
        b = program.b + np.dot(point, program.db)
        return dataclasses.replace(program, c=c, dc=0 * c, b=b, db=0 * b)

    def _ray(self, no_optimum: NoOptimum, point: Point) -> Probe:
        """Return a ray's law, which holds where b'z, or c'd, is negative."""
        program = self._program
        _, d, z, _ = no_optimum.ray
        dense = np.zeros((3, 2 * len(d) + len(z)))
        dense[0, len(d) :] = np.append(z, d)
        margin = -(program.limits @ z + program.costs @ d)
        law = LocalLaw.of(no_optimum.status, point, dense)
        return Probe(law, margin[None], hash(dense.tobytes()))


@kernel
def _solve_law(
    system: ComplementaritySystem,
    basis: FactorisedBasis,
    simplex: SimplexState,
    rate_data: Array,
    readout: Readout,
    law: Array,
    slacks: Array,
) -> None:
    """Solve for the point and its derivative in each parameter, with exact zeros.

    Each gives a row of `law`, and a column of `slacks`: the distances of the basic variables from
    the lower and the upper ends of their pieces.
    """
    pieces = simplex.pieces
    for k in range(3):
        which = RATE if k else POINT
        vector = simplex.vectors[which]
        if k:
            for row in range(len(vector)):
                for i in range(len(pieces)):
                    vector[row, i] = rate_data[k - 1, row, i]
            for i in range(len(pieces)):
                if system.is_free[i] and pieces[i] != 0:  # This equation is not redundant.
                    vector[BREAK_SIZE, i] = 0.0
            set_all_piece_ends(vector, pieces, system.is_free, 0.0)
        else:
            set_time(system, pieces, vector, 0.0)
        for edge in range(len(simplex.edges)):
            simplex.edges[edge]["pair"] = -1
        refine(system, basis, simplex, which, SMALL if k else ALL)
        _read_linearly(simplex, vector, readout, law[k])
        for i in range(len(pieces)):
            slacks[2 * i, k] = vector[BASIC, i] - vector[LOW, i]
            slacks[2 * i + 1, k] = vector[HIGH, i] - vector[BASIC, i]


@kernel
def _read_linearly(simplex: SimplexState, vector: Array, readout: Readout, out: Array) -> None:
    """Write x and z to `out`, as `read_solution` does.

    Here the pieces say which quantities are zero, and not their signs, so a derivative can be read.
    """
    table = simplex.scratch
    for i in range(vector.shape[1]):
        basic = vector[BASIC, i]
        nonbasic = vector[NONBASIC, i]
        piece = simplex.pieces[i]
        middle_variable = basic if piece == 0 else nonbasic
        table[STRUCTURAL, i] = basic if simplex.structural_is_basic[i] else nonbasic
        table[FROM_LOWER, i] = middle_variable - vector[BREAKS, i]
        table[TO_UPPER, i] = vector[BREAKS + 2, i] - middle_variable
        table[UNDER, i] = vector[BREAKS + 1, i] - basic if piece < 0 else 0.0
        table[OVER, i] = basic - vector[BREAKS + 1, i] if piece > 0 else 0.0
    flat = table.reshape(table.size)
    places, factors = readout
    for q in range(len(out)):
        out[q] = factors[0, q] * flat[places[0, q]] + factors[1, q] * flat[places[1, q]]
