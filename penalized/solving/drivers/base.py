"""What every driver offers, and the parts that most drivers share."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from penalized_problems.core import Convex, Method, checks
from penalized_solvers import deadlines
from penalized_solvers.common import Budget
from penalized_solvers.tolerances import TIE_TOL

from ... import attempts
from ...arrays import Array, PathArrays
from ...check import Report
from ...data import Data
from ...errors import InputError, NoSolution
from ..certifying import certify
from ..paths import ScaledPath
from ..paths.spacing import default_grid
from ..points import PointSolver, Solution

#: The number of lams in a default grid.
DEFAULT_POINTS = 100
#: Seconds after a path's deadline in which it may finish its step and check its result.
GRACE_SECONDS = 2.0

_Kind = TypeVar("_Kind", bound=Method)


def check_point(method: Method, lam: Any, s: Any) -> tuple[float, float]:
    """Return the user's lam and s as numbers. Raises InputError if the method has no such point."""
    lam = checks.number("lam", lam)
    s = checks.number("s", 0.0 if s is None else s)
    stages = method.stages
    if s > stages * lam * (1 + TIE_TOL):
        if not stages:
            raise InputError(f"{method} has no second stage, so s must be 0, not {s:g}")
        limit = "lam" if stages == 1 else f"{stages} * lam"
        raise InputError(f"s must be between 0 and {limit} = {stages * lam:g}, not {s:g}")
    return lam, min(s, stages * lam)


@dataclass(frozen=True)
class Span:
    """The part of a path in lam that is wanted.

    Attributes
    ----------
    lam_min : where the path stops.
    grid : None for the exact path where there is one; or a number of values; or falling values.
    max_knots : the most knots that an exact path may have.
    require_every_point : if False, given values that have no solution are left out, with a note.
    deadline : the time, on `time.monotonic`'s clock, at which the path keeps what it has.
    """

    lam_min: float = 0.0
    grid: int | Array | None = None
    max_knots: float = np.inf
    require_every_point: bool = True
    deadline: float = np.inf

    @property
    def budget(self) -> Budget:
        """The limits on the path's knots and time. A grid has no limit on knots."""
        return Budget(self.max_knots if self.grid is None else np.inf, self.deadline)

    @property
    def values(self) -> Array | None:
        """The lams of the grid, if the caller gave them."""
        return self.grid if isinstance(self.grid, np.ndarray) else None

    @property
    def stop(self) -> float:
        """The smallest lam that is wanted."""
        return self.lam_min if self.values is None else float(self.values[-1])

    @property
    def size(self) -> int:
        """The number of lams in the grid, whether they were given or are to be chosen."""
        return self.count if self.values is None else len(self.values)

    @property
    def count(self) -> int:
        """The number of lams, for a grid that has to be chosen."""
        return self.grid if isinstance(self.grid, int) else DEFAULT_POINTS


class ConvexProblem(NamedTuple):
    """A convex problem that a point solves."""

    method: Convex
    data: Data
    lam: float


@contextlib.contextmanager
def tracing(deadline: float) -> Iterator[None]:
    """Run the work for one path, and stop it `GRACE_SECONDS` after the deadline, even mid-step.

    Attempts with the same engine and outcome are recorded as one.
    """
    seconds = max(deadline - time.monotonic(), 0.0) + GRACE_SECONDS
    with attempts.merged(), deadlines.hard_stop(seconds):
        yield


class Driver(ABC, Generic[_Kind]):
    """Solves, traces and checks one method on one data set. All that it returns is certified."""

    #: The name that a path shows as its engine, if it is made of several certified parts.
    engine = ""

    def __init__(
        self, method: _Kind, point_solver: PointSolver, driver_of: Callable[[Method], "Driver"]
    ) -> None:
        """`driver_of` returns the driver of another method on the same data."""
        self.method = method
        self.data = point_solver.data
        self.point_solver = point_solver
        self.driver_of = driver_of

    @abstractmethod
    def point(self, lam: float, s: float = 0.0) -> Solution:
        """Return the solution at (lam, s), found from the method's cvxpy declaration."""

    @abstractmethod
    def convex_problem(self, lam: float, s: float = 0.0) -> ConvexProblem:
        """Return the last convex problem that `point` solves."""

    def bound_point(self, bound: float) -> Solution:
        """Return the solution of  minimise loss  subject to  penalty <= bound."""
        raise InputError(f"bound needs a convex penalty or a subset search, not {self.method}")

    @property
    def runs_in_lam(self) -> bool:
        """Whether the method has a path in lam, and not only paths in s."""
        return self.method.stages == 0

    def path_in_lam(self, span: Span) -> ScaledPath:
        """Return the path in lam: exact if it is piecewise linear and no grid is asked for."""
        with tracing(span.deadline):
            return self._path_in_lam(span)

    def _path_in_lam(self, span: Span) -> ScaledPath:
        """Do the work of `path_in_lam`. The drivers of methods with a path in lam override this."""
        raise InputError(f"the path of {self.method} runs in s at a fixed lam: give lam")

    def lam_max(self) -> float:
        """Return lam_max: the lam below which the solution starts to change."""
        with attempts.inner():
            return self._lam_max()

    def _lam_max(self) -> float:
        return float(self.path_in_lam(Span(max_knots=1)).knots[0])

    def exact_path(self, lam_min: float) -> ScaledPath | None:
        """Return the path at s = 0 if it is piecewise linear and not costly, and otherwise None."""
        return self.path_in_lam(Span(lam_min)) if self.data.gaussian else None

    def solve_grid_fastest(self, lams: Array, require_every_point: bool = True) -> ScaledPath:
        """Return the solutions at s = 0 for the falling `lams`, by the fastest engine."""
        return self.path_in_lam(Span(grid=lams, require_every_point=require_every_point))

    def problem_at(self, path: ScaledPath, lam: float | None, value: float) -> tuple[Method, float]:
        """Return the problem whose objective is reported at a place on a path, and its own lam.

        `value` is the path's parameter there. `lam` is the fixed one, if that parameter is s.
        """
        return self.method, value

    def judge(self, lam: float | None, rows: PathArrays, between: bool, tolerance: float) -> Report:
        """Put a path from any source to the checker.

        A path in s has a fixed `lam`, and a path in lam has None. If `between` is True, the
        straight segments between the knots are checked too.
        """
        knots, betas, intercepts = rows
        return certify(
            self.method,
            self.data,
            knots,
            betas,
            intercepts=intercepts,
            between=between,
            tolerance=tolerance,
        )

    def on_grid(self, path: ScaledPath, span: Span) -> ScaledPath:
        """Return an exact path as it is, or its values on the grid if one was asked for."""
        if span.grid is None:
            return path
        lams = span.values
        first_knot = float(path.knots[0])
        if lams is None:
            lams = default_grid(first_knot, self.data, span.count, span.lam_min, self.method)
        if not path.report.complete:
            # The path ends early, so it may not cover all of the grid.
            is_covered = (lams >= path.knots[-1]) & ((lams <= first_knot) | path.flat_before)
            needs_all = (
                span.require_every_point and span.values is not None and not span.budget.timed_out
            )
            if not (is_covered.all() if needs_all else is_covered.any()):
                raise NoSolution(path.report.notes[-1])
            lams = lams[is_covered]
        return path.sampled(lams)
