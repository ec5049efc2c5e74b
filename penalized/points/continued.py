"""A declaration compiled without X, for our own solver to follow from one lam to the next."""

import numpy as np

from penalized_problems.core import Convex

from ..arrays import Array
from ..conic import Block, Canonical, Conic
from ..data import Data
from ..declarations import Declared
from ..declarations.conditioning import with_power_cones
from ..declarations.detaching import detached, squares_of
from ..interior import Continuation
from .compiled import Program, require_declarable


class Continued(Program):
    def __init__(self, method: Convex, data: Data, made: Declared, bound_form: bool) -> None:
        super().__init__(method, data, made, bound_form)
        if (apart := detached(made, method, data)) is None:
            require_declarable(method, data)
        problem, link = (made.problem, None) if apart is None else apart[:2]
        problem, self.has_new_cones = with_power_cones(problem)
        self.canonical = Canonical(
            problem, made.parameter, made.unknowns, made.parameter.value, link
        )
        self.run, self._holds_no_data = Continuation(), apart is not None and apart.X is None
        self._block: Block | None = None
        self._targets: Array | float = 0.0
        if apart is not None:
            self._rows = self.canonical.rows[apart.link.id]
            self._attach(*(squares_of(data) if apart.X is None else (apart.X, 0.0)))

    def serves(self, data: Data, value: float) -> bool:
        """Whether it does for these data too, which may be a reweighting of its own."""
        same = data is self.data or (self._holds_no_data and data.X.shape == self.data.X.shape)
        return same and self.suits(value)

    def at(self, data: Data, value: float) -> Conic:
        if data is not self.data:
            self.data = data
            self._attach(*squares_of(data))
        conic = self.canonical.at(value if self.bound_form else self.method.parameter(value))
        return conic.with_vectors(conic.c, conic.b + self._targets, self._block)

    def _attach(self, X: Array, y: Array | float) -> None:
        canonical, rows, p = self.canonical, self._rows, X.shape[1]
        transposed = np.multiply(X.T, canonical.row_scales[rows], order="C")
        transposed *= canonical.units[:p, None]
        self._block = Block(rows, canonical.positions[:p], transposed)
        self._targets = np.bincount(rows, y * canonical.row_scales[rows], canonical.shape[0])
