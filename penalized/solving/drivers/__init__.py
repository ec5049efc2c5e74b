"""One driver for each kind of method.

A driver turns a request for a point, a path or a verdict into problems for the engines of `plan`,
and puts their certified answers together.
"""

from functools import partial

from penalized_problems import Composite
from penalized_problems.core import (
    Concave,
    Convex,
    FlashMethod,
    LeastAngleMethod,
    Method,
    Refit,
    Staged,
    Subset,
)

from ...data import Data
from ...data.chunked import ChunkedData
from .. import plan
from ..paths.steppers import guess
from ..points import PointSolver
from .base import Driver, Span, check_point
from .chunked import ChunkedDriver
from .composite import CompositeDriver
from .concave import ConcaveDriver
from .convex import ConvexDriver
from .flash import FlashDriver
from .least_angle import LeastAngleDriver
from .refit import RefitDriver
from .staged import StagedDriver
from .subsets import SubsetDriver
from .two_stage import TwoStageDriver

__all__ = ["Driver", "Span", "TwoStageDriver", "check_point", "driver_for"]

_DRIVERS: dict[type, type[Driver]] = {
    Convex: ConvexDriver,
    Composite: CompositeDriver,
    Concave: ConcaveDriver,
    Staged: StagedDriver,
    Refit: RefitDriver,
    LeastAngleMethod: LeastAngleDriver,
    FlashMethod: FlashDriver,
    Subset: SubsetDriver,
}


def driver_for(method: Method, data: Data, solver: str | None = None) -> Driver:
    """Return the driver of a method on prepared data. A named `solver` is the only one used."""
    return _driver(PointSolver(plan.POINT, data, solver, guess), method)


def _driver(point_solver: PointSolver, method: Method) -> Driver:
    """Return the driver of a method that shares `point_solver` with the drivers that it makes."""
    driver_class = next(driver for kind, driver in _DRIVERS.items() if isinstance(method, kind))
    if isinstance(point_solver.data, ChunkedData):
        driver_class = ChunkedDriver
    return driver_class(
        method._on_scale(point_solver.data.original_scales),
        point_solver,
        partial(_driver, point_solver),
    )
