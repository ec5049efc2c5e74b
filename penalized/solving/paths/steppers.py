"""Ways to move a solution from one lam of a grid to the next."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from penalized_problems.core import Concave, Convex, Method
from penalized_solvers.newton.descent import Descent, Penalty

from ...arrays import Array
from ...data import Data
from ..points.descent import descent_on
from ..points.reweighting import mix, settle
from ..points.separation import Iterate

#: The last few lams and solutions, the latest last. The first may be a start, and no solution.
History = list[tuple[float, Iterate]]
#: Gives the solution at the next lam. It may raise Stalled.
Stepper = Callable[[float, History], Iterate]
#: The ridge term of the fit from which a penalty with an infinite slope at zero starts.
LIGHT_RIDGE = 1e-2


class DescentStepper:
    def __init__(self, method: Method, data: Data, penalty: Callable[[float], Penalty]) -> None:
        self.method, self.engine, self.penalty = method, descent_on(data), penalty
        self._descent: Descent | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        start, ahead = self._start(lam, history)
        if self._descent is None or self._descent.beta is not start[0]:
            self._descent = self.engine.start(*start)
        self._descent.solve(self.penalty(lam), partial(self.engine.watch, self.method, lam), ahead)
        return self.engine.read(self._descent.beta, self._descent.level)

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        """Where to start, and how far to extend the last step."""
        return history[-1][1], _step_ratio(lam, history)


class ConcaveStepper(DescentStepper):
    """A concave penalty has many minima, and the one meant is reached by descent alone."""

    def __init__(self, method: Concave, data: Data) -> None:
        super().__init__(method, data, partial(_concave_penalty, method, data.p))

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        return self._dense_start if sticks_at_zero(self.method) else history[-1][1], 0.0

    @cached_property
    def _dense_start(self) -> Iterate:
        data = self.engine.data
        descent = self.engine.start(np.zeros(data.p), data.null_level)
        ridge = LIGHT_RIDGE * float(np.median(data.squares.units)) ** 2
        descent.solve(Penalty(np.arange(data.p), np.zeros(data.p), ridge))
        return self.engine.read(descent.beta, descent.level)


def _concave_penalty(method: Concave, p: int, lam: float) -> Penalty:
    sizes = method.sizes(p)
    value, slope = (partial(f, lam=lam * sizes.weights) for f in (method.value, method.slope))
    zeros = np.zeros(len(sizes.pools))
    return Penalty(sizes.blocks, zeros, method.ridge, False, sizes.pools, (value, slope))


def sticks_at_zero(method: Method) -> bool:
    """With an infinite slope at zero, a coefficient can never come back."""
    with np.errstate(divide="ignore"):
        return isinstance(method, Concave) and np.isinf(method.slope(np.zeros(1), np.ones(1))[0])


def _step_ratio(lam: float, history: History) -> float:
    """How far to extend the last step in a straight line."""
    if len(history) < 3 or history[-2][0] <= history[-1][0]:
        return 0.0
    return min((history[-1][0] - lam) / (history[-2][0] - history[-1][0]), 2.0)


def extended(lam: float, history: History) -> Iterate:
    ahead = _step_ratio(lam, history)
    return mix(history[-1][1], history[-2][1], -ahead) if ahead else history[-1][1]


def step_by_points(
    method: Convex,
    data: Data,
    point: Callable[[Data, float, Array], Array],
    lam: float,
    history: History,
) -> Iterate:
    """`point` solves least squares from a beta nearby. Other families are reweighted to that."""
    near = extended(lam, history)[0]

    def solve(local: Data) -> Array:
        nonlocal near
        near = point(local, lam, near)
        return near

    if data.gaussian:
        return solve(data), 0.0
    return settle(method, data, lam, history[-1][1], solve)
