"""What names a candidate, so that each part of the rows can fit the same one."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from penalized_problems import ElasticNet
from penalized_problems.core import L1, Method, Refit, Subset
from penalized_solvers.tolerances import SAME_FUNCTION

from ..arrays import Array
from ..data import Data
from ..declarations import form_of
from ..declarations.matrices import restating
from ..errors import InputError
from ..paths import Track
from ..results import Path
from ..routes import Route, route_for
from ..verification.conventions import convert
from .surface import Surface, first_stage, surface_from, surface_on_grid

#: Packages whose estimators take the columns as they are given.
_NEVER_STANDARDIZE = ("sklearn", "celer", "skglm", "adelie")


class Axis(ABC):
    @abstractmethod
    def on_all(self, route: Route, values: Array, shares: Array) -> Surface:
        """The candidates at these values, for the whole data."""

    def on_part(self, route: Route, values: Array, shares: Array) -> Surface:
        return self.on_all(route, values, shares)


@dataclass(frozen=True)
class Lams(Axis):
    """Values of lam for the whole data. It grows with the power `growth` of the rows' weight."""

    growth: float = 0.0
    total_weight: float = 1.0

    def on_all(self, route: Route, values: Array, shares: Array) -> Surface:
        return surface_on_grid(route, values, shares)

    def on_part(self, route: Route, values: Array, shares: Array) -> Surface:
        share = route.data.total_weight / self.total_weight
        return surface_on_grid(route, values * share**self.growth, shares)


@dataclass(frozen=True)
class PackageLams(Lams):
    """A part solves the package's problem at the same value of the package's parameter."""

    convention: str = "penalized"
    #: Our lam for the whole data, as a multiple of that parameter.
    factor: float = 1.0

    def on_part(self, route: Route, values: Array, shares: Array) -> Surface:
        problem = convert(self.convention, route.method, route.data)
        lams = values * (problem.factor / self.factor)
        return surface_on_grid(route_for(problem.method, problem.data), lams, shares)


class Fractions(Axis):
    """Shares of the l1 norm at the end of each part's own path, as in R's cv.lars."""

    def on_all(self, route: Route, values: Array, shares: Array) -> Surface:
        first = first_stage(route)
        jumps = isinstance(first.method, Refit | Subset)
        track = None if jumps else first.exact_path(0.0)
        if track is None or not track.exact:
            raise InputError(
                f"fractions need a path that is continuous and piecewise linear, which that of "
                f"{route.method} is not here. Use lams"
            )
        path = Path(first.method, None, first.data, track)
        places = [path._locate_norm(value * path.norms[-1]) for value in values]
        knots = track.knots
        lams = [knots[k] + share * (knots[k + (share > 0)] - knots[k]) for k, share in places]
        points = Track.of(lams, [track.point(*place) for place in places], track.report, False)
        return surface_from(route, points, shares)


def restated(route: Route, convention: str | None) -> tuple[Route, float]:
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
    wanted = form_of(problem, data.p)
    if not isinstance(wanted, L1) or wanted.ridge_factors is not None:
        return None
    if isinstance(given, ElasticNet) and given.l1_ratio is not None:
        given = dataclasses.replace(given, l1_ratio=float(1 - wanted.ridge_slope))
    form = form_of(given, data.p)
    same = isinstance(form, L1) and np.allclose(
        [*form.weights, form.ridge_slope], [*wanted.weights, wanted.ridge_slope], SAME_FUNCTION, 0
    )
    return given if same else None
