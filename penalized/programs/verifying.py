"""`verify_problem`: judge anyone's solution of a convex problem, without their duals."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from penalized_problems.core import checks
from penalized_solvers.tolerances import FOREIGN_POINT

from ..arguments import documented
from ..arrays import Array
from ..calls import public_call
from ..check import Report
from ..check.problem import point_report
from ..errors import InputError
from .certifying import certified
from .expressions import IN_CONE, dense
from .reuse import single_statement
from .statement import ProblemStatement

#: The value of each variable, under the variable itself, its name, or the names of its entries.
Values = Mapping[cp.Variable | str, ArrayLike]


@documented
def verify_problem(
    problem: cp.Problem,
    values: Values | None = None,
    *,
    tolerance: float = FOREIGN_POINT,
    time_limit: float | None = None,
) -> Report:
    """Judge a point of a convex problem: is it feasible, and as good as the certified optimum?

    The problem is solved as by `solve_problem`. Any optimal point passes, whether or not it is the
    one that is found.

    Parameters
    ----------
    problem : cvxpy.Problem
        A continuous, convex problem. It is left unchanged.
    values : mapping, optional
        The value of each variable, under the variable, its name, or the names of its entries. The
        default is the values that the variables hold now, as after `problem.solve()`.
    tolerance : float, default 1e-6
        The largest violation of a constraint, relative to the size of its terms, and the largest
        gap in the objective, relative to the optimum.
    time_limit : float, optional
        The seconds that finding the optimum may take.

    Returns
    -------
    Report
        The verdict. Its failures name each broken constraint, worst first, and then give the gap.

    Raises
    ------
    InputError
        If the problem is not convex, or a value is missing or has the wrong shape.
    SolveError
        If the problem's own status cannot be certified, or is not within `time_limit`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import penalized as pz
    >>> x = cp.Variable(name="x")
    >>> problem = cp.Problem(cp.Minimize(x), [(x >= 2).set_label("floor")])
    >>> pz.verify_problem(problem, {x: 2}).ok
    True
    >>> pz.verify_problem(problem, {x: 1}).failures[0].condition
    'floor is broken by 1'
    """
    tolerance = checks.number("tolerance", tolerance, 0, 1, strict=True)
    with public_call("Finding the optimum", time_limit, goal="the optimum was certified"):
        statement = single_statement(problem)
        entries = _entries(statement, _current_values(problem) if values is None else values)
        statement, _, optimum, verdict = certified(statement)
    # A cone is broken as a whole, so its entries go by its own name.
    directory, table = statement.constraint_directory, statement.table
    constraint_names = [
        directory.items[owner].name if sense == IN_CONE else name
        for name, owner, sense in zip(directory.names, table.owners, table.senses, strict=True)
    ]
    names = statement.variable_directory.names, constraint_names
    report = point_report(statement, entries, optimum, names, tolerance)
    return report.noting(*verdict.notes)


def _current_values(problem: cp.Problem) -> Values:
    """Return the values that the problem's variables hold now."""
    values = {v: v.value if v.sparse_idx is None else v.value_sparse for v in problem.variables()}
    return {variable: value for variable, value in values.items() if value is not None}


def _entries(statement: ProblemStatement, values: Values) -> Array:
    """Return all entries of the variables. Raises InputError unless each is given exactly once."""
    if not hasattr(values, "items"):
        raise InputError("values must map each variable, or its name, to its value")
    directory = statement.variable_directory
    entries = np.zeros(len(directory.names))
    is_given = np.zeros(len(directory.names), dtype=bool)
    for key, value in values.items():
        positions = directory.find(key)
        try:
            numbers = dense(value)
        except (TypeError, ValueError):
            raise InputError(f"the value of {key} must be numbers") from None
        if np.squeeze(numbers).shape != np.squeeze(positions).shape:
            raise InputError(
                f"{key} has shape {positions.shape}, but its value has {numbers.shape}"
            )
        if is_given[positions].any():
            raise InputError(f"{key} is given twice")
        entries[positions] = numbers.reshape(positions.shape)
        is_given[positions] = True
    if not is_given.all():
        raise InputError(f"no value is given for {directory.names[int(np.argmin(is_given))]}")
    return entries
