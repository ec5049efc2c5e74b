"""Iteratively reweighted least squares (IRLS), which with a penalty is the proximal Newton method.

The problem is  minimise loss(X b + a) + lam * penalty(b)  for a smooth likelihood. Each round
replaces the loss by its quadratic model at the present point, which is a weighted least-squares
problem, solves that with the penalty, and halves the step until the objective falls. See Lee, Sun
and Saunders (2014), Proximal Newton-type methods for minimizing composite functions.

For the Dantzig selector, which constrains the gradient of the loss, the rounds are sequential
linear programming. That has no objective to descend and can cycle, so its steps are damped, and an
active-set method takes over where the solution is not a vertex.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from penalized_problems.core import Convex
from penalized_problems.core.forms import Form
from penalized_solvers import deadlines
from penalized_solvers.simplex.glm_dantzig import DantzigActiveSet
from penalized_solvers.tolerances import IRLS_STEP_TOL

from ...arrays import Array
from ...data import Data, MatrixData
from ...declarations import is_selector
from ...errors import SolveError
from ..preparation import form_of
from ..preparation.values import objective_function
from ..run import budget_for, optional
from .candidates import Iterate, LeastSquaresEvidence, PointCandidate, Solution, stored_entries
from .proximal_newton import VectorNewtonAdapter
from .separation import refuse_if_separating
from .solver import PointProblem

_MOST_ROUNDS = 80
#: Newton's method has usually converged by this round. From then on, the steps are tested for
#: separation, and those of the Dantzig selector count as slow.
_USUAL_ROUNDS = 7
#: Once the steps are negligible, more rounds than this will not mend a rejected point.
_ROUNDS_AFTER_CONVERGENCE = 5
#: A step that moves no linear predictor by more than this changes no weight by much.
_SAFE_MOVE = 0.5
#: A round of the Dantzig selector is slow if its step is more than this fraction of the last one.
_SLOW_RATIO = 0.7
#: Once its steps are damped, their length is halved again after each this many rounds.
_ROUNDS_PER_HALVING = 30


class Cycling(SolveError):
    """IRLS does not converge."""


def suits_irls(problem: PointProblem) -> bool:
    """Return whether the loss is a smooth likelihood, and the coefficients are a vector."""
    return problem.is_likelihood and not isinstance(problem.data, MatrixData)


def irls_engine(problem: PointProblem) -> Iterator[PointCandidate]:
    """Run IRLS from the problem's own warm start."""
    return irls_from(problem, problem.start)


def irls_from(problem: PointProblem, start: Iterate | None) -> Iterator[PointCandidate]:
    """Yield the points at which IRLS has converged, with each round solved by the solve loop."""
    method, data, is_constrained = problem.convex, problem.data, problem.bound_form
    # `solve` keeps the model and the solution of the latest round here.
    last_round: list[LeastSquaresEvidence] = []

    def solve(model: Data) -> Array:
        solution = problem.solve_auxiliary(
            model, method, problem.value, start, bound_form=is_constrained
        )
        last_round[:] = [LeastSquaresEvidence(model, solution)]
        return solution.beta

    first_point = start or (np.zeros(data.p), data.null_intercept)
    for point in irls(method, data, None if is_constrained else problem.value, first_point, solve):
        (latest,) = last_round
        solution: Solution = latest.solution
        evidence = latest if problem.needs_evidence else None
        yield PointCandidate(solution.lam, *point, solution.solver, evidence)


