"""`solve_problem`: one convex problem, with a proof of its status."""

import cvxpy as cp

from ..calls import public_call
from .answer import Answer
from .certifying import certified
from .reuse import single_statement


def solve_problem(
    problem: cp.Problem, solver: str | None = None, *, time_limit: float | None = None
) -> Answer:
    """Solve a continuous convex problem, and certify that it is optimal, infeasible or unbounded.

    A solver's answer is polished, and is then checked against the problem's own data. The problem's
    variables, constraints and Parameters are left unchanged. A problem that follows cvxpy's rules
    for Parameters (DPP) is canonicalised once, however often it is solved.

    Parameters
    ----------
    problem : cvxpy.Problem
        The problem, to be minimised or maximised: an LP or QP, or one with second-order,
        exponential, power or semidefinite cones. Parameters count at their current values.
    solver : {"HIGHS", "CLARABEL", "OSQP", "SCS", "ECOS"}, optional
        The outside solver to use. By default each is tried until one's answer is certified.
    time_limit : float, optional
        The seconds that the call may take. Each later analysis of the answer, such as its ranges or
        its conflict, may take as long again.

    Returns
    -------
    Answer
        The status, with the solution and its duals, or with the proof that there is none.

    Raises
    ------
    InputError
        If the problem is not convex, has integer variables, or is too large for memory.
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
        solution = certified(single_statement(problem), solver)
    return Answer._of(solution, tuple(attempts), (solver, time_limit))
