"""Ways to move a solution from one lam of a grid to the next."""

from collections.abc import Callable
from functools import partial

import numpy as np

from penalized_problems.core import L1, Concave, Convex, Groups, Method, Selector, SortedL1
from penalized_solvers.dasso import dantzig_point
from penalized_solvers.descent import Descent, Penalty
from penalized_solvers.sorted_newton import sorted_l1_point

from ..arrays import Array
from ..data import Data, design
from ..points.descent import DataDescent, convex_penalty
from ..points.reweighting import mix, settle
from ..points.separation import Iterate

#: Takes lam and the solutions so far, the latest last. It may raise Stalled.
Stepper = Callable[[float, list[tuple[float, Iterate]]], Iterate]
#: The ridge term of the fit from which a penalty with an infinite slope at zero starts.
_LIGHT_RIDGE = 1e-2


def fast_stepper(method: Method, data: Data) -> Stepper | None:
    form = method.structure(data.p)
    if isinstance(form, L1 | Groups) or isinstance(method, Concave):
        return DescentStepper(method, data)
    if isinstance(form, Selector) and isinstance(method, Convex) and not data.gaussian:
        return partial(_predict_and_correct, method, data)
    if isinstance(form, SortedL1) and isinstance(method, Convex):
        return partial(_sorted_step, method, form, data)
    return None


class DescentStepper:
    def __init__(self, method: Method, data: Data) -> None:
        self.method, self.engine = method, DataDescent(data)
        self.form = method.structure(data.p)
        self._descent: Descent | None = None
        self._dense_start: Iterate | None = None

    def __call__(self, lam: float, history: list[tuple[float, Iterate]]) -> Iterate:
        start = self._start(history[-1][1])
        if self._descent is None or self._descent.beta is not start[0]:
            self._descent = self.engine.start(*start)
        # A concave penalty has many minima, and the one meant is reached by descent alone.
        ahead = 0.0 if isinstance(self.method, Concave) else _step_ratio(lam, history)
        self._descent.solve(self._penalty(lam), partial(self.engine.watch, self.method, lam), ahead)
        return self.engine.read(self._descent.beta, self._descent.level)

    def _start(self, latest: Iterate) -> Iterate:
        if not sticks_at_zero(self.method):
            return latest
        if self._dense_start is None:
            data = self.engine.data
            descent = self.engine.start(np.zeros(data.p), data.null_level)
            ridge = _LIGHT_RIDGE * float(np.median(data.squares.units)) ** 2
            descent.solve(Penalty(np.arange(data.p), np.zeros(data.p), ridge))
            self._dense_start = self.engine.read(descent.beta, descent.level)
        return self._dense_start

    def _penalty(self, lam: float) -> Penalty:
        method, form, p = self.method, self.form, self.engine.data.p
        if isinstance(form, L1 | Groups):
            return convex_penalty(form, lam)
        assert isinstance(method, Concave)
        sizes = method.sizes(p)
        curve = (
            partial(method.value, lam=lam * sizes.weights),
            partial(method.slope, lam=lam * sizes.weights),
        )
        return Penalty(
            sizes.blocks, np.zeros(len(sizes.pools)), method.ridge, False, sizes.pools, curve
        )


def _step_ratio(lam: float, history: list[tuple[float, Iterate]]) -> float:
    """How far to extend the last step in a straight line. The first entry is no solution."""
    if len(history) < 3 or history[-2][0] <= history[-1][0]:
        return 0.0
    return min((history[-1][0] - lam) / (history[-2][0] - history[-1][0]), 2.0)


def sticks_at_zero(method: Method) -> bool:
    """With an infinite slope at zero, a coefficient can never come back."""
    return isinstance(method, Concave) and bool(np.isinf(method.slope(np.zeros(1), np.ones(1))[0]))


def _predict_and_correct(
    method: Convex, data: Data, lam: float, history: list[tuple[float, Iterate]]
) -> Iterate:
    """Extend the last step in a straight line, then reweight, with DASSO for each LP."""
    form = method.structure(data.p)
    assert isinstance(form, Selector)

    def solve(local: Data) -> Array:
        squares = local.squares.only(form.allowed)
        return dantzig_point(squares.X, squares.y, squares.norms, form.base + lam * form.slope)

    return settle(method, data, lam, _extended(lam, history), solve)


def _extended(lam: float, history: list[tuple[float, Iterate]]) -> Iterate:
    ahead = _step_ratio(lam, history)
    return mix(history[-1][1], history[-2][1], -ahead) if ahead else history[-1][1]


def _sorted_step(
    method: Convex, form: SortedL1, data: Data, lam: float, history: list[tuple[float, Iterate]]
) -> Iterate:
    guess = [_extended(lam, history)[0]]

    def solve(local: Data) -> Array:
        small = local.squares.compressed
        X = np.asfortranarray(design.dense(small.X))
        guess[0] = sorted_l1_point(X, small.y, lam * form.weights, guess[0])
        return guess[0]

    return (solve(data), 0.0) if data.gaussian else settle(method, data, lam, history[-1][1], solve)
