"""Rewrite a problem so that a cone solver can resolve it, however the data are scaled.

Every rewrite is an identity, such as  x^p = u^p (x / u)^p.  Only the choice of the scale u comes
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
#: The factors by which a typical point is scaled in turn, from 1 down to about 1e-24.
_FRACTIONS = 0.25 ** np.arange(40)
#: Multiplying lam by this makes the penalty dominate the objective, so that a difference of two
#: objective values gives the penalty accurately.
_HUGE = 2.0**200
#: Up to this many probe values are cached, since seeding takes longer than drawing them.
_MOST_CACHED = 1000


def probe_values(shape: int | tuple[int, ...], seed: int = 0) -> Array:
    """Return fixed pseudo-random numbers of either sign, between 0.5 and 1.5 in magnitude."""
    is_cached = (shape if isinstance(shape, int) else math.prod(shape)) <= _MOST_CACHED
    return _cached_draw(shape, seed).copy() if is_cached else _draw(shape, seed)


def _draw(shape: int | tuple[int, ...], seed: int) -> Array:
    random = np.random.default_rng(seed)
    return np.asarray(random.uniform(0.5, 1.5, shape) * random.choice([-1.0, 1.0], shape))


_cached_draw = lru_cache(maxsize=256)(_draw)


def with_fresh_variables(
    roots: Sequence[Node], user_variables: Sequence[cp.Variable]
) -> tuple[list[Node], list[Node]]:
    """Return the roots with new copies of a user's Variables in them, and those copies.

    The user's own Variables then keep their values, threads share none, and the ids of Variables
    from another process cannot clash.
    """
    copies = [_copy(variable) for variable in user_variables]
    rebuild = trees.substituter(dict(zip(map(id, user_variables), copies, strict=True)))
    new_roots = [rebuild(root) for root in roots]
    for before, after in zip(roots, new_roots, strict=True):
        if after is not before and isinstance(after, cp.Constraint):
            after.constr_id = get_id()
    return new_roots, copies


def _copy(variable: cp.Variable) -> cp.Variable:
    attributes = {name: value for name, value in variable.attributes.items() if value is not False}
    return cp.Variable(variable.shape, variable.name(), **attributes)


def balanced(roots: Sequence[Node], typical: Typical, size: float) -> list[Node]:
    """Return the roots, with the argument of each power scaled to be near 1.

    cvxpy's cone form of x^p contains the constant 1, so it is ill-conditioned if |x| is far from 1.
    Variables without a `typical` value are taken to be of this `size`.
    """
    return [
        _balanced(root, powers, typical, size)
        for root, powers in zip(roots, powers_in_cones(roots), strict=True)
    ]


def powers_in_cones(roots: Sequence[Node]) -> list[set[int]]:
    """Return, for each root, the ids of the powers that become cones.

    A square that is a term of the objective goes into the Hessian instead.
    """
    powers = [{id(node) for node in trees.nodes(root) if _needs_scaling(node)} for root in roots]
    powers[0] -= {id(n) for n in trees.nodes(roots[0], through=trees.is_linear) if _is_square(n)}
    return powers


def with_power_cones(problem: cp.Problem) -> tuple[cp.Problem, bool]:
    """Use power cones for p-norms and powers below 2, and say whether anything was replaced.

    The towers of second-order cones that cvxpy would build are degenerate at zero.
    """

    def needs_power_cone(node: Node) -> bool:
        if isinstance(node, PnormApprox):
            return node.p > 1 and node.p != 2
        return isinstance(node, PowerApprox) and 1 < node.p.value < 2

    def change(original: Node, copy: Node) -> Node:
        if not needs_power_cone(original):
            return copy
        if isinstance(copy, Power):
            return Power(copy.args[0], float(copy.p.value))
        return Pnorm(copy.args[0], float(copy.p), copy.axis, copy.keepdims)

    if not any(map(needs_power_cone, trees.nodes(problem.objective, *problem.constraints))):
        return problem, False
    return trees.rebuilt_problem(problem, trees.rebuilder(change)), True


def shrinkage(objective: Node, lam: cp.Parameter, typical: Typical, size: float) -> float:
    """Estimate the factor by which a heavy penalty shrinks the Variables.

    A typical point is scaled down until its penalty is no more than what the rest of the objective
    can gain there. That gain is taken to be proportional to the factor.
    """
    point = _point(objective, typical, size, 0)
    variables = [id(variable) for variable in trees.variables(objective)]

    def value(fraction: float, lam_value: Any) -> float:
        leaf_values = (
            point | {key: fraction * point[key] for key in variables} | {id(lam): lam_value}
        )
        return float(trees.evaluate(objective, leaf_values))

    lam_value = point[id(lam)]
    zero_lam = 0 * lam_value
    gain = max(abs(value(side, zero_lam) - value(0, zero_lam)) for side in (1, -1))
    for fraction in _FRACTIONS:
        huge_penalty = value(fraction, _HUGE * lam_value) - value(0, _HUGE * lam_value)
        if huge_penalty <= _HUGE * fraction * gain:
            return float(fraction)
    return 1.0


def _is_square(node: Node) -> bool:
    if isinstance(node, cp.quad_over_lin):
        return node.args[1].is_constant()
    return isinstance(node, cp.huber) or (isinstance(node, Power) and node.p.value == 2)


def _needs_scaling(node: Node) -> bool:
    is_power = isinstance(node, Power) and node.p.value not in (0, 1)
    return (is_power or _is_square(node)) and not node.args[0].is_constant()


def _balanced(root: Node, powers: set[int], typical: Typical, size: float) -> Node:
    """Return one root, with each of its `powers` rescaled."""
    if not powers:
        return root
    points = [_point(root, typical, size, seed) for seed in range(3)]

    def change(original: Node, copy: Node) -> Node:
        if id(original) not in powers:
            return copy
        values = np.array([trees.evaluate(original.args[0], point) for point in points])
        root_mean_square = np.sqrt(np.mean(np.nan_to_num(values, posinf=0.0) ** 2, axis=0))
        return _rescaled(copy, root_mean_square)

    return trees.rebuilder(change)(root)


def _point(root: Node, typical: Typical, size: float, seed: int) -> dict[int, Any]:
    """Return typical values of the leaves. For an inequality, shrink them until it holds."""
    values = {}
    for variable in trees.variables(root):
        factors = probe_values(variable.shape, seed)
        factors = np.abs(factors) if seed == 0 or variable.is_nonneg() else factors
        values[id(variable)] = factors * typical.get(id(variable), size)
    if isinstance(root, cp.constraints.Inequality):
        for fraction in _FRACTIONS:
            point = {**typical, **{key: fraction * value for key, value in values.items()}}
            if (trees.evaluate(root.expr, point) <= 0).all():
                return point
    return {**typical, **values}


def _rescaled(atom: Node, magnitudes: Array) -> cp.Expression:
    """Return an equal expression, whose atom has its argument divided by about `magnitudes`."""
    x = atom.args[0]
    if isinstance(atom, Power):
        scales = power_of_two(np.where(magnitudes > 0, magnitudes, 1.0))
        return cp.multiply(scales ** float(atom.p.value), atom.copy([cp.multiply(1 / scales, x)]))
    if isinstance(atom, cp.quad_over_lin):
        scale = float(power_of_two(float(np.linalg.norm(magnitudes)) or 1.0))
        return scale**2 * cp.quad_over_lin(x / scale, 1.0, atom.axis, atom.keepdims) / atom.args[1]
    scale = float(power_of_two(min(float(np.max(magnitudes)), float(atom.M.value)) or 1.0))
    return scale**2 * cp.huber(x / scale, float(atom.M.value) / scale)
