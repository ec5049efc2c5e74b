"""From any nonsingular basis to an optimal one, at a fixed t."""

from collections.abc import Iterator

import numpy as np

from ... import deadlines
from ...common import Array, Mask, Stalled
from ...tolerances import CERTIFICATE
from .pivoter import Pivoter
from .pivots import ARRIVED, DOUBTFUL, ENDLESS, GOING
from .program import Vertex
from .refinement import ACCEPTED, ALL, NONE, ROUNDING, measure
from .simplex import mend
from .vertices import clip
from .walk import HIGH, LEVELS, LOW, MOVING, POINT, RHS, frame_all, set_time

#: Times that the levels are shifted and brought back: in all, and before it is done with care.
_SHIFTS, _QUICK_SHIFTS = 12, 2
#: The last of a shift is rounding, and is left to the next one, which has that size.
_SHIFT_LEFT = 1e-8
#: Against the typical size of its half, what the simplex method lets a pair overstep, and the room
#: that it gives a pair which has none. One that is off its piece gets a share of its excess.
_OVERSTEP, _PERTURBATION, _REBOUND = 1e-9, 1e-6, 0.1
#: The simplex method gives up after this many pivots for each pair; Devex's weights start anew.
_PIVOTS_EACH, _LARGEST_WEIGHT = 20, 1e8


class Start:
    def __init__(self, pivoter: Pivoter, t: float) -> None:
        self._pivoter, self._t, self._random = pivoter, t, np.random.default_rng(0)
        self._pieces, self._point = pivoter.walk.pieces, pivoter.point
        set_time(pivoter.system, self._pieces, self._point, t)
        levels, rhs = np.zeros_like(pivoter.system.levels), np.zeros_like(pivoter.system.rhs)
        levels[0], rhs[0] = self._point[LEVELS : LEVELS + 3], self._point[RHS]
        closed = levels[0, 0] == levels[0, 2]
        self._still = pivoter.system._replace(levels=levels, rhs=rhs, closed=closed)

    def optimise(self) -> Iterator[Vertex]:
        """Yields each endless edge that it meets, which may prove that there is no optimum."""
        pivoter = self._pivoter
        if self._still.offset:
            for dual in (True, False, True):
                self._run_simplex(dual)
        error, excess = self._examine()
        for shifts in range(_SHIFTS):
            if not excess.any():
                break
            if shifts == _QUICK_SHIFTS:
                pivoter.state["careful"] = -1
            before = pivoter.state["pivots"]
            yield from self._shift_back(excess)
            pivoter.factorise()
            error, excess = self._examine()
            if pivoter.state["pivots"] == before:
                break
        if not error <= CERTIFICATE:
            raise Stalled("rounding errors swamp the first solution")
        pivoter.state["careful"] = pivoter.care.steps
        # A middle piece of no length has been passed freely, but from now on its sides count.
        loose = self._still.closed & (self._pieces != 0)
        self._pieces[loose] = np.where(self._point[MOVING] < self._point[LEVELS + 1], -1, 1)[loose]

    def _place(self, suspect: float, flippable: Mask | bool) -> None:
        """Compute the point on the true levels, with pairs flipped where that mends them."""
        system = self._pivoter.system._replace(closed=self._still.closed)
        flippable &= (self._pieces != 0) & np.isfinite(self._still.levels[0]).all(axis=0)
        for _ in range(2):
            set_time(system, self._pieces, self._point, self._t)
            self._pivoter.refine(POINT, suspect)
            flips = flippable & (self._overstep() > 0)
            if not flips.any():
                return
            self._pieces[flips] *= -1
            flippable = False

    def _overstep(self) -> Array:
        point = self._point
        return np.maximum(point[MOVING] - point[HIGH], point[LOW] - point[MOVING])

    def _examine(self) -> tuple[float, Array]:
        """Bring each pair onto its piece. The residual that is left; and how far off each was,
        unless that makes no difference to the residual."""
        self._place(ALL, self._pivoter.state["pivots"] == 0)
        unclipped, walk = np.empty(len(self._pieces)), self._pivoter.walk
        error = allowed = measure(self._still, walk, self._point)
        if clip(self._point, unclipped):
            error, allowed = measure(self._still, walk, self._point), max(ROUNDING, 2 * error)
        return error, (unclipped - self._point[MOVING]) * (error > allowed or error > ACCEPTED)

    def _shift_back(self, excess: Array) -> Iterator[Vertex]:
        """Shift the levels until this basis is optimal, and trace the way back."""
        broken, levels = np.flatnonzero(excess), self._still.levels.copy()
        passed = 1 + self._pieces[broken] + np.sign(excess[broken]).astype(np.int64)
        levels[1, passed, broken] = excess[broken] * self._random.uniform(1.1, 2, len(broken))
        shifted = self._still._replace(levels=levels)
        self._point[MOVING] += excess
        set_time(shifted, self._pieces, self._point, 1.0)
        for _ in self._pivoter.travel(shifted, 1.0, _SHIFT_LEFT, records=False):
            yield self._pivoter.endless_edge()

    def _run_simplex(self, dual: bool) -> None:
        pivoter = self._pivoter
        self._place(NONE, (pivoter.basis.places >= 0) != dual)
        mended, sizes = (pivoter.basis.places >= 0) == dual, np.abs(self._point[MOVING])
        scales = np.array([_typical(sizes[mended]), _typical(sizes[~mended])])
        if not (self._overstep()[mended] > _OVERSTEP * scales[0]).any():
            return
        self._make_room(~mended, _PERTURBATION * scales[1])
        weights = np.where(mended, 1.0, np.inf)
        most = pivoter.state["pivots"] + _PIVOTS_EACH * len(weights)
        while pivoter.state["pivots"] < most:
            deadlines.check()
            if pivoter.basis.updates[0] == pivoter.basis.updates[1]:
                pivoter.factorise()
            basis, tolerances = pivoter.basis, _OVERSTEP * scales
            outcome = mend(self._still, basis, pivoter.walk, weights, tolerances, pivoter.turns)
            if outcome in (ARRIVED, ENDLESS) or (outcome == DOUBTFUL and not basis.updates[0]):
                return
            if outcome != GOING:
                pivoter.factorise()
                pivoter.refine(POINT, NONE)
            if weights[np.isfinite(weights)].max(initial=0.0) > _LARGEST_WEIGHT:
                weights[np.isfinite(weights)] = 1.0

    def _make_room(self, among: Mask, least: float) -> None:
        """Shift levels, until they are next set, so that these pairs are well on their pieces."""
        point = self._point
        for side, end in ((-1, LOW), (1, HIGH)):
            gaps = side * (point[end] - point[MOVING])
            tight = np.flatnonzero(among & (gaps < least))
            room = np.maximum(-_REBOUND * gaps[tight], least) * self._random.uniform(
                1, 2, len(tight)
            )
            point[LEVELS + 1 + self._pieces[tight] + side, tight] = (
                point[MOVING, tight] + side * room
            )
        frame_all(point, self._pieces, self._still.closed, np.inf)


def _typical(sizes: Array) -> float:
    sizes = sizes[sizes > 0]
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 1.0
