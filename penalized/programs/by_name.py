"""Put a Parameter in the place of one limit or one cost, so that it can be traced by its name."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from penalized_problems.core import trees

from ..arrays import Mask
from ..errors import InputError
from .expressions import dense, sides, substitute, with_bounds, with_limit
from .names import named_as
from .reuse import single_statement
from .statement import ProblemStatement

#: The words that may go before a name, with the senses of the constraints that they can mean.
_PREFIXES = {
    "cost of ": (),
    "limit of ": ("<=", ">=", "=="),
    "upper limit of ": ("<=",),
    "lower limit of ": (">=",),
}


class Parametrised(NamedTuple):
    """A problem in which one number is now a Parameter. `traced_cost` is as in `Vocabulary`."""

    problem: cp.Problem
    parameter: cp.Parameter
    traced_cost: tuple[int, float] | None = None


def parametrised(problem: cp.Problem, name: str) -> Parametrised:
    """Return the problem with a Parameter for the named constraint's limit or variable's cost."""
    statement = single_statement(problem)
    costs, limits = _meanings(statement, name)
    if not costs and not limits:
        raise InputError(f"{name!r} is not one entry of a constraint or a variable of the problem")
    if len(costs) + len(limits) > 1:
        bare = name.removeprefix("limit of ")
        prefixes = ("cost of", "limit of") if costs else ("lower limit of", "upper limit of")
        choices = " or ".join(repr(f"{prefix} {bare}") for prefix in prefixes)
        raise InputError(f"{name!r} could mean {len(costs) + len(limits)} numbers: say {choices}")
    t = cp.Parameter(name=name)
    if costs:
        return _with_cost(problem, statement, costs[0], t)
    if statement.table.owners[limits[0]] < 0:
        return Parametrised(_with_bound(problem, statement, limits[0], t), t)
    return Parametrised(_with_limit(problem, statement, limits[0], t), t)


def _meanings(statement: ProblemStatement, name: str) -> tuple[list[int], list[int]]:
    """Return the entries of the variables, and of the constraints, that the name could mean."""
    senses = _PREFIXES["limit of "]
    may_be_cost = True
    if prefix := next(filter(name.startswith, _PREFIXES), None):
        name = name.removeprefix(prefix)
        senses = _PREFIXES[prefix]
        may_be_cost = not senses
    costs, limits = (
        [int(entries.item()) for entries in directory.matches(name) if entries.size == 1]
        for directory in (statement.variable_directory, statement.constraint_directory)
    )
    limits = [k for k in limits if statement.table.senses[k] in senses]
    return costs if may_be_cost else [], limits


def _variable_of(
    problem: cp.Problem, statement: ProblemStatement, entry: int
) -> tuple[cp.Variable, Mask]:
    """Return the user's Variable that has this entry, and an array that marks the entry in it."""
    masks = ((v, statement.variable_directory.find(v) == entry) for v in problem.variables())
    return next((variable, mask) for variable, mask in masks if mask.any())


def _with_cost(
    problem: cp.Problem, statement: ProblemStatement, entry: int, t: cp.Parameter
) -> Parametrised:
    """Return the problem with t as the cost of one entry of the variables."""
    canonical = statement.canonical
    scaled_cost = statement.program.c[canonical.positions[entry]]
    cost = float(statement.sense * scaled_cost / canonical.variable_scales[entry])
    variable, mask = _variable_of(problem, statement, entry)
    objective = problem.objective.expr + (t - cost) * cp.sum(cp.multiply(1.0 * mask, variable))
    goal = type(problem.objective)(objective)
    return Parametrised(cp.Problem(goal, problem.constraints), t, (entry, cost))


def _with_limit(
    problem: cp.Problem, statement: ProblemStatement, entry: int, t: cp.Parameter
) -> cp.Problem:
    """Return the problem with t as the limit of one entry of the constraints."""
    item = statement.constraint_directory.items[statement.table.owners[entry]]
    constraint = next(c for c in problem.constraints if c.id == item.id)
    mask = statement.constraint_directory.find(constraint) == entry
    others = np.where(mask, 0.0, dense(sides(constraint).limit.value))
    moved = named_as(with_limit(constraint, t * (1.0 * mask) + others), item)
    constraints = [moved if c is constraint else c for c in problem.constraints]
    return cp.Problem(problem.objective, constraints)


def _with_bound(
    problem: cp.Problem, statement: ProblemStatement, entry: int, t: cp.Parameter
) -> cp.Problem:
    """Return the problem with t as one of the bounds in a Variable's attributes."""
    table = statement.table
    variable, mask = _variable_of(problem, statement, table.bounded[entry])
    if variable.attributes["bounds"] is None:
        raise InputError(f"{t.name()} is the variable's sign: state it as a constraint to trace it")
    bounds = [
        np.full(variable.shape, default if bound is None else getattr(bound, "value", bound), float)
        for bound, default in zip(variable.attributes["bounds"], (-np.inf, np.inf), strict=True)
    ]
    side = int(table.senses[entry] == "<=")
    bounds[side] = t * (1.0 * mask) + np.where(mask, 0.0, bounds[side])
    item = next(item for item in statement.variable_directory.items if item.id == variable.id)
    leaves = {variable.id: named_as(with_bounds(variable, bounds), item)}
    items = {item.id: item for item in statement.constraint_directory.items}

    def restated(part: trees.Node) -> trees.Node:
        new = substitute(part, leaves)
        is_copy = new is not part and isinstance(part, cp.Constraint)
        return named_as(new, items[part.id]) if is_copy else new

    return trees.rebuilt_problem(problem, restated)
