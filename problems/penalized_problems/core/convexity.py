"""Check what a user's function returns, and explain why cvxpy cannot accept it."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from .checks import InputError


def call(name: str, function: Callable[[cp.Expression], Any], argument: cp.Expression) -> Any:
    try:
        return function(argument)
    except Exception as error:
        raise InputError(
            f"{name} failed on a cvxpy vector of length {argument.size}: "
            f"{type(error).__name__}: {str(error).strip()}. Build it from cvxpy functions "
            "(cp.abs, cp.sum, cp.norm), not numpy's."
        ) from error


def convex_expression(
    name: str, function: Callable[[cp.Expression], Any], argument: cp.Expression
) -> cp.Expression:
    """function(argument), if cvxpy can prove it convex."""
    result = call(name, function, argument)
    if isinstance(result, int | float):
        result = cp.Constant(result)
    if not isinstance(result, cp.Expression):
        raise InputError(f"{name} must return a cvxpy expression, not {type(result).__name__}")
    refuse_special_leaves(name, result)
    if not result.is_convex():
        raise InputError(_explain(name, function(probe := cp.Variable(argument.size, "b")), probe))
    return result


def refuse_special_leaves(name: str, item: Any) -> None:
    if item.parameters():
        raise InputError(f"{name} uses a cvxpy Parameter; use its value, since only lam may vary")
    if any(v.attributes["integer"] or v.attributes["boolean"] for v in item.variables()):
        raise InputError(f"{name} uses an integer variable, so it is not convex")


def _explain(name: str, expression: cp.Expression, probe: cp.Variable) -> str:
    culprit = str(_first_unknown(expression))
    culprit = culprit if len(culprit) < 100 else culprit[:97] + "..."
    if _bends_down(expression, probe):
        return (
            f"{name} is not convex: between two points it rises above their chord, through "
            f"`{culprit}`. No optimum can be certified. Use a convex function, or approximate "
            "a concave penalty by reweighting Lasso(weights=...)."
        )
    return (
        f"cvxpy cannot show that {name} is convex: `{culprit}` breaks its composition (DCP) rules. "
        "If it is convex, rewrite that part with one atom: cp.norm2(b) for "
        "cp.sqrt(cp.sum_squares(b)), cp.square(b) for cp.multiply(b, b)."
    )


def _first_unknown(expression: cp.Expression) -> cp.Expression:
    """The smallest part that is neither convex nor concave, or else the whole."""
    for part in expression.args:
        if not part.is_dcp():
            return _first_unknown(part)
    return expression


def _bends_down(expression: cp.Expression, probe: cp.Variable) -> bool:
    """Search for a midpoint above its chord."""
    if expression.is_concave():
        return True
    random = np.random.default_rng(0)
    for trial in range(150):
        ends = random.standard_normal((2, probe.size)) * 10.0 ** random.integers(-1, 3)
        ends *= random.random(ends.shape) < (1, 0.5, 1 / probe.size)[trial % 3]
        values = []
        for point in (ends[0], ends[1], ends.mean(axis=0)):
            probe.value = point
            with np.errstate(all="ignore"):
                values.append(np.nan if expression.value is None else np.sum(expression.value))
        chord = (values[0] + values[1]) / 2
        if values[2] > chord and not np.isclose(values[2], chord):
            return True
    return False
