"""Split a convex declaration into the two quantities that lam trades against each other.

Their magnitudes tell which values of lam are typical, and how lam must grow with the number of
rows. These are estimates for choosing grids, and no certificate rests on them.
"""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator

from penalized_problems.core import Convex, Penalized, trees
from penalized_problems.core.trees import Node

from ...arrays import Array
from ...data import Data
from ...declarations.building import Instance, whole
from ...declarations.conditioning import probe_values
from ...declarations.methods import is_affine, lam_parameter, splits
from .function import Function
from .values import loss_part, penalty_function

OfBeta = Callable[[Array], float]


class Balance(NamedTuple):
    """Two functions of beta: what lam does not multiply, and what it does.

    Usually these are the loss and the penalty. For a constraint such as |X'r| <= lam they are the
    magnitudes of its two sides.
    """

    fixed: OfBeta
    multiplied: OfBeta


def balance(method: Convex, data: Data) -> Balance:
    """Return the two functions of beta that lam trades against each other."""
    if (penalty := penalty_of(method, data)) is not None:
        return Balance(Function.of(loss_part(method), method, data), penalty)
    lam = lam_parameter(method)
    function = Function.of(whole(method, lam), method, data, lam)
    parts = [part for side in _sides(function.roots) for part in _affine_parts(side, lam)]
    at_zero = trees.substituter({id(lam): _parameter_value(method, 0.0)})
    part = next(
        (candidate for candidate in parts if candidate.variables()),
        parts[0] if parts else function.roots[0],
    )
    rate = _rate(part, lam, _parameter_value(method, 1.0) - _parameter_value(method, 0.0))
    return Balance(
        _magnitude_function(at_zero(part), function), _magnitude_function(rate, function)
    )


def penalty_of(method: Convex, data: Data) -> OfBeta | None:
    """Return what lam multiplies, as a function of beta.

    It is None if lam is not in a term of the objective.
    """
    if isinstance(method, Penalized) and splits(method):
        return penalty_function(method, data)
    lam = lam_parameter(method)
    step = _parameter_value(method, 1.0) - _parameter_value(method, 0.0)
    # `build` records here whether the objective is affine in lam.
    objective_has_lam = []

    def build(instance: Instance) -> list[Node]:
        objective, *constraints = instance.problem(lam)
        objective_has_lam.append(any(part is objective for part in _affine_parts(objective, lam)))
        rate = _rate(objective, lam, step) if objective_has_lam[-1] else cp.Constant(0.0)
        return [rate, *(c for c in constraints if not _contains(c, lam))]

    function = Function.of(build, method, data)
    return function if objective_has_lam[0] else None


def _sides(roots: list[Node]) -> list[cp.Expression]:
    """Return the objective, and the expressions whose values decide each constraint."""
    comparisons = cp.constraints.Inequality, cp.constraints.Equality
    parts = ([c.expr] if isinstance(c, comparisons) else c.args for c in roots[1:])
    return [roots[0], *(side for part in parts for side in part)]


def _parameter_value(method: Convex, lam: float) -> Array:
    """Return the value of the method's Parameter at lam, or lam if it is not affine in lam."""
    shape = np.shape(method.parameter(1.0))
    return np.asarray(method.parameter(lam) if is_affine(method) else np.full(shape, lam), float)


def _contains(node: Node, lam: cp.Parameter) -> bool:
    """Return whether lam occurs in the node."""
    return any(part is lam for part in trees.nodes(node))


def _affine_parts(node: Node, lam: cp.Parameter) -> list[Node]:
    """Return the largest subexpressions of the node that are affine in lam."""
    holders = [part for part in trees.nodes(node) if part is not lam and _contains(part, lam)]
    if all(map(trees.is_linear, holders)):
        return [node] if _contains(node, lam) else []
    return [site for arg in node.args for site in _affine_parts(arg, lam)]


def _rate(node: Node, lam: cp.Parameter, step: Array) -> cp.Expression:
    """Return the change in an expression that is affine in lam, when lam moves by `step`."""
    if node is lam or not _contains(node, lam):
        return cp.Constant(step if node is lam else np.zeros(node.shape))
    is_product = isinstance(node, BinaryOperator)
    return node.copy(
        [a if is_product and not _contains(a, lam) else _rate(a, lam, step) for a in node.args]
    )


def _magnitude_function(expression: cp.Expression, function: Function) -> OfBeta:
    """Return the expression's largest absolute entry, as a function of beta.

    A user's own Variables are taken to be as large as beta.
    """
    model = function.built.model
    leaves = trees.variables(expression)

    def size(beta: Array) -> float:
        point = {id(v): np.abs(beta).mean() * np.abs(probe_values(v.shape)) for v in leaves}
        point[id(model.beta)], point[id(model.intercept)] = function.inputs(beta, 0.0)
        return float(np.abs(trees.evaluate(expression, point)).max())

    return size
