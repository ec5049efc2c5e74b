"""Points whose coefficients are a matrix. cvxpy sees only plain least squares in the long beta.

That is K times the size of X for several responses, and K^2 times for classes.
"""

from functools import cached_property

import numpy as np

from penalized_problems.core import Convex, Penalized
from penalized_problems.core.forms import Form
from penalized_problems.surrogates import OfForm
from penalized_solvers.tolerances import BOUNDARY, EMPTY_YARDSTICK

from ..arrays import Array, Mask
from ..data import Data, MatrixData
from ..declarations import form_of
from .generation import WIDE
from .separation import Iterate
from .solver import Guide, PointSolver, Solution

#: A variable this near to coming in is worked on from the start.
_NEARLY = 0.99


def point_solver(data: Data, solver: str | None = None, guide: Guide | None = None) -> PointSolver:
    return (MatrixSolver if isinstance(data, MatrixData) else PointSolver)(data, solver, guide)


class MatrixSolver(PointSolver):
    data: MatrixData

    def on(self, data: Data) -> PointSolver:
        return point_solver(data, self.solver, self.guide)

    @cached_property
    def _flat(self) -> PointSolver:
        return self.beside(self.data.flat)

    @property
    def plain(self) -> PointSolver:
        return self._flat

    def solve_bound(self, method: Penalized, bound: float) -> Solution:
        return (self._flat if self.data.gaussian else super()).solve_bound(method, bound)

    def _on_all_variables(self, method: Convex, lam: float, start: Iterate | None) -> Solution:
        return (self._flat if self.data.gaussian else super()).solve(method, lam, start)

    def solve(self, method: Convex, lam: float, start: Iterate | None = None) -> Solution:
        data, form = self.data, form_of(method, self.data.p)
        if form is not None and form.is_sparse and data.p > WIDE:
            solution = self._on_few_variables(form, lam, start)
        else:
            solution = self._on_all_variables(method, lam, start)
        if form is None:
            return solution
        beta = solution.beta if data.gaussian else self._centred(form, lam, solution.beta)
        return self._certified(method, lam, (beta, solution.level), solution.solver)

    def _on_few_variables(self, form: Form, lam: float, start: Iterate | None) -> Solution:
        """Declare the problem on some rows of the matrix, and add any others that pull too hard."""
        data = self.data
        if start is None:
            guess = self.guide(form, data, lam) if self.guide else np.zeros(data.p)
            start = guess, data.best_level(guess)
        beta, level = start
        pull = self._pull(form, lam, beta, level)
        working = (beta != 0) | (pull >= min(_NEARLY, pull.max()))
        while True:
            working = self._whole_rows(form.closure(self._whole_rows(working)))
            part = data.variables(np.flatnonzero(working[:: data.count]))
            problem = OfForm(form.restricted(np.flatnonzero(working)))
            solver = MatrixSolver(part, self.solver, self.guide)
            found = solver._on_all_variables(problem, lam, (beta[working], level))
            beta, level = np.zeros(data.p), found.level
            beta[working] = found.beta
            joining = ~working & (self._pull(form, lam, beta, level) > 1 + BOUNDARY)
            if not joining.any():
                return found._replace(beta=beta)
            working |= joining

    def _whole_rows(self, entries: Mask) -> Mask:
        return np.repeat(entries.reshape(-1, self.data.count).any(axis=1), self.data.count)

    def _pull(self, form: Form, lam: float, beta: Array, level: float) -> Array:
        squares = self.data.squares
        noise = BOUNDARY * squares.rounding_floor(beta) * squares.units + EMPTY_YARDSTICK
        return form.pull(beta, self.data.scores(beta, level), lam, noise)

    def _centred(self, form: Form, lam: float, beta: Array) -> Array:
        """Of the equally good shifts of a row that has no penalty, the one that sums to zero."""
        rows = beta.reshape(-1, self.data.count).copy()
        for j in np.flatnonzero(rows.any(axis=1)):
            rows[j] -= rows[j].mean() * _is_free(form, rows.shape, j, lam)
        return rows.ravel()


def _is_free(form: Form, shape: tuple[int, ...], row: int, lam: float) -> bool:
    """Whether the form neither charges for this row nor limits it, far out on either side."""
    far = np.zeros(shape)
    far[row] = np.linspace(1, 2, shape[1]) / BOUNDARY**2
    probes = far.ravel(), -far.ravel()
    return all(form.value(b, lam) == 0 and (form.nearest(b) == b)[b != 0].all() for b in probes)
