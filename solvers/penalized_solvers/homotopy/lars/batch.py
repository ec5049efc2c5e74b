"""Many short least-angle paths on one Gram matrix, in one compiled call."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices, Stalled
from ...jit.compiling import kernel
from . import steps
from .working_set import LassoProblem, WorkingSet


class Bundle(NamedTuple):
    """The knots of several paths, one path after another. `owners` says whose each row is."""

    owners: Indices
    knots: Array
    coefs: Array


class LeastAngleBatch:
    def __init__(self, problem: LassoProblem) -> None:
        self.problem, self.working = problem, WorkingSet(problem)
        self.working.become(problem.usable)

    def trace(self, lams: Array, starts: Array, base: Array, slope: Array, held: Array) -> Bundle:
        """Path i runs from starts[i] at lams[i] down to 0, with row i of the other arguments."""
        working, indices = self.working, self.working.indices
        scales = self.problem.scales[indices]
        rows, base, slope = (
            starts[:, indices] * scales,
            base[:, indices] / scales,
            slope[:, indices] / scales,
        )
        columns = working.columns()
        sides = np.where(columns.covariances < rows @ working.gram, -1.0, 1.0) * (rows != 0)
        signs = np.where(held[:, indices] != 0, held[:, indices], sides)
        arrays = (np.ascontiguousarray(a, dtype=float) for a in (lams, rows, base, slope, signs))
        owners, knots, traced = _trace_all(columns, working.empty_active(), *arrays)
        if len(owners) == 0:
            raise Stalled("the active columns are nearly dependent")
        coefs = np.zeros((len(knots), starts.shape[1]))
        coefs[:, indices] = traced / scales
        return Bundle(owners, knots, coefs)


@kernel
def _trace_all(
    columns: steps.Columns,
    active: steps.Active,
    lams: Array,
    starts: Array,
    base: Array,
    slope: Array,
    signs: Array,
) -> tuple[Indices, Array, Array]:
    m, used = starts.shape[1], 0
    room = 8 * len(lams) + m + 2
    owners, knots, rows = np.empty(room, np.int64), np.empty(room), np.empty((room, m))
    for i in range(len(lams)):
        if used + m + 2 > len(knots):  # no column ever leaves, so a path has at most m + 2 knots
            owners, knots = np.concatenate((owners, owners)), np.concatenate((knots, knots))
            rows = np.concatenate((rows, rows))
        for j in range(m):
            columns.base[j], columns.weights[j] = base[i, j], slope[i, j]
            rows[used, j], active.signs[j] = starts[i, j], 0.0
        knots[used] = lams[i]
        size = steps.reconcile(columns, active, signs[i], starts[i])
        status, count = steps.advance(columns, active, size, 0.0, knots[used:], rows[used:])
        if status != steps.FINISHED and status != steps.SATURATED:
            return owners[:0], knots[:0], rows[:0]
        owners[used : used + count] = i
        used += count
    return owners[:used], knots[:used], rows[:used]
