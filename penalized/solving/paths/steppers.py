"""The fast ways to move a solution from one lam of a grid to the next, for each form of penalty.

Each hands the data and a warm start to an algorithm in `penalized_solvers`:

- proximal Newton for sums of l1 norms, group norms and concave functions of them, under any smooth
  loss;
- Douglas-Rachford splitting for least squares with a nuclear norm;
- semismooth Newton for sorted l1 norms and penalties on all pairs;
- DASSO for the Dantzig selector.

The last two solve only least squares, so for another loss they run inside IRLS.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import cast

import numpy as np

from penalized_problems import Composite
from penalized_problems.core import Concave, Convex, Method
from penalized_problems.core.forms import (
    L1,
    Analysis,
    Boxed,
    Form,
    Groups,
    Nuclear,
    Selector,
    SortedL1,
)
from penalized_problems.core.forms.base import times
from penalized_solvers.common import Stalled
from penalized_solvers.newton.descent import Penalty, ProximalNewton
from penalized_solvers.newton.secant import extrapolate, secant_ratio
from penalized_solvers.newton.semismooth import all_pairs_point, sorted_l1_point
from penalized_solvers.simplex.dasso import dantzig_point

from ...arrays import Array
from ...data import Data, MatrixData, design
from ..certifying import certify_point
from ..points.candidates import Iterate, stored_entries
from ..points.irls import irls
from ..points.nuclear import splitter
from ..points.proximal_newton import newton_adapter
from ..run import budget_for, optional

#: The last few lams and their solutions, the latest last. The first may be a start at lam = inf.
History = list[tuple[float, Iterate]]
#: Returns a candidate for the solution at the next lam.
Stepper = Callable[[float, History], Iterate]
#: A penalty with an infinite slope at zero starts from a ridge fit with this relative weight.
LIGHT_RIDGE = 1e-2


class StepperWithDuals(ABC):
    """A stepper whose candidates the checker can judge only with their multipliers."""

    #: The multipliers of the last candidate.
    duals: Array

    @abstractmethod
    def __call__(self, lam: float, history: History) -> Iterate:
        """Return a candidate for the solution at the next lam."""


def last_point(history: History) -> Iterate:
    """Return the latest solution, without its lam."""
    _, point = history[-1]
    return point


def predicted(lam: float, history: History) -> Iterate:
    """Return the secant predictor of the solution at lam."""
    if not (ratio := _ratio(lam, history)):
        return last_point(history)
    _, (older_beta, older_intercept) = history[-2]
    beta, intercept = last_point(history)
    return extrapolate(older_beta, beta, ratio), extrapolate(older_intercept, intercept, ratio)


def _ratio(lam: float, history: History) -> float:
    """Return the secant predictor's multiple of the last step, or 0 before two solutions exist."""
    if len(history) <= 2:
        return 0.0
    (older_lam, _), (last_lam, _) = history[-2:]
    return secant_ratio(older_lam, last_lam, lam)


def suits_proximal_newton(method: Method, form: Form | None, data: Data) -> bool:
    """Return whether the loss is smooth and the penalty is a sum over separate blocks."""
    if isinstance(method, Composite):
        return False
    if isinstance(data, MatrixData) and _has_limited_groups(method, form, data.p):
        return False  # With limits, the solver for a matrix needs each block to be one entry.
    is_smooth_concave = isinstance(method, Concave) and data.family.is_smooth
    return is_smooth_concave or isinstance(form, L1 | Groups | Boxed)


def _has_limited_groups(method: Method | None, form: Form | None, p: int) -> bool:
    """Return whether the coefficients have limits, and the penalty joins some of them."""
    if isinstance(method, Concave):
        return method._box(p) is not None and len(method.sizes(p).weights) < p
    return isinstance(form, Boxed) and isinstance(form.inner, Groups)


def proximal_newton_stepper(method: Method, form: Form | None, data: Data) -> Stepper:
    """Return the proximal Newton stepper that suits the penalty."""
    if isinstance(method, Concave):
        return ConcaveStepper(method, data)
    if isinstance(form, Boxed):
        return _boxed_stepper(method, form, data)
    return ProximalNewtonStepper(method, data, _block_penalty(cast(L1 | Groups, form)))


def _block_penalty(form: L1 | Groups) -> Callable[[float], Penalty]:
    """Return the function that gives the penalty at a lam, as a sum of norms over blocks."""
    if isinstance(form, Groups):
        return lambda lam: Penalty(form.labels, times(form.weights, lam), form.ridge_at(lam))
    one_column_each = np.arange(len(form.weights))
    return lambda lam: Penalty(
        one_column_each, times(form.weights, lam), form.ridge_at(lam), form.positive
    )


class ProximalNewtonStepper:
    """Proximal Newton, which keeps its working set and factors from one lam to the next."""

    def __init__(self, method: Method, data: Data, penalty: Callable[[float], Penalty]) -> None:
        self.method = method
        self.adapter = newton_adapter(data)
        self.penalty = penalty
        self._solver: ProximalNewton | None = None

    def __call__(self, lam: float, history: History) -> Iterate:
        (beta, intercept), ratio = self._start(lam, history)
        if self._solver is None or self._solver.beta is not beta:
            self._solver = self._solver_at(beta, intercept)
        self._solver.solve(self.penalty(lam), partial(self.adapter.watch, self.method, lam), ratio)
        return self.adapter.read(self._solver.beta, self._solver.intercept)

    def _solver_at(self, beta: Array, intercept: float) -> ProximalNewton:
        return self.adapter.start(beta, intercept)

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        """Return the starting point, and the secant predictor's multiple of the last step."""
        return last_point(history), _ratio(lam, history)


