"""The dense system that is left when the sparse part has been factorised.

With K = L D L', each pivot stands for one direction, and the rows of G = inv(L) E' say what it does
to the border. Most directions are held stiff, as idle coefficients are, and their pivots are huge.
Only the others enter the dense system, which has an unknown for each of them or for each equation
of the border, whichever are fewer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from . import ldl
from .dense import Dense, add, factorised, inner, substitute
from .spread import SINGLE, Border, Layout, Spread, fill, laid_out, rows_of

#: Entries of G below which leaving directions out saves nothing.
_SMALL = 10_000
#: Entries of G that are copied at a time.
_CHUNK = 100_000
#: L magnifies a row of G this much after a pivot that the sparse part alone leaves nearly zero.
_STEEP = 100.0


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
        self.factor, self.delta = factor, -floors[border.rows]
        self.layout = laid_out(factor, place, tail, border)
        self.nodes = tail + np.flatnonzero(self.layout.slots != SINGLE)
        self._fed = np.empty(((self.layout.slots >= 0).sum(), len(border.rows)))
        self.leaves_out = False
        self._ones = np.ones(len(border.rows))

    def factorise(self, border: Border, error: float) -> None:
        inverses, diagonal = 1 / self.factor.pivots[self.layout.tail :], self.delta.copy()
        self._spread = Spread(self._fed, border.block, border.factors, inverses)
        terms, nodes = np.empty(len(self.nodes)), self.nodes
        fill(self.factor, self.layout, self._spread, diagonal, terms)
        if len(nodes) * len(diagonal) > _SMALL:
            nodes = nodes[_soft(terms, diagonal, error)]
        self.leaves_out = error > 0 and len(nodes) < len(self.nodes)
        if len(nodes) <= len(diagonal):
            self._by_directions(nodes, diagonal)
        else:
            self._by_equations(nodes, diagonal)

    def _by_equations(self, nodes: Indices, diagonal: Array) -> None:
        """diagonal + G' inv(D) G."""
        upper, weights = np.zeros((len(diagonal),) * 2, order="F"), 1 / self.factor.pivots[nodes]
        step = max(_CHUNK // len(diagonal), len(diagonal))
        for sign in (1.0, -1.0):
            side = np.flatnonzero(sign * weights > 0)
            for start in range(0, len(side), step):
                part = side[start : start + step]
                G = rows_of(self.layout, self._spread, nodes[part], np.sqrt(sign * weights[part]))
                upper = blas.dsyrk(sign, G.T, 1.0, upper, overwrite_c=True)
        self._directions, self._dense = _NO_DIRECTIONS, factorised(upper, diagonal)

    def _by_directions(self, nodes: Indices, diagonal: Array) -> None:
        """D + G inv(diagonal) G'. It also gives the moves, which as differences would cancel."""
        G = rows_of(self.layout, self._spread, nodes, self._ones)
        (steep, L), pivots = _steep_rows(self.factor, nodes), self.factor.pivots[nodes]
        if len(steep):
            G[steep] += L @ G
        _scale(G, diagonal, nodes, self._spread.inverses, self.layout.tail)
        upper = blas.dsyrk(1.0, G.T, trans=1) if len(G) else np.zeros((0, 0))
        if len(steep):
            _add_steep_terms(upper.T, steep, weighted := L * pivots, weighted @ L.T)
        self._directions = _Directions(nodes, G, diagonal, steep, L)
        self._dense = factorised(upper, pivots)

    def solve(self, work: Array) -> None:
        """Put the border's multipliers at the end of `work`, and take them from the rest."""
        _solve(self.layout, self._spread, self._directions, self._dense, self.factor.pivots, work)


@kernel
def _solve(
    layout: Layout, spread: Spread, soft: _Directions, dense: Dense, pivots: Array, work: Array
) -> None:
    (tail, slots, columns, equations), (fed, block, factors, inverses) = layout, spread
    border, moves = work[len(pivots) :], np.empty(len(soft.nodes))
    for i in range(len(border)):
        border[i] = -border[i]
    for j in range(len(slots)):
        share = work[tail + j] * inverses[j]
        if slots[j] == SINGLE:
            border[equations[j]] += share * factors[equations[j]]
        else:
            add(border, share, fed[slots[j]] if slots[j] >= 0 else block[columns[j]])
    if len(soft.roots):
        _solve_for_moves(soft, dense, work, moves, border)
    else:
        substitute(dense, border)
    for j in range(len(slots)):
        if slots[j] == SINGLE:
            work[tail + j] -= factors[equations[j]] * border[equations[j]]
        elif inverses[j] != 0:
            work[tail + j] -= inner(border, fed[slots[j]] if slots[j] >= 0 else block[columns[j]])
    for k in range(len(moves)):
        work[soft.nodes[k]] = moves[k] * pivots[soft.nodes[k]]


@allocation_free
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


@allocation_free
def _scale(G: Array, diagonal: Array, nodes: Indices, inverses: Array, tail: int) -> None:
    """`diagonal` becomes its inverse root, by which G is multiplied. The nodes lose `inverses`."""
    for i in range(len(diagonal)):
        diagonal[i] = 1 / np.sqrt(diagonal[i])
    for k in range(len(nodes)):
        inverses[nodes[k] - tail] = 0.0
        for i in range(len(diagonal)):
            G[k, i] *= diagonal[i]


@allocation_free
def _add_steep_terms(lower: Array, steep: Indices, weighted: Array, products: Array) -> None:
    """What the steep rows add to D in  (I + L) D (I + L)',  given L D and L D L'."""
    for k in range(len(steep)):
        add(lower[steep[k], : steep[k]], 1.0, weighted[k])
        for other in range(k + 1):
            lower[steep[k], steep[other]] += products[k, other]
