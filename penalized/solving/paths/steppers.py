"""The fast ways to move a solution from one lam of a grid to the next, for each form of penalty.

Each hands the data and a warm start to an algorithm in `penalized_solvers`:

- descent (coordinate descent with Newton steps) for sums of l1 norms, group norms and concave
  functions of them, under any smooth loss;
- semismooth Newton for sorted l1 norms and penalties on all pairs;
- DASSO for the Dantzig selector.

The last two solve only least squares, so for another loss they run inside IRLS.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import cast

import numpy as np

from penalized_problems.core import Concave, Convex, Method
from penalized_problems.core.forms import L1, Analysis, Boxed, Form, Groups, Selector, SortedL1
from penalized_problems.core.forms.base import times
from penalized_solvers.common import Stalled
from penalized_solvers.newton.descent import Penalty, ProximalNewton
from penalized_solvers.newton.secant import extrapolate, secant_ratio
from penalized_solvers.newton.semismooth import all_pairs_point, sorted_l1_point
from penalized_solvers.simplex.dasso import dantzig_point

from ...arrays import Array
from ...data import Data, design
from ..certifying import certify_point
from ..points.candidates import Iterate, stored_entries
from ..points.irls import irls
from ..points.proximal_newton import newton_adapter
from ..run import budget_for, optional

#: The last few lams and their solutions, the latest last. The first may be a start at lam = inf.
History = list[tuple[float, Iterate]]
#: Returns a candidate for the solution at the next lam.
Stepper = Callable[[float, History], Iterate]
#: A penalty with an infinite slope at zero starts from a ridge fit with this relative weight.
LIGHT_RIDGE = 1e-2


def predicted(lam: float, history: History) -> Iterate:
    """Return the secant predictor of the solution at lam."""
    if not (ratio := _ratio(lam, history)):
        return history[-1][1]
    (older_beta, older_intercept), (beta, intercept) = history[-2][1], history[-1][1]
    return extrapolate(older_beta, beta, ratio), extrapolate(older_intercept, intercept, ratio)


def _ratio(lam: float, history: History) -> float:
    """Return the secant predictor's multiple of the last step, or 0 before two solutions exist."""
    return secant_ratio(history[-2][0], history[-1][0], lam) if len(history) > 2 else 0.0


def suits_proximal_newton(method: Method, form: Form | None, data: Data) -> bool:
    """Whether the loss is smooth and the penalty is a sum over separate blocks."""
    is_smooth_concave = isinstance(method, Concave) and data.family.is_smooth
    return is_smooth_concave or isinstance(form, L1 | Groups | Boxed)


def proximal_newton_stepper(method: Method, form: Form | None, data: Data) -> Stepper:
    """Return the kind of descent that suits the penalty."""
    if isinstance(method, Concave):
        return ConcaveStepper(method, data)
    if isinstance(form, Boxed):
        return _boxed_stepper(method, form, data)
    return ProximalNewtonStepper(method, data, _block_penalty(cast(L1 | Groups, form)))


def _block_penalty(form: L1 | Groups) -> Callable[[float], Penalty]:
    """Return the function that gives the penalty at a lam, as a sum of norms over blocks."""
    if isinstance(form, Groups):
        return lambda lam: Penalty(form.labels, times(form.weights, lam))
    singles = np.arange(len(form.weights))
    return lambda lam: Penalty(singles, times(form.weights, lam), form.ridge_at(lam), form.positive)


class ProximalNewtonStepper:
    """Descent that keeps its working set and its factorisations from one lam to the next."""

    def __init__(self, method: Method, data: Data, penalty: Callable[[float], Penalty]) -> None:
        self.method, self.engine, self.penalty = method, newton_adapter(data), penalty
        self._descent: ProximalNewton | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        start, ratio = self._start(lam, history)
        if self._descent is None or self._descent.beta is not start[0]:
            self._descent = self.engine.start(*start)
        self._descent.solve(self.penalty(lam), partial(self.engine.watch, self.method, lam), ratio)
        return self.engine.read(self._descent.beta, self._descent.intercept)

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        """Return the starting point, and the secant predictor's multiple of the last step."""
        return history[-1][1], _ratio(lam, history)


