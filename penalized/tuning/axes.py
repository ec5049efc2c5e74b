"""Match candidates between the whole data and a fold.

The same lam penalises a fold more heavily than the whole data, since the loss is a sum over fewer
rows. So a candidate is identified by its place on an *axis*: a rescaled lam, another package's
parameter, or a fraction of the final l1 norm.
"""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np

from penalized_problems import ElasticNet
from penalized_problems.core import L1, Method, Refit, Subset
from penalized_solvers.tolerances import SAME_FUNCTION

from ..arrays import Array
from ..data import Data
from ..declarations.matrices import restating
from ..errors import InputError
from ..grading.conventions import convert
from ..results import Path
from ..solving.drivers import Driver, driver_for
from ..solving.paths import ScaledPath
from ..solving.preparation import form_of
from .surface import Surface, first_stage, surface_from, surface_on_grid

#: Packages whose estimators take the columns as they are given.
_NEVER_STANDARDIZE = ("sklearn", "celer", "skglm", "adelie")


#: Takes a driver, the values along the axis and the values of s / lam, and returns the candidates.
#: `surface_on_grid` is the plain one, whose values are lams.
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
    path, knots = Path(first.method, None, first.data, scaled), scaled.knots
    positions = [path._locate_norm(value * path.norms[-1]) for value in values]
    lams = [knots[k] + t * (knots[k + (t > 0)] - knots[k]) for k, t in positions]
    points = ScaledPath.of(lams, [scaled.point(k, t) for k, t in positions], scaled.report, False)
    return surface_from(driver, points, s_ratios)


def restated(driver: Driver, convention: str | None) -> tuple[Driver, float]:
    """Return the driver of another package's problem, and our lam divided by that package's."""
    if convention is None:
        return driver, 1.0
    data, problem = driver.data, convert(convention, driver.method, driver.data)
    method = (
        _as_public_method(driver.method, problem.method, data) if problem.data is data else None
    )
    if method is None:
        raise InputError(
            f"{problem.name} rescales parts of {driver.method} here, so its problem is not ours at "
            "any lam. Leave convention out; verify can still judge its results"
        )
    if problem.name in _NEVER_STANDARDIZE and data.standardized:
        warnings.warn(
            f"{problem.name} does not standardise, so this lam is the one for columns of unit "
            "norm. Pass standardize=False for the columns as they are",
            stacklevel=2,
        )
    if method is not driver.method:
        method = restating(method, driver.method, data.features)
    return driver if method is driver.method else driver.driver_of(method), float(problem.factor)


def _as_public_method(given: Method, problem: Method, data: Data) -> Method | None:
    """Return the restated problem as a method that a user could have written, or None."""
    if type(problem) is type(given):
        return problem
    wanted_form = form_of(problem, data)
    if not isinstance(wanted_form, L1) or wanted_form.ridge_factors is not None:
        return None
    if isinstance(given, ElasticNet) and given.l1_ratio is not None:
        given = dataclasses.replace(given, l1_ratio=float(1 - wanted_form.ridge_slope))
    form = form_of(given, data)
    is_same_form = isinstance(form, L1) and np.allclose(
        [*form.weights, form.ridge_slope],
        [*wanted_form.weights, wanted_form.ridge_slope],
        SAME_FUNCTION,
        0,
    )
    return given if is_same_form else None
