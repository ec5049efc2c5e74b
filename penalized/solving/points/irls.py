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
_ROUNDS_BEFORE_DOUBT = 7
#: Once the steps are negligible, more rounds than this will not mend a rejected point.
_ROUNDS_AFTER_CONVERGENCE = 5
#: A step that moves no linear predictor by more than this changes no weight by much.
_SAFE_MOVE = 0.5


class Cycling(SolveError):
    """IRLS does not converge."""


def suits_irls(problem: PointProblem) -> bool:
    """Whether the loss is a smooth likelihood, and the coefficients are a vector."""
    return problem.is_likelihood and not isinstance(problem.data, MatrixData)


def irls_engine(problem: PointProblem) -> Iterator[PointCandidate]:
    """Run IRLS from the problem's own warm start."""
    return irls_from(problem, problem.start)


def irls_from(problem: PointProblem, start: Iterate | None) -> Iterator[PointCandidate]:
    """Yield the points at which IRLS has converged, with each round solved by the solve loop."""
    method, data, is_bound = problem.convex, problem.data, problem.bound_form
    last: list[LeastSquaresEvidence] = []

    def solve(model: Data) -> Array:
        solution = problem.solve_auxiliary(model, method, problem.value, start, bound_form=is_bound)
        last[:] = [LeastSquaresEvidence(model, solution)]
        return solution.beta

    first = start or (np.zeros(data.p), data.null_intercept)
    for point in irls(method, data, None if is_bound else problem.value, first, solve):
        solution: Solution = last[0].solution
        evidence = last[0] if problem.form is None else None
        yield PointCandidate(solution.lam, *point, solution.solver, evidence)


def irls(
    method: Convex, data: Data, lam: float | None, start: Iterate, solve: Callable[[Data], Array]
) -> Iterator[Iterate]:
    """Yield points that solve their own quadratic model. It goes on if the caller asks for more.

    `solve` returns the coefficients that solve the method's problem on least-squares data. `lam` is
    None for the bound form, whose objective is the loss alone, and which cannot diverge.

    Raises Separated if the coefficients are infinite, and Cycling if the rounds do not converge.
    """
    form, point, is_bound, lam = form_of(method, data), start, lam is None, lam or 0.0
    last_move, slow_rounds, converged_rounds = np.inf, 0, 0
    objective = cache(lambda: objective_function(method, data))
    for round_ in range(_MOST_ROUNDS):
        deadlines.check()
        model = data.irls_model(*point)
        beta = solve(model)
        target = beta, model.to_user(beta, 0.0)[1]
        if (move := _move(data, point, target)) <= IRLS_STEP_TOL:
            yield target
            if (converged_rounds := converged_rounds + 1) >= _ROUNDS_AFTER_CONVERGENCE:
                return
        if round_ >= _ROUNDS_BEFORE_DOUBT and not is_bound:
            refuse_if_separating(method, data, lam, point, target)
        if not is_selector(method, data):
            point = _backtrack(lambda trial: objective()(*trial, lam), point, target, move)
            continue
        is_slow = round_ >= _ROUNDS_BEFORE_DOUBT or (round_ >= 2 and move > 0.7 * last_move)
        # The active-set method is tried in the 1st, 2nd, 4th, 8th ... slow round.
        is_due = is_slow and (slow_rounds := slow_rounds + 1).bit_count() == 1
        if (
            is_due
            and form is not None
            and (found := _off_the_vertices(form, data, model, lam, target))
        ):
            yield found
        last_move, point = move, _damped(data, point, target, move, round_)
    raise Cycling(
        f"the reweighted problems at lam = {lam:.6g} cycle or diverge, even when damped: after "
        f"{_MOST_ROUNDS} rounds the linear predictor still moves by {move:.2g}"
    )


def is_safe_step(data: Data, start: Iterate, end: Iterate) -> bool:
    """Whether a step is so short that it needs no line search."""
    return _move(data, start, end) <= _SAFE_MOVE


def between(start: Iterate, end: Iterate, fraction: float) -> Iterate:
    """Return the point that lies the given fraction of the way from `start` to `end`."""
    return start[0] + fraction * (end[0] - start[0]), start[1] + fraction * (end[1] - start[1])


def _move(data: Data, start: Iterate, end: Iterate) -> float:
    """Return the largest change in any linear predictor."""
    return float(np.abs(data.eta(*end) - data.eta(*start)).max())


def _backtrack(
    merit: Callable[[Iterate], float], start: Iterate, end: Iterate, move: float
) -> Iterate:
    """Halve the step until the merit function does not rise, or the step is safe regardless."""
    length, present = 1.0, merit(start) if move > _SAFE_MOVE else 0.0
    while length * move > _SAFE_MOVE and not merit(between(start, end, length)) <= present:
        length /= 2
    return end if length == 1 else between(start, end, length)


def _damped(data: Data, start: Iterate, end: Iterate, move: float, round_: int) -> Iterate:
    """Return the Dantzig selector's next point, with a step that shortens in later rounds.

    The loss may not rise above both its present value and that of the model with no columns.
    """
    ceiling = max(data.loss(*start), data.loss(0 * end[0], data.null_intercept))
    length = 1.0 if round_ < 2 * _ROUNDS_BEFORE_DOUBT else 0.5 ** (1 + round_ // 30)
    end = between(start, end, length)
    return _backtrack(lambda trial: max(data.loss(*trial), ceiling), start, end, move)


def _off_the_vertices(
    form: Form, data: Data, model: Data, lam: float, vertex: Iterate
) -> Iterate | None:
    """Run the active-set method from the vertex of the last linear program. None if it fails."""
    bounds = np.asarray(form.bounds(lam))
    norms = data.squares.norms * (1 if form.candidates is None else form.candidates)
    if not bounds[norms > 0].any():  # This is maximum likelihood, which is slow only if separated.
        return None
    squares = model.squares.only(form.candidates)
    correlations = squares.correlations(vertex[0][None])[0]
    sides = np.where((correlations < 0) & (bounds > 0), -1.0, 1.0)
    sides *= squares.on_boundary(vertex[0], correlations, bounds)
    loss = dataclasses.replace(VectorNewtonAdapter(data).loss, X=data.X)
    with optional(budget_for(stored_entries(data))):
        return DantzigActiveSet(loss, norms, bounds, vertex, sides).solve()
    return None
