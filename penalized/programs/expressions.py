"""Copies of cvxpy expressions. The user's own objects are never changed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.transforms import indicator
from scipy import sparse

from ..arrays import Array

LINEAR_CONSTRAINTS = (Equality, Inequality, NonNeg, NonPos, Zero)
_LONGEST_TEXT = 100


def substitute(item: Any, leaves: Mapping[int, cp.Expression]) -> Any:
    """An expression, objective or constraint, with the leaves of these ids replaced.

    Parts that hold none of them are shared. Variables and constraints keep their ids.
    """
    if isinstance(item, cp.Variable | cp.Parameter):
        return leaves[item.id] if item.id in leaves else _with_new_bounds(item, leaves)
    if not isinstance(item, cp.Expression | cp.Constraint | cp.Minimize | cp.Maximize):
        return item
    args = [substitute(part, leaves) for part in item.args]
    # Some atoms, such as huber, keep a Parameter beside their arguments.
    data = item.get_data() or []
    new_data = [substitute(part, leaves) for part in data]
    if not _same(new_data, data):
        return type(item)(*args, *new_data)
    if _same(args, item.args):
        return item
    return indicator(args, *data) if isinstance(item, indicator) else item.copy(args)


def _same(new: list[Any], old: list[Any]) -> bool:
    return all(a is b for a, b in zip(new, old, strict=True))


def _with_new_bounds(leaf: Any, leaves: Mapping[int, cp.Expression]) -> Any:
    if not isinstance(leaf, cp.Variable) or not any(p.id in leaves for p in leaf.parameters()):
        return leaf
    bounds = [substitute(bound, leaves) for bound in leaf.attributes["bounds"]]
    return cp.Variable(leaf.shape, leaf.name(), leaf.id, **{**leaf.attributes, "bounds": bounds})


def evaluate(expression: cp.Expression, leaves: Mapping[int, cp.Expression]) -> Array:
    """Its value, when `leaves` holds a constant for each of its variables."""
    with np.errstate(all="ignore"):
        return dense(substitute(expression, leaves).value).reshape(expression.shape)


def dense(value: Any) -> Array:
    return np.array(value.toarray() if sparse.issparse(value) else value, dtype=float)


def without_moving_constant(objective: cp.Expression) -> cp.Expression:
    """Terms in Parameters alone, such as t**2, move no solution however they depend on them."""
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

    `sign` is 1 if cvxpy's multiplier weighs activity - limit, and -1 if it weighs the reverse.
    """

    activity: cp.Expression
    sense: str
    limit: cp.Expression
    sign: float

    @property
    def bounds_a_variable(self) -> bool:
        part = self.activity
        while isinstance(part, index | special_index):
            part = part.args[0]
        return self.sense != "==" and isinstance(part, cp.Variable)


def sides(constraint: cp.Constraint) -> Sides:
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


def brief(item: Any) -> str:
    """cvxpy's text for it, on one line."""
    text = " ".join(str(item).split())
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 3] + "..."
