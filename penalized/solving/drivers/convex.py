"""The driver of methods that are one convex problem, such as the lasso or a user's `Custom`.

Its one decision is whether a path is traced exactly or solved on a grid.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_problems.core import Concave, Convex, Penalized
from penalized_problems.core.forms import Form
from penalized_solvers.common import UNLIMITED, Budget

from ...arrays import Array
from ...declarations import DataLayout, data_layout, is_selector
from ...declarations.methods import overrides
from ...errors import InputError, NoSolution, SolveError
from .. import plan
from ..certifying import certify_point
from ..paths import ExactTracer, NotPiecewiseLinear, ScaledPath, costs
from ..paths.grid import GridProblem, solve_grid
from ..paths.problem import WantedGrid
from ..paths.spacing import default_grid, largest_lam
from ..points import Solution
from ..points.candidates import Iterate
from ..points.column_generation import WIDE
from ..preparation import form_on
from .base import ConvexProblem, Driver, Span

#: About how many points the bisection for lam_max solves.
_SEARCH_POINTS = 25


class GridDriver(Driver):
    """What the drivers of convex and of concave methods share: paths on a grid."""

    method: Convex | Concave

    def solve_near(self, lam: float, near: Iterate) -> Solution:
        """Return the solution at lam, given that of a neighbouring problem."""
        return self.point_solver.solve(self.method, lam, near)

    def grid(
        self,
        lams: Array,
        start: Iterate | None = None,
        require_every_point: bool = True,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        """Return the solutions at the falling `lams`. `GridProblem` explains the arguments."""
        start = start or (np.zeros(self.data.p), self.data.null_intercept)
        grid = GridProblem(
            self.method, self.data, lams, self.solve_near, start, budget, require_every_point
        )
        return solve_grid(plan.GRID, grid)

    def _path_in_lam(self, span: Span) -> ScaledPath:
        if span.values is not None:
            return self.grid(
                span.values, require_every_point=span.require_every_point, budget=span.budget
            )
        lams = default_grid(self.lam_max(), self.data, span.count, span.lam_min, self.method)
        return self.grid(lams, require_every_point=False, budget=span.budget)

    def _lam_max(self) -> float:
        return largest_lam(self.method, self.data, lambda lam: self.grid(np.array([lam])).row(0))

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        return None


class ConvexDriver(GridDriver):
    """The driver of a convex method.

    It also drives the Dantzig selector in a GLM, which is solved as a sequence of convex problems.
    """

    method: Convex

    @cached_property
    def _form(self) -> Form | None:
        return form_on(self.method, self.data)

    @property
    def _has_costly_path(self) -> bool:
        is_by_rows = data_layout(self.method, self.data) is DataLayout.RAW_ROWS
        is_large = is_by_rows and costs.has_too_many_rows(self.data)
        return is_large or costs.has_costly_path(self._form, self.data)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self.point_solver.solve(self.method, lam)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        data = self.data
        if not data.gaussian and is_selector(self.method, data):
            solution = self.point(lam)
            data = data.irls_model(solution.beta, solution.intercept)
        return ConvexProblem(self.method, data, lam)

    def bound_point(self, bound: float) -> Solution:
        method = self.method
        if not isinstance(method, Penalized):
            return super().bound_point(bound)
        found = self.point_solver.solve_bound(method, bound)
        # The bound form is built from misfit and regularizer, which a new `declare` may ignore.
        is_doubtful = overrides(method, "declare") and not overrides(method, "declare_bound")
        if is_doubtful and not certify_point(
            method, self.data, found.lam, found.beta, found.intercept
        ):
            raise InputError(
                f"declare of {method} is not its misfit and regularizer, so for the bound form "
                "it needs a declare_bound too"
            )
        return found

    def _path_in_lam(self, span: Span) -> ScaledPath:
        prefers_grid = span.grid is not None and (
            self._has_costly_path or costs.proximal_newton_is_quicker(self._form)
        )
        return (None if prefers_grid else self._exact(span)) or super()._path_in_lam(span)

    def solve_grid_fastest(self, lams: Array, require_every_point: bool = True) -> ScaledPath:
        # Tuning calls this on many small problems. If they are dense, the homotopy beats descent.
        descends = costs.proximal_newton_is_quicker(self._form) and not isinstance(
            self.data.X, np.ndarray
        )
        span = Span(grid=lams, require_every_point=require_every_point)
        exact = None if self._has_costly_path or descends else self._exact(span)
        return exact or super()._path_in_lam(span)

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        return None if self._has_costly_path else self._exact(Span(lam_min))

    def _exact(self, span: Span) -> ScaledPath | None:
        """Return the exact path or the grid read off it, or None if a grid has to be solved."""
        wanted = None if span.grid is None else WantedGrid(span.count)
        if span.values is not None:
            wanted = WantedGrid.of(span.values)
        tracer = ExactTracer(plan.EXACT_PATH, self.point_solver, span.budget, wanted)
        try:
            path = tracer.trace(self.method, stop=span.stop)
        except NotPiecewiseLinear:
            return None
        except SolveError as error:
            if wanted is None or isinstance(error, NoSolution):
                raise
            return None  # The engines for a grid are the next to try.
        return self.on_grid(path, span)

    def _lam_max(self) -> float:
        """Return lam_max by the form's formula, or else as the first knot, or else by bisection."""
        if self._form is None or self._form.largest_lam(np.zeros(self.data.p), 1.0) is None:
            too_large = (InputError,) if self._has_costly_path else ()
            # On many columns, the search costs less than pivoting to the first knot.
            search = WantedGrid(_SEARCH_POINTS) if self.data.p > WIDE else None
            tracer = ExactTracer(plan.EXACT_PATH, self.point_solver, Budget(knots=1), search)
            with suppress(NotPiecewiseLinear, SolveError, *too_large):
                return float(tracer.trace(self.method).knots[0])
        return super()._lam_max()
