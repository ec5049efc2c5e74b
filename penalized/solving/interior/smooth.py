"""A smooth convex function of each of some unknowns, in place of its square in the objective."""

from typing import Protocol

import numpy as np

from ...arrays import Array, Indices
from ...cone import Conic


class Separable(Protocol):
    def derivatives(self, u: Array) -> tuple[Array, Array]:
        """The first and the second."""

    def room(self, du: Array) -> float:
        """The share of a step, at most 1, that can be trusted."""


class Smooth:
    """`function` takes the place of u^2 / 2 in P, for u = scales * x[columns]."""

    def __init__(self, conic: Conic, columns: Indices, scales: Array, function: Separable) -> None:
        self.conic, self.columns, self.scales, self.function = conic, columns, scales, function
        self._diagonal = conic.P.diagonal()[columns]

    def excess(self, x: Array) -> tuple[Array, Array]:
        """What it adds to the program's gradient and Hessian, given x at its columns."""
        slopes, bends = self.function.derivatives(self.scales * x)
        return self._diagonal * (slopes / self.scales - x), self._diagonal * (bends - 1)

    def tangent(self, x: Array) -> Conic:
        """The program that has the true gradient at x, so that x solves both or neither."""
        slopes = np.zeros(len(x))
        slopes[self.columns] = self.excess(x[self.columns])[0]
        return self.conic.moved(slopes, 0 * self.conic.b)
