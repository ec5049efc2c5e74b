"""Solve a cvxpy problem without a warning, and without losing Ctrl-C.

Warning filters belong to the whole process, so none is set here. The steps of cvxpy that warn are
left out instead.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import settings

from penalized_solvers import deadlines

from ...cone.lowering import canon_backend
from .interrupts import guarded
from .stoppable import heeding

_METHOD = "penalized"
#: The solvers that take SIGINT for themselves, and how each one's result shows that it came.
_INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "SCS": lambda result: result["info"]["status_val"] == -5,
    "ECOS": lambda result: result["info"]["exitFlag"] == -4,
    "OSQP": lambda result: result.info.status == "interrupted",
}
#: The option by which such a solver keeps to a deadline. ECOS has none.
_SECONDS = {"SCS": "time_limit_secs", "OSQP": "time_limit"}


def solve_quietly(problem: cp.Problem, solver: str = "CLARABEL", **options: Any) -> str:
    """Like `problem.solve(solver, **options)` from a cold start, but returns cvxpy's status.

    If the solver fails, that is "solver_error", and the problem's values stay as they were.
    """
    try:
        return str(problem.solve(solver, method=_METHOD, **options))
    except cp.SolverError:
        return settings.SOLVER_ERROR


def _solve(problem: cp.Problem, solver: str, **options: Any) -> str:
    once = bool(problem.parameters()) and not problem.is_dpp(quad_form_dpp="qp")
    data, chain, inverse = problem.get_problem_data(
        solver, ignore_dpp=once, canon_backend=canon_backend(problem), solver_opts=options
    )
    if (left := deadlines.seconds_left()) < np.inf and solver in _SECONDS:
        options[_SECONDS[solver]] = left
    run = partial(chain.solve_via_data, problem, data, False, False, options)
    if not problem.variables():
        result = run()
    elif solver in _INTERRUPTED:
        result = guarded(run, _INTERRUPTED[solver])
    else:
        result = heeding(solver, data, options, run)
    deadlines.check()
    solution = chain.invert(result, inverse)
    if solution.status in (*settings.SOLUTION_PRESENT, *settings.INF_OR_UNB):
        with np.errstate(all="ignore"):
            problem.unpack(solution)
    return str(solution.status)


cp.Problem.register_solve(_METHOD, _solve)
