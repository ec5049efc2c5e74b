"""The local linear approximation (LLA) algorithm for concave penalties, such as SCAD and MCP.

The problem is  minimise loss + sum_j P(|b_j|)  for a concave P. Each round replaces P by its
tangent at the present point, and solves the resulting weighted lasso (or group lasso). The tangent
lies above P, so the objective never rises, and a fixed point is stationary. See Zou and Li (2008),
One-step sparse estimates in nonconcave penalized likelihood models.
"""

from collections.abc import Iterator

import numpy as np

from penalized_problems.core import Concave
from penalized_problems.surrogates import tangent

from .candidates import PointCandidate
from .solver import PointProblem

#: The convergence is only linear, so many rounds may be needed from a poor start.
_MOST_ROUNDS = 300


def is_concave(problem: PointProblem) -> bool:
    """Return whether the penalty is concave in the magnitudes of the coefficients."""
    return isinstance(problem.method, Concave)


def lla(problem: PointProblem) -> Iterator[PointCandidate]:
    """Yield the point after each round. The checker decides when it is stationary."""
    method, data, lam = problem.method, problem.data, problem.value
    assert isinstance(method, Concave)
    point = problem.start or (np.zeros(data.p), data.null_intercept)
    for _ in range(_MOST_ROUNDS):
        beta, _ = point
        solution = problem.solve_auxiliary(data, tangent(method, beta, lam), 1.0, point)
        is_fixed = np.array_equal(solution.beta, beta)
        point = solution.beta, solution.intercept
        yield PointCandidate(lam, solution.beta, solution.intercept, solution.solver)
        if is_fixed:
            return
