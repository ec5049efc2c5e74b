"""Store a symmetric matrix as a vector, as semidefinite cones do (the "svec" form).

The vector is the upper triangle, column by column, with the off-diagonal entries times sqrt(2), so
that inner products of vectors equal those of the matrices.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, Indices


class Packing(NamedTuple):
    """The layout for matrices of one order.

    Entry k of the vector is  factors[k] * S[rows[k], columns[k]],  and S[i, j] is at places[i, j].
    """

    rows: Indices
    columns: Indices
    factors: Array
    places: Indices

    def unpack(self, packed: Array) -> Array:
        """Return the matrix that this vector stores."""
        return (packed / self.factors)[self.places]

    def pack(self, matrix: Array) -> Array:
        """Return the vector that stores this matrix."""
        return matrix[self.rows, self.columns] * self.factors

    def congruence(self, M: Array) -> Array:
        """Return the matrix that takes a packed S to the packed M S M'."""
        i = self.rows
        j = self.columns
        first = M.take(self.rows, 0)
        second = M.take(self.columns, 0)
        products = first.take(i, 1) * second.take(j, 1) + first.take(j, 1) * second.take(i, 1)
        return products * self.factors * (self.factors[:, None] / 2)


@lru_cache(maxsize=16)
def packing_of(order: int) -> Packing:
    """Return the layout for symmetric matrices of this order."""
    j, i = np.tril_indices(order)
    places = np.empty((order, order), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return Packing(i, j, np.where(i == j, 1.0, np.sqrt(2.0)), places)


def eigendecomposition(matrix: Array, with_vectors: bool = True) -> tuple[Array, Array]:
    """Return the eigenvalues, in rising order, and the eigenvectors of a symmetric matrix.

    It calls LAPACK directly, because on a small matrix `numpy.linalg.eigh` spends most of its time
    checking its argument.
    """
    values, vectors, failure = lapack.dsyevd(matrix, with_vectors)
    if failure:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return values, vectors
