"""The outer loop of proximal Newton on a working set, which `descent` and `matrix` share.

    minimise  f(b) + sum_k P_k(|b_k|),      for a smooth convex f and blocks b_k of coefficients.

Each iteration minimises a quadratic model of f plus the penalty, over the nonzero blocks and a
limited number of those that violate the KKT conditions. A backtracking line search on the true
objective follows. Along a grid of lams, each solve starts from a secant prediction. The two engines
differ only in how they minimise the model.

See Lee, Sun and Saunders (2014), "Proximal Newton-type methods for minimizing composite functions".
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from .. import deadlines
from ..common import Array, Indices, Stalled
from ..tolerances import SUM_NOISE

#: Newton's method usually needs fewer than SLOW_ITERATIONS. After those, the coefficients may be
#: running off to infinity, as on separable data, and the caller's `Callback` is called after each
#: step.
SLOW_ITERATIONS, MAX_ITERATIONS = 7, 300
#: This many inactive blocks may enter at once, or as many as are active if that is more.
_LEAST_ENTERING = 30
#: The most times that the line search shortens a step.
_BACKTRACKS = 40
#: The largest factor by which the line search lengthens a step.
_LONGEST_STEP = 1e6


class _HasObjective(Protocol):
    @property
    def objective(self) -> float: ...


_Iterate = TypeVar("_Iterate", bound=_HasObjective)
_Derivatives = TypeVar("_Derivatives")
_Intercept = TypeVar("_Intercept", covariant=True)

#: A callback receives two successive iterates, each as (beta, intercept). It may raise to stop.
Callback = Callable[[tuple[Array, _Intercept], tuple[Array, _Intercept]], None]


class NewtonProblem(Protocol[_Iterate, _Derivatives, _Intercept]):
    """What an engine supplies to `minimise`."""

    def differentiate(self, iterate: _Iterate) -> _Derivatives:
        """Return the gradient, the curvature and the KKT violations at an iterate."""

    def is_stationary(self, derivatives: _Derivatives) -> bool:
        """Return whether the KKT conditions hold to the engine's tolerance."""

    def step(self, iterate: _Iterate, derivatives: _Derivatives, iteration: int) -> _Iterate:
        """Return the next iterate, whose objective is no higher, apart from rounding."""

    def coefficients(self, iterate: _Iterate) -> tuple[Array, _Intercept]:
        """Return an iterate's beta and intercept."""


def minimise(
    problem: NewtonProblem[_Iterate, _Derivatives, _Intercept],
    iterate: _Iterate,
    callback: Callback[_Intercept] | None,
) -> tuple[_Iterate, _Derivatives]:
    """Step from `iterate` to a stationary point, and return it with its derivatives."""
    for iteration in range(MAX_ITERATIONS):
        deadlines.check()
        derivatives = problem.differentiate(iterate)
        if problem.is_stationary(derivatives):
            return iterate, derivatives
        previous = iterate
        iterate = problem.step(iterate, derivatives, iteration)
        if callback is not None and iteration >= SLOW_ITERATIONS:
            callback(problem.coefficients(previous), problem.coefficients(iterate))
    raise Stalled("Newton's method does not converge")


def line_search(
    trial: Callable[[float], _Iterate],
    objective: float,
    rounding_scale: Callable[[], float],
    shrink: float,
    extend: bool = False,
) -> _Iterate | None:
    """Backtrack from a full step until the objective does not rise by more than rounding.

    Parameters
    ----------
    trial : gives the iterate at a step length.
    objective : the value at length 0.
    rounding_scale : gives the magnitude of the terms that cancel in the loss.
    shrink : the factor by which a rejected step is shortened.
    extend : whether to double the accepted step for as long as the objective falls. Near a saddle
        point of a concave penalty, the steps of its convex approximation are far too short.

    Returns None if no length is accepted.
    """
    for backtracks in range(_BACKTRACKS):
        best = trial(length := shrink**backtracks)
        if is_no_higher(best.objective, objective, rounding_scale):
            break
        deadlines.check()
    else:
        return None
    while extend and (length := 2 * length) < _LONGEST_STEP:
        deadlines.check()
        longer_step = trial(length)
        if not longer_step.objective < best.objective:
            break
        best = longer_step
    return best


def is_no_higher(new: float, old: float, rounding_scale: Callable[[], float]) -> bool:
    """Return whether the objective has not risen, from `old` to `new`, by more than rounding."""
    return new <= old or new - old <= 4 * SUM_NOISE * (abs(old) + rounding_scale())


def entering_blocks(candidates: Indices, priorities: Array, n_active: int) -> Indices:
    """Return the candidates of highest priority, so that the working set at most doubles."""
    limit = max(_LEAST_ENTERING, n_active)
    if len(candidates) <= limit:
        return candidates
    return candidates[np.argpartition(-priorities, limit)[:limit]]


def group_by_block(labels: Indices, count: int) -> tuple[Indices, Indices]:
    """Return `starts` and `members`, where block k has members[starts[k] : starts[k + 1]]."""
    starts = np.append(0, np.cumsum(np.bincount(labels, minlength=count)))
    return starts, np.argsort(labels, kind="stable")
