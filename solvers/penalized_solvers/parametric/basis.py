"""A basis of the optimality system in double precision: sparse LU with product-form updates."""

import copy
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..common import Array, Indices, Stalled
from ..tolerances import DUST, EPS, NOISE_MARGIN, TIE
from .lu import WIDTH, Compressed, UpdatedLU, subtract_product
from .program import Program

#: A linear combination of the system's columns.
Combination = dict[int, float]
#: Floats or Decimals.
Numbers = NDArray[Any]


class Basis(Protocol):
    """What the pivoting needs from its linear algebra."""

    members: Indices

    def copy(self) -> "Basis": ...

    def number(self, value: float) -> Any:
        """A float in this basis's arithmetic."""

    def express(self, combinations: list[Combination]) -> tuple[Numbers, Numbers]:
        """Up to three combinations in terms of the basis, as rows, and the first two's noise."""

    def define(self, column: int, coordinates: Numbers) -> None:
        """Set an extra column to the combination of the basis with these coordinates."""

    def exchange(self, position: int, entering: int, coordinates: Numbers) -> None:
        """Put `entering`, whose coordinates these are, in the place of a member."""


class SparseBasis:
    """Solves are refined once, and come with a random estimate of their own error.

    The estimate is per entry, so deciding what is zero does not depend on any scaling.
    """

    def __init__(self, program: Program, members: Indices, random: np.random.Generator) -> None:
        self.members = members
        size, system = program.size, program.system
        # The extra columns are stored in full, so that `define` can overwrite them in place.
        self._matrix = sparse.csc_array(
            (
                np.concatenate([system.data, program.extra_columns().ravel()]),
                np.concatenate([system.indices, np.tile(np.arange(size), 4)]),
                np.append(system.indptr, system.nnz + size * np.arange(1, 5)),
            ),
            shape=(size, 2 * size + 4),
        )
        self._columns = Compressed.of(self._matrix)
        self._probes = random.standard_normal((size, WIDTH))
        self._factorise()

    def copy(self) -> "SparseBasis":
        return copy.deepcopy(self)

    def number(self, value: float) -> float:
        return value

    def express(self, combinations: list[Combination]) -> tuple[Array, Array]:
        rhs = self._assemble(combinations)
        X = self._lu.solve(rhs[:, :3])
        X += self._lu.solve(self._residuals(X, rhs)[:, :3])
        leftover = np.abs(self._residuals(X, rhs))
        residuals, terms = leftover[:, :2], leftover[:, 3:]
        if not (residuals.max(axis=0) <= TIE * terms.max(axis=0)).all() and self._lu.updates:
            self._factorise()
            return self.express(combinations)
        if not np.isfinite(X).all():
            raise Stalled("the basis is singular in double precision")
        samples = np.abs(self._lu.solve(self._probes * np.tile(EPS * terms + residuals, 2)))
        dust = DUST * np.abs(X[:2]).max(axis=1, keepdims=True)
        noise = NOISE_MARGIN * np.maximum(samples[:2], samples[2:]) + dust
        return X[: len(combinations)], noise[: len(combinations)]

    def define(self, column: int, coordinates: Array) -> None:
        self._matrix.data[self._span(column)] = self._matrix[:, self.members] @ coordinates

    def exchange(self, position: int, entering: int, coordinates: Array) -> None:
        self.members[position] = entering
        if self._lu.is_full:
            self._factorise()
        else:
            self._lu.replace_column(position, coordinates)

    def _span(self, column: int) -> slice:
        return slice(self._matrix.indptr[column], self._matrix.indptr[column + 1])

    def _assemble(self, combinations: list[Combination]) -> Array:
        """Three right-hand sides as columns, then the absolute terms of the first two."""
        rhs = np.zeros((len(self.members), 6))
        for r, combination in enumerate(combinations):
            for column, factor in combination.items():
                span = self._span(column)
                rows, values = self._matrix.indices[span], factor * self._matrix.data[span]
                rhs[rows, r] += values
                rhs[rows, r + 3] += np.abs(values)
        return rhs[:, :5]

    def _residuals(self, X: Array, rhs: Array) -> Array:
        out = rhs.copy()
        subtract_product(self._columns._replace(values=self._matrix.data), self.members, X, out)
        return out

    def _factorise(self) -> None:
        matrix = self._matrix[:, self.members]
        matrix.eliminate_zeros()
        self._lu = UpdatedLU(matrix)
