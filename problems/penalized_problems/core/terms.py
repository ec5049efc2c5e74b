"""Check what a user's function returns, and explain why cvxpy cannot accept it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator

from . import trees
from .checks import InputError
from .vetting import vetted

#: Short names under which parts of a term appear in a message.
Names = Mapping[str, cp.Expression]
#: What a penalty or a loss may return.
Returned: TypeAlias = cp.Expression | tuple[cp.Expression, list[cp.Constraint]]


class Term(NamedTuple):
    """A convex scalar, and the constraints on any Variables of its own."""

    expression: cp.Expression
    constraints: list[cp.Constraint]


def call(name: str, function: Callable[..., Any], /, *arguments: Any, **data: Any) -> Any:
    """Call a user's function. If it fails, raise an InputError that names it and gives advice."""
    try:
        return function(*arguments, **data)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        size = getattr(arguments[-1], "size", 1)
        where = f" on a cvxpy vector of length {size}" if size > 1 else ""
        if len(shape := getattr(arguments[-1], "shape", ())) == 2:
            where = f" on a cvxpy matrix of shape {shape}"
        raise InputError(
            f"{name} failed{where}: {type(error).__name__}: {str(error).strip()}. Build it from "
            "cvxpy functions (cp.abs, cp.sum, cp.norm), not numpy's, and from its arguments "
            "alone: a resample has other rows. It may ask for X, y and the arrays of row_data."
        ) from error


def term(name: str, returned: Any, names: Names) -> Term:
    """Return a `Term` for what a penalty or a loss returned.

    Raises InputError unless cvxpy's rules show it to be a convex scalar.
    """
    paired = isinstance(returned, tuple | list) and len(returned) == 2
    result, given = returned if paired else (returned, [])
    if isinstance(result, int | float):
        result = cp.Constant(result)
    if not isinstance(result, cp.Expression):
        raise InputError(
            f"{name} must return a cvxpy expression, or (expression, constraints), "
            f"not {type(returned).__name__}"
        )
    _refuse_unusable(name, result)
    # An indicator is zero or infinite, so it is replaced by its constraints.
    indicators = [node for node in trees.nodes(result) if isinstance(node, indicator)]
    if indicators and result.is_convex():
        result = trees.substituter({id(one): 0.0 for one in indicators})(result)
        given = [*constraints(name, given, names), *(c for one in indicators for c in one.args)]
    if not (checked := vetted(result)[0]).is_convex():
        raise InputError(_explain(name, vetted(_renamed(result, names))[0]))
    if result.size != 1:
        raise InputError(f"{name} must return one number, not shape {result.shape}: use cp.sum")
    return Term(cp.sum(checked) if result.ndim else checked, constraints(name, given, names))


def constraints(name: str, given: Any, names: Names) -> list[cp.Constraint]:
    """Return one constraint or several as a list.

    Raises InputError unless cvxpy's rules show them to be convex.
    """
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for constraint in listed:
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"{name} must return cvxpy constraints, not {constraint!r}")
        _refuse_unusable(name, constraint)
    checked = vetted(cp.Constant(0.0), *listed)[1:] if listed else []
    for constraint, usable in zip(listed, checked, strict=True):
        if not usable.is_dcp():
            raise InputError(
                f"the constraint `{trees.brief(_renamed(constraint, names))}` of {name} is not "
                "convex by cvxpy's rules: write it as affine == affine, or convex <= concave"
            )
    return checked


def require_linear_in_lam(parts: list[trees.Node], names: Names) -> None:
    """Raise InputError unless lam enters by cvxpy's DPP rules, which let a problem compile once."""
    for part in parts:
        if not part.is_dpp():
            culprit = _smallest(_renamed(part, names), lambda node: node.is_dpp())
            raise InputError(
                f"declare is not linear in lam, so it breaks cvxpy's DPP rules at "
                f"`{trees.brief(culprit)}`. Let lam multiply a term or join a bound, once. For "
                "lam**2 or 1 / lam, return that from the method's `parameter(lam)` hook"
            )


def _refuse_unusable(name: str, item: trees.Node) -> None:
    for node in trees.nodes(item, through=lambda node: not isinstance(node, cp.Problem)):
        if isinstance(node, cp.Problem):
            raise InputError(
                f"{name} uses partial_optimize. Return (expression, constraints) on its Variables "
                "instead: they are minimised over too"
            )
    if any(v.attributes["integer"] or v.attributes["boolean"] for v in trees.variables(item)):
        raise InputError(f"{name} uses an integer variable, so it is not convex")


def _renamed(node: trees.Node, names: Names) -> trees.Node:
    """Return the node with short names in place of the parts that hold data, for a message."""
    stand_ins = {id(part): cp.Variable(part.shape, name) for name, part in names.items()}
    return trees.substituter(stand_ins)(node)


def _explain(name: str, expression: cp.Expression) -> str:
    """Return the error message for an expression that cvxpy cannot prove convex."""
    culprit = trees.brief(_smallest(expression, lambda node: node.is_dcp()))
    if _is_seen_to_be_nonconvex(expression):
        return (
            f"{name} is not convex: between two points it rises above their chord, through "
            f"`{culprit}`. No optimum can be certified. Use a convex function; a concave penalty "
            "is solved by reweighting if you write it as a subclass of Concave."
        )
    return (
        f"cvxpy cannot show that {name} is convex: `{culprit}` breaks its composition (DCP) rules. "
        "If it is convex, rewrite that part with one atom: cp.norm2(b) for "
        "cp.sqrt(cp.sum_squares(b)), cp.square(b) for cp.multiply(b, b)."
    )


def _smallest(node: trees.Node, is_sound: Callable[[trees.Node], bool]) -> trees.Node:
    """Return the smallest subexpression that fails the test, or else the whole."""
    return next((_smallest(part, is_sound) for part in node.args if not is_sound(part)), node)


def _is_seen_to_be_nonconvex(expression: cp.Expression) -> bool:
    """Return whether a random search finds a midpoint above its chord.

    The expression is refused in either case. This only chooses the message.
    """
    if expression.is_concave():
        return True
    random = np.random.default_rng(0)
    leaves = trees.variables(expression)
    ones = {id(parameter): np.ones(parameter.shape) for parameter in expression.parameters()}
    for trial in range(150):
        size = 10.0 ** random.integers(-1, 3)
        ends = {}
        for leaf in leaves:
            kept = random.random((2, *leaf.shape)) < (1, 0.5, 1 / leaf.size)[trial % 3]
            ends[id(leaf)] = size * kept * random.standard_normal(kept.shape)
        points = ({key: (1 - t) * a + t * b for key, (a, b) in ends.items()} for t in (0, 1, 0.5))
        first, last, middle = (np.sum(trees.evaluate(expression, at | ones)) for at in points)
        if middle > (first + last) / 2 and not np.isclose(middle, (first + last) / 2):
            return True
    return False