def irls(
    method: Convex, data: Data, lam: float | None, start: Iterate, solve: Callable[[Data], Array]
) -> Iterator[Iterate]:
    """Yield points that solve their own quadratic model. It goes on if the caller asks for more.

    `solve` returns the coefficients that solve the method's problem on least-squares data. `lam` is
    None for a constrained problem, whose objective is the loss alone, and which cannot diverge.

    Raises Separated if the coefficients are infinite, and Cycling if the rounds do not converge.
    """
    form = form_of(method, data)
    point = start
    is_constrained = lam is None
    lam = lam or 0.0
    last_eta_change = np.inf
    slow_rounds = 0
    converged_rounds = 0
    objective = cache(lambda: objective_function(method, data))
    for round_number in range(_MOST_ROUNDS):
        deadlines.check()
        model = data.irls_model(*point)
        beta = solve(model)
        _, intercept = model.to_user(beta, 0.0)
        target = beta, intercept
        if (eta_change := _largest_eta_change(data, point, target)) <= IRLS_STEP_TOL:
            yield target
            converged_rounds += 1
            if converged_rounds >= _ROUNDS_AFTER_CONVERGENCE:
                return
        if round_number >= _USUAL_ROUNDS and not is_constrained:
            refuse_if_separating(method, data, lam, point, target)
        if not is_selector(method, data):
            point = _backtrack(lambda trial: objective()(*trial, lam), point, target, eta_change)
            continue
        is_slow = round_number >= _USUAL_ROUNDS or (
            round_number >= 2 and eta_change > _SLOW_RATIO * last_eta_change
        )
        # The active-set method is tried in the 1st, 2nd, 4th, 8th ... slow round.
        slow_rounds += is_slow
        is_due = is_slow and slow_rounds.bit_count() == 1
        if is_due and form is not None:
            active_set_point = _active_set_solution(form, data, model, lam, target)
            if active_set_point is not None:
                yield active_set_point
        last_eta_change = eta_change
        point = _damped(data, point, target, eta_change, round_number)
    raise Cycling(
        f"the reweighted problems at lam = {lam:.6g} cycle or diverge, even when damped: after "
        f"{_MOST_ROUNDS} rounds the linear predictor still moves by {eta_change:.2g}"
    )


def is_safe_step(data: Data, start: Iterate, end: Iterate) -> bool:
    """Return whether a step is so short that it needs no line search."""
    return _largest_eta_change(data, start, end) <= _SAFE_MOVE


def interpolate(start: Iterate, end: Iterate, fraction: float) -> Iterate:
    """Return the point that lies the given fraction of the way from `start` to `end`."""
    start_beta, start_intercept = start
    end_beta, end_intercept = end
    beta = start_beta + fraction * (end_beta - start_beta)
    return beta, start_intercept + fraction * (end_intercept - start_intercept)


def _largest_eta_change(data: Data, start: Iterate, end: Iterate) -> float:
    """Return the largest change in any linear predictor."""
    return float(np.abs(data.eta(*end) - data.eta(*start)).max())


def _backtrack(
    merit: Callable[[Iterate], float], start: Iterate, end: Iterate, eta_change: float
) -> Iterate:
    """Halve the step until the merit function does not rise, or the step is safe regardless."""
    length = 1.0
    start_merit = merit(start) if eta_change > _SAFE_MOVE else 0.0
    while (
        length * eta_change > _SAFE_MOVE
        and not merit(interpolate(start, end, length)) <= start_merit
    ):
        length /= 2
    return end if length == 1 else interpolate(start, end, length)


def _damped(
    data: Data, start: Iterate, end: Iterate, eta_change: float, round_number: int
) -> Iterate:
    """Return the Dantzig selector's next point, with a step that shortens in later rounds.

    The loss may not rise above both its present value and that of the model with no columns.
    """
    ceiling = max(data.loss(*start), data.loss(0 * end[0], data.null_intercept))
    length = (
        1.0
        if round_number < 2 * _USUAL_ROUNDS
        else 0.5 ** (1 + round_number // _ROUNDS_PER_HALVING)
    )
    end = interpolate(start, end, length)
    return _backtrack(lambda trial: max(data.loss(*trial), ceiling), start, end, eta_change)


def _active_set_solution(
    form: Form, data: Data, model: Data, lam: float, vertex: Iterate
) -> Iterate | None:
    """Run the active-set method from the vertex of the last linear program. None if it fails."""
    bounds = np.asarray(form.bounds(lam))
    norms = data.squares.norms * (1 if form.candidates is None else form.candidates)
    if not bounds[norms > 0].any():  # This is maximum likelihood, which is slow only if separated.
        return None
    squares = model.squares.only(form.candidates)
    vertex_beta, _ = vertex
    correlations = squares.correlations(vertex_beta[None])[0]
    sides = np.where((correlations < 0) & (bounds > 0), -1.0, 1.0)
    sides *= squares.on_boundary(vertex_beta, correlations, bounds)
    loss = dataclasses.replace(VectorNewtonAdapter(data).loss, X=data.X)
    with optional(budget_for(stored_entries(data))):
        return DantzigActiveSet(loss, norms, bounds, vertex, sides).solve()
    return None
