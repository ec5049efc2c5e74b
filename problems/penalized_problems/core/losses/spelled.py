"""A cvxpy atom for a loss whose conic form needs auxiliary Variables, as Cox's does.

In an expression the loss is one atom, which a numpy function evaluates. Just before the problem
goes to a solver, `spelled_out` replaces the atom by its epigraph form in cvxpy's own atoms.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from .. import trees
from ..arrays import Array
from ..trees import Node

#: Returns a function's epigraph form: an expression, and the constraints on its new Variables.
Spelling = Callable[[cp.Expression], tuple[cp.Expression, list[cp.Constraint]]]


class Spelled(Atom):
    """The convex atom `function(eta)`, whose epigraph form is `spelling(eta)`.

    Its methods are those that cvxpy requires of every atom.
    """

    def __init__(
        self, eta: cp.Expression, function: Callable[[Array], Any], spelling: Spelling
    ) -> None:
        self.function, self.spelling = function, spelling
        super().__init__(eta)

    def get_data(self) -> list[Any]:
        return [self.function, self.spelling]

    def name(self) -> str:
        return f"loss({self.args[0].name()})"

    def numeric(self, values: list[Array]) -> Any:
        return self.function(values[0])

    def shape_from_args(self) -> tuple[()]:
        return ()

    def sign_from_args(self) -> tuple[bool, bool]:
        return False, False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def _grad(self, values: list[Array]) -> list[None]:
        return [None]


def spelled_out(roots: Sequence[Node]) -> list[Node]:
    """Replace each `Spelled` atom in an objective and its constraints by its epigraph form.

    Returns the rebuilt roots in their order, followed by the constraints that were added.
    """
    added: list[cp.Constraint] = []

    def change(original: Node, copy: Node) -> Node:
        if not isinstance(copy, Spelled):
            return copy
        expression, constraints = copy.spelling(copy.args[0])
        added.extend(constraints)
        return expression

    rebuilt = list(map(trees.rebuilder(change), roots))
    return rebuilt + added
