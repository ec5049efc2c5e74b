"""What a route offers, and the parts that most routes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from penalized_problems.core import Convex, Method, checks
from penalized_solvers.common import Budget
from penalized_solvers.tolerances import TIE

from ...arrays import Array
from ...check import Report
from ...data import Data
from ...errors import InputError, NoSolution
from ..certifying import certify
from ..paths import ScaledPath
from ..paths.spacing import default_grid
from ..points import PointSolver, Solution

DEFAULT_POINTS = 100
#: Knots, betas, and levels if they are known.
Rows = tuple[Array, Array, Array | None]
_Kind = TypeVar("_Kind", bound=Method)


def check_point(method: Method, lam: Any, s: Any) -> tuple[float, float]:
    lam, s = checks.number("lam", lam), checks.number("s", 0.0 if s is None else s)
    stages = method.stages
    if s > stages * lam * (1 + TIE):
        if not stages:
            raise InputError(f"{method} has no second stage, so s must be 0, not {s:g}")
        limit = "lam" if stages == 1 else f"{stages} * lam"
        raise InputError(f"s must be between 0 and {limit} = {stages * lam:g}, not {s:g}")
    return lam, min(s, stages * lam)


@dataclass(frozen=True)
class Span:
    """The part of a path in lam that is wanted. `grid` is None, a count, or descending values.

    Unless `strict`, given values at which no solution exists may be left out, with a note.
    """

    lam_min: float = 0.0
    grid: int | Array | None = None
    max_knots: float = np.inf
    strict: bool = True
    #: On `time.monotonic`'s clock. The path keeps what it has by then.
    deadline: float = np.inf

    @property
    def budget(self) -> Budget:
        return Budget(self.max_knots if self.grid is None else np.inf, self.deadline)

    @property
    def values(self) -> Array | None:
        return self.grid if isinstance(self.grid, np.ndarray) else None

    @property
    def stop(self) -> float:
        return self.lam_min if self.values is None else float(self.values[-1])

    @property
    def count(self) -> int:
        return self.grid if isinstance(self.grid, int) else DEFAULT_POINTS


class Posed(NamedTuple):
    """A convex problem that a point solves."""

    method: Convex
    data: Data
    lam: float


class Driver(ABC, Generic[_Kind]):
    def __init__(
        self, method: _Kind, points: PointSolver, to: Callable[[Method], "Driver"]
    ) -> None:
        """`to` gives the route of any method that this one is built from."""
        self.method, self.data, self.points, self.to = method, points.data, points, to

    @abstractmethod
    def point(self, lam: float, s: float = 0.0) -> Solution:
        """Through cvxpy."""

    @abstractmethod
    def posed(self, lam: float, s: float = 0.0) -> Posed:
        """The last convex problem that `point` solves."""

    @property
    def engine(self) -> str:
        """How a path names its engine, if its track does not."""
        return "descent"

    def bound_point(self, bound: float) -> Solution:
        raise InputError(f"bound needs a convex penalty or a subset search, not {self.method}")

    @property
    def runs_in_lam(self) -> bool:
        return self.method.stages == 0

    def in_lam(self, span: Span) -> ScaledPath:
        raise InputError(f"the path of {self.method} runs in s at a fixed lam: give lam")

    def top(self) -> float:
        """The lam at which the path starts to move."""
        return float(self.in_lam(Span(max_knots=1)).knots[0])

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        """The path at s = 0, if it is piecewise linear."""
        return self.in_lam(Span(lam_min)) if self.data.gaussian else None

    def sweep(self, lams: Array, strict: bool = True) -> ScaledPath:
        """The solutions at s = 0 for the descending `lams`, by the fastest engine."""
        return self.in_lam(Span(grid=lams, strict=strict))

    def problem_at(
        self, track: ScaledPath, lam: float | None, value: float
    ) -> tuple[Method, float]:
        """The problem whose objective is reported at a place on a path, and its own lam."""
        return self.method, value

    def judge(self, lam: float | None, rows: Rows, between: bool, tolerance: float) -> Report:
        knots, betas, levels = rows
        return certify(
            self.method,
            self.data,
            knots,
            betas,
            levels=levels,
            between=between,
            tolerance=tolerance,
        )

    def on_grid(self, track: ScaledPath, span: Span) -> ScaledPath:
        """An exact path, or its values on the grid if one was asked for."""
        if span.grid is None:
            return track
        lams, top = span.values, float(track.knots[0])
        if lams is None:
            lams = default_grid(top, self.data, span.count, span.lam_min, self.method)
        if not track.report.complete:
            inside = (lams >= track.knots[-1]) & ((lams <= top) | track.flat_before)
            needed = span.strict and span.values is not None and not span.budget.is_late
            if not (inside.all() if needed else inside.any()):
                raise NoSolution(track.report.notes[-1])
            lams = lams[inside]
        return track.sampled(lams)
