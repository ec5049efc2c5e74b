"""A declaration compiled without X, for our own solver to follow from one lam to the next."""

from collections.abc import Iterator

import numpy as np

from penalized_problems.core import Convex

from ..arrays import Array
from ..conic import Block, Canonical, Conic, Optimum
from ..data import Data
from ..declarations import declared
from ..declarations.conditioning import with_power_cones
from ..declarations.detaching import detached, squares_of
from ..interior import Continuation
from .compiled import read_coefficients, require_declarable


class Continued:
    def __init__(self, method: Convex, data: Data, value: float, bound_form: bool = False) -> None:
        """`value` is a typical lam, or bound."""
        require_declarable(method, data, with_design=False)
        made = declared(method, data, value, bound_form)
        self._apart = apart = detached(made, method, data)
        if apart is None:
            require_declarable(method, data)
        problem, link = (made.problem, None) if apart is None else apart[:2]
        problem, self.has_new_cones = with_power_cones(problem)
        self.canonical = Canonical(
            problem, made.parameter, made.unknowns, made.parameter.value, link
        )
        self._suits, self._run, self.data = made.suits, Continuation(), data
        self._block: Block | None = None
        self._targets: Array | float = 0.0
        if apart is not None:
            self._attach(*(squares_of(data) if apart.X is None else (apart.X, 0.0)))

    def serves(self, data: Data, value: float) -> bool:
        """Whether it does for these data too, which may be a reweighting of its own."""
        is_free = self._apart is not None and self._apart.X is None
        same = data is self.data or (is_free and data.X.shape == self.data.X.shape)
        return same and self._suits(value)

    def at(self, data: Data, setting: float | Array) -> Conic:
        if data is not self.data:
            self.data = data
            self._attach(*squares_of(data))
        conic = self.canonical.at(setting)
        return conic.with_vectors(conic.c, conic.b + self._targets, self._block)

    def _attach(self, X: Array, y: Array | float) -> None:
        assert self._apart is not None
        canonical, p = self.canonical, X.shape[1]
        rows, columns = canonical.rows[self._apart.link.id], canonical.positions[:p]
        transposed = np.multiply(X.T, canonical.row_scales[rows], order="C")
        transposed *= canonical.units[:p, None]
        self._block = Block(rows, columns, transposed)
        self._targets = np.bincount(rows, y * canonical.row_scales[rows], canonical.shape[0])

    def candidates(self, conic: Conic, value: float) -> Iterator[tuple[str, Optimum]]:
        return self._run.candidates(conic, value)

    def accept(self, value: float, point: Optimum) -> None:
        self._run.accept(value, point)

    def read(self, point: Optimum) -> tuple[Array, float]:
        unknowns = point.x[self.canonical.positions]
        beta, level = read_coefficients(self.canonical, self.data, unknowns, is_exact=False)
        return beta, float(level)