class ConcaveStepper(ProximalNewtonStepper):
    """Descent for a concave penalty.

    There are many local minima, and the path is defined as the one that descent reaches from the
    last solution. So there is no predictor.
    """

    def __init__(self, method: Concave, data: Data) -> None:
        super().__init__(method, data, partial(_concave_penalty, method, data.p))

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        return self._ridge_fit if sticks_at_zero(self.method) else history[-1][1], 0.0

    @cached_property
    def _ridge_fit(self) -> Iterate:
        data = self.engine.data
        descent = self.engine.start(np.zeros(data.p), data.null_intercept)
        ridge = LIGHT_RIDGE * float(np.median(data.squares.safe_norms)) ** 2
        descent.solve(Penalty(np.arange(data.p), np.zeros(data.p), ridge))
        return self.engine.read(descent.beta, descent.intercept)


def _concave_penalty(method: Concave, p: int, lam: float) -> Penalty:
    sizes = method.sizes(p)
    value, slope = (partial(f, lam=lam * sizes.weights) for f in (method.value, method.slope))
    zeros = np.zeros(len(sizes.pools))
    return Penalty(sizes.blocks, zeros, method.ridge, False, sizes.pools, (value, slope))


def sticks_at_zero(method: Method) -> bool:
    """Whether the penalty's slope at zero is infinite, so that no zero coefficient can move."""
    with np.errstate(divide="ignore"):
        return isinstance(method, Concave) and np.isinf(method.slope(np.zeros(1), np.ones(1))[0])


def _boxed_stepper(method: Method, form: Boxed, data: Data) -> Stepper:
    """Return the stepper for an l1 penalty with lower and upper limits on the coefficients."""
    engine, penalty = newton_adapter(data), _block_penalty(form.inner)

    def step(lam: float, history: History) -> Iterate:
        descent = engine.start_within((form.lower, form.upper), *history[-1][1])
        descent.solve(penalty(lam), partial(engine.watch, method, lam))
        return engine.read(descent.beta, descent.intercept)

    return step


def suits_semismooth_newton(form: Form | None) -> bool:
    """Whether the penalty is a sorted l1 norm, or an even one on all pairs of coefficients."""
    return isinstance(form, SortedL1) or (isinstance(form, Analysis) and form.all_pairs is not None)


def least_squares_stepper(method: Method, form: Form | None, data: Data) -> Stepper:
    """Return the stepper that solves the form's least-squares problem, inside IRLS if need be."""

    def step(lam: float, history: History) -> Iterate:
        guess = predicted(lam, history)
        near = guess[0]

        def solve(model: Data) -> Array:
            nonlocal near
            near = _least_squares_point(form, model, lam, near)
            return near

        if data.gaussian:
            return solve(data), 0.0
        # DASSO takes no warm start, so there the predictor is used to choose the first weights.
        start = guess if isinstance(form, Selector) else history[-1][1]
        for point in irls(cast(Convex, method), data, lam, start, solve):
            if certify_point(method, data, lam, *point).ok:
                return point
        raise Stalled("IRLS converges to a point that fails the certificate")

    return step


def guess(form: Form, data: Data, lam: float) -> Array:
    """Return a quick estimate of the solution at lam, to choose the first working set."""
    with optional(budget_for(stored_entries(data))):
        return _least_squares_point(form, data, lam, np.zeros(data.p))
    return np.zeros(data.p)


def _least_squares_point(form: Form | None, data: Data, lam: float, near: Array) -> Array:
    """Solve the form's problem from the coefficients `near`. With no fast engine, return those."""
    if isinstance(form, Selector):
        squares = data.squares.only(form.allowed)
        return dantzig_point(squares.X, squares.y, squares.norms, form.bounds(lam))
    if isinstance(form, SortedL1):
        small = data.squares.compressed
        X = np.asfortranarray(design.dense(small.X))
        return sorted_l1_point(X, small.y, lam * form.weights, near)
    if isinstance(form, Analysis) and form.all_pairs is not None:
        small, (alone, pair) = data.squares.compressed, form.all_pairs
        return all_pairs_point(design.dense(small.X), small.y, lam * alone, lam * pair, near)
    if isinstance(form, Boxed):
        descent = newton_adapter(data).start_within((form.lower, form.upper), near, 0.0)
        penalty = _block_penalty(form.inner)(lam)
    elif isinstance(form, L1 | Groups):
        descent, penalty = newton_adapter(data).start(near, 0.0), _block_penalty(form)(lam)
    else:
        return near
    with suppress(Stalled):  # Descent that has stalled is still a good guess.
        descent.solve(penalty)
    return descent.beta
