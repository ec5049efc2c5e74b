"""Newton's method on the blocks that are in use and those that are pulled in."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import Array, Stalled
from ...tolerances import MATRIX_DESCENT, RANK, SUM_NOISE
from ..descent import Penalty
from .face import Face
from .layout import Layout, Limits, Standing
from .loss import Curvature, MatrixLoss
from .systems import ConjugateGradients, Factored, NotConvex, length, newton_step

_ROUNDS = 300
#: Rounds after which a caller gets the chance to see whether the coefficients run off for ever.
_ROUNDS_BEFORE_DOUBT = 7
#: Entries up to which the Hessian is factored: always, and once conjugate gradients struggle.
_FEW, _FACTORABLE = 200, 4000
#: A start far from the solution gets there by quartering the penalty, at most so many times, and
#: leaves each stage at this violation.
_STAGES, _ROUGH = 10, 0.05
#: The share of the violation by which steps are damped, since a face may be singular; and the
#: factor by which that grows if it is not enough.
_DAMPING, _FIRMER = 1e-4, 100.0

#: Sees two successive iterates, each as (beta, levels).
Watch = Callable[[tuple[Array, Array], tuple[Array, Array]], None]


class State(NamedTuple):
    """`point` is beta, row after row, and then any levels."""

    point: Array
    eta: Array
    objective: float


class MatrixDescent:
    """Holds a solution, and moves it to that of the next penalty. beta runs row after row."""

    def __init__(
        self, loss: MatrixLoss, beta: Array, level: Array | float, limits: Limits | None = None
    ) -> None:
        self.loss, self.beta, self.level, self.limits = loss, beta.copy(), level, limits
        levels = level + np.zeros(len(loss.Y))
        self._point = self._before = np.append(beta, levels if loss.intercept else [])
        #: Whether conjugate gradients have struggled.
        self._is_hard = False

    def solve(self, penalty: Penalty, watch: Watch | None = None, ahead: float = 0.0) -> None:
        """`watch` sees successive iterates once convergence is slow, and may raise.

        On a path, `ahead` is the length of this step as a share of the last one.
        """
        layout = Layout(penalty, self.loss, self.limits)
        before, self._before = self._before, self._point
        state = self._state(layout, layout.nearest(self._point))
        if ahead:
            guess = self._state(layout, layout.extended(state.point, before, ahead))
            state = guess if guess.objective < state.objective else state
        elif penalty.curve is None:
            state = self._approached(layout, state)
        self._point = self._settled(layout, state, MATRIX_DESCENT, watch).point
        if not self.loss.family.is_squares:
            self._point = layout.centred(self._point, len(self.loss.Y))
        self.beta, self.level = self._parts(self._point)

    def _parts(self, point: Array) -> tuple[Array, Array]:
        beta, levels = np.split(point, [len(self.beta)])
        return beta, levels if self.loss.intercept else np.zeros(len(self.loss.Y))

    def _state(self, layout: Layout, point: Array, eta: Array | None = None) -> State:
        eta = self.loss.moves(point) + self.loss.offset if eta is None else eta
        return State(point, eta, self.loss.value(eta) + layout.value(point))

    def _approached(self, layout: Layout, state: State) -> State:
        """Far more blocks would be pulled in at once than belong."""
        pressure = layout.standing(state.point, self.loss.derivatives(state.eta)[0], 1.0).pressure
        for stage in range(round(np.log2(np.clip(pressure, 1, 4**_STAGES)) / 2) - 1, 0, -1):
            heavier = layout.times(4.0**stage)
            with suppress(Stalled):
                state = self._settled(heavier, self._state(heavier, *state[:2]), _ROUGH, None)
        return self._state(layout, *state[:2])

    def _settled(
        self, layout: Layout, state: State, tolerance: float, watch: Watch | None
    ) -> State:
        for round_ in range(_ROUNDS):
            deadlines.check()
            scores, curvature = self.loss.derivatives(state.eta)
            standing = layout.standing(state.point, scores, tolerance)
            if standing.worst <= 1:
                return state
            slow = round_ >= _ROUNDS_BEFORE_DOUBT
            before, state = state, self._stepped(layout, state, standing, curvature, tolerance)
            if watch is not None and slow:
                watch(self._parts(before.point), self._parts(state.point))
        raise Stalled("Newton's method does not converge")

    def _stepped(
        self, layout: Layout, state: State, now: Standing, curvature: Curvature, tolerance: float
    ) -> State:
        entries, step = now.blocks.entries, np.zeros(len(state.point))
        violation = min(now.worst * tolerance, 1.0)
        damping = max(_DAMPING * violation, RANK)
        ahead, flattened = self._newton(layout, state.point, now, curvature, violation, damping)
        step[entries] = ahead - state.point[entries]
        moves = self.loss.moves(step)

        def trial(share: float) -> State:
            point = state.point + share * step
            if share == 1:  # so that a pinned entry is exactly at its limit
                point[entries] = ahead
            return self._state(layout, layout.within_limits(point), state.eta + share * moves)

        return self._descended(state, trial, flattened)

    def _newton(
        self,
        layout: Layout,
        point: Array,
        now: Standing,
        curvature: Curvature,
        violation: float,
        damping: float,
    ) -> tuple[Array, bool]:
        """Where the entries go, and whether a concave penalty's curvature had to be left out."""
        entries = now.blocks.entries
        factors = len(entries) <= (_FACTORABLE if self._is_hard else _FEW)
        is_rough = not (factors or self._is_hard) and self.loss.columns.means is None
        face = Face(self.loss, curvature, now.blocks, layout.ridges[entries], damping, is_rough)
        # Accuracy is wasted while blocks still enter, and beyond what is acceptable.
        share = float(np.clip(max(10 * violation, 0.3 / now.worst), 1e-4, 0.1))
        bend, target = layout.bend(point, now), share * length(face, now.pull)
        for tried in [None] if bend is None else [bend, None]:
            face.bend = tried
            system = Factored(face) if factors else ConjugateGradients(face)
            with suppress(NotConvex):
                ahead = newton_step(face, system, point[entries], now.pull, target)
                self._is_hard |= system.has_struggled
                return ahead, tried is not bend
        if damping > 1:
            raise Stalled("the Hessian cannot be factored")
        self._is_hard |= not factors  # rounding has hidden that it is convex
        return self._newton(layout, point, now, curvature, violation, _FIRMER * damping)

    def _descended(self, state: State, trial: Callable[[float], State], far: bool) -> State:
        """Shorten a step until it helps, or does no more harm than rounding.

        Near a saddle of a concave penalty, the steps of a flattened model are far too short.
        """
        loss = self.loss
        terms = abs(state.objective) + np.abs(loss.Y * state.eta).sum(axis=0) @ loss.weights
        for halvings in range(40):
            best = trial(share := 0.5**halvings)
            if best.objective <= state.objective + 4 * SUM_NOISE * terms:
                break
        else:
            raise Stalled("no step lowers the objective")
        while far and share < 1e6 and (further := trial(2 * share)).objective < best.objective:
            best, share = further, 2 * share
        return best
