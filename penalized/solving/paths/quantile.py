"""The exact path of l1-penalised quantile regression, by the parametric simplex method.

The problem is a linear program whose costs move with lam, so its solution is constant between knots
and jumps at them. See Li and Zhu (2008), L1-norm quantile regression. General parametric pivoting
finds the same path, at several times the cost for each knot. This file scales the data for
`penalized_solvers.simplex.pinball`, and reads its results back.

There are about as many knots as rows, and each costs a pass over the rows. So a grid on many rows
is solved point by point instead, by `penalized_solvers.simplex.barrodale_roberts`.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np
from scipy import sparse

from penalized_problems.core import L1, Method
from penalized_problems.core.losses import Quantile
from penalized_solvers.common import Stalled, stack_rows
from penalized_solvers.simplex.barrodale_roberts import LongStepSimplex
from penalized_solvers.simplex.pinball import PinballProblem, pinball_path

from ...arrays import Array
from ...check.extent import UNCHECKED
from ...check.pinball import QuantileCheck, QuantileConditions
from ...data import Data
from ..points.candidates import Iterate
from ..preparation import form_of
from .problem import CheckedRows, PathCandidate, PathProblem
from .scaled_path import ScaledPath
from .steppers import History, StepperWithDuals


def is_quantile_lasso(problem: PathProblem) -> bool:
    """Return whether the quantile simplex method can trace this path."""
    return suits(problem.method, problem.data)


def suits(method: Method, data: Data) -> bool:
    """Return whether the loss is a quantile's, and the penalty an l1 norm with positive weights."""
    if not isinstance(data.family, Quantile):
        return False
    form = form_of(method, data)
    is_l1 = isinstance(form, L1) and not (form.ridge or form.ridge_slope)
    return is_l1 and bool(cast(L1, form).weights.all())


def quantile_lasso(problem: PathProblem) -> Iterator[PathCandidate]:
    """Yield the path from an infinite lam. Each batch of jumps is checked as it is found."""
    data, budget = problem.data, problem.stored
    form = cast(L1, form_of(problem.method, data))
    checker = QuantileCheck(problem.method, form, data)
    report = UNCHECKED
    scaled = _ScaledProgram(form, data, checker.conditions.X, checker.conditions.slopes)
    batches = pinball_path(scaled.program, problem.stop)
    last_vertex = next(batches).betas
    first_beta, first_intercept = scaled.read(last_vertex)
    lams = []
    betas = [sparse.csr_array(first_beta)]
    intercepts = [first_intercept]
    for jumps in batches:
        batch_betas, batch_intercepts = scaled.read(np.vstack([last_vertex, jumps.betas]))
        last_vertex = jumps.betas[-1:]
        report = checker.check(
            jumps.lams, jumps.duals / scaled.dual_factor, batch_betas, batch_intercepts
        )
        lams.append(jumps.lams)
        betas.append(sparse.csr_array(batch_betas[1:]))
        intercepts.append(batch_intercepts[1:])
        if not report.ok or budget.timed_out or 2 * sum(map(len, lams)) > budget.knots + 1:
            break
    # Each jump is a repeated knot, with the solution before it and the one after it.
    knots = np.repeat(np.concatenate(lams), 2)
    # So the rows run 0, 1, 1, 2, 2, ... A jump at the very end keeps only its first side.
    rows = (np.arange(len(knots) - (knots[-1] <= problem.stop)) + 1) // 2
    path = ScaledPath(knots[: len(rows)], stack_rows(betas)[rows], np.concatenate(intercepts)[rows])
    yield PathCandidate(
        path, checked=CheckedRows(problem, path.knots, path.betas, path.intercepts, report)
    )


class QuantileStepper(StepperWithDuals):
    """Moves along a grid. `duals` are the multipliers of the rows at the last point."""

    def __init__(self, method: Method, data: Data) -> None:
        form = cast(L1, form_of(method, data))
        conditions = QuantileConditions(form, data)
        self._scaled = _ScaledProgram(form, data, conditions.X, conditions.slopes)
        self._solver = LongStepSimplex(self._scaled.program)

    def __call__(self, lam: float, _: History) -> Iterate:
        unknowns, duals = self._solver.solve(lam)
        self.duals = duals / self._scaled.dual_factor
        betas, intercepts = self._scaled.read(unknowns[None])
        return betas[0], intercepts[0]


class _ScaledProgram:
    """The linear program, scaled so that its columns, response and multipliers have magnitude 1."""

    def __init__(self, form: L1, data: Data, X: Array, slopes: Array) -> None:
        """`slopes` are the loss's two slopes, which bound the multiplier of each row."""
        self.p = data.p
        root_of_weight = np.sqrt(data.total_weight)
        self.kept_columns = np.flatnonzero(np.isfinite(form.weights) & (data.squares.norms > 0))
        self.column_scales = data.squares.norms[self.kept_columns] / root_of_weight
        self.response_scale = data.squares.y_norm / root_of_weight or 1.0
        X = X[:, self.kept_columns] / self.column_scales
        costs = form.weights[self.kept_columns] / self.column_scales
        if data.intercept:
            X = np.column_stack([X, np.ones(len(X))])
            costs = np.append(costs, 0.0)
        if not len(costs):
            raise Stalled("no column can be used")
        lows, highs = np.outer(slopes, data.row_weights / data.total_weight)
        self.dual_factor = len(X) / data.total_weight
        layouts = np.ascontiguousarray(X), np.ascontiguousarray(X.T)
        bounds = (len(X) * lows, len(X) * highs)
        y = data.y / self.response_scale
        self.program = PinballProblem(
            *layouts, y, *bounds, self.dual_factor * costs, bool(form.positive)
        )

    def read(self, rows: Array) -> tuple[Array, Array]:
        """Return the coefficients and the intercept for each row of the program's unknowns."""
        betas = np.zeros((len(rows), self.p))
        count = len(self.kept_columns)
        betas[:, self.kept_columns] = rows[:, :count] * (self.response_scale / self.column_scales)
        return betas, self.response_scale * rows[:, count:].sum(axis=1)
