"""Match candidates between the whole data and a fold.

The same lam penalises a fold more heavily than the whole data, since the loss is a sum over fewer
rows. So a candidate is identified by its place on an *axis*: a rescaled lam, another package's
parameter, or a fraction of the final l1 norm.
"""

from collections.abc import Callable

from penalized_problems.core import Refit, Subset

from ..arrays import Array
from ..errors import InputError
from ..grading.conventions import convert
from ..results import Path
from ..solving.drivers import Driver, driver_for
from ..solving.paths import ScaledPath
from .surface import Surface, first_stage, surface_from, surface_on_grid

#: An axis takes a driver, the values along the axis and the values of s / lam, and returns the
#: candidates. The simplest is `surface_on_grid`, whose values are lams.
Axis = Callable[[Driver, Array, Array], Surface]


def at_scaled_lams(
    power: float, total: float, driver: Driver, lams: Array, s_ratios: Array
) -> Surface:
    """Return the candidates at lam * (the weight of the driver's rows / total) ** power.

    For the standardised lasso the power is 1/2. docs/tuning.md gives the general rule.
    """
    return surface_on_grid(driver, lams * (driver.data.total_weight / total) ** power, s_ratios)


def at_package_lams(
    name: str, factor: float, driver: Driver, lams: Array, s_ratios: Array
) -> Surface:
    """Return the candidates at which the named package's parameter is lams / factor."""
    problem = convert(name, driver.method, driver.data)
    restated_driver = driver_for(problem.method, problem.data)
    return surface_on_grid(restated_driver, lams * (problem.factor / factor), s_ratios)


def at_fractions(driver: Driver, values: Array, s_ratios: Array) -> Surface:
    """Return the candidates at fractions of the path's final l1 norm, as R's cv.lars does."""
    first = first_stage(driver)
    scaled = None if isinstance(first.method, Refit | Subset) else first.exact_path(0.0)
    if scaled is None or not scaled.exact:
        raise InputError(
            f"fractions need a path that is continuous and piecewise linear, which that of "
            f"{driver.method} is not here. Use lams"
        )
    path = Path(first.method, None, first.data, scaled)
    knots = scaled.knots
    positions = [path._locate_norm(value * path.norms[-1]) for value in values]
    lams = [knots[k] + t * (knots[k + (t > 0)] - knots[k]) for k, t in positions]
    points = ScaledPath.of(lams, [scaled.point(k, t) for k, t in positions], scaled.report, False)
    return surface_from(driver, points, s_ratios)
