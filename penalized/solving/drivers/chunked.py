"""The driver of a GLM on Dask input, which has only the sums that a pass over the chunks gives."""

from collections.abc import Callable

import numpy as np

from penalized_problems.core import L1, Convex, Method
from penalized_solvers.common import UNLIMITED, Budget

from ...arrays import Array
from ...errors import InputError
from .. import plan
from ..paths import ScaledPath
from ..paths.grid import GridProblem, solve_grid
from ..points import PointSolver, Solution
from ..points.candidates import Iterate
from ..preparation import form_on
from .base import ConvexProblem, Driver
from .convex import GridDriver

_ADVICE = "Call .compute() on X and y first"


class ChunkedDriver(GridDriver):
    """Solves the lasso and the elastic net on a grid, or at a point as a grid of one lam."""

    method: Convex

    def __init__(
        self, method: Method, point_solver: PointSolver, driver_of: Callable[[Method], Driver]
    ) -> None:
        super().__init__(method, point_solver, driver_of)
        self._what = f"with family={self.data.family.argument!r}, Dask input"
        form = form_on(method, self.data) if isinstance(method, Convex) else None
        if not isinstance(form, L1):
            raise InputError(
                f"{self._what} is for the lasso and the elastic net, not {method}. {_ADVICE}"
            )
        if point_solver.solver is not None:
            raise InputError(f"{self._what} cannot be given to a cone solver. Leave solver out")
        has_ridge = np.broadcast_to(form.ridges(1.0), self.data.p) > 0
        self._penalises_all = bool(((form.weights > 0) | (has_ridge & (not form.positive))).all())

    def grid(
        self,
        lams: Array,
        start: Iterate | None = None,
        require_every_point: bool = True,
        budget: Budget = UNLIMITED,
    ) -> ScaledPath:
        if not (self._penalises_all and lams[-1] > 0):
            raise InputError(
                f"{self._what} needs lam > 0 and a penalty on every column, since otherwise there "
                f"may be no finite optimum, and only the rows can tell. {_ADVICE}"
            )
        start = np.zeros(self.data.p), self.data.null_intercept
        grid = GridProblem(
            self.method, self.data, lams, self.solve_near, start, budget, require_every_point
        )
        return solve_grid(plan.CHUNKED_GRID, grid)

    def point(self, lam: float, s: float = 0.0) -> Solution:
        path = self.grid(np.array([lam]))
        return Solution(self.method, lam, *path.point(0, 0.0), path.report, path.engine)

    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        return ConvexProblem(self.method, self.data, lam)

    def bound_point(self, bound: float) -> Solution:
        raise InputError(f"{self._what} takes lam, and no bound. {_ADVICE}")
