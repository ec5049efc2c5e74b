"""A smooth, separable convex term in the objective of a cone program, such as a GLM's likelihood.

The program is canonicalised with u^2 / 2 where the term belongs. The solver then uses the term's
own first and second derivatives at each step, so it needs neither exponential cones nor IRLS.
"""

import copy
from typing import Protocol

import numpy as np

from ...arrays import Array, Indices
from ...cone import ConeProgram


class Separable(Protocol):
    """A sum of convex functions, each of one entry of u."""

    def derivatives(self, u: Array) -> tuple[Array, Array]:
        """Return the first and the second derivative in each entry."""

    def trusted_length(self, du: Array) -> float:
        """Return the length, at most 1, for which the step du can be trusted."""


class Smooth:
    """A `function` that replaces the term u^2 / 2 of a program, where u is scales * x[columns]."""

    def __init__(
        self, program: ConeProgram, columns: Indices, scales: Array, function: Separable
    ) -> None:
        self.program = program
        self.columns = columns
        self.scales = scales
        self.function = function
        self._diagonal = program.P.diagonal()[columns]

    def in_program(self, program: ConeProgram) -> "Smooth":
        """Return the same term in another program of the same declaration."""
        if program.P is not self.program.P:
            return Smooth(program, self.columns, self.scales, self.function)
        other = copy.copy(self)
        other.program = program
        return other

    def corrections(self, x: Array) -> tuple[Array, Array]:
        """Return what must be added to the program's gradient and Hessian diagonal at `columns`.

        `x` holds only the entries at those columns.
        """
        gradient, curvatures = self.function.derivatives(self.scales * x)
        return self._diagonal * (gradient / self.scales - x), self._diagonal * (curvatures - 1)

    def tangent(self, x: Array) -> ConeProgram:
        """Return the program with the true gradient at x, so that x solves both or neither."""
        gradient = np.zeros(len(x))
        gradient[self.columns], _ = self.corrections(x[self.columns])
        program = self.program
        return program.with_vectors(program.c + gradient, program.b, program.dense_block)
