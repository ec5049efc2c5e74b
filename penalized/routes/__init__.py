"""For each kind of method: how it is solved at a point, traced, and judged."""

from functools import partial

from penalized_problems.core import (
    Concave,
    Convex,
    Method,
    Overshooting,
    Refit,
    Staged,
    Steered,
    Subset,
)

from ..data import Data
from ..paths.forms import guess
from ..points import PointSolver
from ..points.matrix import point_solver
from .base import Route, Span, check_point
from .concave import ConcaveRoute
from .convex import ConvexRoute
from .flash import FlashRoute
from .refit import RefitRoute
from .staged import StagedRoute
from .steered import SteeredRoute
from .subsets import SubsetRoute
from .two_stage import TwoStageRoute

__all__ = ["Route", "Span", "TwoStageRoute", "check_point", "route_for"]

_ROUTES: dict[type, type[Route]] = {
    Convex: ConvexRoute,
    Concave: ConcaveRoute,
    Staged: StagedRoute,
    Refit: RefitRoute,
    Steered: SteeredRoute,
    Overshooting: FlashRoute,
    Subset: SubsetRoute,
}


def route_for(method: Method, data: Data, solver: str | None = None) -> Route:
    return _route(point_solver(data, solver, guess), method)


def _route(points: PointSolver, method: Method) -> Route:
    kind = next(route for kind, route in _ROUTES.items() if isinstance(method, kind))
    return kind(method._on_scale(points.data.original_units), points, partial(_route, points))
