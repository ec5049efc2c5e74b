"""Rewrite and evaluate the expressions of a user's problem.

Every function works on copies, so the user's own objects and their values are never changed.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.transforms import indicator
from numpy.typing import ArrayLike
from scipy import sparse

from penalized_problems.core import trees

from ..arrays import Array
from ..cone.lowering import is_piecewise_linear

#: The expression that stands in for each Variable or Parameter, under that leaf's id.
Leaves = Mapping[int, cp.Expression]
_Part = TypeVar("_Part")


def is_polyhedral(constraint: cp.Constraint) -> bool:
    """Return whether the constraint can be written as linear equations and inequalities."""
    is_comparison = isinstance(constraint, Equality | Inequality | NonNeg | NonPos | Zero)
    return is_comparison and is_piecewise_linear(constraint.expr)


def substitute(item: _Part, leaves: Leaves) -> _Part:
    """Return a copy of an expression, objective or constraint with these leaves replaced.

    Parts that hold none of them are shared. Variables and constraints keep their ids.
    """

    def change(original: trees.Node, copy: trees.Node) -> trees.Node:
        if isinstance(original, cp.Variable | cp.Parameter):
            return leaves[original.id] if original.id in leaves else _with_new_bounds(copy, leaves)
        if not isinstance(original, Atom):
            return copy
        # Some atoms, such as huber, keep a Parameter beside their arguments.
        data = original.get_data() or []
        new_data = [substitute(part, leaves) for part in data]
        return copy if _same(new_data, data) else type(copy)(*copy.args, *new_data)

    is_cvxpy_object = isinstance(item, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize)
    return trees.rebuilder(change)(item) if is_cvxpy_object else item


def _same(new: Sequence[object], old: Sequence[object]) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


def _with_new_bounds(leaf: cp.Expression, leaves: Leaves) -> cp.Expression:
    """Return the leaf, or a copy of a Variable whose bounds hold a Parameter that is replaced."""
    if not isinstance(leaf, cp.Variable) or not any(p.id in leaves for p in leaf.parameters()):
        return leaf
    return _bounded(leaf, [substitute(bound, leaves) for bound in leaf.attributes["bounds"]])


def _bounded(variable: cp.Variable, bounds: list[cp.Expression] | None) -> cp.Variable:
    attributes = {**variable.attributes, "bounds": bounds}
    return cp.Variable(variable.shape, variable.name(), variable.id, **attributes)


def without_moving_bounds(problem: cp.Problem) -> tuple[cp.Problem, list[cp.Constraint]]:
    """Return the problem without the bounds that hold a Parameter, and those as constraints.

    As long as x has such bounds, cvxpy takes t * x for a product of Parameters, and refuses it.
    """
    leaves, bounds = {}, []
    for variable in problem.variables():
        if variable.parameters():
            leaves[variable.id] = unbounded = _bounded(variable, None)
            lower, upper = variable.attributes["bounds"]
            bounds += [unbounded >= lower, unbounded <= upper]
    if not leaves:
        return problem, []
    return trees.rebuilt_problem(problem, lambda part: substitute(part, leaves)), bounds


def evaluate(expression: cp.Expression, leaves: Leaves) -> Array:
    """Return the expression's value, where `leaves` holds a constant for each of its variables."""
    with np.errstate(all="ignore"):
        return dense(substitute(expression, leaves).value).reshape(expression.shape)


def dense(value: ArrayLike | sparse.sparray) -> Array:
    """Return a copy of the value as an array of floats."""
    if sparse.issparse(value):
        value = cast(sparse.sparray, value).toarray()
    return np.array(value, dtype=float)


def without_indicators(objective: cp.Expression) -> cp.Expression:
    """Replace each `indicator` by 0, its value at any solution, since cvxpy cannot copy one."""
    zeroed = trees.rebuilder(lambda old, new: cp.Constant(0) if isinstance(old, indicator) else new)
    return zeroed(objective)


def without_moving_constant(objective: cp.Expression) -> cp.Expression:
    """Drop the terms in Parameters alone, such as t**2, which do not affect the solution."""
    if not objective.parameters():
        return objective
    if not objective.variables():
        return cp.Constant(np.zeros(objective.shape))
    args = list(objective.args)
    if isinstance(objective, AddExpression | NegExpression | Sum | Promote):
        args = [without_moving_constant(part) for part in args]
    elif isinstance(objective, MulExpression | DivExpression):
        args = [without_moving_constant(part) if part.variables() else part for part in args]
    return objective if _same(args, objective.args) else objective.copy(args)


class Sides(NamedTuple):
    """A constraint as `activity sense limit`, where the limit is constant.

    `sign` is 1 if cvxpy's Lagrangian has the term  dual * (activity - limit),  and -1 if it has
    the negative of that.
    """

    activity: cp.Expression
    sense: str
    limit: cp.Expression
    sign: float

    @property
    def bounds_a_variable(self) -> bool:
        """Whether it is an inequality on a Variable itself, or on some of its entries."""
        part = self.activity
        while isinstance(part, index | special_index):
            part = part.args[0]
        return self.sense != "==" and isinstance(part, cp.Variable)


def sides(constraint: cp.Constraint) -> Sides:
    """Split a comparison. If both of its sides hold variables, the limit is 0."""
    sense = "==" if isinstance(constraint, Equality | Zero) else "<="
    if isinstance(constraint, NonNeg):
        return Sides(constraint.expr, ">=", cp.Constant(0.0), -1.0)
    if isinstance(constraint, Equality | Inequality):
        left, right = constraint.args
        if not right.variables():
            return Sides(left, sense, right, 1.0)
        if not left.variables():
            return Sides(right, sense.replace("<", ">"), left, -1.0)
    return Sides(constraint.expr, sense, cp.Constant(0.0), 1.0)
