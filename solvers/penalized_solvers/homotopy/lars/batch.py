"""Many short least angle paths that share one Gram matrix, traced by few compiled calls.

Tuning VISA needs such a path from each of many values of lam. Each is so short that setting it up
from Python would take longer than tracing it. The steps are those of `lars_steps`.

For LARS, see Efron, Hastie, Johnstone and Tibshirani (2004), "Least angle regression".
"""

from typing import NamedTuple

import numpy as np

from ... import deadlines
from ...common import WORK_PER_CALL, Array, Indices, Stalled
from ...jit.compiling import kernel
from . import lars_steps
from .working_set import LassoProblem, WorkingSet


class StackedPaths(NamedTuple):
    """The knots of several paths, one path after another. `owners` gives the path of each row."""

    owners: Indices
    knots: Array
    coefs: Array


class LeastAngleBatch:
    """Holds the Gram matrix of all usable columns of a problem that has no `drops`."""

    def __init__(self, problem: LassoProblem) -> None:
        self.problem = problem
        self.working = WorkingSet(problem)
        self.working.set_columns(problem.usable)

    def trace(
        self, lams: Array, starts: Array, base: Array, slope: Array, held: Array
    ) -> StackedPaths:
        """Trace each path i from the coefficients starts[i] at lams[i] down to 0.

        Its correlations are bounded by  base[i] + lam * slope[i],  and held[i] is as in
        `LassoProblem`.
        """
        working = self.working
        indices = self.working.indices
        scales = self.problem.scales[indices]
        rows = starts[:, indices] * scales
        base, slope = base[:, indices] / scales, slope[:, indices] / scales
        problem = working.gram_problem()
        sides = np.where(problem.correlations < rows @ working.gram, -1.0, 1.0) * (rows != 0)
        signs = np.where(held[:, indices] != 0, held[:, indices], sides)
        arrays = [np.ascontiguousarray(a, dtype=float) for a in (lams, rows, base, slope, signs)]
        # A path has at most `rank` steps, each of which takes rank * m multiplications.
        rank = min(len(indices), len(self.problem.y))
        per_call = 1 + WORK_PER_CALL // (1 + rank**2 * len(indices))
        parts = []
        for first in range(0, len(lams), per_call):
            deadlines.check()
            batch = (array[first : first + per_call] for array in arrays)
            owners, knots, traced_rows = _trace_all(problem, working.new_active_factor(), *batch)
            if len(owners) == 0:
                raise Stalled("the active columns are nearly dependent")
            parts.append((first + owners, knots, traced_rows))
        owners, knots, traced_rows = map(np.concatenate, zip(*parts, strict=True))
        coefs = np.zeros((len(knots), starts.shape[1]))
        coefs[:, indices] = traced_rows / scales
        return StackedPaths(owners, knots, coefs)


@kernel
def _trace_all(
    problem: lars_steps.GramProblem,
    active: lars_steps.ActiveFactor,
    lams: Array,
    starts: Array,
    base: Array,
    slope: Array,
    signs: Array,
) -> tuple[Indices, Array, Array]:
    """Return the owners, knots and rows of all the paths, or empty arrays if any path stalls."""
    m = starts.shape[1]
    n_rows = 0
    progress = np.empty(2, np.int64)
    # This is a first guess. The buffers double when they are full.
    capacity = 8 * len(lams) + m + 2
    owners = np.empty(capacity, np.int64)
    knots = np.empty(capacity)
    rows = np.empty((capacity, m))
    for i in range(len(lams)):
        # No column ever leaves, so a path has at most m + 2 knots.
        if n_rows + m + 2 > len(knots):
            owners = np.concatenate((owners, owners))
            knots = np.concatenate((knots, knots))
            rows = np.concatenate((rows, rows))
        for j in range(m):
            problem.base[j] = base[i, j]
            problem.weights[j] = slope[i, j]
            rows[n_rows, j] = starts[i, j]
            active.signs[j] = 0.0
        knots[n_rows] = lams[i]
        lars_steps.rebuild_active_set(problem, active, signs[i], starts[i])
        progress[0], progress[1] = 1, 0
        status, count = lars_steps.advance(
            problem, active, 0.0, knots[n_rows:], rows[n_rows:], progress, np.inf
        )
        if status != lars_steps.FINISHED and status != lars_steps.SATURATED:
            return owners[:0], knots[:0], rows[:0]
        owners[n_rows : n_rows + count] = i
        n_rows += count
    return owners[:n_rows], knots[:n_rows], rows[:n_rows]
