"""Methods that are one convex problem, or for the Dantzig selector in a GLM, a sequence of them."""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property

import numpy as np

from penalized_problems.core import Convex, Penalized
from penalized_solvers.common import UNLIMITED, Budget

from ... import limits
from ...arrays import Array
from ...declarations import Treatment, treatment
from ...declarations.traits import overrides
from ...errors import InputError
from ..certifying import certify_point
from ..paths import ExactTracer, NotPiecewiseLinear, ScaledPath, grid_track
from ..paths.exact import Grid
from ..paths.forms import Engine, engine_for
from ..paths.spacing import default_grid, largest_lam
from ..paths.steppers import Stepper
from ..points import Solution
from ..points.generation import WIDE
from ..points.separation import Iterate
from ..preparation import form_on, is_selector
from .base import Driver, Posed, Span

#: Unknowns and constraints of the cone program for a loss over the rows, for each row or column.
_PIVOTS_PER_ROW = 3
#: About how many points the search for the top of a grid solves.
_SEARCH_POINTS = 25


class GridDriver(Driver):
    """For methods whose path may have to be a grid."""

    def sure_step(self, lam: float, near: Iterate) -> Solution:
        return self.points.solve(self.method, lam, near)

    @abstractmethod
    def stepper(self) -> Stepper | None:
        """A compiled engine for grids."""

    def grid(
        self,
        lams: Array,
        start: Iterate | None = None,
        strict: bool = True,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        steps = self.sure_step, self.stepper()
        return grid_track(self.method, self.data, lams, *steps, start, strict, budget, self.engine)

    def in_lam(self, span: Span) -> ScaledPath:
        if span.values is not None:
            return self.grid(span.values, strict=span.strict, budget=span.budget)
        lams = default_grid(self.top(), self.data, span.count, span.lam_min, self.method)
        return self.grid(lams, strict=False, budget=span.budget)

    def top(self) -> float:
        return largest_lam(self.method, self.data, lambda lam: self.grid(np.array([lam])).row(0))

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        return None


class ConvexDriver(GridDriver):
    method: Convex

    @cached_property
    def _engine(self) -> Engine:
        return engine_for(form_on(self.method, self.data), self.data)

    @property
    def engine(self) -> str:
        return self._engine.stepping

    @property
    def _is_costly(self) -> bool:
        many_rows = _PIVOTS_PER_ROW * sum(self.data.X.shape) > limits.PIVOTING
        by_rows = treatment(self.method, self.data) is Treatment.ROWS
        return self._engine.is_costly or (many_rows and by_rows)

    def stepper(self) -> Stepper | None:
        return self._engine.stepper(self.method)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        return self.points.solve(self.method, lam)

    def posed(self, lam: float, s: float = 0.0) -> Posed:
        data = self.data
        if not data.gaussian and is_selector(self.method, data):
            solution = self.point(lam)
            data = data.linearised(solution.beta, solution.level)
        return Posed(self.method, data, lam)

    def bound_point(self, bound: float) -> Solution:
        if not isinstance(self.method, Penalized):
            return super().bound_point(bound)
        method = self.method
        solution = self.points.solve_bound(method, bound)
        # The bound form is built from misfit and regularizer, which a new `declare` may ignore.
        doubtful = overrides(method, "declare") and not overrides(method, "declare_bound")
        if doubtful and not certify_point(method, self.data, *solution[1:4]):
            raise InputError(
                f"declare of {method} is not its misfit and regularizer, so for the bound form "
                "it needs a declare_bound too"
            )
        return solution

    def in_lam(self, span: Span) -> ScaledPath:
        if span.grid is None or not (self._is_costly or self._engine.steps_on_grids):
            with suppress(NotPiecewiseLinear):
                return self._exact(span)
        return super().in_lam(span)

    def sweep(self, lams: Array, strict: bool = True) -> ScaledPath:
        steps = self._engine.steps_on_grids and not isinstance(self.data.X, np.ndarray)
        if not (self._is_costly or steps):
            with suppress(NotPiecewiseLinear):
                return self._exact(Span(grid=lams, strict=strict))
        return super().in_lam(Span(grid=lams, strict=strict))

    def top(self) -> float:
        form = self._engine.form
        if form is None or form.largest_lam(np.zeros(self.data.p), 1.0) is None:
            too_large = (InputError,) if self._is_costly else ()
            # On many columns, a search costs less than pivoting to the first knot.
            search = Grid(_SEARCH_POINTS) if self.data.p > WIDE else None
            with suppress(NotPiecewiseLinear, *too_large):
                tracer = ExactTracer(self.data, Budget(knots=1), self.points, search)
                return float(tracer.trace(self.method).knots[0])
        return super().top()

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        with suppress(NotPiecewiseLinear):
            return None if self._is_costly else self._exact(Span(lam_min))
        return None

    def _exact(self, span: Span) -> ScaledPath:
        grid = None if span.grid is None else Grid(span.count)
        if span.values is not None:
            grid = Grid.of(span.values)
        tracer = ExactTracer(self.data, span.budget, self.points, grid)
        return self.on_grid(tracer.trace(self.method, stop=span.stop), span)
