"""The local linear approximation (LLA) algorithm for concave penalties, such as SCAD and MCP.

The problem is  minimise loss + sum_j P(|b_j|)  for a concave P. Each round replaces P by its
tangent at the present point, and solves the resulting weighted lasso (or group lasso). The tangent
lies above P, so the objective never rises, and a fixed point is stationary. See Zou and Li (2008),
One-step sparse estimates in nonconcave penalized likelihood models.

A `Composite` has  sum_k P(term_k(b))  in place of that penalty. Each of its rounds solves a cone
program, and each check compiles one, so it takes as few as it can. The rounds are a fixed-point
iteration  t <- G(t)  in the values t of the terms. Anderson acceleration takes the next t as the
affine combination of the last few G(t) whose residuals G(t) - t combine to the least norm. See
Walker and Ni (2011), Anderson acceleration for fixed-point iterations.
"""

from collections.abc import Iterator

import numpy as np

from penalized_problems import Composite
from penalized_problems.core import Concave
from penalized_solvers.newton.anderson import Anderson
from penalized_solvers.tolerances import NEGLIGIBLE, SUM_NOISE

from ...declarations.concave import magnitudes, tangent, tangent_at
from ..preparation import objective_value
from .candidates import Iterate, PointCandidate, Solution
from .solver import PointProblem, PointSolver

#: The convergence is only linear, so many rounds may be needed from a poor start.
_MOST_ROUNDS = 300
#: The number of earlier rounds that Anderson acceleration combines.
_MEMORY = 8
#: A `Composite` that has not converged is put to the checker after each this many rounds.
_ROUNDS_PER_CHECK = 30


def is_concave(problem: PointProblem) -> bool:
    """Return whether the penalty is concave in the magnitudes of the coefficients."""
    return isinstance(problem.method, Concave)


def lla(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the point after each round. The checker decides when it is stationary."""
    method, data, lam = problem.method, problem.data, problem.value
    assert isinstance(method, Concave)
    point = problem.start or (np.zeros(data.p), data.null_intercept)
    if isinstance(method, Composite):
        for solution in accelerated_lla(problem.point_solver, method, lam, point):
            yield PointCandidate(lam, solution.beta, solution.intercept, solution.solver)
        return
    for _ in range(_MOST_ROUNDS):
        beta, _ = point
        solution = problem.solve_auxiliary(data, tangent(method, data, beta, lam), 1.0, point)
        is_fixed = np.array_equal(solution.beta, beta)
        point = solution.beta, solution.intercept
        yield PointCandidate(lam, solution.beta, solution.intercept, solution.solver)
        if is_fixed:
            return


def accelerated_lla(
    solver: PointSolver, method: Composite, lam: float, point: Iterate
) -> Iterator[Solution]:
    """Yield the solution of a tangent problem whenever its weights have stopped changing."""
    data = solver.data
    least_objective = np.inf
    # `values` are the terms at the last solution. `trial` is where the next tangent is taken, and
    # is the same object unless it has been extrapolated.
    trial = values = magnitudes(method, data, point[0]).values
    anderson = Anderson(len(values), _MEMORY)
    for number in range(1, _MOST_ROUNDS + 1):
        convex = tangent_at(method, data, trial, lam)
        solution = solver.solve(convex, 1.0, point)
        objective = objective_value(method, data, lam, solution.beta, solution.intercept)
        if trial is not values and objective > least_objective + SUM_NOISE * abs(least_objective):
            # The extrapolation has overshot, or is heading for a saddle. A plain round descends.
            anderson.forget()
            trial = values
            continue
        point = (solution.beta, solution.intercept)
        least_objective = objective
        values = magnitudes(method, data, solution.beta).values
        weights = tangent_at(method, data, values, lam).weights
        tolerance = NEGLIGIBLE * convex.parameter(1.0).max()
        has_converged = np.allclose(weights, convex.weights, rtol=0, atol=tolerance)
        if has_converged or number % _ROUNDS_PER_CHECK == 0:
            yield solution
        if np.array_equal(weights, convex.weights):
            return
        proposal = anderson.next(trial, values - trial)
        is_plain = np.array_equal(proposal, trial + (values - trial))
        # A term keeps its last value where the step would make it negative, or move it off zero.
        trial = values if is_plain else np.where((proposal > 0) & (values > 0), proposal, values)
