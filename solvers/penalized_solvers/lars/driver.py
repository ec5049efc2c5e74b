"""The lasso path, traced on a working set of columns and checked on the rest in blocks."""

import numpy as np
from scipy import sparse

from ..common import Array, Polyline, entries, stack_entries
from .screening import Screen
from .working_set import LassoProblem, WorkingSet

#: Knots between two checks of the other columns, and between two chances to hear Ctrl-C.
_KNOTS_PER_CHECK = 30
_KNOTS_PER_CALL = 256
#: Up to this many columns, all are worked on at once.
_ALL_COLUMNS = 400


def lasso_path(
    problem: LassoProblem,
    stop: float = 0.0,
    max_knots: float = np.inf,
    start: tuple[float, Array] | None = None,
    quick: bool = False,
) -> Polyline:
    """The knots from the largest, or from the point `start`, down to `stop`.

    It ends early at `max_knots`, or where a constant bound cannot be kept. A `quick` path is
    rarely wrong, and must be checked.
    """
    p = len(problem.weights)
    lam, coef = start or (np.inf, np.zeros(p))
    knots = [] if start is None else [lam]
    blocks = [] if start is None else [entries(coef[None], np.arange(p))]
    if len(problem.usable) == 0:
        return Polyline(np.array([*knots, stop]), sparse.csr_array((len(knots) + 1, p)))
    screen = Screen(problem, quick) if len(problem.usable) > _ALL_COLUMNS else None
    working = WorkingSet(problem)
    working.become(screen.first_columns(coef) if screen else problem.usable)
    if start is not None or problem.held is not None:
        working.place(coef)
    while lam > stop and len(knots) < max_knots:
        limit = min(_KNOTS_PER_CHECK if screen else _KNOTS_PER_CALL, max_knots - len(knots))
        stretch, indices = working.trace(lam, coef, stop, int(limit)), working.indices
        good, wanted = screen.check(working, stretch) if screen else (len(stretch.knots), indices)
        rows = stretch.rows[:good]
        rows *= 1 / problem.scales[indices]
        knots.extend(stretch.knots[1:good].tolist())
        blocks.append(entries(rows[1:], indices))
        lam, coef = float(stretch.knots[good - 1]), np.zeros(p)
        coef[indices] = rows[-1]
        if good < len(stretch.knots):
            working.place(coef)
        elif stretch.saturated:
            break
        if screen and lam > stop:
            working.become(wanted)
    return Polyline(np.array(knots), stack_entries(blocks, p))
