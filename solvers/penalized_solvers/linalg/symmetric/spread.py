"""G = inv(L) E', whose rows say what each pivot of the sparse part does to the border E.

Most of its rows are those of E' unchanged, and are not stored again.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from . import ldl
from .dense import add, inner


class Border(NamedTuple):
    """Equation `rows[i]` has `block[:, i]` at `columns`, and `factors[i]` at `partners[i]`."""

    rows: Indices
    columns: Indices
    block: Array
    partners: Indices
    factors: Array


class Layout(NamedTuple):
    """For each pivot from `tail` on: where its row of G is; and the column of the block that it
    starts with, or the equation whose partner it is, or -1.
    """

    tail: int
    slots: Indices
    columns: Indices
    equations: Indices


#: The slots of rows that no other feeds: each is its partner's entry, or its column of the block.
SINGLE, _PLAIN = -1, -2


class Spread(NamedTuple):
    """The three sources of G, and the inverse of each pivot from the tail on."""

    fed: Array
    block: Array
    factors: Array
    inverses: Array


def laid_out(factor: ldl.Factor, place: Indices, tail: int, border: Border) -> Layout:
    """`place` has the pivot of each unknown."""
    size = len(factor.pivots)
    columns, equations = np.full((2, size - tail), -1)
    columns[place[border.columns] - tail] = np.arange(len(border.columns))
    equations[place[border.partners] - tail] = np.arange(len(border.rows))
    is_fed = np.zeros(size, bool)
    is_fed[factor.indices[factor.starts[tail] :]] = True
    slots = np.where(equations >= 0, SINGLE, _PLAIN)
    is_stored = is_fed[tail:] | (np.maximum(equations, columns) < 0)
    slots[is_stored] = np.arange(is_stored.sum())
    return Layout(tail, slots, columns, equations)


@kernel
def rows_of(layout: Layout, spread: Spread, nodes: Indices, factors: Array) -> Array:
    """Those of G for these nodes, each times its factor."""
    (tail, slots, columns, _), (fed, block, _, _) = layout, spread
    G = np.empty((len(nodes), block.shape[1]))
    for k in range(len(nodes)):
        j = nodes[k] - tail
        row = fed[slots[j]] if slots[j] >= 0 else block[columns[j]]
        for i in range(len(row)):
            G[k, i] = factors[k] * row[i]
    return G


@allocation_free
def fill(factor: ldl.Factor, layout: Layout, spread: Spread, diagonal: Array, terms: Array) -> None:
    """G by forward substitution. A row with one entry adds to the `diagonal` of G' inv(D) G, and
    the size of what each other row adds goes into `terms`.
    """
    (tail, slots, columns, equations), (fed, block, factors, inverses) = layout, spread
    for j in range(len(slots)):
        if slots[j] >= 0:
            for i in range(fed.shape[1]):
                fed[slots[j], i] = block[columns[j], i] if columns[j] >= 0 else 0.0
            if equations[j] >= 0:
                fed[slots[j], equations[j]] = factors[equations[j]]
    count = 0
    for j in range(len(slots)):
        row = fed[slots[j]] if slots[j] >= 0 else block[max(columns[j], 0)]
        for r in range(factor.starts[tail + j], factor.starts[tail + j + 1]):
            later, value = fed[slots[factor.indices[r] - tail]], factor.values[r]
            if slots[j] == SINGLE:
                later[equations[j]] -= value * factors[equations[j]]
            else:
                add(later, -value, row)
        if slots[j] == SINGLE:
            diagonal[equations[j]] += factors[equations[j]] ** 2 * inverses[j]
        else:
            terms[count], count = inner(row, row) * abs(inverses[j]), count + 1
