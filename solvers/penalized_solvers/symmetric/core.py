"""The dense system that is left when the sparse part has been factorised.

With K = L D L', each pivot stands for one direction, and the rows of G = inv(L) E' say what it does
to the border. Most directions are held stiff, as idle coefficients are, and their pivots are huge.
Only the others enter the dense system, which has an unknown for each of them or for each equation
of the border, whichever are fewer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..common import Array, Indices
from ..compiling import borrowing, kernel
from . import ldl
from .dense import Dense, add, factorised, inner, substitute

#: Entries of G below which leaving directions out saves nothing.
_SMALL = 10_000
#: L magnifies a row of G this much after a pivot that the sparse part alone leaves nearly zero.
_STEEP = 100.0


class Border(NamedTuple):
    """Equation `rows[i]` has `block[:, i]` at `columns`, and `factors[i]` at `partners[i]`."""

    rows: Indices
    columns: Indices
    block: Array
    partners: Indices
    factors: Array


class _Layout(NamedTuple):
    """For each pivot from `tail` on: its row of G, or -1 if that has only the partner's entry; and
    the column of the block that it starts with, or the equation whose partner it is, or -1.
    """

    tail: int
    slots: Indices
    columns: Indices
    equations: Indices


class _Spread(NamedTuple):
    """G, the partners' entries, and the inverse of each pivot from the tail on."""

    G: Array
    factors: Array
    inverses: Array


class _Directions(NamedTuple):
    """The pivots that are unknowns of the dense system, and their rows of G times `roots`.

    A constraint on free directions makes a steep row of L, and a row of G whose square would drown
    the others in rounding. So the `steep` ones have their rows of L multiplied back in.
    """

    nodes: Indices
    G: Array
    roots: Array
    steep: Indices
    L: Array


_NONE = np.empty(0, np.int64)
_NO_DIRECTIONS = _Directions(_NONE, np.empty((0, 0)), np.empty(0), _NONE, np.empty((0, 0)))


class Core:
    def __init__(
        self, factor: ldl.Factor, place: Indices, tail: int, border: Border, floors: Array
    ) -> None:
        self.factor, size, self.delta = factor, len(factor.pivots), -floors[border.rows]
        columns, equations = np.full((2, size - tail), -1)
        columns[place[border.columns] - tail] = np.arange(len(border.columns))
        equations[place[border.partners] - tail] = np.arange(len(border.rows))
        is_fed = np.zeros(size, bool)
        is_fed[factor.indices[factor.starts[tail] :]] = True
        is_single = (equations >= 0) & ~is_fed[tail:]
        slots = np.where(is_single, -1, np.cumsum(~is_single) - 1)
        self.layout, self.nodes = (
            _Layout(tail, slots, columns, equations),
            tail + np.flatnonzero(~is_single),
        )
        self.G, self._all = (
            np.empty((len(self.nodes), len(border.rows))),
            np.arange(len(self.nodes)),
        )

    def factorise(self, border: Border, error: float) -> None:
        spread = self._spread = _Spread(self.G, border.factors, np.empty(len(self.layout.slots)))
        diagonal, terms = self.delta.copy(), np.empty(len(self.G))
        _fill(self.factor, self.layout, border.block, spread, diagonal, terms)
        kept = _soft(terms, diagonal, error) if self.G.size > _SMALL else self._all
        if len(kept) <= len(diagonal):
            self._by_directions(kept, diagonal)
        else:
            self._by_equations(kept, diagonal)

    def _by_equations(self, kept: Indices, diagonal: Array) -> None:
        """diagonal + G' inv(D) G."""
        rows, rising = _weighted_rows(self.G, kept, self.factor.pivots[self.nodes])
        upper = np.zeros((len(diagonal),) * 2, order="F")
        for sign, part in ((1.0, rows[:rising]), (-1.0, rows[rising:])):
            if len(part):
                upper = blas.dsyrk(sign, part.T, 1.0, upper, overwrite_c=True)
        self._directions, self._dense = _NO_DIRECTIONS, factorised(upper, diagonal)

    def _by_directions(self, kept: Indices, diagonal: Array) -> None:
        """D + G inv(diagonal) G'. It also gives the moves, which as differences would cancel."""
        nodes, inverses = self.nodes[kept], self._spread.inverses
        (steep, L), G = _steep_rows(self.factor, nodes), self.G.take(kept, 0)
        if len(steep):
            G[steep] += L @ G
        _scale(G, diagonal, nodes, inverses, self.layout.tail)
        upper = blas.dsyrk(1.0, G.T, trans=1) if len(G) else np.zeros((0, 0))
        pivots = self.factor.pivots[nodes]
        if len(steep):
            _add_steep_terms(upper.T, steep, weighted := L * pivots, weighted @ L.T)
        self._directions = _Directions(nodes, G, diagonal, steep, L)
        self._dense = factorised(upper, pivots)

    def solve(self, work: Array) -> None:
        """Put the border's multipliers at the end of `work`, and take them from the rest."""
        _solve(self.layout, self._spread, self._directions, self._dense, self.factor.pivots, work)


@kernel
def _solve(
    layout: _Layout, spread: _Spread, soft: _Directions, dense: Dense, pivots: Array, work: Array
) -> None:
    (tail, slots, _, equations), (G, factors, inverses) = layout, spread
    border, moves = work[len(pivots) :], np.empty(len(soft.nodes))
    for i in range(len(border)):
        border[i] = -border[i]
    for j in range(len(slots)):
        if slots[j] >= 0:
            add(border, work[tail + j] * inverses[j], G[slots[j]])
        else:
            border[equations[j]] += work[tail + j] * inverses[j] * factors[equations[j]]
    if len(soft.roots):
        _solve_for_moves(soft, dense, work, moves, border)
    else:
        substitute(dense, border)
    for j in range(len(slots)):
        if slots[j] < 0:
            work[tail + j] -= factors[equations[j]] * border[equations[j]]
        elif inverses[j] != 0:
            work[tail + j] -= inner(border, G[slots[j]])
    for k in range(len(moves)):
        work[soft.nodes[k]] = moves[k] * pivots[soft.nodes[k]]


