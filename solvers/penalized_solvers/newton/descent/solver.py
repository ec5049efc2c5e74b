"""The working-set loop of proximal Newton, for a vector of coefficients.

    minimise  loss(X b + intercept) + sum_k P_k(|b_k|) + ridge / 2 * |b|^2

The problem is solved on a working set of blocks, the KKT conditions are checked on all blocks, and
the worst violators join the set, until there are none. Along a grid of lams, the first working set
and the starting point are extrapolated from the last two solutions. glmnet (Friedman, Hastie and
Tibshirani 2010) has the same outer structure, with coordinate descent alone inside.
"""

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Stalled
from ..proximal_newton import (
    MAX_ITERATIONS,
    Callback,
    entering_blocks,
    group_by_block,
    minimise,
)
from ..secant import extrapolate, extrapolate_blocks
from .blocks import BlockPenalty, kkt_violations
from .full_steps import solve_by_full_steps
from .lagged import LaggedFactors
from .problem import Penalty, SmoothLoss
from .screening import BoundScreen, likely_blocks
from .subproblem import (
    LIKELY_RATIO,
    NewtonSolution,
    WorkingSetProblem,
)

#: Steps without a line search (`full_steps`) are tried on a working set of at most this many blocks
#: and this many entries of X.
_FEW_BLOCKS, _FEW_ENTRIES = 120, 100_000
#: They are tried on at most this many working sets for each lam.
_FULL_STEP_ROUNDS = 3
#: Inactive blocks cost little. So the working set may reach this multiple of _FEW_BLOCKS while at
#: most _FEW_BLOCKS coefficients are nonzero.
_INACTIVE_FACTOR = 8


