"""`solve_problem`: one LP or QP, with a proof of its status."""

import contextlib
import dataclasses
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from penalized_problems.core import checks
from penalized_solvers import deadlines
from penalized_solvers import tolerances as tol

from .. import progress
from ..check import Report
from ..check.claims import OPTIMAL
from ..errors import InputError, SolveError
from . import curvature
from .answer import Answer
from .conflicts import irreducible
from .measures import disagreement
from .proofs import Outcome, settle
from .refusals import require_problem
from .statement import Statement

_CLAIMS = {
    "optimal": OPTIMAL,
    "infeasible": "infeasible, by a sum of constraints that no point satisfies",
    "unbounded": "unbounded, by a feasible point and a direction that improves it without end",
}
_WIDE_CONFLICT = "The conflict may have constraints to spare: time_limit passed as it was narrowed."


def solve_problem(
    problem: cp.Problem, solver: str | None = None, *, time_limit: float | None = None
) -> Answer:
    """Solve a continuous LP or QP, and certify that it is optimal, infeasible or unbounded.

    A solver's answer is polished to an exact vertex or face, and checked against the problem's own
    data. Parameters count at their current values. The problem's objects are left unchanged.

    Parameters
    ----------
    solver : "HIGHS", "CLARABEL", "OSQP", "SCS" or "ECOS". By default each is tried until one's
        answer is certified.
    time_limit : seconds. If they pass while a conflict is being narrowed, a wider one is kept,
        and `certificate.complete` is False.

    Raises
    ------
    InputError : if the problem is not convex, or has integer variables or other cones.
    SolveError : if no status can be certified, or none is within `time_limit`.

    Examples
    --------
    >>> x = cp.Variable(2, nonneg=True)
    >>> hours = x[0] + 2 * x[1] <= 4
    >>> answer = solve_problem(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [hours]))
    >>> answer.status, answer.objective, answer.value(x).tolist(), float(answer.dual(hours))
    ('optimal', 6.0, [0.0, 2.0], 1.5)
    """
    with progress.task("Solving"), limited(time_limit, "a status was certified"):
        statement = single_statement(problem)
        outcome, narrowest = settle(statement.conic, solver), True
        if outcome.status == "infeasible":
            with progress.task("Narrowing the conflict"):
                outcome, narrowest = irreducible(statement.conic, statement.rules, outcome, solver)
    report = certificate(statement, outcome)
    if not narrowest:
        report = dataclasses.replace(report, complete=False).noting(_WIDE_CONFLICT)
    objective = statement.sense * (np.inf if outcome.status == "infeasible" else -np.inf)
    if outcome.status == "optimal" and outcome.point is not None:
        objective = statement.objective_at(statement.canonical.values(outcome.point.x))
    return Answer(outcome.status, objective, report, outcome.solver, statement, outcome)


def single_statement(problem: cp.Problem) -> Statement:
    require_problem(problem)
    statement = Statement(problem)
    if not statement.canonical.cones.polyhedral:
        kinds = " and ".join(statement.canonical.cones.names)
        raise InputError(f"the problem is no LP or QP: `{statement.culprit}` needs {kinds} cones")
    return statement


def certificate(statement: Statement, outcome: Outcome) -> Report:
    """The cone program is only derived from the problem, so the problem has the last word."""
    violation = outcome.violation
    if outcome.point is not None:
        error = disagreement(statement, outcome.point.x, outcome.status == "optimal")
        if not error <= tol.CERTIFICATE:
            raise SolveError(
                f"the problem's own expressions differ by {error:.2g} from cvxpy's standard form "
                "of it, so no answer can be certified"
            )
        violation = max(violation, error)
    report = Report(violation, tol.CERTIFICATE, _CLAIMS[outcome.status])
    if not statement.nearly_convex or outcome.status != "optimal" or outcome.point is None:
        return report
    if not curvature.outweighed(statement.conic, statement.conic.b[None], outcome.point.z[None]):
        reason = f"{curvature.NOT_SEMIDEFINITE}, and no minimum can be proved"
        raise InputError(f"{reason}. {curvature.ADVICE}")
    return report.noting(curvature.OUTWEIGHED)


@contextlib.contextmanager
def limited(time_limit: float | None, goal: str) -> Iterator[None]:
    seconds = None if time_limit is None else checks.number("time_limit", time_limit, strict=True)
    try:
        with deadlines.within(seconds):
            yield
    except deadlines.OutOfTime:
        raise SolveError(f"time_limit ({seconds:g} s) passed before {goal}") from None
