"""Walk and rebuild cvxpy expressions, objectives and constraints. The originals never change."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.suppfunc import SuppFuncAtom

#: An expression, an objective or a constraint. cvxpy gives them no common type with `args`.
Node = Any


def nodes(*roots: Node, through: Callable[[Node], bool] = lambda node: True) -> Iterator[Node]:
    """Yield each node once, depth first, and descend only into those that `through` accepts."""
    seen: set[int] = set()
    stack = list(reversed(roots))
    while stack:
        if id(node := stack.pop()) not in seen:
            seen.add(id(node))
            yield node
            stack.extend(reversed(node.args) if through(node) else ())


def is_linear(node: Node) -> bool:
    """Return whether a node only adds up, scales or rearranges its arguments."""
    return isinstance(node, AffAtom | cp.Minimize | cp.Maximize)


def variables(*roots: Node) -> list[cp.Variable]:
    """Return the distinct Variables in the trees.

    They are told apart by identity. cvxpy numbers them with a counter in each process, so its ids
    can clash once an expression has been sent to another process.
    """
    return [node for node in nodes(*roots) if isinstance(node, cp.Variable)]


def rebuilder(change: Callable[[Node, Node], Node]) -> Callable[[Node], Node]:
    """Return a function that copies trees from the leaves up, and reuses unchanged subtrees.

    `change(original, copy)` returns the replacement for a node. `copy` is that node with its
    arguments already replaced.
    """
    rebuilt_by_id: dict[int, tuple[Node, Node]] = {}

    def rebuild(node: Node) -> Node:
        if id(node) not in rebuilt_by_id:
            args = [rebuild(arg) for arg in node.args]
            same = all(new is old for new, old in zip(args, node.args, strict=True))
            rebuilt_by_id[id(node)] = (
                node,
                change(node, node if same else _copy(node, args, rebuild)),
            )
        return rebuilt_by_id[id(node)][1]

    return rebuild


def _copy(node: Node, args: list[Node], rebuild: Callable[[Node], Node]) -> Node:
    """Return a copy of the node with other arguments.

    A support function and a perspective hold more than their arguments, so cvxpy cannot copy them.
    """
    if isinstance(node, SuppFuncAtom):
        return SuppFuncAtom(args[0], node._parent)
    if isinstance(node, cp.perspective):
        return cp.perspective(
            rebuild(node.f), args[0], node.f_recession and rebuild(node.f_recession)
        )
    return node.copy(args)


def with_arguments(node: Node, args: list[Node]) -> Node:
    """Return a copy of a node with other arguments, or the node itself if they are the same."""
    same = all(new is old for new, old in zip(args, node.args, strict=True))
    return node if same else _copy(node, args, lambda part: part)


def substituter(stand_ins: Mapping[int, Any]) -> Callable[[Node], Node]:
    """Return a `rebuilder` that replaces each node whose `id()` is a key by that key's value."""

    def change(original: Node, copy: Node) -> Node:
        new = stand_ins.get(id(original), copy)
        return cp.Constant(new) if isinstance(new, np.ndarray | float) else new

    return rebuilder(change)


def rebuilt_problem(problem: cp.Problem, rebuild: Callable[[Node], Node]) -> cp.Problem:
    """Return the problem with `rebuild` applied to its objective and to each constraint.

    The constraints keep their order and their ids.
    """
    return cp.Problem(rebuild(problem.objective), [rebuild(part) for part in problem.constraints])


def evaluate(node: Node, values: Mapping[int, Any]) -> Any:
    """Return an expression's value, given those of its Variables and Parameters by `id()`."""
    values_by_id = dict(values)

    def value(part: Node) -> Any:
        if id(part) not in values_by_id:
            args = [value(arg) for arg in part.args]
            if isinstance(part, SuppFuncAtom):
                values_by_id[id(part)] = SuppFuncAtom(cp.Constant(args[0]), part._parent).value
            else:
                leaf = not part.args or 0 in part.shape
                values_by_id[id(part)] = part.value if leaf else part.numeric(args)
        return values_by_id[id(part)]

    with np.errstate(all="ignore"):
        return value(node)


def brief(node: Node, limit: int = 100) -> str:
    """Return a term as text of at most `limit` characters, for a message."""
    text = " ".join(str(node).replace("Approx", "").split())
    return text if len(text) < limit else text[: limit - 3] + "..."
