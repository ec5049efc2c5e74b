"""A loss that is one atom until it goes to a solver, and then needs Variables of its own."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from .. import trees
from ..arrays import Array
from ..trees import Node

Spelling = Callable[[cp.Expression], tuple[cp.Expression, list[cp.Constraint]]]


class Spelled(Atom):
    """A convex function of a vector, whose value is thus found without a cone program."""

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
    """An objective and constraints in cvxpy's own atoms."""
    added: list[cp.Constraint] = []

    def change(original: Node, copy: Node) -> Node:
        if not isinstance(copy, Spelled):
            return copy
        expression, constraints = copy.spelling(copy.args[0])
        added.extend(constraints)
        return expression

    rebuilt = list(map(trees.rebuilder(change), roots))
    return rebuilt + added
