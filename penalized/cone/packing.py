"""A symmetric matrix as a vector: its upper triangle, with the off-diagonals times sqrt 2."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..arrays import Array, Indices


class Packing(NamedTuple):
    """Where each packed entry is in the matrix, its factor, and the packed place of each entry."""

    rows: Indices
    columns: Indices
    factors: Array
    places: Indices

    def square(self, packed: Array) -> Array:
        return (packed / self.factors)[self.places]

    def packed(self, square: Array) -> Array:
        return square[self.rows, self.columns] * self.factors

    def unpacking(self) -> sparse.csr_array:
        """`square` as a matrix, whose transpose packs."""
        places = self.places.ravel()
        return sparse.csr_array((1 / self.factors[places], places, np.arange(len(places) + 1)))

    def congruence(self, M: Array) -> Array:
        """The matrix that takes a packed S to the packed M S M'."""
        i, j, first, second = self.rows, self.columns, M.take(self.rows, 0), M.take(self.columns, 0)
        products = first.take(i, 1) * second.take(j, 1) + first.take(j, 1) * second.take(i, 1)
        return products * self.factors * (self.factors[:, None] / 2)


@lru_cache(maxsize=16)
def packing_of(order: int) -> Packing:
    j, i = np.tril_indices(order)
    places = np.empty((order, order), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return Packing(i, j, np.where(i == j, 1.0, np.sqrt(2.0)), places)


def decomposed(matrix: Array, with_vectors: bool = True) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, whose checks take longer than a small matrix does."""
    values, vectors, failure = lapack.dsyevd(matrix, with_vectors)
    if failure:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
