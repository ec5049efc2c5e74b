"""A sparse matrix that is an affine function of a problem's Parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Indices, Mask

#: The new number of a row or column that has been removed.
NO_ROW = -1


@dataclass(frozen=True)
class AffineMatrix:
    """A sum of terms. Term k puts  values[k] * theta[factors[k]]  at (rows[k], columns[k]).

    theta holds the Parameters' entries and then a 1, which multiplies the constant terms.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    factors: Indices
    values: Array

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        """The stored entry that each term adds to, and the `indices` and `indptr` of the matrix."""
        height, width = self.shape
        # Each place gets a key that sorts column by column, which is the order of CSC storage.
        keys, slots = np.unique(self.columns * height + self.rows, return_inverse=True)
        columns, rows = np.divmod(keys, max(height, 1))
        starts = np.searchsorted(columns, np.arange(width + 1))
        index = sparse.get_index_dtype(maxval=max(len(keys), *self.shape))
        return slots, rows.astype(index), starts.astype(index)

    @cached_property
    def _is_diagonal(self) -> bool:
        return bool((self.rows == self.columns).all())

    def at(self, theta: Array) -> sparse.csc_array:
        """Return the matrix at theta, with no stored zeros."""
        return self._matrix(self._entries(theta))

    def hessian_at(self, theta: Array) -> sparse.csc_array:
        """Return a matrix of the form F'F at theta, without entries that are only rounding error.

        Orthogonal columns of F leave such entries, which would hide a null space.
        """
        entries = self._entries(theta)
        _, rows, starts = self._pattern
        if not self._is_diagonal and np.isfinite(entries).all():
            columns = np.repeat(np.arange(self.shape[1]), np.diff(starts))
            norms = np.sqrt(np.bincount(rows, np.abs(entries) * (rows == columns), self.shape[0]))
            entries *= np.abs(entries) >= SUM_NOISE * norms[rows] * norms[columns]
        return self._matrix(entries)

    def _entries(self, theta: Array) -> Array:
        slots, rows, _ = self._pattern
        entries = np.bincount(slots, self.values * theta[self.factors], len(rows))
        return entries.astype(float, copy=False)

    def _matrix(self, entries: Array) -> sparse.csc_array:
        has_zeros = not entries.all()
        matrix = sparse.csc_array((entries, *self._pattern[1:]), self.shape, copy=has_zeros)
        if has_zeros:
            matrix.eliminate_zeros()
        return matrix

    def vector(self, theta: Array) -> Array:
        """Return a matrix of one column at theta, as a dense vector."""
        terms = self.values * theta[self.factors]
        return np.bincount(self.rows, terms, self.shape[0]).astype(float, copy=False)

    def depends_on(self, change: Array) -> bool:
        """Return whether any term depends on an entry of theta at which `change` is not zero."""
        return any(change[self._used_entries].tolist())

    @cached_property
    def _used_entries(self) -> Indices:
        """The entries of theta that some term depends on."""
        return np.flatnonzero(np.bincount(self.factors))

    def scaled(self, rows: Array, columns: Array) -> "AffineMatrix":
        """Return the matrix with its rows and columns multiplied by these scales."""
        values = self.values * rows[self.rows] * columns[self.columns]
        other = AffineMatrix(self.shape, self.rows, self.columns, self.factors, values)
        if "_pattern" in vars(self):
            vars(other)["_pattern"] = self._pattern
        return other

    def without(self, rows: Indices, columns: Indices) -> "AffineMatrix":
        """Return the matrix with zeros where these rows and columns meet."""
        kept = ~(np.isin(self.rows, rows) & np.isin(self.columns, columns))
        i, j = self.rows[kept], self.columns[kept]
        return AffineMatrix(self.shape, i, j, self.factors[kept], self.values[kept])

    def part(self, rows: Mask, columns: Mask) -> "AffineMatrix":
        """Return the submatrix of these rows and columns."""
        kept = rows[self.rows] & columns[self.columns]
        i = renumbering(rows)[self.rows[kept]]
        j = renumbering(columns)[self.columns[kept]]
        shape = int(rows.sum()), int(columns.sum())
        return AffineMatrix(shape, i, j, self.factors[kept], self.values[kept])


def renumbering(kept: Mask) -> Indices:
    """Return the number that each item has among those that are kept, or NO_ROW."""
    return np.where(kept, np.cumsum(kept) - 1, NO_ROW)
