"""The problem on a working set of blocks, and the two kinds of step that lower its objective."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...tolerances import DESCENT, SUM_NOISE
from .blocks import Blocks, penalty_value, shortfalls
from .columns import moments, predictor, rescore
from .frame import Frame, downhill, move, orient
from .model import Curvature, Loss, Penalty
from .newton import DIRECT, Direct, Iterative, Local
from .sweeps import sweep

#: An idle block under this much pressure may well enter during a Newton step.
IMMINENT = 0.98
#: Idle blocks under this much pressure join the working set, which saves checking all twice.
LIKELY = 0.9


@dataclass
class Point:
    """A solution on some working set. All its scores are computed only if they are asked for."""

    loss: Loss
    beta: Array
    level: float
    residuals: Array

    @cached_property
    def scores(self) -> Array:
        return self.residuals @ self.loss.X


class State(NamedTuple):
    beta: Array
    level: float
    eta: Array
    objective: float


class Slopes(NamedTuple):
    """A state's derivatives. `scores` is up to date on the working set only."""

    blocks: Blocks
    curvature: Curvature
    total: float
    scores: Array
    misses: Array
    pressures: Array


class Subproblem:
    def __init__(self, loss: Loss, penalty: Penalty, blocks: Blocks, labels: Indices) -> None:
        self.loss, self.penalty, self.labels = loss, penalty, labels
        self.blocks, self._scores = blocks.take(labels), np.empty(len(penalty.blocks))

    def state(self, beta: Array, level: float) -> State:
        loss, curved = self.loss, self.penalty.curve is not None
        eta = predictor(loss.packed, self.blocks.columns, beta, level, loss.offset)
        cost = self.penalty.curved_value(beta) if curved else penalty_value(self.blocks, beta)
        return State(beta, level, eta, loss.value(eta) + cost)

    def slopes(self, state: State) -> Slopes:
        loss, blocks, curvature = self.loss, self.blocks, self.loss.curvature(state.eta)
        if self.penalty.curve is not None:
            blocks = blocks._replace(weights=self.penalty.slopes(state.beta)[self.labels])
        rescore(loss.packed, blocks.columns, curvature.residuals, self._scores)
        found = shortfalls(blocks, state.beta, self._scores, loss.noise)
        return Slopes(blocks, curvature, float(curvature.residuals.sum()), self._scores, *found)

    def level_is_settled(self, slopes: Slopes) -> bool:
        terms = np.abs(slopes.curvature.residuals).sum() + self.loss.level_floor
        return abs(slopes.total) <= DESCENT / 100 * terms

    def swept(self, state: State, slopes: Slopes, epochs: int) -> State:
        loss, curvatures, beta = self.loss, slopes.curvature.diagonal, state.beta.copy()
        centred = loss.intercept or slopes.curvature.couples
        spread = moments(loss.packed, self.blocks.columns, curvatures, centred)
        residuals = slopes.curvature.residuals.copy()
        shift = sweep(loss.packed, slopes.blocks, curvatures, spread, residuals, beta, epochs)
        step, shift = beta - state.beta, shift * loss.intercept
        return self._descend(
            state, lambda share: self.state(state.beta + share * step, state.level + share * shift)
        )

    def model(self, state: State, slopes: Slopes) -> Direct | Iterative:
        """Of the blocks in use, and if it is convex and small, of those about to enter too."""
        pressures, concave = slopes.pressures, self.penalty.curve is not None
        used = (pressures == np.inf).nonzero()[0]
        near = used[:0] if concave else ((pressures > IMMINENT) & (pressures < np.inf)).nonzero()[0]
        local = self._local(state, slopes, np.concatenate((used, near)))
        if local.order > DIRECT or local.fills_in:
            return Iterative(self._local(state, slopes, used))
        bend = self.penalty.bend(state.beta, self.labels[used]) if concave else None
        return Direct(local, len(used), bend)

    def _local(self, state: State, slopes: Slopes, which: Indices) -> Local:
        loss, blocks, curvature = self.loss, slopes.blocks.take(which), slopes.curvature
        centred = loss.intercept or curvature.couples
        means, squares = moments(loss.packed, blocks.columns, curvature.diagonal, centred)
        means *= loss.intercept
        frame = Frame(blocks, *orient(blocks, state.beta, slopes.scores, squares), means)
        return Local(loss, frame, curvature, squares)

    def stepped(self, state: State, slopes: Slopes, model: Direct | Iterative, far: bool) -> State:
        """By Newton's method. With `far`, the step is doubled for as long as that helps."""
        frame = model.frame
        sizes, *pulls = downhill(frame, state.beta, slopes.scores, slopes.total)
        along, across = model.step(sizes, *pulls) if len(sizes) else pulls
        intercept = self.loss.intercept
        shift = slopes.total / slopes.curvature.diagonal.sum() if intercept else 0.0

        def trial(share: float) -> State:
            beta = state.beta.copy()
            drift = move(frame, beta, sizes, along, across, share)
            return self.state(beta, state.level + share * shift - drift)

        best, share = self._descend(state, trial), 2.0
        while far and share < 1e6 and (further := trial(share)).objective < best.objective:
            best, share = further, 2 * share
        return best

    def _descend(self, state: State, trial: Callable[[float], State]) -> State:
        """Shorten a step until it helps, or at least does no more harm than rounding."""
        loss = self.loss
        for halvings in range(0, 60, 2):
            found = trial(0.5**halvings)
            rise = found.objective - state.objective
            if rise <= 0 or rise <= 4 * SUM_NOISE * (
                abs(state.objective) + loss.sizes @ np.abs(state.eta)
            ):
                return found
        return state
