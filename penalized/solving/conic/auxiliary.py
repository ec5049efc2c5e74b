"""Solve one small cvxpy problem approximately, for an algorithm that needs only a guess."""

import cvxpy as cp
import numpy as np

from penalized_problems.core import trees
from penalized_solvers import tolerances as tol

from ...cone import CanonicalForm
from ...cone.affine import NO_ROW
from .backends import run_solver


def solve_quietly(problem: cp.Problem, solver: str = "CLARABEL") -> str:
    """Set the variables' values and the linear constraints' duals, as `problem.solve` would.

    Return "optimal" if the solver has an answer, whatever its accuracy. Otherwise return the
    solver's status, and leave the values as they were. Unlike cvxpy's own call, this one heeds
    Ctrl-C and the time limit, and issues no warning.
    """
    constants = {id(parameter): cp.Constant(parameter.value) for parameter in problem.parameters()}
    frozen = trees.rebuilt_problem(problem, trees.substituter(constants)) if constants else problem
    variables = problem.variables()
    canonical = CanonicalForm(frozen, (), variables)
    answer = run_solver(canonical.at(np.empty(0)), solver, tol.SOLVER_ACCURACIES[0])
    if isinstance(answer, str):
        return answer
    parts = np.split(canonical.values(answer.x), np.cumsum([v.size for v in variables])[:-1])
    for variable, part in zip(variables, parts, strict=True):
        variable.save_value(part.reshape(variable.shape))
    duals = answer.z * canonical.row_scales
    for constraint, compiled in zip(problem.constraints, frozen.constraints, strict=True):
        if (rows := canonical.rows.get(compiled.id)) is not None:
            constraint.save_dual_value(np.where(rows == NO_ROW, 0.0, np.append(duals, 0.0)[rows]))
    return "optimal"
