"""Sparse LU with product-form updates, solving four right-hand sides in one pass.

The solves are bound by memory, so four interleaved right-hand sides cost little more than one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common import Array, Indices, Stalled
from ..compiling import kernel

WIDTH = 4
_UPDATES_PER_FACTORISATION = 80


class Compressed(NamedTuple):
    """A matrix by rows or by columns. Unsigned indices spare numba its check for negative ones."""

    starts: Any
    indices: Any
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Compressed":
        return cls(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data)


@kernel
def _substitute(rows: Compressed, diagonal: Array, X: Array, upward: bool) -> None:
    """Solve with a triangular matrix, given as its diagonal and the rest by rows."""
    for step in range(len(X)):
        i = len(X) - 1 - step if upward else step
        a, b, c, d = X[i, 0], X[i, 1], X[i, 2], X[i, 3]
        for q in range(rows.starts[i], rows.starts[i + 1]):
            j, value = rows.indices[q], rows.values[q]
            a, b = a - value * X[j, 0], b - value * X[j, 1]
            c, d = c - value * X[j, 2], d - value * X[j, 3]
        X[i, 0], X[i, 1] = a / diagonal[i], b / diagonal[i]
        X[i, 2], X[i, 3] = c / diagonal[i], d / diagonal[i]


@kernel
def _apply_updates(positions: Indices, etas: Array, X: Array) -> None:
    """X has one right-hand side to a row."""
    for u in range(len(positions)):
        eta = etas[u]
        for r in range(len(X)):
            x, step = X[r], X[r, positions[u]] / eta[positions[u]]
            if step != 0:
                for i in range(len(x)):
                    x[i] -= step * eta[i]
                x[positions[u]] = step


@kernel
def subtract_product(columns: Compressed, members: Indices, X: Array, out: Array) -> None:
    """Subtract B x from out[:, :3] for three rows x of X, and add |B| |x| for the first two to
    out[:, 3:]. B is the matrix of the `members` among the columns."""
    for position in range(len(members)):
        a, b, c = X[0, position], X[1, position], X[2, position]
        for q in range(columns.starts[members[position]], columns.starts[members[position] + 1]):
            i, value = columns.indices[q], columns.values[q]
            out[i, 0] -= value * a
            out[i, 1] -= value * b
            out[i, 2] -= value * c
            out[i, 3] += abs(value * a)
            out[i, 4] += abs(value * b)


class UpdatedLU:
    def __init__(self, matrix: sparse.csc_array) -> None:
        try:
            lu = splu(matrix, diag_pivot_thresh=1.0)
        except RuntimeError as error:
            raise Stalled("the basis is singular in double precision") from error
        L, U = lu.L, lu.U
        self._diagonals = np.ones(matrix.shape[0]), U.diagonal()
        self._triangles = _off_diagonal(L), _off_diagonal(U)
        self._row_order, self._column_order = np.argsort(lu.perm_r), lu.perm_c.copy()
        self._etas = np.empty((_UPDATES_PER_FACTORISATION, matrix.shape[0]))
        self._positions = np.empty(_UPDATES_PER_FACTORISATION, np.int64)
        self.updates = 0

    @property
    def is_full(self) -> bool:
        return self.updates == _UPDATES_PER_FACTORISATION

    def replace_column(self, position: int, coordinates: Array) -> None:
        self._etas[self.updates], self._positions[self.updates] = coordinates, position
        self.updates += 1

    def solve(self, rhs: Array) -> Array:
        """From up to four right-hand sides as columns, to their solutions as rows."""
        count, X = rhs.shape[1], np.zeros((len(rhs), WIDTH))
        X[:, :count] = rhs[self._row_order]
        for upward in (False, True):
            _substitute(self._triangles[upward], self._diagonals[upward], X, upward)
        solutions = np.ascontiguousarray(X[self._column_order, :count].T)
        _apply_updates(self._positions[: self.updates], self._etas, solutions)
        return solutions


def _off_diagonal(triangle: sparse.csc_array) -> Compressed:
    columns = np.repeat(np.arange(triangle.shape[1]), np.diff(triangle.indptr))
    triangle.data[triangle.indices == columns] = 0.0
    triangle.eliminate_zeros()
    return Compressed.of(triangle.tocsr())
