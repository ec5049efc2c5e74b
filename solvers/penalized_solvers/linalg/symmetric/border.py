"""The border E of a bordered system, and  G = inv(L) E',  where K = L D L' is the sparse part.

The Schur complement is  delta + G' inv(D) G.  Only the rows of G from the "tail" on are nonzero,
since the ordering puts all unknowns that touch E last. Most of these equal the rows of E', and are
not stored again.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from ..blas import axpy, dot
from . import ldl


class Border(NamedTuple):
    """The dense equations of a system, such as  X b - eta = 0.

    Equation rows[i] has the coefficients block[:, i] for the unknowns `columns`, and the
    coefficient factors[i] for one further unknown, partners[i].
    """

    rows: Indices
    columns: Indices
    block: Array
    partners: Indices
    factors: Array


class BorderLayout(NamedTuple):
    """Where to find the rows of G. Each array has an entry for each pivot from `tail` on.

    `slots` gives the row's index in `BorderRows.stored`, or says why it is not stored. `columns`
    gives the pivot's column of the block, and `equations` the equation whose partner it is, or else
    -1.
    """

    tail: int
    slots: Indices
    columns: Indices
    equations: Indices


#: Values of `slots` for rows of G that L leaves as they are in E': a row whose only entry is a
#: partner's factor, and a row that is a column of the block.
SINGLE_ENTRY, _BLOCK_COLUMN = -1, -2


class BorderRows(NamedTuple):
    """The three arrays that hold the rows of G, and 1 / D for each pivot from the tail on."""

    stored: Array
    block: Array
    factors: Array
    inverses: Array


def lay_out(factor: ldl.LDLFactor, place: Indices, tail: int, border: Border) -> BorderLayout:
    """Decide which rows of G must be stored. `place` gives each unknown's pivot."""
    size = len(factor.pivots)
    columns, equations = np.full((2, size - tail), -1)
    columns[place[border.columns] - tail] = np.arange(len(border.columns))
    equations[place[border.partners] - tail] = np.arange(len(border.rows))
    is_modified = np.zeros(size, bool)
    is_modified[factor.indices[factor.starts[tail] :]] = True
    slots = np.where(equations >= 0, SINGLE_ENTRY, _BLOCK_COLUMN)
    is_stored = is_modified[tail:] | (np.maximum(equations, columns) < 0)
    slots[is_stored] = np.arange(is_stored.sum())
    return BorderLayout(tail, slots, columns, equations)


@kernel
def rows_of(layout: BorderLayout, border_rows: BorderRows, nodes: Indices, factors: Array) -> Array:
    """Return the rows of G for these pivots, each multiplied by its entry of `factors`."""
    tail, slots, columns, _ = layout
    stored, block, _, _ = border_rows
    G = np.empty((len(nodes), block.shape[1]))
    for k in range(len(nodes)):
        j = nodes[k] - tail
        row = stored[slots[j]] if slots[j] >= 0 else block[columns[j]]
        for i in range(len(row)):
            G[k, i] = factors[k] * row[i]
    return G


@allocation_free
def compute_rows(
    factor: ldl.LDLFactor,
    layout: BorderLayout,
    border_rows: BorderRows,
    diagonal: Array,
    terms: Array,
) -> None:
    """Compute the stored rows of G by forward substitution.

    Row g of G adds  g g' / d  to the Schur complement. For a row with a single entry that goes
    straight to `diagonal`. For each other row, its size  g'g / |d|  is written to `terms`.
    """
    tail, slots, columns, equations = layout
    stored, block, factors, inverses = border_rows
    for j in range(len(slots)):
        if slots[j] >= 0:
            for i in range(stored.shape[1]):
                stored[slots[j], i] = block[columns[j], i] if columns[j] >= 0 else 0.0
            if equations[j] >= 0:
                stored[slots[j], equations[j]] = factors[equations[j]]
    count = 0
    for j in range(len(slots)):
        row = stored[slots[j]] if slots[j] >= 0 else block[max(columns[j], 0)]
        for r in range(factor.starts[tail + j], factor.starts[tail + j + 1]):
            later = stored[slots[factor.indices[r] - tail]]
            value = factor.values[r]
            if slots[j] == SINGLE_ENTRY:
                later[equations[j]] -= value * factors[equations[j]]
            else:
                axpy(later, -value, row)
        if slots[j] == SINGLE_ENTRY:
            diagonal[equations[j]] += factors[equations[j]] ** 2 * inverses[j]
        else:
            terms[count] = dot(row, row) * abs(inverses[j])
            count += 1
