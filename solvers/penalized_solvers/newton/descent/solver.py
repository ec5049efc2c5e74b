"""Newton's method on a working set of blocks, with coordinate sweeps where it is not enough."""

from collections.abc import Callable

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Stalled
from .blocks import Blocks, extrapolated, shortfalls
from .model import Loss, Penalty
from .newton import Direct, Iterative
from .screening import Screen, likely_blocks
from .subproblem import LIKELY, Point, Slopes, State, Subproblem
from .unguarded import unguarded

_ROUNDS = 300
#: Rounds after which a caller gets the chance to see whether the coefficients run off for ever.
_ROUNDS_BEFORE_DOUBT = 7
#: With more blocks than this waiting to enter, sweeps sort them out faster than pivots.
_CROWD = 20
#: From this many columns, a new factorisation costs as much as several steps with an old one.
_COSTLY = 150
#: A path glides while it has at most this many likely blocks, and their columns so many entries.
_FEW_BLOCKS, _FEW_ENTRIES, _GLIDING_ROUNDS = 120, 100_000, 3
#: Idle blocks cost little, so there may be this many times more while few columns are in use.
_IDLE_FACTOR = 8

#: Sees two successive iterates, each as (beta, level).
Watch = Callable[[tuple[Array, float], tuple[Array, float]], None]


class Descent:
    """Holds a solution, and moves it to that of the next penalty."""

    def __init__(self, loss: Loss, beta: Array, level: float) -> None:
        residuals = loss.curvature(loss.X @ beta + level + loss.offset).residuals
        self.loss = loss
        self._here = self._before = Point(loss, beta.copy(), level, residuals)
        self._screen: Screen | None = None
        self._layout: tuple[Indices, Indices, Indices] | None = None
        #: The working set that the last solution suggests for the next.
        self._likely: Indices = np.empty(0, np.int64)

    @property
    def beta(self) -> Array:
        return self._here.beta

    @property
    def level(self) -> float:
        return self._here.level

    @property
    def scores(self) -> Array:
        return self._here.scores

    def solve(self, penalty: Penalty, watch: Watch | None = None, ahead: float = 0.0) -> None:
        """`watch` sees successive iterates once convergence is slow, and may raise.

        On a path, whose blocks stay the same, `ahead` is the length of this step as a share of the
        last one.
        """
        deadlines.check()
        before, self._before = self._before, self._here
        if ahead and penalty.curve is None and self._are_few(self._likely):
            if self._glide(penalty, watch, before, ahead):
                return
            ahead = 0.0
        scores = self.scores + ahead * (self.scores - before.scores) if ahead else self.scores
        working = np.empty(0, np.int64)
        for attempt in range(_ROUNDS):
            blocks = self._blocks(penalty)
            misses, pressures = shortfalls(blocks, self.beta, scores, self.loss.noise)
            misses[working] = 0.0
            if attempt and not misses.max() > 1:
                self._likely = (pressures > LIKELY).nonzero()[0]
                return
            working = _widened(working, misses, pressures, likely=penalty.curve is None)
            problem = Subproblem(self.loss, penalty, blocks, working)
            self._here = self._guarded(problem, watch, before, 0.0 if attempt else ahead)
            scores = self.scores
        raise Stalled("the working set does not settle")

    def _are_few(self, blocks: Indices) -> bool:
        if len(blocks) > min(_IDLE_FACTOR * _FEW_BLOCKS, _FEW_ENTRIES / len(self.loss.y)):
            return False
        return len(blocks) <= _FEW_BLOCKS or int(np.count_nonzero(self.beta != 0)) <= _FEW_BLOCKS

    def _glide(self, penalty: Penalty, watch: Watch | None, before: Point, ahead: float) -> bool:
        """Whether the likely blocks, and a few more, held the solution."""
        loss, blocks = self.loss, self._blocks(penalty)
        screen = self._screen = self._screen or Screen.of(loss, blocks)
        for _ in range(_GLIDING_ROUNDS):
            working, few = self._likely, blocks.take(self._likely)
            point = unguarded(loss, few, *self._guess(few, before, ahead))
            here = self._here = point or self._guarded(
                Subproblem(loss, penalty, blocks, working), watch, before, ahead
            )
            self._likely, holds = likely_blocks(
                loss.packed, blocks, screen, here.beta, here.residuals, working
            )
            if holds or not self._are_few(self._likely):
                return holds
            ahead = 0.0
        return False

    def _guess(self, blocks: Blocks, before: Point, ahead: float) -> tuple[Array, float]:
        level = self.level + ahead * (self.level - before.level)
        return extrapolated(blocks, self.beta, before.beta, ahead), level

    def _guarded(
        self, problem: Subproblem, watch: Watch | None, before: Point, ahead: float
    ) -> Point:
        state = problem.state(self.beta, self.level)
        if ahead:
            guess = problem.state(*self._guess(problem.blocks, before, ahead))
            state = guess if guess.objective < state.objective else state
        state, slopes = _settled(problem, state, watch)
        return Point(self.loss, state.beta, state.level, slopes.curvature.residuals)

    def _blocks(self, penalty: Penalty) -> Blocks:
        labels, weights, known = penalty.blocks, penalty.slopes(self.beta), self._layout
        if known is None or not (known[0] is labels or np.array_equal(known[0], labels)):
            starts = np.append(0, np.cumsum(np.bincount(labels, minlength=len(weights))))
            known = self._layout = labels, starts, np.argsort(labels, kind="stable")
            self._screen = None
        weights = (
            weights if weights.flags.carray and weights.dtype == float else np.array(weights, float)
        )
        return Blocks(*known[1:], weights, float(penalty.ridge), bool(penalty.positive))


def _widened(working: Indices, misses: Array, pressures: Array, likely: bool) -> Indices:
    """With the blocks in use, and the worst offenders: at most as many again."""
    kept = pressures == np.inf
    room = max(30, int(np.count_nonzero(kept)))
    kept[working] = True
    fresh = (((pressures > LIKELY) if likely else (misses > 1)) & ~kept).nonzero()[0]
    if len(fresh) > room:
        fresh = fresh[np.argpartition(-(misses[fresh] + pressures[fresh].clip(0, 1)), room)[:room]]
    kept[fresh] = True
    return kept.nonzero()[0]


def _settled(problem: Subproblem, state: State, watch: Watch | None) -> tuple[State, Slopes]:
    model: Direct | Iterative | None = None
    concave, last = problem.penalty.curve is not None, np.inf
    for round_ in range(_ROUNDS):
        deadlines.check()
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
