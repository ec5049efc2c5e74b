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
    """Each node once, in order of appearance, looking inside those that `through` accepts."""
    seen: set[int] = set()
    waiting = list(reversed(roots))
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            yield node
            waiting.extend(reversed(node.args) if through(node) else ())


def is_linear(node: Node) -> bool:
    """Whether a node only adds up, scales or rearranges its arguments."""
    return isinstance(node, AffAtom | cp.Minimize | cp.Maximize)


def variables(*roots: Node) -> list[cp.Variable]:
    """The Variables in the trees, each once.

    They are told apart by identity, since cvxpy's ids can clash after a trip to another process.
    """
    return [node for node in nodes(*roots) if isinstance(node, cp.Variable)]


def rebuilder(change: Callable[[Node, Node], Node]) -> Callable[[Node], Node]:
    """A function that copies trees from the leaves up, sharing what does not change.

    `change(original, copy)` returns what stands in for a node. `copy` has the new arguments.
    """
    done: dict[int, tuple[Node, Node]] = {}

    def rebuild(node: Node) -> Node:
        if id(node) not in done:
            args = [rebuild(arg) for arg in node.args]
            same = all(new is old for new, old in zip(args, node.args, strict=True))
            done[id(node)] = node, change(node, node if same else _copy(node, args, rebuild))
        return done[id(node)][1]

    return rebuild


def _copy(node: Node, args: list[Node], rebuild: Callable[[Node], Node]) -> Node:
    """The node on other arguments. Two atoms hold more than those, and cvxpy cannot copy them."""
    if isinstance(node, SuppFuncAtom):
        return SuppFuncAtom(args[0], node._parent)
    if isinstance(node, cp.perspective):
        return cp.perspective(
            rebuild(node.f), args[0], node.f_recession and rebuild(node.f_recession)
        )
    return node.copy(args)


def with_arguments(node: Node, args: list[Node]) -> Node:
    """A copy of a node on other arguments, or the node itself if they are its own."""
    same = all(new is old for new, old in zip(args, node.args, strict=True))
    return node if same else _copy(node, args, lambda part: part)


def substituter(stand_ins: Mapping[int, Any]) -> Callable[[Node], Node]:
    """A rebuilder that replaces the nodes whose `id()` is a key, by expressions or numbers."""

    def change(original: Node, copy: Node) -> Node:
        new = stand_ins.get(id(original), copy)
        return cp.Constant(new) if isinstance(new, np.ndarray | float) else new

    return rebuilder(change)


def rebuilt_problem(problem: cp.Problem, rebuild: Callable[[Node], Node]) -> cp.Problem:
    """The problem with `rebuild` applied to each part. Constraints keep their order and ids."""
    return cp.Problem(rebuild(problem.objective), [rebuild(part) for part in problem.constraints])


def evaluate(node: Node, values: Mapping[int, Any]) -> Any:
    """An expression's value, given those of its Variables and Parameters by `id()`."""
    known = dict(values)

    def value(part: Node) -> Any:
        if id(part) not in known:
            args = [value(arg) for arg in part.args]
            if isinstance(part, SuppFuncAtom):
                known[id(part)] = SuppFuncAtom(cp.Constant(args[0]), part._parent).value
            else:
                leaf = not part.args or 0 in part.shape
                known[id(part)] = part.value if leaf else part.numeric(args)
        return known[id(part)]

    with np.errstate(all="ignore"):
        return value(node)


def brief(node: Node, limit: int = 100) -> str:
    """A term as text, for a message."""
    text = " ".join(str(node).replace("Approx", "").split())
    return text if len(text) < limit else text[: limit - 3] + "..."
