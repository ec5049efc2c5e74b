"""From any nonsingular basis to an optimal one, at a fixed t.

An LP first gets the dual, the primal and again the dual simplex method of `long_step`, with shifted
bounds in place of a phase 1. What infeasibility is left, which for a QP is all of it, is removed by
a homotopy. The ends of the violated pieces are shifted until the basis is optimal, and the shift is
traced back to zero by the same parametric pivots that trace t. That is the self-dual parametric
method (Dantzig 1963; Vanderbei, Linear Programming). `complementarity` defines the terms.
"""

from collections.abc import Iterator

import numpy as np

from ... import deadlines
from ...common import Array, Mask, Stalled
from ...tolerances import CERTIFICATE
from .long_step import run_simplex
from .pivoter import Pivoter
from .pivots import ARRIVED, DOUBTFUL, RUNNING, UNBOUNDED
from .program import Vertex
from .refinement import ACCEPTED, ALL, NONE, ROUNDING, residual_error
from .state import BASIC, BREAKS, HIGH, LOW, POINT, RHS, set_all_piece_ends, set_time
from .vertices import clip

#: The breaks are shifted and traced back at most _SHIFTS times. After _QUICK_SHIFTS of these, every
#: vector is refined.
_SHIFTS, _QUICK_SHIFTS = 12, 2
#: A shift is traced back only to this fraction. The rest is about the size of its rounding errors,
#: and is left to the next shift.
_SHIFT_LEFT = 1e-8
#: _FEASIBILITY is the simplex method's tolerance, and _PERTURBATION the slack given to a degenerate
#: pair. Both are relative to the median size of the primal or of the dual variables. An infeasible
#: pair gets a slack of _SHIFT_MARGIN times its infeasibility.
_FEASIBILITY, _PERTURBATION, _SHIFT_MARGIN = 1e-9, 1e-6, 0.1
#: The simplex method gives up after _PIVOTS_EACH pivots for each pair. The Devex weights are reset
#: when one exceeds _LARGEST_WEIGHT.
_PIVOTS_EACH, _LARGEST_WEIGHT = 20, 1e8


