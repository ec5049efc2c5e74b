"""The driver of methods that are one convex problem, such as the lasso or a user's `Custom`.

It chooses between an exact path and a grid, finds lam_max, and solves the constrained problem, in
which the penalty has a bound.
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
from ..paths.sparse_lasso_grid import threads_for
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

    def solve_near(self, lam: float, start: Iterate) -> Solution:
        """Return the solution at lam, from the solution `start` of a neighbouring problem."""
        return self.point_solver.solve(self.method, lam, start)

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
        with threads_for(grid.form, self.data):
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
        needs_every_row = data_layout(self.method, self.data) is DataLayout.RAW_ROWS
        is_large = needs_every_row and costs.has_too_many_rows(self.data)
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
        solution = self.point_solver.solve_bound(method, bound)
        # The constrained problem is built from the hooks `misfit` and `regularizer`. A subclass
        # that overrides `declare` may state a different problem there.
        may_differ = overrides(method, "declare") and not overrides(method, "declare_bound")
        lam, beta, intercept = solution.lam, solution.beta, solution.intercept
        if may_differ and not certify_point(method, self.data, lam, beta, intercept):
            raise InputError(
                f"{method} overrides declare(), so it must also override declare_bound() to be "
                "solved with bound="
            )
        return solution

    def _path_in_lam(self, span: Span) -> ScaledPath:
        prefers_grid = span.grid is not None and (
            self._has_costly_path or costs.proximal_newton_is_quicker(self._form)
        )
        exact_path = None if prefers_grid else self._trace_exactly(span)
        return exact_path or super()._path_in_lam(span)

    def solve_grid_fastest(self, lams: Array, require_every_point: bool = True) -> ScaledPath:
        prefers_newton = costs.newton_beats_homotopy(self._form, self.data, len(lams))
        span = Span(grid=lams, require_every_point=require_every_point)
        exact_path = None if self._has_costly_path or prefers_newton else self._trace_exactly(span)
        return exact_path or super()._path_in_lam(span)

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        return None if self._has_costly_path else self._trace_exactly(Span(lam_min))

    def _trace_exactly(self, span: Span) -> ScaledPath | None:
        """Return the exact path or the grid read off it, or None if a grid has to be solved."""
        if span.grid is not None and costs.stepping_is_quicker(
            self.method, self._form, self.data, span.size
        ):
            return None
        wanted_grid = None if span.grid is None else WantedGrid(span.count)
        if span.values is not None:
            wanted_grid = WantedGrid.of(span.values)
        tracer = ExactTracer(plan.EXACT_PATH, self.point_solver, span.budget, wanted_grid)
        try:
            path = tracer.trace(self.method, stop=span.stop)
        except NotPiecewiseLinear:
            return None
        except SolveError as error:
            if wanted_grid is None or isinstance(error, NoSolution):
                raise
            return None  # The engines for a grid are the next to try.
        return self.on_grid(path, span)

    def _lam_max(self) -> float:
        """Return lam_max by the form's formula, or else as the first knot, or else by bisection."""
        form = self._form
        # A form that has no formula returns None, whatever the correlations are.
        has_formula = form is not None and form.largest_lam(np.zeros(self.data.p), 1.0) is not None
        if not has_formula:
            # A costly path may be refused as too large, with an InputError.
            size_errors = (InputError,) if self._has_costly_path else ()
            # On many columns, bisection costs less than pivoting to the first knot.
            bisection = WantedGrid(_SEARCH_POINTS) if self.data.p > WIDE else None
            tracer = ExactTracer(plan.EXACT_PATH, self.point_solver, Budget(knots=1), bisection)
            with suppress(NotPiecewiseLinear, SolveError, *size_errors):
                return float(tracer.trace(self.method).knots[0])
        with threads_for(form, self.data):  # Those of BLAS would go on spinning during the grid.
            return super()._lam_max()