@borrowing
def _solve_for_moves(
    soft: _Directions, dense: Dense, work: Array, moves: Array, border: Array
) -> None:
    """`border` goes from the right-hand side to the multipliers. `steep` rises, as L's rows do."""
    nodes, G, roots, steep, L = soft
    for k in range(len(moves)):
        moves[k] = work[nodes[k]]
    for k in range(len(steep) - 1, -1, -1):
        moves[steep[k]] += inner(moves, L[k])
    for i in range(len(border)):
        border[i] *= roots[i]
    for k in range(len(moves)):
        moves[k] -= inner(border, G[k])
    substitute(dense, moves)
    for k in range(len(moves)):
        add(border, moves[k], G[k])
    for i in range(len(border)):
        border[i] *= roots[i]
    for k in range(len(steep)):
        add(moves, moves[steep[k]], L[k])


def _soft(terms: Array, diagonal: Array, error: float) -> Indices:
    """The terms of rank one that matter beside the least eigenvalue of their sum with a diagonal.

    For directions in general position, that is about the size of the n-th largest of all.
    """
    n, least = len(diagonal), diagonal.min()
    rank = n + n // 8 + 1
    if len(terms) + n > rank:
        least = max(least, -np.partition(-np.append(terms, diagonal), rank)[rank])
    order = np.argsort(terms)
    return np.sort(order[np.searchsorted(np.cumsum(terms[order]), error * least) :])


@kernel
def _steep_rows(factor: ldl.Factor, nodes: Indices) -> tuple[Indices, Array]:
    """Among these nodes: which rows of L are steep, and those rows without their diagonal.

    A row inherits the steepness of those that feed it.
    """
    numbers, slots = np.full(len(factor.pivots), -1), np.full(len(nodes), -1)
    for k in range(len(nodes)):
        numbers[nodes[k]] = k
    gains, steep, count = np.ones(len(nodes)), np.empty(len(nodes), np.int64), 0
    for k in range(len(nodes)):
        if gains[k] > _STEEP:
            slots[k], steep[count], count = count, k, count + 1
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0:
                gains[i] = max(gains[i], gains[k] * abs(factor.values[r]))
    rows = np.zeros((count, len(nodes)))
    for k in range(len(nodes) if count else 0):
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0 and slots[i] >= 0:
                rows[slots[i], k] = factor.values[r]
    return steep[:count], rows


@kernel
def _weighted_rows(G: Array, kept: Indices, pivots: Array) -> tuple[Array, int]:
    """The kept rows over the roots of their pivots' sizes, and how many lead with positive ones."""
    rows, front, back = np.zeros((len(kept), G.shape[1])), 0, len(kept)
    for k in range(len(kept)):
        pivot = pivots[kept[k]]
        front, back = (front + 1, back) if pivot > 0 else (front, back - 1)
        add(rows[front - 1 if pivot > 0 else back], 1 / np.sqrt(abs(pivot)), G[kept[k]])
    return rows, front


@borrowing
def _scale(G: Array, diagonal: Array, nodes: Indices, inverses: Array, tail: int) -> None:
    """`diagonal` becomes its inverse root, by which G is multiplied. The nodes lose `inverses`."""
    for i in range(len(diagonal)):
        diagonal[i] = 1 / np.sqrt(diagonal[i])
    for k in range(len(nodes)):
        inverses[nodes[k] - tail] = 0.0
        for i in range(len(diagonal)):
            G[k, i] *= diagonal[i]


@borrowing
def _add_steep_terms(lower: Array, steep: Indices, weighted: Array, products: Array) -> None:
    """What the steep rows add to D in  (I + L) D (I + L)',  given L D and L D L'."""
    for k in range(len(steep)):
        add(lower[steep[k], : steep[k]], 1.0, weighted[k])
        for other in range(k + 1):
            lower[steep[k], steep[other]] += products[k, other]


@borrowing
def _fill(
    factor: ldl.Factor,
    layout: _Layout,
    block: Array,
    spread: _Spread,
    diagonal: Array,
    terms: Array,
) -> None:
    """G by forward substitution. A row with one entry adds to the `diagonal` of G' inv(D) G, and
    the size of what each other row adds goes into `terms`.
    """
    (tail, slots, columns, equations), (G, factors, inverses) = layout, spread
    for j in range(len(slots)):
        if slots[j] >= 0:
            row = G[slots[j]]
            for i in range(len(row)):
                row[i] = block[columns[j], i] if columns[j] >= 0 else 0.0
            if equations[j] >= 0:
                row[equations[j]] = factors[equations[j]]
    for j in range(len(slots)):
        row, inverses[j] = G[max(slots[j], 0)], 1 / factor.pivots[tail + j]
        for r in range(factor.starts[tail + j], factor.starts[tail + j + 1]):
            later, value = G[slots[factor.indices[r] - tail]], factor.values[r]
            if slots[j] < 0:
                later[equations[j]] -= value * factors[equations[j]]
            else:
                add(later, -value, row)
        if slots[j] < 0:
            diagonal[equations[j]] += factors[equations[j]] ** 2 * inverses[j]
        else:
            terms[slots[j]] = inner(row, row) * abs(inverses[j])
