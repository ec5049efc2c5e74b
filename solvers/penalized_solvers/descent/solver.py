"""Coordinate sweeps find which blocks are nonzero, and Newton steps then settle their values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common import Array, Indices, Stalled
from ..tolerances import DESCENT, SMALLEST_VARIANCE, SUM_NOISE
from .model import Loss, Penalty
from .newton import newton_direction
from .sweeps import Blocks, Columns, moments, sweep

_ROUNDS = 300
#: Rounds after which a caller gets the chance to see whether the coefficients run off for ever.
_ROUNDS_BEFORE_DOUBT = 7


#: Sees two successive iterates, each as (beta, level).
Watch = Callable[[tuple[Array, float], tuple[Array, float]], None]


def shortfalls(
    penalty: Penalty, columns: Indices, beta: Array, scores: Array, noise: Array
) -> Array:
    """For each column, how far it is from stationary, in units of what is acceptable."""
    blocks = penalty.blocks[columns]
    weights, pull = penalty.slopes(columns, beta)[blocks], scores - penalty.ridge * beta
    barred = np.isinf(weights)
    weights = np.where(barred, 0.0, weights)
    if penalty.positive:
        pull = np.where(beta > 0, pull, pull.clip(0))
    lengths, force = np.abs(beta), np.abs(pull)
    if penalty.grouped:
        lengths, force = penalty.norms(columns, beta)[blocks], penalty.norms(columns, pull)[blocks]
    tiny = np.finfo(float).tiny
    direction = np.where(
        lengths > 0, beta / (lengths + tiny), pull / np.maximum(force, weights + tiny)
    )
    misses = np.where(barred, 0.0, np.abs(pull - weights * direction))
    return misses / (
        np.minimum(DESCENT * weights, 1e2 * noise) + noise + SUM_NOISE * weights + tiny
    )


class _State(NamedTuple):
    beta: Array
    level: float
    eta: Array
    objective: float


class _Subproblem:
    """The problem on a working set, whose columns are ordered by block."""

    def __init__(self, loss: Loss, penalty: Penalty, columns: Indices) -> None:
        self.loss, self.penalty, self.columns = loss, penalty, columns
        X = loss.X[:, columns]
        self.X = X if sparse.issparse(X) else np.asfortranarray(X)
        self.packed = Columns.of(self.X)
        self.labels, starts = np.unique(penalty.blocks[columns], return_index=True)
        self.starts = np.append(starts, len(columns))

    def state(self, beta: Array, level: float) -> _State:
        loss, eta = self.loss, self.X @ beta + level + self.loss.offset
        value = loss.weights @ loss.family.loss(loss.y, eta) + self.penalty.value(
            self.columns, beta
        )
        return _State(beta, level, eta, float(value))

    def derivatives(self, state: _State) -> tuple[Array, Array]:
        """The weighted residuals, and the curvature of each row's loss."""
        loss, mean = self.loss, self.loss.family.mean(state.eta)
        variance = np.maximum(loss.family.variance(mean), SMALLEST_VARIANCE)
        return loss.weights * (loss.y - mean), loss.weights * variance

    def misses(self, state: _State) -> tuple[Array, bool]:
        """The shortfall of each column, and whether the intercept is settled."""
        loss, (residuals, _) = self.loss, self.derivatives(state)
        misses = shortfalls(
            self.penalty, self.columns, state.beta, residuals @ self.X, loss.noise[self.columns]
        )
        terms = np.abs(residuals).sum() + 1e-2 * (loss.weights @ np.abs(loss.y))
        return misses, not loss.intercept or abs(residuals.sum()) <= DESCENT / 100 * terms

    def swept(self, state: _State, epochs: int) -> _State:
        penalty, (residuals, curvatures) = self.penalty, self.derivatives(state)
        weights = penalty.slopes(self.columns, state.beta)[self.labels]
        blocks = Blocks(self.starts, weights, float(penalty.ridge), penalty.positive)
        spread, beta = moments(self.packed, curvatures, self.loss.intercept), state.beta.copy()
        shift = sweep(self.packed, blocks, curvatures, spread, residuals, beta, epochs)
        return self._descend(state, beta - state.beta, shift * self.loss.intercept, None)

    def polished(self, state: _State) -> _State:
        penalty, (residuals, curvatures) = self.penalty, self.derivatives(state)
        blocks = penalty.blocks[self.columns]
        lengths = penalty.norms(self.columns, state.beta)[blocks]
        used = np.flatnonzero(lengths > 0)
        X, beta = self.X[:, used], state.beta[used]
        spread = moments(Columns.of(X), curvatures, self.loss.intercept)
        weights = penalty.slopes(self.columns, state.beta)[blocks]
        downhill = residuals @ X - spread[0] * residuals.sum()
        downhill -= weights[used] * beta / lengths[used] + penalty.ridge * beta
        step = np.zeros(len(self.columns))
        if len(used):
            step[used] = newton_direction(
                X, curvatures, spread, penalty, self.columns[used], beta, downhill
            )
        shift = self.loss.intercept * (residuals.sum() / curvatures.sum() - spread[0] @ step[used])
        # How far along the step each block with a corner at zero passes by zero.
        inward = -np.bincount(blocks, state.beta * step)[blocks]
        cornered = (inward > 0) & ((weights > 0) | penalty.positive)
        passing = np.divide(lengths**2, inward, out=np.full(len(step), np.inf), where=cornered)
        return self._descend(state, step, shift, passing)

    def _descend(self, state: _State, step: Array, shift: float, passing: Array | None) -> _State:
        """Shorten the step until it helps. Blocks that pass by zero stay there."""
        first = 0.0 if passing is None else float(passing.min(initial=np.inf))
        length, slack = (
            1.0,
            4
            * SUM_NOISE
            * (abs(state.objective) + self.loss.weights @ np.abs(self.loss.y * state.eta)),
        )
        for _ in range(30):
            beta = state.beta + length * step
            if passing is not None:
                beta[passing <= length] = 0.0
            trial = self.state(beta, state.level + length * shift)
            if trial.objective <= state.objective + slack:
                return trial
            # Up to the first corner the step is sure to point downhill.
            near_corner = 0 < first < length and (first > length / 4 or length < 0.1)
            length = first if near_corner else length / 4
        return state


