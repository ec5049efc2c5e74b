"""What an engine for an exact path is asked, and what it answers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_problems.core import Convex, LeastAngleMethod
from penalized_problems.core.forms import Form
from penalized_solvers.common import UNLIMITED, Budget, CandidatePath

from ... import limits
from ...arrays import Array
from ...check import Report
from ...data import Data
from ..points import PointSolver
from ..preparation import form_on
from .scaled_path import ScaledPath

#: The advice that ends each refusal of a path as too long.
SHORTER = "Stop earlier with lam_min or max_knots, or give grid="
TOO_MANY_KNOTS = f"this path has too many knots to store. {SHORTER}"
#: One scaling of a program suits a whole grid whose ends differ by less than this factor.
_NARROW_RATIO = 1e4


class WantedGrid(NamedTuple):
    """The grid that will be read off an exact path: its size, and a typical lam if it has one."""

    size: int
    middle: float | None = None

    @classmethod
    def of(cls, lams: Array) -> "WantedGrid":
        """Describe a grid of falling lams."""
        is_narrow = lams[0] < _NARROW_RATIO * lams[-1]
        return cls(len(lams), float(np.sqrt(lams[0] * lams[-1])) if is_narrow else None)


@dataclass
class PathProblem:
    """The exact path of a method from lam = `start`, which may be infinite, down to `stop`."""

    method: Convex | LeastAngleMethod
    #: The solver for single points, which holds the data and the compiled cone programs.
    point_solver: PointSolver
    start: float = np.inf
    stop: float = 0.0
    budget: Budget = UNLIMITED
    grid: WantedGrid | None = None
    #: For a later stage of least angle regression, the coefficients at `start`.
    origin: Array | None = None
    #: What engines keep from one certified path to the next on these data, such as a basis.
    memory: dict[str, object] = field(default_factory=dict)
    #: What the engines for this one path share, such as a compiled program.
    shared: dict[str, object] = field(default_factory=dict)

    @property
    def data(self) -> Data:
        return self.point_solver.data

    @cached_property
    def form(self) -> Form | None:
        """The known form of the penalty, if it has one and the loss is a sum of squares."""
        if isinstance(self.method, Convex) and self.data.family.of_residuals:
            return form_on(self.method, self.data)
        return None

    @property
    def stored(self) -> Budget:
        """The budget of an engine that stores a row for each knot."""
        return self.budget._replace(knots=min(self.budget.knots, limits.KNOTS))

    def may_end_after(self, knots: int) -> bool:
        """Return whether a path with `knots` knots has a reason to end above `stop`.

        One reason is that its budget is spent. The other is that it is a later stage of least angle
        regression, which ends where a column that should enter lies in the span of the active ones.
        """
        is_limited = (
            np.isfinite(self.budget.knots) or knots >= limits.KNOTS or self.budget.timed_out
        )
        return bool(is_limited) or self.origin is not None

    def require_affordable(self, n_active: int, kind: str) -> None:
        """Refuse a whole path, with no limit of any kind, that would activate too many columns."""
        if self.stop == 0 and self.stored == Budget(limits.KNOTS):
            what = "a whole path's count of active columns"
            limits.require_at_most(n_active, limits.WHOLE_PATH[kind], what, SHORTER)


class CheckedRows(NamedTuple):
    """Knots that the checker saw one batch at a time, with their multipliers, and its verdict."""

    problem: PathProblem
    knots: Array
    betas: Array | sparse.csr_array
    intercepts: Array
    report: Report


class PathCandidate(NamedTuple):
    """An engine's path, and whatever else the checker needs to judge it."""

    path: ScaledPath
    #: Row k holds the multipliers for the segment that ends at knot k.
    duals: Array | sparse.csr_array | None = None
    #: The rows that were checked while they were traced, if any were.
    checked: CheckedRows | None = None
    #: Why the path ends above `stop`, if the problem has no solution there.
    end: str = ""
    note: str = ""

    @classmethod
    def of(cls, traced: CandidatePath, problem: PathProblem, note: str = "") -> "PathCandidate":
        """Wrap the result of a least-squares homotopy, whose centred data need no intercept."""
        is_flat = bool(np.isinf(problem.start))
        path = ScaledPath(
            traced.knots, traced.coefs, np.zeros(len(traced.knots)), flat_before=is_flat
        )
        return cls(path, traced.duals, note=note)
