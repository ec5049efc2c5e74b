"""The exact lasso path by the LARS homotopy, with a working set of columns.

    minimise  |y - X b|^2 / 2 + lam * sum_j w_j |b_j|      for all lam

`lars_steps` has the equations. A few dozen knots are traced on the working set, and the optimality
conditions of the other columns are then checked with one matrix product. Knots from the first
violation on are discarded, the violating columns join the set, and the tracing goes on.

See Efron, Hastie, Johnstone and Tibshirani (2004), and Osborne, Presnell and Turlach (2000).
"""

import numpy as np
from scipy import sparse

from ...common import (
    UNLIMITED,
    WORK_PER_CALL,
    Array,
    Budget,
    CandidatePath,
    Entries,
    entries,
    stack_entries,
)
from .screening import KKTScreen
from .working_set import LassoProblem, WorkingSet

#: The knots between two checks of the columns outside the working set, and the knots in one
#: compiled call when there are no such columns.
_KNOTS_PER_CHECK = 30
_KNOTS_PER_CALL = 256
#: With at most _ALL_COLUMNS columns, the working set has all of them from the start. With at most
#: _ALL_COLUMNS_AFTER_STALL, it takes them all in when the steps stall.
_ALL_COLUMNS, _ALL_COLUMNS_AFTER_STALL = 400, 3000


def lasso_path(
    problem: LassoProblem,
    stop: float = 0.0,
    budget: Budget = UNLIMITED,
    start: tuple[float, Array] | None = None,
    quick: bool = False,
) -> CandidatePath:
    """Trace the knots from the largest, or from the point `start` = (lam, coef), down to `stop`.

    The path ends early when its `budget` is spent, or where a correlation would exceed the constant
    part of its bound and its column cannot enter. A `quick` path checks fewer columns between
    knots, so that on rare occasions it is wrong. Raises Stalled if the active columns are too
    nearly dependent.
    """
    p = len(problem.weights)
    lam, coef = start or (np.inf, np.zeros(p))
    knots = [] if start is None else [lam]
    blocks = [] if start is None else [entries(coef[None], np.arange(p))]
    if len(problem.usable) == 0:
        return CandidatePath(np.array([*knots, stop]), sparse.csr_array((len(knots) + 1, p)))
    tracer = _LassoTracer(problem, lam, coef, quick)
    while tracer.lam > stop and budget.allows(len(knots)) and not tracer.saturated:
        new_knots, rows = tracer.next_knots(stop, budget.knots - len(knots))
        knots.extend(new_knots.tolist())
        blocks.append(rows)
    return CandidatePath(np.array(knots), stack_entries(blocks, p))


class _LassoTracer:
    """The current point of a lasso path, with its working set."""

    def __init__(self, problem: LassoProblem, lam: float, coef: Array, quick: bool) -> None:
        self.problem = problem
        self.lam = lam
        self.coef = coef
        self.saturated = False
        self.screen = KKTScreen(problem, quick) if len(problem.usable) > _ALL_COLUMNS else None
        self.working = WorkingSet(problem)
        self.working.set_columns(self.screen.first_columns(coef) if self.screen else problem.usable)
        if coef.any() or problem.held is not None:
            self.working.set_active_set(coef)

    def next_knots(self, stop: float, max_knots: float) -> tuple[Array, Entries]:
        """Return at most `max_knots` more knots that are optimal for all columns, and their rows.

        There may be none, in which case the working set has grown.
        """
        working = self.working
        screen = self.screen
        indices = self.working.indices
        knots_in_budget = 1 + WORK_PER_CALL // (1 + working.size**2)
        limit = int(
            min(_KNOTS_PER_CHECK if screen else _KNOTS_PER_CALL, knots_in_budget, max_knots)
        )
        segments = working.trace(self.lam, self.coef, stop, limit)
        n_valid, next_columns = (
            screen.check(working, segments) if screen else (len(segments.knots), None)
        )
        rows = segments.rows[:n_valid]
        all_valid = n_valid == len(segments.knots)
        rows *= 1 / self.problem.scales[indices]
        knots_and_rows = segments.knots[1:n_valid], entries(rows[1:], indices)
        self.lam = float(segments.knots[n_valid - 1])
        self.coef = np.zeros(len(self.coef))
        self.coef[indices] = rows[-1]
        self.saturated = all_valid and segments.saturated
        if all_valid and segments.stalled and (n_valid == 1 or not screen):
            # A column outside the working set might have entered and avoided the stall.
            if not screen or len(self.problem.usable) > _ALL_COLUMNS_AFTER_STALL:
                raise segments.error()
            self.screen = None
            next_columns = self.problem.usable
        if not all_valid or segments.stalled:
            working.set_active_set(self.coef)
        if next_columns is not None and self.lam > stop:
            working.set_columns(next_columns)
        return knots_and_rows
