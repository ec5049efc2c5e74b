"""Rewrite and evaluate the expressions of a user's problem.

Every function works on copies, so the user's own objects and their values are never changed. A
constraint's "activity" is its side that holds variables, and its "limit" is its constant side,
which textbooks call the right-hand side.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import PSD, Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.transforms import indicator
from numpy.typing import ArrayLike
from scipy import sparse

from penalized_problems.core import trees

from ..arrays import Array
from ..cone.lowering import is_piecewise_linear

#: The expression that stands in for each Variable or Parameter, under that leaf's id.
Leaves = Mapping[int, cp.Expression]
_Part = TypeVar("_Part")
#: The sense of the entries of a constraint that is not a comparison, such as `X >> 0`.
IN_CONE = "in cone"


def is_comparison(constraint: cp.Constraint) -> bool:
    """Return whether it is an equation or an inequality, and not a constraint such as `cp.SOC`."""
    return isinstance(constraint, Equality | Inequality | NonNeg | NonPos | Zero)


def is_polyhedral(constraint: cp.Constraint) -> bool:
    """Return whether the constraint can be written as linear equations and inequalities."""
    return is_comparison(constraint) and is_piecewise_linear(constraint.expr)


def entry_shape(item: cp.Variable | cp.Constraint) -> tuple[int, ...]:
    """Return the shape of the item's entries. Those of a cone are its arguments', in one row."""
    if isinstance(item, cp.Variable) or is_comparison(item):
        return item.shape
    return item.args[0].shape if isinstance(item, PSD) else (sum(arg.size for arg in item.args),)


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
    return with_bounds(leaf, [substitute(bound, leaves) for bound in leaf.attributes["bounds"]])


def with_bounds(variable: cp.Variable, bounds: list[cp.Expression] | None) -> cp.Variable:
    """Return a copy of the Variable, under its id, with other bounds."""
    attributes = {**variable.attributes, "bounds": bounds}
    return cp.Variable(variable.shape, variable.name(), variable.id, **attributes)


def without_parametric_bounds(problem: cp.Problem) -> tuple[cp.Problem, list[cp.Constraint]]:
    """Return the problem without the bounds that hold a Parameter, and those as constraints.

    As long as x has such bounds, cvxpy takes t * x for a product of Parameters, and refuses it.
    """
    leaves = {}
    bounds = []
    for variable in problem.variables():
        if variable.parameters():
            leaves[variable.id] = unbounded = with_bounds(variable, None)
            lower, upper = variable.attributes["bounds"]
            bounds += [unbounded >= lower, unbounded <= upper]
    if not leaves:
        return problem, []
    return trees.rebuilt_problem(problem, lambda part: substitute(part, leaves)), bounds


def evaluate(expression: cp.Expression, leaves: Leaves) -> Array:
    """Return the expression's value, where `leaves` holds a constant for each of its variables."""
    values: dict[int, Any] = {}

    def value(node: cp.Expression) -> Any:
        if type(node) is cp.Constant:
            return node.value
        if isinstance(node, cp.Variable | cp.Parameter):
            return leaves.get(node.id, node).value
        if id(node) not in values:
            if _is_function_of_arguments(node):
                values[id(node)] = node.numeric([value(arg) for arg in node.args])
            else:
                values[id(node)] = (substitute(node, leaves) if node.args else node).value
        return values[id(node)]

    with np.errstate(all="ignore"):
        return dense(value(expression)).reshape(expression.shape)


def _is_function_of_arguments(node: cp.Expression) -> bool:
    """Return whether a node can be evaluated from its arguments' values, without being copied."""
    if not isinstance(node, Atom) or isinstance(node, cp.perspective | SuppFuncAtom):
        return False
    data = node.get_data() or []
    holds_parameter = any(isinstance(part, cp.Expression) and part.parameters() for part in data)
    return not holds_parameter and 0 not in node.shape


def dense(value: ArrayLike | sparse.sparray) -> Array:
    """Return a copy of the value as an array of floats."""
    if sparse.issparse(value):
        value = cast(sparse.sparray, value).toarray()
    return np.array(value, dtype=float)


def without_indicators(objective: cp.Expression) -> cp.Expression:
    """Replace each `indicator` by 0, its value at any solution, since cvxpy cannot copy one."""
    zeroed = trees.rebuilder(lambda old, new: cp.Constant(0) if isinstance(old, indicator) else new)
    return zeroed(objective)


def without_parametric_constant(objective: cp.Expression) -> cp.Expression:
    """Drop the terms in Parameters alone, such as t**2, which do not affect the solution."""
    if not objective.parameters():
        return objective
    if not objective.variables():
        return cp.Constant(np.zeros(objective.shape))
    args = list(objective.args)
    if isinstance(objective, AddExpression | NegExpression | Sum | Promote):
        args = [without_parametric_constant(part) for part in args]
    elif isinstance(objective, MulExpression | DivExpression):
        args = [without_parametric_constant(part) if part.variables() else part for part in args]
    return objective if _same(args, objective.args) else objective.copy(args)


def without_log_dets(
    objective: cp.Expression,
) -> tuple[cp.Expression, list[tuple[cp.Variable, cp.Expression]]]:
    """Put a scalar Variable in place of each log_det that is a term of the objective.

    Return the new objective, and each such Variable with the matrix of its term.
    """
    terms: list[tuple[cp.Variable, cp.Expression]] = []

    def replaced(node: cp.Expression) -> cp.Expression:
        if isinstance(node, cp.log_det) and node.variables():
            terms.append((cp.Variable(node.shape), node.args[0]))
            return terms[-1][0]
        if trees.is_linear(node) and not node.is_affine():
            return trees.with_arguments(node, [replaced(arg) for arg in node.args])
        return node

    return replaced(objective), terms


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
        return self.sense in ("<=", ">=") and isinstance(part, cp.Variable)


def sides(constraint: cp.Constraint) -> Sides:
    """Split a constraint. If both of its sides hold variables, or it is a cone, the limit is 0."""
    if not is_comparison(constraint):
        entries = cp.hstack([cp.vec(arg, order="C") for arg in constraint.args])
        activity = cp.reshape(entries, entry_shape(constraint), order="C")
        return Sides(activity, IN_CONE, cp.Constant(0.0), -1.0)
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


def with_limit(constraint: cp.Constraint, limit: cp.Expression | Array) -> cp.Constraint:
    """Return a copy of a comparison, under its id, with another limit."""
    activity, sense, _, sign = sides(constraint)
    pair = activity, limit if isinstance(limit, cp.Expression) else cp.Constant(limit)
    kind = Equality if sense == "==" else Inequality
    return kind(*(pair if sign > 0 else pair[::-1]), constr_id=constraint.id)
