"""Between prepared data and the engine for the lasso of a quantile."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from penalized_problems.core import L1, Method
from penalized_problems.core.losses import Quantile
from penalized_solvers.common import Budget, Stalled, stack_rows
from penalized_solvers.simplex.pinball import Pinball, pinball_path
from penalized_solvers.tolerances import CERTIFICATE

from ...arrays import Array
from ...check import Report
from ...check.claims import OPTIMAL_PATH
from ...check.pinball import PinballWitness
from ...data import Data
from ..preparation import form_of
from .forms.base import Attempt, Range
from .track import ScaledPath


def pinball_attempts(method: Method, data: Data, wanted: Range) -> Iterator[Attempt]:
    """The general tracer finds the same path, at several times the cost of each knot."""
    form = form_of(method, data) if isinstance(data.family, Quantile) else None
    if not isinstance(form, L1) or form.ridge or form.ridge_slope or not form.weights.all():
        return

    def attempt() -> ScaledPath:
        track = PinballTracer(form, data).trace(wanted.stop, wanted.stored)
        return track if np.isinf(wanted.start) else track.from_value(wanted.start)

    yield attempt


class PinballTracer:
    """For weights that are all positive."""

    def __init__(self, form: L1, data: Data) -> None:
        self.data, self.witness = data, PinballWitness(form, data)
        self.kept = np.flatnonzero(np.isfinite(form.weights) & (data.squares.norms > 0))
        root = np.sqrt(data.total_weight)
        self.units, self.spread = data.squares.norms[self.kept] / root, data.squares.y_norm / root
        self.spread = self.spread or 1.0
        X, costs = self.witness.X[:, self.kept] / self.units, form.weights[self.kept] / self.units
        if data.intercept:
            X, costs = np.column_stack([X, np.ones(len(X))]), np.append(costs, 0.0)
        if not len(costs):
            raise Stalled("no column can be used")
        lows, highs = np.outer(self.witness.slopes, data.row_weights / data.total_weight)
        #: The multipliers are brought to entries of about 1.
        self.factor = len(X) / data.total_weight
        layouts = np.ascontiguousarray(X), np.ascontiguousarray(X.T)
        bounds = len(X) * lows, len(X) * highs
        y = data.y / self.spread
        self.problem = Pinball(*layouts, y, *bounds, self.factor * costs, bool(form.positive))

    def _read(self, rows: Array) -> tuple[Array, Array]:
        betas, count = np.zeros((len(rows), self.data.p)), len(self.kept)
        betas[:, self.kept] = rows[:, :count] * (self.spread / self.units)
        return betas, self.spread * rows[:, count:].sum(axis=1)

    def trace(self, stop: float, budget: Budget) -> ScaledPath:
        """From an infinite lam. Each batch is certified before the next is traced."""
        batches, worst = pinball_path(self.problem, stop), 0.0
        last = next(batches).betas
        lams, betas, levels = [], [sparse.csr_array(self._read(last)[0])], [self._read(last)[1]]
        for jumps in batches:
            points, last = self._read(np.vstack([last, jumps.betas])), jumps.betas[-1:]
            violation = self.witness.violation(jumps.lams, jumps.duals / self.factor, *points)
            if not violation <= CERTIFICATE:
                raise Stalled(f"the optimality conditions fail by {violation:.2g}")
            worst = max(worst, violation)
            lams.append(jumps.lams)
            betas.append(sparse.csr_array(points[0][1:]))
            levels.append(points[1][1:])
            if budget.is_late or 2 * sum(map(len, lams)) > budget.knots + 1:
                break
        knots = np.repeat(np.concatenate(lams), 2)
        rows = (np.arange(len(knots) - (knots[-1] <= stop)) + 1) // 2
        points = stack_rows(betas)[rows], np.concatenate(levels)[rows]
        return ScaledPath(knots[: len(rows)], *points, Report(worst, CERTIFICATE, OPTIMAL_PATH))
