"""Which engines are tried on which problem, and in what order.

Each row is  Engine(name, when it applies, what proposes candidates).  `run.first_certified` goes
down a table, and stops at the first candidate that the checker accepts. So the order decides only
speed: special engines come first, and general ones last. To add an engine, add a row.

Results show the name as their `engine`, without any remark in brackets. The single programs of
`penalized.programs` go to `conic.CONE_ENGINES`, or to `parametric.PARAMETRIC_ENGINES` if they have
a parameter. The engines of those two tables appear here too.
"""

from collections.abc import Sequence
from functools import partial
from typing import cast

from penalized_problems.core import Selector
from penalized_problems.core.forms import Analysis, Nuclear
from penalized_solvers.tolerances import DEPENDENCE_DISTANCES

from .conic import CONE_ENGINES
from .paths import (
    chunked,
    dasso,
    flash,
    general,
    homotopies,
    lasso_grid,
    least_angle,
    quantile,
    series,
    subsets,
)
from .paths import sparse_lasso_grid as sparse_grid
from .paths import steppers as steps
from .paths.grid import GridProblem, Run, point_by_point, stepping
from .paths.parametric import EFFORTS
from .paths.problem import PathCandidate, PathProblem
from .points import column_generation, cone_solvers, irls, lla, matrix, nuclear
from .points.candidates import PointCandidate
from .points.solver import PointProblem
from .run import Engine, always

#: One point. LLA, column generation and IRLS reduce the problem to simpler ones, and put those to
#: this same table. The rest solve the method's cvxpy declaration as a cone program.
POINT: Sequence[Engine[PointProblem, PointCandidate]] = (
    Engine("LLA", lla.is_concave, lla.lla),
    Engine("column generation", column_generation.is_wide, column_generation.column_generation),
    Engine("column generation (matrix)", matrix.is_wide, matrix.column_generation),
    Engine(nuclear.NAME, nuclear.applies, nuclear.splitting),
    Engine("IRLS (classes)", matrix.has_classes, matrix.irls_for_classes),
    Engine("interior point", cone_solvers.suits_interior_point, cone_solvers.interior_point),
    Engine("IRLS", irls.suits_irls, irls.irls_engine),
    # A warm start, CLARABEL, ECOS, HIGHS, SCS, OSQP, our own pivoting, and the search for a ray.
    *map(cone_solvers.on_cone_program, CONE_ENGINES),
)

#: The next points of a grid. All engines but the last need a penalty of a known form.
GRID: Sequence[Engine[GridProblem, Run]] = (
    stepping(
        "descent (batched quasi-Newton)",
        lambda grid: lasso_grid.is_quicker(grid.form, grid.data, len(grid.lams)),
        lambda grid: lasso_grid.LassoStepper(grid.form, grid.data, grid.lams),
        retries=2,
        is_ready=lasso_grid.has_an_optimum,
    ),
    stepping(
        "descent (batched quasi-Newton, sparse X)",
        sparse_grid.suits_dense_engine,
        sparse_grid.dense_stepper,
        retries=2,
        is_ready=lasso_grid.has_an_optimum,
    ),
    stepping(
        "descent (batched Gauss-Seidel)",
        sparse_grid.is_quicker,
        lambda grid: sparse_grid.SparseLassoStepper(grid.form, grid.data, grid.lams),
        retries=1,
        is_ready=lasso_grid.has_an_optimum,
    ),
    stepping(
        "descent",
        lambda grid: steps.suits_proximal_newton(grid.method, grid.form, grid.data),
        lambda grid: steps.proximal_newton_stepper(grid.method, grid.form, grid.data),
    ),
    stepping(
        "semismooth Newton",
        lambda grid: steps.suits_semismooth_newton(grid.form),
        lambda grid: steps.least_squares_stepper(grid.method, grid.form, grid.data),
    ),
    stepping(
        "DASSO",
        lambda grid: isinstance(grid.form, Selector) and not grid.data.gaussian,
        lambda grid: steps.least_squares_stepper(grid.method, grid.form, grid.data),
    ),
    stepping(
        nuclear.NAME,
        lambda grid: isinstance(grid.form, Nuclear) and grid.data.gaussian,
        lambda grid: steps.nuclear_stepper(cast(Nuclear, grid.form), grid.data),
        retries=1,
    ),
    stepping(
        "active set on a series",
        lambda grid: series.has_gaps(grid.form, grid.data),
        lambda grid: series.stepper_with_gaps(cast(Analysis, grid.form), grid.data),
        is_ready=lambda grid: grid.lams[grid.next] > 0,
    ),
    stepping(
        "quantile simplex",
        lambda grid: quantile.suits(grid.method, grid.data),
        lambda grid: quantile.QuantileStepper(grid.method, grid.data),
        retries=1,
    ),
    Engine("point by point", always, point_by_point),
)

#: A whole grid of a GLM on Dask input, which no other engine can read.
CHUNKED_GRID = (Engine(chunked.NAME, always, chunked.newton_over_chunks),)

_SERIES = "homotopy on a series or a graph"

#: An exact, piecewise-linear path. If no engine applies, the path is solved on a grid.
EXACT_PATH: Sequence[Engine[PathProblem, PathCandidate]] = (
    Engine("lasso homotopy", homotopies.is_lasso, homotopies.lasso),
    Engine("lasso homotopy (careful)", homotopies.is_lasso, partial(homotopies.lasso, quick=False)),
    Engine("DASSO", dasso.is_selector, dasso.dasso),
    Engine("homotopy over clusters", homotopies.is_sorted_l1, homotopies.sorted_l1),
    Engine(
        "homotopy over clusters (careful)",
        homotopies.is_sorted_l1,
        partial(homotopies.sorted_l1, careful=True),
    ),
    Engine("heap of merges", series.is_fused, series.fused),
    Engine(f"{_SERIES} (sparse fused)", series.is_sparse_fused, series.sparse_fused),
    Engine(f"{_SERIES} (banded)", series.is_banded, series.banded),
    Engine("quantile simplex", quantile.is_quantile_lasso, quantile.quantile_lasso),
    Engine("least angle (stagewise)", homotopies.is_stagewise, homotopies.stagewise),
    Engine("least angle", homotopies.is_least_angle, homotopies.least_angle),
    Engine("least angle (QR)", homotopies.is_least_angle, homotopies.least_angle_by_qr),
    *(
        Engine(
            f"least angle (QR, without columns within {distance:g} of the span)",
            homotopies.is_least_angle,
            partial(homotopies.least_angle_by_qr, distance=distance),
        )
        for distance in DEPENDENCE_DISTANCES
    ),
    # Any LP or QP: quickly, then carefully, then in high precision.
    *(
        Engine(name, general.is_parametric_program, partial(general.pivoting, effort=effort))
        for name, effort in EFFORTS.items()
    ),
)

# The methods below are defined by an algorithm and not by an objective.

#: A point of least angle regression or a relative, once its path has been traced that far.
LEAST_ANGLE_POINT = (
    Engine("equations of the active set", always, least_angle.solve_equations),
    Engine("path", least_angle.is_any_solver_allowed, least_angle.read_off_path),
)
#: The stages of VISA_L at many lams at once, for tuning.
LEAST_ANGLE_BATCH = (Engine("least angle (batch)", always, least_angle.trace_batch),)
#: The path of FLASH.
FLASH_PATH = (Engine("stepwise updates", always, flash.take_steps),)
#: A point, and the path, of best subset, forward, backward or stepwise selection.
SUBSET_POINT = (Engine("subset search", always, subsets.fit_subset),)
SUBSET_PATH = (Engine("subset search", always, subsets.search),)