class ProximalNewton:
    """Holds a solution, and solves for the next penalty by a warm start from it."""

    def __init__(self, loss: SmoothLoss, beta: Array, intercept: float) -> None:
        residuals = loss.curvature(loss.X @ beta + intercept + loss.offset).residuals
        self.loss = loss
        self._start = NewtonSolution(loss, beta.copy(), intercept, residuals)
        self._current = self._previous = self._start
        self._screen: BoundScreen | None = None
        self._lagged: LaggedFactors | None = None
        self._layout: tuple[Indices, Indices, Indices] | None = None
        #: The blocks that are active at the last solution, or have a dual ratio above LIKELY_RATIO.
        #: This is like the strong rule, but with a fixed threshold.
        self._predicted_blocks: Indices = np.empty(0, np.int64)

    @property
    def beta(self) -> Array:
        return self._current.beta

    @property
    def intercept(self) -> float:
        return self._current.intercept

    @property
    def correlations(self) -> Array:
        return self._current.correlations

    def solve(
        self, penalty: Penalty, callback: Callback[float] | None = None, step_ratio: float = 0.0
    ) -> None:
        """Move to the solution for this penalty. Raises Stalled if that does not converge.

        Once convergence is slow, `callback` is called with successive iterates, and may raise. On a
        grid, whose blocks stay the same, `step_ratio` is this change of lam divided by the last
        one, for a secant prediction. With 0, the last solution is the start.
        """
        deadlines.check()
        previous, self._previous = self._previous, self._current
        if self._stays_zero(penalty):
            return
        if (
            step_ratio
            and penalty.concave_parts is None
            and self._suits_full_steps(self._predicted_blocks)
        ):
            if self._try_full_steps(penalty, callback, previous, step_ratio):
                return
            step_ratio = 0.0
        correlations = self.correlations
        if step_ratio:
            correlations = extrapolate(previous.correlations, correlations, step_ratio)
        working = np.empty(0, np.int64)
        for outer_iteration in range(MAX_ITERATIONS):
            blocks = self._blocks(penalty)
            violations, dual_ratios = kkt_violations(
                blocks, self.beta, correlations, self.loss.noise
            )
            violations[working] = 0.0
            # Each violation is divided by its tolerance.
            if outer_iteration and not violations.max() > 1:
                self._predicted_blocks = (dual_ratios > LIKELY_RATIO).nonzero()[0]
                return
            working = _enlarged(
                working, violations, dual_ratios, adds_likely=penalty.concave_parts is None
            )
            problem = WorkingSetProblem(self.loss, penalty, blocks, working, self._lagged)
            self._current = self._safeguarded_solve(
                problem, callback, previous, 0.0 if outer_iteration else step_ratio
            )
            correlations = self.correlations
        raise Stalled("the working set does not converge")

    def _stays_zero(self, penalty: Penalty) -> bool:
        """Return whether beta is zero and is still optimal, as it is at any lam above lam_max."""
        # Only at the start can the intercept be wrong, which the test below would not notice.
        if self._current is self._start or self.beta.any():
            return False
        blocks = self._blocks(penalty)
        violations, _ = kkt_violations(blocks, self.beta, self.correlations, self.loss.noise)
        return bool(violations.max() <= 1)

    def _suits_full_steps(self, blocks: Indices) -> bool:
        """Return whether a working set is small enough for `solve_by_full_steps`."""
        if len(blocks) > min(_INACTIVE_FACTOR * _FEW_BLOCKS, _FEW_ENTRIES / len(self.loss.y)):
            return False
        return len(blocks) <= _FEW_BLOCKS or int(np.count_nonzero(self.beta != 0)) <= _FEW_BLOCKS

    def _try_full_steps(
        self,
        penalty: Penalty,
        callback: Callback[float] | None,
        previous: NewtonSolution,
        step_ratio: float,
    ) -> bool:
        """Solve on the likely blocks, with screening, and return whether that is the solution."""
        loss = self.loss
        blocks = self._blocks(penalty)
        screen = self._screen = self._screen or BoundScreen.of(loss, blocks)
        for _ in range(_FULL_STEP_ROUNDS):
            working = self._predicted_blocks
            working_blocks = blocks.take(self._predicted_blocks)
            full_step_solution = solve_by_full_steps(
                loss, working_blocks, *self._predict(working_blocks, previous, step_ratio)
            )
            solution = self._current = full_step_solution or self._safeguarded_solve(
                WorkingSetProblem(loss, penalty, blocks, working, self._lagged),
                callback,
                previous,
                step_ratio,
            )
            self._predicted_blocks, kkt_holds = likely_blocks(
                loss.packed, blocks, screen, solution.beta, solution.residuals, working
            )
            if kkt_holds or not self._suits_full_steps(self._predicted_blocks):
                return kkt_holds
            step_ratio = 0.0
        return False

    def _predict(
        self, blocks: BlockPenalty, previous: NewtonSolution, step_ratio: float
    ) -> tuple[Array, float]:
        """Return the secant prediction of beta and the intercept."""
        beta = extrapolate_blocks(
            blocks.starts, blocks.columns, previous.beta, self.beta, step_ratio
        )
        return beta, extrapolate(previous.intercept, self.intercept, step_ratio)

    def _safeguarded_solve(
        self,
        problem: WorkingSetProblem,
        callback: Callback[float] | None,
        previous: NewtonSolution,
        step_ratio: float,
    ) -> NewtonSolution:
        """Solve on a working set with line searches, from the better of two starting points."""
        iterate = problem.evaluate(self.beta, self.intercept)
        if step_ratio:
            guess = problem.evaluate(*self._predict(problem.blocks, previous, step_ratio))
            iterate = guess if guess.objective < iterate.objective else iterate
        self._lagged = None  # The problem can then free it, before it makes another.
        iterate, derivatives = minimise(problem, iterate, callback)
        self._lagged = problem.lagged
        return NewtonSolution(
            self.loss, iterate.beta, iterate.intercept, derivatives.curvature.residuals
        )

    def _blocks(self, penalty: Penalty) -> BlockPenalty:
        """Return the convex penalty that is tangent to this one at the current beta."""
        labels = penalty.blocks
        weights = penalty.slopes(self.beta)
        layout = self._layout
        if layout is None or not (layout[0] is labels or np.array_equal(layout[0], labels)):
            layout = self._layout = labels, *group_by_block(labels, len(weights))
            self._screen = self._lagged = None
        if not (weights.flags.carray and weights.dtype == float):
            weights = np.array(weights, float)  # Another type would compile the kernels again.
        _, starts, columns = layout
        return BlockPenalty(starts, columns, weights, float(penalty.ridge), bool(penalty.positive))


def _enlarged(
    working: Indices, violations: Array, dual_ratios: Array, adds_likely: bool
) -> Indices:
    """Return the working set together with the active blocks and the worst violators.

    With `adds_likely`, blocks that are close to violating their conditions are candidates too.
    """
    kept = dual_ratios == np.inf  # inf marks an active block.
    n_active = int(np.count_nonzero(kept))
    kept[working] = True
    may_enter = dual_ratios > LIKELY_RATIO if adds_likely else violations > 1
    candidates = (may_enter & ~kept).nonzero()[0]
    priorities = violations[candidates] + np.minimum(dual_ratios[candidates], 1)
    kept[entering_blocks(candidates, priorities, n_active)] = True
    return kept.nonzero()[0]
