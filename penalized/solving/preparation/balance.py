"""Split a convex declaration into the two quantities that lam trades against each other.

Their sizes tell which values of lam are typical, and how lam must grow with the number of rows.
These are estimates for choosing grids, and no certificate rests on them.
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
    sizes of its two sides.
    """

    fixed: OfBeta
    multiplied: OfBeta


def balance(method: Convex, data: Data) -> Balance:
    if (penalty := penalty_of(method, data)) is not None:
        return Balance(Function.of(loss_part(method), method, data), penalty)
    lam = lam_parameter(method)
    function = Function.of(whole(method, lam), method, data, lam)
    sites = [site for side in _sides(function.roots) for site in _sites(side, lam)]
    at_zero = trees.substituter({id(lam): _setting(method, 0.0)})
    site = next((s for s in sites if s.variables()), sites[0] if sites else function.roots[0])
    rate = _rate(site, lam, _setting(method, 1.0) - _setting(method, 0.0))
    return Balance(_size(at_zero(site), function), _size(rate, function))


def penalty_of(method: Convex, data: Data) -> OfBeta | None:
    """What lam multiplies, as a function of beta. None if lam is not in a term of the objective."""
    if isinstance(method, Penalized) and splits(method):
        return penalty_function(method, data.p)
    lam, step = lam_parameter(method), _setting(method, 1.0) - _setting(method, 0.0)
    found = []

    def build(instance: Instance) -> list[Node]:
        objective, *constraints = instance.problem(lam)
        found.append(any(site is objective for site in _sites(objective, lam)))
        rate = _rate(objective, lam, step) if found[-1] else cp.Constant(0.0)
        return [rate, *(c for c in constraints if not _holds(c, lam))]

    function = Function.of(build, method, data)
    return function if found[0] else None


def _sides(roots: list[Node]) -> list[cp.Expression]:
    """The objective, and the expressions whose values decide each constraint."""
    comparisons = cp.constraints.Inequality, cp.constraints.Equality
    parts = ([c.expr] if isinstance(c, comparisons) else c.args for c in roots[1:])
    return [roots[0], *(side for part in parts for side in part)]


def _setting(method: Convex, lam: float) -> Array:
    """The value of the method's Parameter at this lam, or lam itself if the two are not affine."""
    shape = np.shape(method.parameter(1.0))
    return np.asarray(method.parameter(lam) if is_affine(method) else np.full(shape, lam), float)


def _holds(node: Node, lam: cp.Parameter) -> bool:
    """Whether lam occurs in the node."""
    return any(part is lam for part in trees.nodes(node))


def _sites(node: Node, lam: cp.Parameter) -> list[Node]:
    """The largest subexpressions of the node that are affine in lam."""
    holders = [part for part in trees.nodes(node) if part is not lam and _holds(part, lam)]
    if all(map(trees.is_linear, holders)):
        return [node] if _holds(node, lam) else []
    return [site for arg in node.args for site in _sites(arg, lam)]


def _rate(node: Node, lam: cp.Parameter, step: Array) -> cp.Expression:
    """The change in such a subexpression when lam moves by `step`."""
    if node is lam or not _holds(node, lam):
        return cp.Constant(step if node is lam else np.zeros(node.shape))
    is_product = isinstance(node, BinaryOperator)
    return node.copy(
        [a if is_product and not _holds(a, lam) else _rate(a, lam, step) for a in node.args]
    )


def _size(expression: cp.Expression, function: Function) -> OfBeta:
    """The largest entry of the expression as a function of beta. A user's own Variables are taken
    to be as large as beta.
    """
    model, leaves = function.built.model, trees.variables(expression)

    def size(beta: Array) -> float:
        point = {id(v): np.abs(beta).mean() * np.abs(probe_values(v.shape)) for v in leaves}
        point[id(model.beta)], point[id(model.intercept)] = function.inputs(beta, 0.0)
        return float(np.abs(trees.evaluate(expression, point)).max())

    return size
