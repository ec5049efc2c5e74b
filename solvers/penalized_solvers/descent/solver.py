"""Newton's method on a working set of blocks, with coordinate sweeps where it is not enough."""

from collections.abc import Callable

import numpy as np

from ..common import Array, Indices, Stalled
from .blocks import Blocks, extrapolated, shortfalls
from .model import Loss, Penalty
from .newton import Direct, Iterative
from .subproblem import Slopes, State, Subproblem

_ROUNDS = 300
#: Rounds after which a caller gets the chance to see whether the coefficients run off for ever.
_ROUNDS_BEFORE_DOUBT = 7
#: Idle blocks under this much pressure join the working set, which saves checking all twice.
_LIKELY = 0.9
#: With more blocks than this waiting to enter, sweeps sort them out faster than pivots.
_CROWD = 20
#: From this many columns, a new factorisation costs as much as several steps with an old one.
_COSTLY = 150

#: Sees two successive iterates, each as (beta, level).
Watch = Callable[[tuple[Array, float], tuple[Array, float]], None]


class Descent:
    """Holds a solution, and moves it to that of the next penalty."""

    def __init__(self, loss: Loss, beta: Array, level: float) -> None:
        self.loss, self.beta, self.level = loss, beta.copy(), level
        eta = loss.X @ beta + level + loss.offset
        self.scores = loss.curvature(eta).residuals @ loss.X
        self._before = self.beta, self.level, self.scores
        self._layout: tuple[Indices, Indices, Indices] | None = None

    def solve(self, penalty: Penalty, watch: Watch | None = None, ahead: float = 0.0) -> None:
        """`watch` sees successive iterates once convergence is slow, and may raise.

        On a path, `ahead` is the length of this step as a share of the last one.
        """
        before, self._before = self._before, (self.beta, self.level, self.scores)
        scores = self.scores + ahead * (self.scores - before[2]) if ahead else self.scores
        working = np.empty(0, np.int64)
        for attempt in range(_ROUNDS):
            blocks = self._blocks(penalty)
            misses, pressures = shortfalls(blocks, self.beta, scores, self.loss.noise)
            misses[working] = 0.0
            if attempt and not misses.max() > 1:
                return
            working = _widened(working, misses, pressures, likely=penalty.curve is None)
            problem = Subproblem(self.loss, penalty, blocks, working)
            state = problem.state(self.beta, self.level)
            if ahead and not attempt:
                beta = extrapolated(problem.blocks, self.beta, before[0], ahead)
                guess = problem.state(beta, self.level + ahead * (self.level - before[1]))
                state = guess if guess.objective < state.objective else state
            state, slopes = _settled(problem, state, watch)
            self.beta, self.level = state.beta, state.level
            scores = self.scores = slopes.curvature.residuals @ self.loss.X
        raise Stalled("the working set does not settle")

    def _blocks(self, penalty: Penalty) -> Blocks:
        labels, weights = penalty.blocks, penalty.slopes(self.beta)
        if self._layout is None or not np.array_equal(self._layout[0], labels):
            starts = np.append(0, np.cumsum(np.bincount(labels, minlength=len(weights))))
            self._layout = labels, starts, np.argsort(labels, kind="stable")
        weights = np.require(weights, float, ["C", "W"])
        return Blocks(*self._layout[1:], weights, float(penalty.ridge), bool(penalty.positive))


def _widened(working: Indices, misses: Array, pressures: Array, likely: bool) -> Indices:
    """With the blocks in use, and the worst offenders: at most as many again."""
    kept = pressures == np.inf
    room = max(30, int(np.count_nonzero(kept)))
    kept[working] = True
    fresh = (((pressures > _LIKELY) if likely else (misses > 1)) & ~kept).nonzero()[0]
    if len(fresh) > room:
        fresh = fresh[np.argpartition(-(misses[fresh] + pressures[fresh].clip(0, 1)), room)[:room]]
    kept[fresh] = True
    return kept.nonzero()[0]


def _settled(problem: Subproblem, state: State, watch: Watch | None) -> tuple[State, Slopes]:
    model: Direct | Iterative | None = None
    concave, last = problem.penalty.curve is not None, np.inf
    for round_ in range(_ROUNDS):
        before, slopes = state, problem.slopes(state)
        worst, slow = slopes.misses.max(initial=0.0), round_ >= _ROUNDS_BEFORE_DOUBT
        if worst <= 1 and problem.level_is_settled(slopes):
            return state, slopes
        waiting = np.count_nonzero(slopes.misses[slopes.pressures < np.inf] > 1)
        if concave or slow or waiting > (0 if isinstance(model, Iterative) else _CROWD):
            state = problem.swept(state, slopes, 2 + round_ // 2)
            slopes, model = problem.slopes(state), None
        if model is None or waiting or not _will_do(model, worst, last):
            model = problem.model(state, slopes)
        # Near a saddle of a concave penalty, the tangent problem's steps are far too short.
        state, last = problem.stepped(state, slopes, model, slow and model.flattened), worst
        if watch is not None and slow:
            watch(before[:2], state[:2])
    raise Stalled("coordinate descent does not converge")


def _will_do(model: Direct | Iterative, worst: float, last: float) -> bool:
    """Whether an old model, at its last rate of progress, will finish before a new one pays."""
    steps = 4 if len(model.frame.axes) > _COSTLY else 1
    return isinstance(model, Direct) and worst < last and worst * (2 * worst / last) ** steps <= 1