class ConcaveStepper(ProximalNewtonStepper):
    """Proximal Newton for a concave penalty.

    There are many local minima, and the path is defined as the one that the method reaches from the
    last solution. So there is no predictor.
    """

    def __init__(self, method: Concave, data: Data) -> None:
        super().__init__(method, data, partial(_concave_penalty, method, data.p))

    def _solver_at(self, beta: Array, intercept: float) -> ProximalNewton:
        if (box := self.method._box(len(beta))) is None:
            return super()._solver_at(beta, intercept)
        return self.adapter.start_within(box, beta, intercept, is_l1=False)

    def _start(self, lam: float, history: History) -> tuple[Iterate, float]:
        return self._ridge_fit if sticks_at_zero(self.method) else last_point(history), 0.0

    @cached_property
    def _ridge_fit(self) -> Iterate:
        data = self.adapter.data
        solver = self.adapter.start(np.zeros(data.p), data.null_intercept)
        ridge = LIGHT_RIDGE * float(np.median(data.squares.safe_norms)) ** 2
        solver.solve(Penalty(np.arange(data.p), np.zeros(data.p), ridge))
        return self.adapter.read(solver.beta, solver.intercept)


def _concave_penalty(method: Concave, p: int, lam: float) -> Penalty:
    grouping = method.sizes(p)
    value, slope = (
        partial(hook, lam=lam * grouping.weights) for hook in (method.value, method.slope)
    )
    zeros = np.zeros(len(grouping.pools))
    return Penalty(grouping.blocks, zeros, method.ridge, False, grouping.pools, (value, slope))


def sticks_at_zero(method: Method) -> bool:
    """Return whether the slope at zero is infinite, so that no zero coefficient can move."""
    with np.errstate(divide="ignore"):
        return isinstance(method, Concave) and np.isinf(method.slope(np.zeros(1), np.ones(1))[0])


def _boxed_stepper(method: Method, form: Boxed, data: Data) -> Stepper:
    """Return the stepper for an l1 or group penalty with limits on the coefficients."""
    adapter = newton_adapter(data)
    penalty = _block_penalty(form.inner)
    is_l1 = isinstance(form.inner, L1)

    def step(lam: float, history: History) -> Iterate:
        solver = adapter.start_within((form.lower, form.upper), *last_point(history), is_l1)
        solver.solve(penalty(lam), partial(adapter.watch, method, lam))
        return adapter.read(solver.beta, solver.intercept)

    return step


def suits_semismooth_newton(form: Form | None) -> bool:
    """Return whether the penalty is a sorted l1 norm, or weights all pairs equally."""
    return isinstance(form, SortedL1) or (isinstance(form, Analysis) and form.all_pairs is not None)


def nuclear_stepper(form: Nuclear, data: Data) -> Stepper:
    """Return the stepper for least squares with a nuclear norm."""
    solver = splitter(form, data)
    return lambda lam, history: (solver.solve(lam * form.weight, predicted(lam, history)[0]), 0.0)


def least_squares_stepper(method: Method, form: Form | None, data: Data) -> Stepper:
    """Return the stepper that solves the form's least-squares problem, inside IRLS if need be."""

    def step(lam: float, history: History) -> Iterate:
        prediction = predicted(lam, history)
        start_beta, _ = prediction

        def solve(model: Data) -> Array:
            nonlocal start_beta
            start_beta = _least_squares_point(form, model, lam, start_beta)
            return start_beta

        if data.gaussian:
            return solve(data), 0.0
        # DASSO takes no warm start, so there the predictor is used to choose the first weights.
        start = prediction if isinstance(form, Selector) else last_point(history)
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


def _least_squares_point(form: Form | None, data: Data, lam: float, start_beta: Array) -> Array:
    """Solve the form's problem from `start_beta`, or return that if no fast engine applies."""
    if isinstance(form, Selector):
        squares = data.squares.only(form.allowed)
        return dantzig_point(squares.X, squares.y, squares.norms, form.bounds(lam))
    if isinstance(form, SortedL1):
        compressed = data.squares.compressed
        X = design.dense(compressed.X)
        X = np.asfortranarray(X) if X.shape[1] > len(X) else X  # A working set reads its columns.
        return sorted_l1_point(X, compressed.y, lam * form.weights, start_beta)
    if isinstance(form, Analysis) and form.all_pairs is not None:
        compressed = data.squares.compressed
        l1_weight, pair_weight = form.all_pairs
        return all_pairs_point(
            design.dense(compressed.X), compressed.y, lam * l1_weight, lam * pair_weight, start_beta
        )
    if isinstance(data, MatrixData) and _has_limited_groups(None, form, data.p):
        return start_beta
    if isinstance(form, Boxed):
        limits = (form.lower, form.upper)
        is_l1 = isinstance(form.inner, L1)
        solver = newton_adapter(data).start_within(limits, start_beta, 0.0, is_l1)
        penalty = _block_penalty(form.inner)(lam)
    elif isinstance(form, L1 | Groups):
        solver = newton_adapter(data).start(start_beta, 0.0)
        penalty = _block_penalty(form)(lam)
    else:
        return start_beta
    with suppress(Stalled):  # A run that has stalled is still a good guess.
        solver.solve(penalty)
    return solver.beta
