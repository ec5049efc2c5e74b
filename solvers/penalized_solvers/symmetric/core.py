"""The dense system that is left when the sparse part has been factorised.

With K = L D L', each pivot stands for one direction, and the rows of G = inv(L) E' say what it does
to the border. Most directions are held stiff, as idle coefficients are, and their pivots are huge.
Only the others enter the dense system, which has an unknown for each of them or for each equation
of the border, whichever are fewer.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..common import Array, Indices
from ..compiling import kernel
from . import ldl

#: Entries of G below which leaving directions out saves nothing.
_SMALL = 10_000
#: An entry of L this large comes from a pivot that the sparse part alone leaves nearly zero.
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
        self.layout = _Layout(tail, slots, columns, equations)
        self.singles, self.dense = (tail + np.flatnonzero(m) for m in (is_single, ~is_single))
        self.alone = equations[is_single]
        self.G = np.empty((len(self.dense), len(border.rows)))

    def factorise(self, border: Border, error: float) -> None:
        pivots, G = self.factor.pivots, self.G
        lengths = _spread(self.factor, self.layout, border.block, border.factors, G)
        self.factors = border.factors[self.alone]
        self.shares = self.factors / pivots[self.singles]
        diagonal = self.delta.copy()
        diagonal[self.alone] += self.factors * self.shares
        self.inverses, kept = 1 / pivots[self.dense], np.arange(len(G))
        if G.size > _SMALL:
            kept = _soft(lengths * np.abs(self.inverses), diagonal, error)
        self._rest: _ByDirections | _ByEquations
        if len(kept) <= G.shape[1]:
            self._rest = _ByDirections(self.factor, self.dense[kept], G[kept], diagonal)
            self.inverses[kept] = 0.0
        else:
            self._rest = _ByEquations(G, kept, self.inverses[kept], diagonal)

    def solve(self, work: Array) -> None:
        """Put the border's multipliers at the end of `work`, and take them from the rest."""
        size, dense = len(self.factor.pivots), work[self.dense]
        rhs = (dense * self.inverses) @ self.G - work[size:]
        rhs[self.alone] += self.shares * work[self.singles]
        work[size:], moves = multipliers, _ = self._rest.solve(rhs, work)
        work[self.dense] = dense - self.G @ multipliers
        work[self.singles] -= self.factors * multipliers[self.alone]
        work[self._rest.nodes] = moves * self.factor.pivots[self._rest.nodes]


class _ByEquations:
    """diagonal + G' inv(D) G."""

    nodes = np.empty(0, np.int64)

    def __init__(self, G: Array, kept: Indices, weights: Array, diagonal: Array) -> None:
        upper = np.zeros((len(diagonal),) * 2, order="F")
        for sign in (1.0, -1.0):
            if (side := sign * weights > 0).any():
                part = G[kept[side]]
                part *= np.sqrt(sign * weights[side])[:, None]
                upper = blas.dsyrk(sign, part.T, 1.0, upper, overwrite_c=True)
        self.factors = _Dense(upper, diagonal)

    def solve(self, rhs: Array, work: Array) -> tuple[Array, Array]:
        return self.factors.solve(rhs), rhs[:0]


class _ByDirections:
    """D + G inv(diagonal) G'. It also gives the moves, which as differences would cancel.

    A constraint on free directions makes a steep row of L, and a row of G whose square would drown
    the others in rounding. So such rows are multiplied back in.
    """

    def __init__(self, factor: ldl.Factor, nodes: Indices, G: Array, diagonal: Array) -> None:
        self.nodes, self.G, self.roots, pivots = nodes, G, diagonal**-0.5, factor.pivots[nodes]
        self.steep, self.L = steep, L = _steep_rows(factor, nodes)
        if len(steep):
            G[steep] += L @ G
        G *= self.roots
        upper = blas.dsyrk(1.0, G.T, trans=1) if len(G) else np.zeros((0, 0))
        if len(steep):
            change = np.zeros(upper.shape)
            change[steep] = L * pivots
            change += change.T
            change[np.ix_(steep, steep)] += (L * pivots) @ L.T
            upper += np.triu(change)
        self.factors = _Dense(upper, pivots)

    def solve(self, rhs: Array, work: Array) -> tuple[Array, Array]:
        own, rhs = work[self.nodes], rhs * self.roots
        if len(self.steep):
            own[self.steep] += self.L @ own
        moves = self.factors.solve(own - self.G @ rhs)
        multipliers = (moves @ self.G + rhs) * self.roots
        return multipliers, moves + moves[self.steep] @ self.L if len(self.steep) else moves


class _Dense:
    """Factors of a symmetric matrix, given as an upper triangle and a further diagonal."""

    def __init__(self, upper: Array, diagonal: Array) -> None:
        self.size, self.swaps = len(upper), None
        upper.reshape(-1, order="A")[:: self.size + 1] += diagonal
        if self.size and (diagonal > 0).all():
            self.factors, failure = lapack.dpotrf(upper, clean=False)
            if not failure:
                return
        if self.size:
            self.factors, self.swaps, _ = lapack.dgetrf(upper + np.triu(upper, 1).T)

    def solve(self, rhs: Array) -> Array:
        if not self.size:
            return rhs
        if self.swaps is None:
            return lapack.dpotrs(self.factors, rhs)[0]
        return lapack.dgetrs(self.factors, self.swaps, rhs)[0]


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
    """Among these nodes: which rows of L are steep, and those rows without their diagonal."""
    numbers, slots = np.full(len(factor.pivots), -1), np.full(len(nodes), -1)
    for k in range(len(nodes)):
        numbers[nodes[k]] = k
    steep, count = np.empty(len(nodes), np.int64), 0
    for k in range(len(nodes)):
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0 and slots[i] < 0 and abs(factor.values[r]) > _STEEP:
                slots[i], steep[count], count = count, i, count + 1
    rows = np.zeros((count, len(nodes)))
    for k in range(len(nodes) if count else 0):
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0 and slots[i] >= 0:
                rows[slots[i], k] = factor.values[r]
    return steep[:count], rows


@kernel
def _spread(factor: ldl.Factor, layout: _Layout, block: Array, factors: Array, G: Array) -> Array:
    """Fill G, by forward substitution, and give the squared lengths of its rows."""
    tail, slots, columns, equations = layout
    lengths, n = np.zeros(len(G)), G.shape[1]
    for j in range(len(slots)):
        if slots[j] >= 0:
            row = G[slots[j]]
            for i in range(n):
                row[i] = block[columns[j], i] if columns[j] >= 0 else 0.0
            if equations[j] >= 0:
                row[equations[j]] = factors[equations[j]]
    for j in range(len(slots)):
        row = G[max(slots[j], 0)]
        for r in range(factor.starts[tail + j], factor.starts[tail + j + 1]):
            later, value = G[slots[factor.indices[r] - tail]], factor.values[r]
            if slots[j] < 0:
                later[equations[j]] -= value * factors[equations[j]]
            elif value != 0:
                for i in range(n):
                    later[i] -= value * row[i]
        if slots[j] >= 0:
            length = 0.0
            for i in range(n):
                length += row[i] * row[i]
            lengths[slots[j]] = length
    return lengths
