"""What the engines of a form offer. The defaults are those of a method with no form."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from penalized_problems.core import Convex
from penalized_solvers.common import Budget, CandidatePath, Stalled
from penalized_solvers.newton.descent import Penalty

from .... import limits
from ....arrays import Array
from ....data import Data
from ...points.descent import descent_on
from ..steppers import DescentStepper, Stepper
from ..track import ScaledPath

_Form = TypeVar("_Form")
#: One way to trace a path. A polyline has yet to be certified. It may raise Stalled.
Attempt = Callable[[], CandidatePath | ScaledPath]
SHORTER = "Stop earlier with lam_min or max_knots, or give grid="


class Range(NamedTuple):
    """From `start`, which may be inf, down to `stop`, as far as the budget goes."""

    start: float
    stop: float
    budget: Budget

    @property
    def stored(self) -> Budget:
        """For an engine that stores a row for each knot."""
        return self.budget._replace(knots=min(self.budget.knots, limits.KNOTS))

    def require_affordable(self, active: int, kind: str) -> None:
        if self.stop == 0 and self.stored == Budget(limits.KNOTS):
            what = "a whole path's count of active columns"
            limits.require_at_most(active, limits.WHOLE_PATH[kind], what, SHORTER)


class Engine(Generic[_Form]):
    #: How results name its `attempts` and its `stepper`.
    tracer = stepping = ""
    #: Whether a grid is better solved value by value than read off the exact path.
    steps_on_grids: ClassVar[bool] = False

    def __init__(self, form: _Form, data: Data) -> None:
        self.form, self.data = form, data

    @property
    def curved(self) -> str | None:
        """Why the path is not piecewise linear, if the form shows that."""
        return None

    @property
    def is_costly(self) -> bool:
        """Whether any grid is far cheaper to solve than the exact path is to follow."""
        return False

    @property
    def size(self) -> int:
        """The rows and columns that general pivoting would work on."""
        return len(self.data.y) + self.data.p

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        """The fastest first. `memory` is kept from one certified path to the next."""
        return iter(())

    def stepper(self, method: Convex) -> Stepper | None:
        """What moves a solution along a grid, in any family."""
        return None

    def guess(self, lam: float) -> Array:
        """The least-squares problem's solution, as well as it is quickly found."""
        with suppress(Stalled):
            return self.point(self.data, lam, np.zeros(self.data.p))
        return np.zeros(self.data.p)

    def point(self, data: Data, lam: float, near: Array) -> Array:
        """The same on any least-squares data. It may raise Stalled."""
        return near


class DescentEngine(Engine[_Form]):
    """For a sum of norms over blocks of columns."""

    stepping = "descent"

    def penalty(self, lam: float) -> Penalty:
        raise NotImplementedError

    def stepper(self, method: Convex) -> Stepper:
        return DescentStepper(method, self.data, self.penalty)

    def point(self, data: Data, lam: float, near: Array) -> Array:
        descent = descent_on(data).start(near, 0.0)
        with suppress(Stalled):
            descent.solve(self.penalty(lam))
        return descent.beta
