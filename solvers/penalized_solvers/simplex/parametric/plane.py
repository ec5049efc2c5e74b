"""The critical region of a basis, in an LP or QP with two parameters t = (t1, t2).

On one basis the KKT conditions are a linear system whose right-hand side is affine in t. So the
basic variables are affine in t, and the basis is optimal on the polygon where each stays within its
piece (Gal and Nedoma 1972, Multiparametric linear programming; Bemporad, Morari, Dua and
Pistikopoulos 2002, The explicit linear quadratic regulator for constrained systems).

Along a straight line in the plane there is only one parameter. So the basis at any point is reached
by `Pivoter`, which pivots across each edge on the way, and resolves ties and jumps as in any trace.
The points with an optimum form a convex set, so the line between two of them stays inside it.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...polygons import Outline, Point
from .complementarity import ComplementaritySystem, Readout, Reformulation, reformulate
from .pivoter import Pivoter, Safeguards
from .program import NoOptimum, Program, proven_no_optimum
from .refinement import ALL
from .state import BASIC, BREAKS, HIGH, LOW, NONBASIC, POINT, set_time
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
    """The law at a point, and the half-planes in which it holds, the nearest first."""

    law: LocalLaw
    half_planes: Array
    #: A hash of the basis or of the ray.
    key: int


class PlaneWalker:
    """One optimal basis of a program with two parameters, which moves from point to point."""

    def __init__(self, program: Program, domain: Outline, safeguards: Safeguards) -> None:
        self._program, self._safeguards = program, safeguards
        self._reformulation = reformulate(program, domain)
        _, first_slack = self._reformulation.splits
        self._readout = Readout._make(
            part[:, :first_slack].copy() for part in self._reformulation.readout
        )
        self._pivoter: Pivoter | None = None
        self._point: Point = domain[0]
        #: How the data move with each of the two parameters, which is the same in every basis.
        self._rate_data: list[Array] = []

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
        if not self._rate_data:
            axes = (self._line(point, direction) for direction in [(1.0, 0.0), (0.0, 1.0)])
            self._rate_data = [pivoter.rate_data(axis, 0.0, 1.0, with_sizes=True) for axis in axes]
        vectors = np.empty((3, *pivoter.point.shape))
        vectors[0] = self._solve_point(pivoter)
        for k, data in enumerate(self._rate_data, 1):
            vectors[k] = pivoter.solve_rate(data)
        basic, pieces = vectors[:, BASIC], pivoter.simplex.pieces
        slacks = np.concatenate([basic - vectors[:, LOW], vectors[:, HIGH] - basic], axis=1)
        law = LocalLaw.of("optimal", point, self._read(vectors, pivoter))
        return Probe(law, _half_planes(slacks, point), hash(pieces.tobytes()))

    def _moved_to(self, target: Point) -> Pivoter:
        """Return a pivoter that is optimal at the target, or raise NoOptimum with a ray there."""
        if (pivoter := self._pivoter) is None:
            return optimal_pivoter(self._fixed(target), self._at(target), 0.0, self._safeguards)
        start, pieces = self._point, pivoter.simplex.pieces.copy()
        line = self._line(start, (target[0] - start[0], target[1] - start[1]))
        for batch in pivoter.follow(line, 0.0, 1.0, records=True):
            if batch is None and (
                proof := proven_no_optimum(self._fixed(target), 0.0, 0.0, pivoter.unbounded_edge())
            ):
                # The pivots stopped in the middle of a jump, so the basis is put back as it was.
                self._pivoter = Pivoter(self._at(start), pieces, self._safeguards)
                self._solve_point(self._pivoter)
                raise proof
        return pivoter

    def _solve_point(self, pivoter: Pivoter) -> Array:
        """Solve for the basic variables at the current point, with exact zeros."""
        set_time(self._line(self._point, (0.0, 0.0)), pivoter.simplex.pieces, pivoter.point, 0.0)
        pivoter.refine(POINT, ALL)
        return pivoter.point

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
        c, b = program.c + np.dot(point, program.dc), program.b + np.dot(point, program.db)
        return dataclasses.replace(program, c=c, dc=0 * c, b=b, db=0 * b)

    def _read(self, vectors: Array, pivoter: Pivoter) -> Array:
        """Return x and z for each vector.

        This is `read_solution`, except that the pieces say which quantities are zero, and not their
        signs. So it is linear, and applies to derivatives too.
        """
        simplex, (places, factors) = pivoter.simplex, self._readout
        basic, nonbasic, pieces = vectors[:, BASIC], vectors[:, NONBASIC], simplex.pieces
        middle = np.where(pieces == 0, basic, nonbasic)
        beyond_break = basic - vectors[:, BREAKS + 1]
        quantities = [
            np.where(simplex.structural_is_basic, basic, nonbasic),
            middle - vectors[:, BREAKS],
            vectors[:, BREAKS + 2] - middle,
            -beyond_break * (pieces < 0),
            beyond_break * (pieces > 0),
        ]
        terms = np.concatenate(quantities, axis=1).take(places, axis=1) * factors
        return terms[:, 0] + terms[:, 1]

    def _ray(self, no_optimum: NoOptimum, point: Point) -> Probe:
        """Return a ray's law, which holds where b'z, or c'd, is negative."""
        program, (_, d, z, _) = self._program, no_optimum.ray
        dense = np.zeros((3, 2 * len(d) + len(z)))
        dense[0, len(d) :] = np.append(z, d)
        margin = -(program.limits @ z + program.costs @ d)
        margin[0] += margin[1:] @ point
        law = LocalLaw.of(no_optimum.status, point, dense)
        return Probe(law, _half_planes(margin[:, None], point), hash(dense.tobytes()))


def _half_planes(slacks: Array, point: Point) -> Array:
    """Return the half-planes in which these slacks are nonnegative, the nearest first.

    `slacks` has their values at the point and their two derivatives. Those that are infinite or
    constant bound nothing. The latter include the slacks that degeneracy holds at zero.
    """
    norms = np.hypot(slacks[1], slacks[2])
    bounding = ((norms > 0) & (slacks[0] < np.inf)).nonzero()[0]
    lines = (slacks[:, bounding] / norms[bounding]).T
    lines = lines[lines[:, 0].argsort()]
    lines[:, 0] -= lines[:, 1:] @ point
    return lines
