"""Solve the auxiliary problems that other algorithms pose, such as a proximal step.

`Polisher` solves a sequence of similar cone programs to rounding accuracy. `solve_quietly` solves
one small cvxpy problem approximately.
"""

from operator import itemgetter

import cvxpy as cp
import numpy as np

from penalized_problems.core import trees
from penalized_solvers import tolerances as tol

from ... import attempts
from ...check import Report
from ...check.cone import auxiliary_report, no_optimum_report
from ...cone import CanonicalForm, Certificate, ConeProgram, PrimalDual
from ...cone.affine import NO_ROW
from ...errors import SolveError
from .backends import run_solver
from .engines import ConeRequest, solve_cone_program


class Polisher:
    """Solves each program by the engines of `CONE_ENGINES`, starting from the `last` solution."""

    def __init__(self) -> None:
        self.last: PrimalDual | None = None

    def solve(self, program: ConeProgram) -> PrimalDual | str:
        """Return a solution that the checker accepts, or else a status.

        The status is "infeasible" or "unbounded" if that is proved, and otherwise "inaccurate".
        """
        cones = program.cones
        tolerance = tol.RANK_TOL if cones.is_linear_or_soc else tol.CERTIFICATE
        # The points that the checker rejected, each after its violation.
        rejected: list[tuple[float, PrimalDual]] = []

        def check(program: ConeProgram, certificate: Certificate) -> Report:
            if certificate.status != "optimal" or certificate.point is None:
                return no_optimum_report(program, certificate)
            report = auxiliary_report(program, certificate.point, tolerance)
            if not report.ok:
                rejected.append((report.max_violation, certificate.point))
            return report

        request = ConeRequest(program, start=self.last, vertex=False, tight=True)
        try:
            with attempts.inner():
                status, point, _ = solve_cone_program(request, check).candidate
        except SolveError:
            # Near the boundary of a second-order cone, rounding can keep Newton's method short of
            # the accuracy that was asked for. The best point may still pass the usual check.
            if cones.polyhedral or not rejected:
                return "inaccurate"
            _, point = min(rejected, key=itemgetter(0))
            status = "optimal" if auxiliary_report(program, point).ok else "inaccurate"
        if status != "optimal" or point is None:
            return status
        self.last = point
        return point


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