class InitialSolve:
    """Makes a pivoter's basis optimal at t. `_at_t` is its system with t fixed at that value."""

    def __init__(self, pivoter: Pivoter, t: float) -> None:
        self._pivoter = pivoter
        self._t = t
        self._random = np.random.default_rng(0)
        self._pieces = pivoter.simplex.pieces
        self._point = pivoter.point
        set_time(pivoter.system, self._pieces, self._point, t)
        breaks = np.zeros_like(pivoter.system.breaks)
        rhs = np.zeros_like(pivoter.system.rhs)
        breaks[0], rhs[0] = self._point[BREAKS : BREAKS + 3], self._point[RHS]
        is_free = breaks[0, 0] == breaks[0, 2]
        self._at_t = pivoter.system._replace(breaks=breaks, rhs=rhs, is_free=is_free)

    def optimise(self) -> Iterator[Vertex]:
        """Make the basis optimal.

        Yield each unbounded edge, which may prove that there is no optimum.
        """
        pivoter = self._pivoter
        if self._at_t.offset:
            for dual in (True, False, True):
                self._run_simplex(dual)
        error, excess = self._clip_and_measure()
        for shifts in range(_SHIFTS):
            if not excess.any():
                break
            if shifts == _QUICK_SHIFTS:
                pivoter.state["careful"] = -1
            pivots_before = pivoter.state["pivots"]
            yield from self._trace_shift_back(excess)
            pivoter.factorise()
            error, excess = self._clip_and_measure()
            if pivoter.state["pivots"] == pivots_before:
                break
        if not error <= CERTIFICATE:
            raise Stalled("rounding errors swamp the first solution")
        pivoter.state["careful"] = pivoter.safeguards.steps
        # A pair whose two bounds are equal at this t has been treated as free. The bounds may
        # separate as t moves, so it is put on the outer piece that matches its basic variable.
        crossed = self._at_t.is_free & (self._pieces != 0)
        sides = np.where(self._point[BASIC] < self._point[BREAKS + 1], -1, 1)
        self._pieces[crossed] = sides[crossed]

    def _solve_point(self, near_zero: float, flippable: Mask | bool) -> None:
        """Solve for the point with unshifted breaks. Infeasible `flippable` pairs are flipped."""
        system = self._pivoter.system._replace(is_free=self._at_t.is_free)
        flippable &= (self._pieces != 0) & np.isfinite(self._at_t.breaks[0]).all(axis=0)
        for _ in range(2):
            set_time(system, self._pieces, self._point, self._t)
            self._pivoter.refine(POINT, near_zero)
            flips = flippable & (self._infeasibility() > 0)
            if not flips.any():
                return
            self._pieces[flips] *= -1
            flippable = False

    def _infeasibility(self) -> Array:
        """Return how far each basic variable is outside its piece, which is negative inside it."""
        point = self._point
        return np.maximum(point[BASIC] - point[HIGH], point[LOW] - point[BASIC])

    def _clip_and_measure(self) -> tuple[float, Array]:
        """Clip each basic variable to its piece.

        Return the backward error, and the amounts clipped. The amounts are returned as zeros if the
        clipping makes no difference to the error.
        """
        self._solve_point(ALL, self._pivoter.state["pivots"] == 0)
        unclipped = np.empty(len(self._pieces))
        simplex = self._pivoter.simplex
        error = allowed = residual_error(self._at_t, simplex, self._point)
        if clip(self._point, unclipped):
            allowed = max(ROUNDING, 2 * error)
            error = residual_error(self._at_t, simplex, self._point)
        return error, (unclipped - self._point[BASIC]) * (error > allowed or error > ACCEPTED)

    def _trace_shift_back(self, excess: Array) -> Iterator[Vertex]:
        """Shift the breaks until this basis is optimal, and trace the shift back to zero."""
        infeasible = np.flatnonzero(excess)
        breaks = self._at_t.breaks.copy()
        passed_breaks = 1 + self._pieces[infeasible] + np.sign(excess[infeasible]).astype(np.int64)
        margins = self._random.uniform(1.1, 2, len(infeasible))
        breaks[1, passed_breaks, infeasible] = excess[infeasible] * margins
        shifted = self._at_t._replace(breaks=breaks)
        self._point[BASIC] += excess
        set_time(shifted, self._pieces, self._point, 1.0)
        for _ in self._pivoter.follow(shifted, 1.0, _SHIFT_LEFT, records=False):
            yield self._pivoter.unbounded_edge()

    def _run_simplex(self, dual: bool) -> None:
        """Run the dual or the primal simplex method, until it finishes or gives up."""
        pivoter = self._pivoter
        self._solve_point(NONE, (pivoter.basis.places >= 0) != dual)
        in_repaired_half = (pivoter.basis.places >= 0) == dual
        magnitudes = np.abs(self._point[BASIC])
        scales = np.array(
            [
                _median_nonzero(magnitudes[in_repaired_half]),
                _median_nonzero(magnitudes[~in_repaired_half]),
            ]
        )
        if not (self._infeasibility()[in_repaired_half] > _FEASIBILITY * scales[0]).any():
            return
        self._shift_bounds(~in_repaired_half, _PERTURBATION * scales[1])
        weights = np.where(in_repaired_half, 1.0, np.inf)
        max_pivots = pivoter.state["pivots"] + _PIVOTS_EACH * len(weights)
        while pivoter.state["pivots"] < max_pivots:
            deadlines.check()
            if pivoter.basis.updates[0] == pivoter.basis.updates[1]:
                pivoter.factorise()
            basis = pivoter.basis
            tolerances = _FEASIBILITY * scales
            outcome = run_simplex(
                self._at_t, basis, pivoter.simplex, weights, tolerances, pivoter.iterations_per_call
            )
            if outcome in (ARRIVED, UNBOUNDED) or (outcome == DOUBTFUL and not basis.updates[0]):
                return
            if outcome != RUNNING:
                pivoter.factorise()
                pivoter.refine(POINT, NONE)
            if weights[np.isfinite(weights)].max(initial=0.0) > _LARGEST_WEIGHT:
                weights[np.isfinite(weights)] = 1.0

    def _shift_bounds(self, pairs: Mask, least_slack: float) -> None:
        """Shift breaks so that these pairs have at least `least_slack`, until t is set."""
        point = self._point
        for side, end in ((-1, LOW), (1, HIGH)):
            gaps = side * (point[end] - point[BASIC])
            tight = np.flatnonzero(pairs & (gaps < least_slack))
            margin = np.maximum(-_SHIFT_MARGIN * gaps[tight], least_slack)
            margin *= self._random.uniform(1, 2, len(tight))
            rows = BREAKS + 1 + self._pieces[tight] + side
            point[rows, tight] = point[BASIC, tight] + side * margin
        set_all_piece_ends(point, self._pieces, self._at_t.is_free, np.inf)


def _median_nonzero(magnitudes: Array) -> float:
    """Return the upper median of the positive entries, or 1 if there are none."""
    magnitudes = magnitudes[magnitudes > 0]
    if not len(magnitudes):
        return 1.0
    middle = len(magnitudes) // 2
    return float(np.partition(magnitudes, middle)[middle])
