"""The lasso path, traced on a working set of columns and checked on the rest in blocks."""

import numpy as np
from scipy import sparse

from ...common import UNLIMITED, Array, Budget, CandidatePath, Entries, entries, stack_entries
from .screening import Screen
from .working_set import LassoProblem, WorkingSet

#: Knots between two checks of the other columns, and between two chances to hear Ctrl-C.
_KNOTS_PER_CHECK = 30
_KNOTS_PER_CALL = 256
#: Up to this many columns, all are worked on at once: from the start, and after a stall.
_ALL_COLUMNS, _ALL_COLUMNS_AT_NEED = 400, 3000


def lasso_path(
    problem: LassoProblem,
    stop: float = 0.0,
    budget: Budget = UNLIMITED,
    start: tuple[float, Array] | None = None,
    quick: bool = False,
) -> CandidatePath:
    """The knots from the largest, or from the point `start`, down to `stop`.

    It ends early when its `budget` is spent, or where a constant bound cannot be kept. A `quick`
    path is rarely wrong, and must be checked.
    """
    p = len(problem.weights)
    lam, coef = start or (np.inf, np.zeros(p))
    knots = [] if start is None else [lam]
    blocks = [] if start is None else [entries(coef[None], np.arange(p))]
    if len(problem.usable) == 0:
        return CandidatePath(np.array([*knots, stop]), sparse.csr_array((len(knots) + 1, p)))
    walk = _Walk(problem, lam, coef, quick)
    while walk.lam > stop and budget.allows(len(knots)) and not walk.saturated:
        more, rows = walk.onward(stop, budget.knots - len(knots))
        knots.extend(more.tolist())
        blocks.append(rows)
    return CandidatePath(np.array(knots), stack_entries(blocks, p))


class _Walk:
    def __init__(self, problem: LassoProblem, lam: float, coef: Array, quick: bool) -> None:
        self.problem, self.lam, self.coef, self.saturated = problem, lam, coef, False
        self.screen = Screen(problem, quick) if len(problem.usable) > _ALL_COLUMNS else None
        self.working = WorkingSet(problem)
        self.working.become(self.screen.first_columns(coef) if self.screen else problem.usable)
        if coef.any() or problem.held is not None:
            self.working.place(coef)

    def onward(self, stop: float, most: float) -> tuple[Array, Entries]:
        """The next knots that hold on all columns, which may be none, and their rows."""
        working, screen, indices = self.working, self.screen, self.working.indices
        limit = int(min(_KNOTS_PER_CHECK if screen else _KNOTS_PER_CALL, most))
        stretch = working.trace(self.lam, self.coef, stop, limit)
        good, wanted = screen.check(working, stretch) if screen else (len(stretch.knots), None)
        rows, whole = stretch.rows[:good], good == len(stretch.knots)
        rows *= 1 / self.problem.scales[indices]
        found = stretch.knots[1:good], entries(rows[1:], indices)
        self.lam, self.coef = float(stretch.knots[good - 1]), np.zeros(len(self.coef))
        self.coef[indices], self.saturated = rows[-1], whole and stretch.saturated
        if whole and stretch.stalled and (good == 1 or not screen):
            # A column outside may be the one that would have led round the trouble.
            if not screen or len(self.problem.usable) > _ALL_COLUMNS_AT_NEED:
                raise stretch.stall()
            self.screen, wanted = None, self.problem.usable
        if not whole or stretch.stalled:
            working.place(self.coef)
        if wanted is not None and self.lam > stop:
            working.become(wanted)
        return found
