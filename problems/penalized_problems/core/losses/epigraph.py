"""A cvxpy atom for a loss whose conic form needs auxiliary Variables, as Cox's does.

In an expression the loss is one atom, which a numpy function evaluates. Just before the problem
goes to a solver, `with_epigraphs` replaces the atom by its epigraph form in cvxpy's own atoms.

Grant and Boyd (2008), Graph implementations for nonsmooth convex programs.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
from cvxpy.atoms.atom import Atom

from .. import trees
from ..arrays import Array
from ..trees import Node

#: Returns a function's epigraph form: an expression, and the constraints on its new Variables.
Epigraph = Callable[[cp.Expression], tuple[cp.Expression, list[cp.Constraint]]]


class EpigraphAtom(Atom):
    """The convex atom `function(eta)`, whose epigraph form is `epigraph(eta)`.

    Its methods are those that cvxpy requires of every atom.
    """

    def __init__(
        self, eta: cp.Expression, function: Callable[[Array], Array], epigraph: Epigraph
    ) -> None:
        self.function, self.epigraph = function, epigraph
        super().__init__(eta)

    def get_data(self) -> list[object]:
        return [self.function, self.epigraph]

    def name(self) -> str:
        return f"loss({self.args[0].name()})"

    def numeric(self, values: list[Array]) -> Array:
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


def with_epigraphs(roots: Sequence[Node]) -> list[Node]:
    """Replace each `EpigraphAtom` in an objective and its constraints by its epigraph form.

    Returns the rebuilt roots in their order, followed by the constraints that were added.
    """
    added: list[cp.Constraint] = []

    def change(original: Node, copy: Node) -> Node:
        if not isinstance(copy, EpigraphAtom):
            return copy
        expression, constraints = copy.epigraph(copy.args[0])
        added.extend(constraints)
        return expression

    rebuilt = list(map(trees.rebuilder(change), roots))
    return rebuilt + added
