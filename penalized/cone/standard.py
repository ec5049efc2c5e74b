"""A cone program whose data are affine functions of some weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask
from ..errors import InputError
from .program import Cones, with_values

#: Marks an entry of a constraint that has no row, since its bound is infinite.
NO_ROW = -1
NOT_FINITE = "the problem's constants contain NaN or inf"


@dataclass(frozen=True)
class Moving:
    """A sparse matrix in which each stored value is multiplied by one of some weights."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    weights: Indices
    values: Array

    @cached_property
    def _layout(self) -> tuple[Indices, sparse.csc_array]:
        """Where each value goes among the stored entries, and a matrix that has those."""
        height, width = self.shape
        keys, slots = np.unique(self.columns * height + self.rows, return_inverse=True)
        columns, rows = np.divmod(keys, max(height, 1))
        starts = np.searchsorted(columns, np.arange(width + 1))
        index = sparse.get_index_dtype(maxval=max(len(keys), *self.shape))
        entries = np.zeros(len(keys)), rows.astype(index), starts.astype(index)
        return slots, sparse.csc_array(entries, shape=self.shape)

    def at(self, weights: Array) -> sparse.csc_array:
        slots, pattern = self._layout
        values = np.bincount(slots, self.values * weights[self.weights], pattern.nnz)
        return with_values(pattern, values.astype(float, copy=False))

    def vector(self, weights: Array) -> Array:
        """The same for a single column."""
        terms = self.values * weights[self.weights]
        return np.bincount(self.rows, terms, self.shape[0]).astype(float)

    def moves_with(self, weights: Array) -> bool:
        return bool(weights[self.weights].any())

    def scaled(self, rows: Array, columns: Array) -> "Moving":
        values = self.values * rows[self.rows] * columns[self.columns]
        return Moving(self.shape, self.rows, self.columns, self.weights, values)

    def without(self, rows: Indices, columns: Indices) -> "Moving":
        """With zeros where these rows and columns meet."""
        kept = ~(np.isin(self.rows, rows) & np.isin(self.columns, columns))
        i, j = self.rows[kept], self.columns[kept]
        return Moving(self.shape, i, j, self.weights[kept], self.values[kept])

    def part(self, rows: Mask, columns: Mask) -> "Moving":
        kept = rows[self.rows] & columns[self.columns]
        i, j = _renumbering(rows)[self.rows[kept]], _renumbering(columns)[self.columns[kept]]
        shape = int(rows.sum()), int(columns.sum())
        return Moving(shape, i, j, self.weights[kept], self.values[kept])


@dataclass(frozen=True)
class Standard:
    """Minimise x'Px / 2 + c'x + offset subject to A x + s = b, with s in the cones.

    The weights of the data are the Parameters' entries in row-major order, and then 1.

    Attributes
    ----------
    constant : the number of the last weight, which is 1.
    positions : the column of each entry of the variables, in row-major order.
    rows : for each linear constraint's id, the row of each entry in its shape, or NO_ROW.
    attribute_rows : the linear rows that come from attributes such as `nonneg` and `bounds`.
    """

    P: Moving
    A: Moving
    c: Moving
    b: Moving
    offset: Moving
    constant: int
    cones: Cones
    positions: Indices
    rows: dict[int, Indices]
    attribute_rows: Indices


def without_infinite_bounds(form: Standard) -> Standard:
    """Without the inequalities whose bound is infinite, and what served only them."""
    if not all(np.isfinite(part.values).all() for part in (form.P, form.A, form.c)):
        raise InputError(NOT_FINITE)
    b, cones = form.b, form.cones
    infinite = ~np.isfinite(b.values)
    if not infinite.any():
        return form
    is_inequality = _inequalities(cones, b.shape[0])
    if np.isnan(b.values).any() or not is_inequality[b.rows[infinite]].all():
        raise InputError(NOT_FINITE)
    if (b.values[infinite] < 0).any():
        raise InputError("a constraint can never hold: its bound is infinite on the wrong side")
    rows = np.ones(b.shape[0], dtype=bool)
    rows[b.rows[infinite]] = False
    columns = _without_idle_auxiliaries(form, rows, is_inequality)
    renumbered, one = np.append(_renumbering(rows), NO_ROW), np.ones(1, dtype=bool)
    nonneg = int((rows & is_inequality).sum())
    return Standard(
        form.P.part(columns, columns),
        form.A.part(rows, columns),
        form.c.part(columns, one),
        b.part(rows, one),
        form.offset,
        form.constant,
        Cones(cones.zero, nonneg, cones.soc, cones.psd, cones.exp, cones.power),
        _renumbering(columns)[form.positions],
        {number: np.asarray(renumbered[own]) for number, own in form.rows.items()},
        renumbered[form.attribute_rows[rows[form.attribute_rows]]],
    )


def _inequalities(cones: Cones, m: int) -> Mask:
    return (np.arange(m) >= cones.zero) & (np.arange(m) < cones.zero + cones.nonneg)


def _without_idle_auxiliaries(form: Standard, rows: Mask, is_inequality: Mask) -> Mask:
    """The columns to keep. `rows` loses those that a costless auxiliary can always satisfy."""
    A, n = form.A, form.A.shape[1]
    columns, needed = np.ones(n, dtype=bool), np.zeros(n, dtype=bool)
    fixed = A.columns[~is_inequality[A.rows]]
    for used in (form.positions, form.c.rows, form.P.rows, fixed):
        needed[used] = True
    needed[A.columns[A.weights != form.constant]] = True
    while True:
        live = rows[A.rows]
        rising, falling = (np.bincount(A.columns, live & (s * A.values > 0), n) for s in (1, -1))
        idle = columns & ~needed & ((rising == 0) | (falling == 0))
        if not idle.any():
            return columns
        columns &= ~idle
        rows[A.rows[idle[A.columns]]] = False


def _renumbering(kept: Mask) -> Indices:
    return np.where(kept, np.cumsum(kept) - 1, NO_ROW)
