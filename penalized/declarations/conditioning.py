"""Rewrite a problem so that a cone solver can resolve it, whatever the units of the data.

Every rewrite is an identity, such as  x^p = u^p (x / u)^p.  Only the choice of the unit u comes
from evaluating expressions at typical points, and a poor choice costs accuracy but does not change
the problem.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import Pnorm, PnormApprox, Power, PowerApprox
from cvxpy.lin_ops.lin_utils import get_id

from penalized_problems.core import trees
from penalized_problems.core.trees import Node

from ..arrays import Array
from ..cone.scaling import power_of_two

#: Typical values of some leaves, by `id()`.
Typical = Mapping[int, Any]
#: The fractions of a typical point that are tried, from the whole of it down to about 1e-24.
_FRACTIONS = 0.25 ** np.arange(40)
#: A factor on lam at which what it multiplies can be read without cancellation.
_HUGE = 2.0**200
#: Patterns of up to this many numbers are kept, since seeding takes longer than drawing them.
_SHORT = 1000


def probe_values(shape: int | tuple[int, ...], seed: int = 0) -> Array:
    """Fixed pseudo-random numbers of either sign, between 0.5 and 1.5 in size."""
    is_short = (shape if isinstance(shape, int) else math.prod(shape)) <= _SHORT
    return _short_pattern(shape, seed).copy() if is_short else _pattern(shape, seed)


def _pattern(shape: int | tuple[int, ...], seed: int) -> Array:
    random = np.random.default_rng(seed)
    return np.asarray(random.uniform(0.5, 1.5, shape) * random.choice([-1.0, 1.0], shape))


_short_pattern = lru_cache(maxsize=256)(_pattern)


def with_fresh_variables(
    roots: Sequence[Node], own: Sequence[cp.Variable]
) -> tuple[list[Node], list[Node]]:
    """The roots with new copies of a user's Variables in them, and those copies.

    The user's own Variables then keep their values, threads share none, and the ids of Variables
    from another process cannot clash.
    """
    copies = [_copy(variable) for variable in own]
    rebuild = trees.substituter(dict(zip(map(id, own), copies, strict=True)))
    new = [rebuild(root) for root in roots]
    for before, after in zip(roots, new, strict=True):
        if after is not before and isinstance(after, cp.Constraint):
            after.constr_id = get_id()
    return new, copies


def _copy(variable: cp.Variable) -> cp.Variable:
    given = {name: value for name, value in variable.attributes.items() if value is not False}
    return cp.Variable(variable.shape, variable.name(), **given)


def balanced(roots: Sequence[Node], typical: Typical, size: float) -> list[Node]:
    """The objective and the constraints, with each power measured in a unit that suits it.

    The cones behind a power compare its argument with 1, and cannot resolve one far from that.
    Variables without a `typical` value are taken to be of this `size`.
    """
    return [
        _balanced(root, powers, typical, size)
        for root, powers in zip(roots, powers_in_cones(roots), strict=True)
    ]


def powers_in_cones(roots: Sequence[Node]) -> list[set[int]]:
    """For each root, the ids of the powers that become cones.

    A square that is a term of the objective goes into the Hessian instead.
    """
    found = [{id(node) for node in trees.nodes(root) if _needs_unit(node)} for root in roots]
    found[0] -= {id(n) for n in trees.nodes(roots[0], through=trees.is_linear) if _is_square(n)}
    return found


def with_power_cones(problem: cp.Problem) -> tuple[cp.Problem, bool]:
    """The same problem with power cones for p-norms and for powers below 2, and if it has any.

    The towers of second-order cones that cvxpy would build are degenerate at zero.
    """

    def is_steep(node: Node) -> bool:
        if isinstance(node, PnormApprox):
            return node.p > 1 and node.p != 2
        return isinstance(node, PowerApprox) and 1 < node.p.value < 2

    def change(original: Node, copy: Node) -> Node:
        if not is_steep(original):
            return copy
        if isinstance(copy, Power):
            return Power(copy.args[0], float(copy.p.value))
        return Pnorm(copy.args[0], float(copy.p), copy.axis, copy.keepdims)

    if not any(map(is_steep, trees.nodes(problem.objective, *problem.constraints))):
        return problem, False
    return trees.rebuilt_problem(problem, trees.rebuilder(change)), True


def shrinkage(objective: Node, lam: cp.Parameter, typical: Typical, size: float) -> float:
    """About the fraction of their typical sizes to which a steep penalty shrinks the Variables.

    It is the largest fraction at which the penalty costs no more than the rest of the objective can
    gain.
    """
    point = _point(objective, typical, size, 0)
    variables = [id(variable) for variable in trees.variables(objective)]

    def value(fraction: float, setting: Any) -> float:
        at = point | {key: fraction * point[key] for key in variables} | {id(lam): setting}
        return float(trees.evaluate(objective, at))

    setting, off = point[id(lam)], 0 * point[id(lam)]
    gain = max(abs(value(side, off) - value(0, off)) for side in (1, -1))
    for fraction in _FRACTIONS:
        if _HUGE * fraction * gain >= value(fraction, _HUGE * setting) - value(0, _HUGE * setting):
            return float(fraction)
    return 1.0


def _is_square(node: Node) -> bool:
    if isinstance(node, cp.quad_over_lin):
        return node.args[1].is_constant()
    return isinstance(node, cp.huber) or (isinstance(node, Power) and node.p.value == 2)


def _needs_unit(node: Node) -> bool:
    is_power = isinstance(node, Power) and node.p.value not in (0, 1)
    return (is_power or _is_square(node)) and not node.args[0].is_constant()


def _balanced(root: Node, powers: set[int], typical: Typical, size: float) -> Node:
    if not powers:
        return root
    points = [_point(root, typical, size, seed) for seed in range(3)]

    def change(original: Node, copy: Node) -> Node:
        if id(original) not in powers:
            return copy
        values = np.array([trees.evaluate(original.args[0], point) for point in points])
        return _in_units(copy, np.sqrt(np.mean(np.nan_to_num(values, posinf=0.0) ** 2, axis=0)))

    return trees.rebuilder(change)(root)


def _point(root: Node, typical: Typical, size: float, seed: int) -> dict[int, Any]:
    """Typical values of the Variables, shrunk until they meet the root if it is an inequality."""
    moving = {}
    for variable in trees.variables(root):
        signs = probe_values(variable.shape, seed)
        signs = np.abs(signs) if seed == 0 or variable.is_nonneg() else signs
        moving[id(variable)] = signs * typical.get(id(variable), size)
    if isinstance(root, cp.constraints.Inequality):
        for fraction in _FRACTIONS:
            point = {**typical, **{key: fraction * value for key, value in moving.items()}}
            if (trees.evaluate(root.expr, point) <= 0).all():
                return point
    return {**typical, **moving}


def _in_units(atom: Node, sizes: Array) -> cp.Expression:
    """The same atom, with its argument divided by a power of two near `sizes`."""
    x = atom.args[0]
    if isinstance(atom, Power):
        units = power_of_two(np.where(sizes > 0, sizes, 1.0))
        return cp.multiply(units ** float(atom.p.value), atom.copy([cp.multiply(1 / units, x)]))
    if isinstance(atom, cp.quad_over_lin):
        unit = float(power_of_two(float(np.linalg.norm(sizes)) or 1.0))
        return unit**2 * cp.quad_over_lin(x / unit, 1.0, atom.axis, atom.keepdims) / atom.args[1]
    unit = float(power_of_two(min(float(np.max(sizes)), float(atom.M.value)) or 1.0))
    return unit**2 * cp.huber(x / unit, float(atom.M.value) / unit)
