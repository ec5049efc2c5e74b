"""What names a candidate, so that each part of the rows can fit the same one."""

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


#: Gives a route's candidates at some values and shares s / lam. `surface_on_grid` is one.
Axis = Callable[[Driver, Array, Array], Surface]


def at_scaled_lams(
    power: float, total: float, route: Driver, lams: Array, shares: Array
) -> Surface:
    """The lams are for rows of the `total` weight, and grow with this `power` of it."""
    return surface_on_grid(route, lams * (route.data.total_weight / total) ** power, shares)


def at_package_lams(name: str, factor: float, route: Driver, lams: Array, shares: Array) -> Surface:
    """At the same values of a package's parameter, of which these lams are `factor` times."""
    problem = convert(name, route.method, route.data)
    restated_route = driver_for(problem.method, problem.data)
    return surface_on_grid(restated_route, lams * (problem.factor / factor), shares)


def at_fractions(route: Driver, values: Array, shares: Array) -> Surface:
    """At shares of the l1 norm at the end of the route's own path, as in R's cv.lars."""
    first = first_stage(route)
    track = None if isinstance(first.method, Refit | Subset) else first.exact_path(0.0)
    if track is None or not track.exact:
        raise InputError(
            f"fractions need a path that is continuous and piecewise linear, which that of "
            f"{route.method} is not here. Use lams"
        )
    path, knots = Path(first.method, None, first.data, track), track.knots
    places = [path._locate_norm(value * path.norms[-1]) for value in values]
    lams = [knots[k] + share * (knots[k + (share > 0)] - knots[k]) for k, share in places]
    points = ScaledPath.of(lams, [track.point(*place) for place in places], track.report, False)
    return surface_from(route, points, shares)


def restated(route: Driver, convention: str | None) -> tuple[Driver, float]:
    """The route to another package's problem, and our lam as a multiple of its parameter."""
    if convention is None:
        return route, 1.0
    data, problem = route.data, convert(convention, route.method, route.data)
    method = _named(route.method, problem.method, data) if problem.data is data else None
    if method is None:
        raise InputError(
            f"{problem.name} rescales parts of {route.method} here, so its problem is not ours at "
            "any lam. Leave convention out; verify can still judge its results"
        )
    if problem.name in _NEVER_STANDARDIZE and data.standardized:
        warnings.warn(
            f"{problem.name} does not standardise, so this lam is the one for columns of unit "
            "norm. Pass standardize=False for the columns as they are",
            stacklevel=2,
        )
    if method is not route.method:
        method = restating(method, route.method, data.features)
    return route if method is route.method else route.to(method), float(problem.factor)


def _named(given: Method, problem: Method, data: Data) -> Method | None:
    """The restated problem as a method that a user could have written, if there is one."""
    if type(problem) is type(given):
        return problem
    wanted = form_of(problem, data)
    if not isinstance(wanted, L1) or wanted.ridge_factors is not None:
        return None
    if isinstance(given, ElasticNet) and given.l1_ratio is not None:
        given = dataclasses.replace(given, l1_ratio=float(1 - wanted.ridge_slope))
    form = form_of(given, data)
    same = isinstance(form, L1) and np.allclose(
        [*form.weights, form.ridge_slope], [*wanted.weights, wanted.ridge_slope], SAME_FUNCTION, 0
    )
    return given if same else None