class Descent:
    """Holds a solution, and moves it to that of the next penalty."""

    def __init__(self, loss: Loss, beta: Array, level: float) -> None:
        self.loss, self.beta, self.level = loss, beta.copy(), level
        self._all = np.arange(len(beta))
        self._rescore(loss.X @ beta + level + loss.offset)

    def _rescore(self, eta: Array) -> None:
        loss = self.loss
        self.scores = (loss.weights * (loss.y - loss.family.mean(eta))) @ loss.X

    def solve(self, penalty: Penalty, watch: Watch | None = None) -> None:
        """`watch` sees successive iterates once convergence is slow, and may raise."""
        working = np.zeros(len(penalty.weights), dtype=bool)
        for attempt in range(_ROUNDS):
            misses = shortfalls(penalty, self._all, self.beta, self.scores, self.loss.noise)
            fresh = self._most_urgent(penalty, np.where(working[penalty.blocks], 0.0, misses))
            if attempt and len(fresh) == 0:
                return
            working[fresh], working[penalty.blocks[self.beta != 0]] = True, True
            columns = np.flatnonzero(working[penalty.blocks])
            self._settle(
                _Subproblem(
                    self.loss, penalty, columns[np.argsort(penalty.blocks[columns], kind="stable")]
                ),
                watch,
            )
        raise Stalled("the working set does not settle")

    def _most_urgent(self, penalty: Penalty, misses: Array) -> Indices:
        """Blocks to add: the worst offenders, and at most as many again as are in use."""
        offenders = np.flatnonzero(misses > 1)
        room = max(30, int(np.count_nonzero(self.beta)))
        if len(offenders) > room:
            offenders = offenders[np.argpartition(-misses[offenders], room)[:room]]
        return np.unique(penalty.blocks[offenders])

    def _settle(self, problem: _Subproblem, watch: Watch | None) -> None:
        state = problem.state(self.beta[problem.columns], self.level)
        for round_ in range(_ROUNDS):
            misses, level_settled = problem.misses(state)
            if level_settled and not (misses > 1).any():
                self.beta, self.level = self._spread(problem, state)
                return self._rescore(state.eta)
            before = state
            if round_ % 3 == 2 or (misses[state.beta == 0] > 1).any() or problem.penalty.curve:
                state = problem.swept(state, 2 + round_ // 2)
            state = problem.polished(state)
            if watch is not None and round_ >= _ROUNDS_BEFORE_DOUBT:
                watch(self._spread(problem, before), self._spread(problem, state))
        raise Stalled("coordinate descent does not converge")

    def _spread(self, problem: _Subproblem, state: _State) -> tuple[Array, float]:
        beta = np.zeros(len(self.beta))
        beta[problem.columns] = state.beta
        return beta, state.level
