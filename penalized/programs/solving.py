"""`solve_problem`: one LP or QP, with a proof of its status."""

import cvxpy as cp
import numpy as np

from .. import progress
from ..calls import public_call
from ..check.problem import answer_report, conflict_report
from ..cone import Certificate
from ..errors import InputError, SolveError
from ..solving.conic import ConeRequest, solve_cone_program
from ..solving.run import Certified
from .answer import Answer
from .conflicts import irreducible
from .requirements import require_problem
from .statement import ProblemStatement


def solve_problem(
    problem: cp.Problem, solver: str | None = None, *, time_limit: float | None = None
) -> Answer:
    """Solve a continuous LP or QP, and certify that it is optimal, infeasible or unbounded.

    A solver's answer is polished to an exact vertex or face, and is then checked against the
    problem's own data. The problem's variables, constraints and Parameters are left unchanged.

    Parameters
    ----------
    problem : cvxpy.Problem
        The problem, to be minimised or maximised. It may use any atom that cvxpy turns into an LP
        or QP, such as `abs`, `max` and `sum_squares`. Parameters count at their current values.
    solver : {"HIGHS", "CLARABEL", "OSQP", "SCS", "ECOS"}, optional
        The outside solver to use. By default each is tried until one's answer is certified.
    time_limit : float, optional
        The seconds that the call may take. If they pass while the conflict of an infeasible problem
        is being narrowed, a wider conflict is returned, and `certificate.complete` is False.

    Returns
    -------
    Answer
        The status, with the solution and its duals, or with the proof that there is none.

    Raises
    ------
    InputError
        If the problem is not convex, has integer variables, is not an LP or QP, or is too large
        for memory.
    SolveError
        If no status can be certified, or none is within `time_limit`. Its `attempts` list the
        engines that were tried.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(2, nonneg=True)
    >>> hours = x[0] + 2 * x[1] <= 4
    >>> answer = pz.solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
    >>> answer.status, answer.objective, answer.value(x).tolist(), float(answer.dual(hours))
    ('optimal', 6.0, [0.0, 2.0], 1.5)
    """
    with public_call("Solving", time_limit, goal="a status was certified") as attempts:
        statement = single_statement(problem)
        request = ConeRequest(statement.program, solver, simplex_first=True)
        engine, certificate, report = certified_status(statement, request)
        if certificate.status == "infeasible" and certificate.ray is not None:
            with progress.task("Narrowing the conflict"):
                ray, is_irreducible = irreducible(request, statement.table, certificate.ray)
            certificate = certificate._replace(ray=ray)
            if not (report := conflict_report(statement.program, ray, is_irreducible)).ok:
                raise SolveError(f"the narrowed conflict fails its check: {report.reason}")
    status, point, _ = certificate
    objective = statement.sense * (np.inf if status == "infeasible" else -np.inf)
    if status == "optimal" and point is not None:
        objective = statement.objective_at(statement.canonical.values(point.x))
    return Answer(status, objective, report, engine, tuple(attempts), statement, certificate)


def single_statement(problem: cp.Problem) -> ProblemStatement:
    """Compile a problem at its Parameters' values. Raises InputError unless it is an LP or QP."""
    require_problem(problem)
    statement = ProblemStatement(problem)
    if not statement.canonical.cones.polyhedral:
        kinds = " and ".join(statement.canonical.cones.names)
        raise InputError(
            f"the problem is no LP or QP: `{statement.nonlinear_part}` needs {kinds} cones"
        )
    return statement


def certified_status(statement: ProblemStatement, request: ConeRequest) -> Certified[Certificate]:
    """Run the engines for a cone program until the checker accepts a status of the problem."""
    return solve_cone_program(
        request, lambda _, certificate: answer_report(statement, certificate, request.best_ray)
    )
