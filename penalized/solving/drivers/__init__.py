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

from ...data import Data
from ..paths.forms import guess
from ..points import PointSolver
from ..points.matrix import point_solver
from .base import Driver, Span, check_point
from .concave import ConcaveDriver
from .convex import ConvexDriver
from .flash import FlashDriver
from .refit import RefitDriver
from .staged import StagedDriver
from .steered import SteeredDriver
from .subsets import SubsetDriver
from .two_stage import TwoStageDriver

__all__ = ["Driver", "Span", "TwoStageDriver", "check_point", "driver_for"]

_ROUTES: dict[type, type[Driver]] = {
    Convex: ConvexDriver,
    Concave: ConcaveDriver,
    Staged: StagedDriver,
    Refit: RefitDriver,
    Steered: SteeredDriver,
    Overshooting: FlashDriver,
    Subset: SubsetDriver,
}


def driver_for(method: Method, data: Data, solver: str | None = None) -> Driver:
    return _route(point_solver(data, solver, guess), method)


def _route(points: PointSolver, method: Method) -> Driver:
    kind = next(route for kind, route in _ROUTES.items() if isinstance(method, kind))
    return kind(method._on_scale(points.data.original_units), points, partial(_route, points))
