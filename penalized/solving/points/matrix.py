"""Points whose coefficients are a matrix. cvxpy sees only plain least squares in the long beta.

That is K times the size of X for several responses, and K^2 times for classes.
"""

from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from penalized_problems.core import Convex, Penalized
from penalized_problems.core.forms import Form
from penalized_problems.surrogates import OfForm
from penalized_solvers.common import Stalled
from penalized_solvers.newton.descent import Penalty
from penalized_solvers.tolerances import BOUNDARY, EMPTY_SCALE

from ...arrays import Array, Mask
from ...data import Data, MatrixData
from ...declarations.probes import pattern
from ..preparation import form_of
from .descent import descent_on
from .generation import WIDE
from .separation import Iterate
from .solver import Guide, PointSolver, Solution

#: A variable this near to coming in is worked on from the start.
_NEARLY = 0.99
#: A coefficient beyond any limit.
_FAR = 1e120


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
        return PointSolver.solve_bound(self._flat if self.data.gaussian else self, method, bound)

    def _on_all_variables(self, method: Convex, lam: float, start: Iterate | None) -> Solution:
        return PointSolver.solve(self._flat if self.data.gaussian else self, method, lam, start)

    def solve(self, method: Convex, lam: float, start: Iterate | None = None) -> Solution:
        data, form = self.data, form_of(method, self.data)
        if form is None:
            return self._on_all_variables(method, lam, start)
        is_wide = form.is_sparse and data.p > WIDE
        if start is None and not data.gaussian:
            self._refuse_separation(method, form, lam)
        if start is None and (is_wide or not data.gaussian):
            guess = self.guide(form, data, lam) if self.guide else np.zeros(data.p)
            start = guess, data.best_level(guess)
        if is_wide and start is not None:
            solution = self._on_few_variables(form, lam, start)
        else:
            solution = self._on_all_variables(method, lam, start)
        beta = solution.beta if data.gaussian else self._centred(form, lam, solution.beta)
        return self._certified(method, lam, (beta, solution.level), solution.solver)

    def _refuse_separation(self, method: Convex, form: Form, lam: float) -> None:
        """By a fit of the entries that have no penalty. Quadratic models would become too
        ill-conditioned for cvxpy before they showed it, and a guess may already have run off."""
        data = self.data
        if (free := _free_entries(form, data.p, lam)).any():
            engine, (falls, rises) = descent_on(data), _unlimited(form, data.p)
            limits = np.where(falls, -np.inf, 0.0), np.where(rises, np.inf, 0.0)
            descent = engine.start_within(limits, np.zeros(data.p), data.null_level)
            penalty = Penalty(np.arange(data.p), np.where(free, 0.0, np.inf))
            with suppress(Stalled):
                descent.solve(penalty, partial(engine.watch, method, lam))

    def _on_few_variables(self, form: Form, lam: float, start: Iterate) -> Solution:
        """Declare the problem on some rows of the matrix, and add any others that pull too hard."""
        data = self.data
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
        noise = BOUNDARY * squares.rounding_floor(beta) * squares.units + EMPTY_SCALE
        return form.pull(beta, self.data.scores(beta, level), lam, noise)

    def _centred(self, form: Form, lam: float, beta: Array) -> Array:
        """Of the equally good shifts of a row that has no penalty, the one that sums to zero."""
        rows, (falls, rises) = beta.reshape(-1, self.data.count), _unlimited(form, len(beta))
        free = (_free_entries(form, len(beta), lam) & falls & rises).reshape(rows.shape)
        return (rows - (rows.mean(axis=1) * free.all(axis=1))[:, None]).ravel()


def _free_entries(form: Form, p: int, lam: float) -> Mask:
    """Those that the form does not charge for, however large they are."""
    free = np.full(p, form.value(_FAR * pattern(p), lam) == 0)
    if not form.is_sparse or free.all():
        return free
    with np.errstate(divide="ignore", invalid="ignore"):
        zeros = np.zeros(p)
        weightless = np.flatnonzero(~np.isfinite(form.pull(zeros, zeros, lam, zeros)))
    for j in weightless:  # a ridge term may hold it still
        free[j] = form.value(_FAR * (np.arange(p) == j), lam) == 0
    return free


def _unlimited(form: Form, p: int) -> tuple[Mask, Mask]:
    """The entries that may fall for ever, and those that may rise."""
    low, high = (form.nearest(np.full(p, end)) == end for end in (-_FAR, _FAR))
    return low, high
