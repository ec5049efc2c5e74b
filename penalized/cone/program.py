"""A cone program in standard form, and its optimality conditions."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices
from .scaling import power_of_two, typical_size

#: Entries of a dense block that are worked on at a time.
_CHUNK = 50_000


def with_values(matrix: sparse.csc_array, values: Array) -> sparse.csc_array:
    """The matrix with other stored values, less any zeros. scipy would check the pattern anew."""
    other = copy.copy(matrix)
    other.data, other.indices, other.indptr = values, matrix.indices.copy(), matrix.indptr.copy()
    if not values.all():
        other.eliminate_zeros()
    return other


@dataclass(frozen=True)
class Cones:
    """The blocks of the slack vector, in this order."""

    zero: int
    nonneg: int
    soc: tuple[int, ...] = ()
    psd: tuple[int, ...] = ()
    exp: int = 0
    power: tuple[float, ...] = ()

    @property
    def polyhedral(self) -> bool:
        return self.polishable and not self.soc

    @property
    def polishable(self) -> bool:
        return not (self.psd or self.exp or self.power)

    @property
    def names(self) -> list[str]:
        """The kinds of curved cone that are present."""
        kinds = {"second-order": self.soc, "semidefinite": self.psd, "exponential": self.exp}
        return [name for name, present in {**kinds, "power": self.power}.items() if present]

    @cached_property
    def heads(self) -> Indices:
        """The first row of each second-order cone, counted from the first of them."""
        return np.cumsum((0, *self.soc))[:-1]

    @cached_property
    def blocks(self) -> Indices:
        """The cone of each row. Linear rows are cones of their own."""
        linear, triples = [1] * (self.zero + self.nonneg), [3] * (self.exp + len(self.power))
        sizes = [*linear, *self.soc, *(k * (k + 1) // 2 for k in self.psd), *triples]
        return np.repeat(np.arange(len(sizes)), sizes)


@dataclass(frozen=True)
class Block:
    """A dense part of A, in some of its equations."""

    rows: Indices
    columns: Indices
    transposed: Array

    def add_products(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        dual[self.columns] += self.transposed @ z[self.rows]
        primal[self.rows] += x[self.columns] @ self.transposed

    def add_sizes(self, x: Array, z: Array, dual: Array, primal: Array) -> None:
        """The same with the block's magnitudes, which are never held whole."""
        step = max(_CHUNK // len(self.rows), 1)
        for start in range(0, len(self.columns), step):
            part = slice(start, start + step)
            chunk = Block(self.rows, self.columns[part], np.abs(self.transposed[part]))
            chunk.add_products(x, z, dual, primal)


@dataclass(frozen=True)
class Conic:
    """Minimise x'Px / 2 + c'x subject to A x + s = b, with s in the cones.

    A `block` is to be added to A. Only `kkt_violation` and our own solver take one.
    """

    P: sparse.csc_array
    A: sparse.csc_array
    c: Array
    b: Array
    cones: Cones
    block: Block | None = None

    @cached_property
    def magnitudes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return abs(self.P), abs(self.A)

    @cached_property
    def transposes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Of A and of its magnitudes."""
        return self.A.T, self.magnitudes[1].T

    def with_vectors(self, c: Array, b: Array, block: Block | None = None) -> "Conic":
        """A program that shares the sparse matrices, and what is derived from them."""
        other = Conic(self.P, self.A, c, b, self.cones, block)
        vars(other).update(magnitudes=self.magnitudes, transposes=self.transposes)
        return other

    def with_hessian(self, P: sparse.csc_array, c: Array, b: Array) -> "Conic":
        """One that shares only A."""
        other, magnitudes = Conic(P, self.A, c, b, self.cones), with_values(P, np.abs(P.data))
        vars(other).update(magnitudes=(magnitudes, self.magnitudes[1]), transposes=self.transposes)
        return other

    def moved(self, dc: Array, db: Array) -> "Conic":
        return self.with_vectors(self.c + dc, self.b + db, self.block)

    @cached_property
    def units(self) -> tuple[float, float]:
        """The sizes to expect of slacks and of multipliers, which P ties together."""
        primal = typical_size(self.b) or typical_size(self.c) or 1.0
        if not self.P.nnz:
            return primal, typical_size(self.c) or 1.0
        # A Parameter may have shrunk P since it was scaled.
        tied = primal * float(power_of_two(np.abs(self.P.data).max()))
        return primal, min(primal, max(tied, typical_size(self.c)))


class Optimum(NamedTuple):
    """A solution, its multipliers and its slacks."""

    x: Array
    z: Array
    s: Array
