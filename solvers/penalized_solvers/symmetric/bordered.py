"""Solve  [[K, E'], [E, -delta]] w = r,  where K is sparse and E is a dense block and a diagonal.

With K = L D L', each pivot stands for one direction, and the rows of G = inv(L) E' say what it does
to the border. Most directions are held stiff, as idle coefficients are, and their pivots are huge.
Only the others enter the dense system, which is the smaller of  G' inv(D) G  and its dual.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..common import Array, Indices
from ..compiling import kernel
from . import ldl
from .ordering import staged_order

#: The directions that are left out of the dense system add at most this share to any part of it.
_LEFT_OUT = 0.5


class Border(NamedTuple):
    """Equation `rows[i]` has `block[:, i]` at `columns`, and `factors[i]` at `partners[i]`."""

    rows: Indices
    columns: Indices
    block: Array
    partners: Indices
    factors: Array


class Bordered:
    """A matrix of fixed pattern, whose values are given for the places (i, j) of one triangle.

    Parameters
    ----------
    floors : for each unknown, the signed least size of its pivot. The border's are -delta.
    first : the unknowns to eliminate first.
    """

    def __init__(
        self, i: Indices, j: Indices, floors: Array, first: np.ndarray, border: Border | None
    ) -> None:
        size = len(floors)
        inside, last = np.ones(size, bool), np.zeros(size, bool)
        if border is not None:
            inside[border.rows], last[border.columns], last[border.partners] = False, True, True
        nodes, numbers = np.flatnonzero(inside), np.cumsum(inside) - 1
        ends = np.append(numbers[i], numbers[j]), np.append(numbers[j], numbers[i])
        graph = sparse.csr_array((np.ones(2 * len(i)), ends), shape=(len(nodes), len(nodes)))
        order, tail = staged_order(graph, first[nodes], last[nodes])
        self._order = np.append(nodes[order], nodes[:0] if border is None else border.rows)
        place = np.argsort(self._order)
        keys = np.maximum(place[i], place[j]) * size + np.minimum(place[i], place[j])
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._lower = ldl.Pattern(np.searchsorted(keys // size, np.arange(len(nodes) + 1)), keys % size)
        self._factor, self._rows, self._places = ldl.analysed(self._lower)
        self._floors = floors[self._order[: len(nodes)]]
        self._core = border and _Core(self._factor, self._rows, place, tail, border, floors)

    def factorise(self, values: Array, border: Border | None) -> None:
        """Values at one place add up. Only the border's numbers may have changed."""
        entries = np.bincount(self._slots, values, len(self._lower.indices))
        ldl.factorise(self._lower, entries, self._rows, self._places, self._floors, self._factor)
        if self._core and border:
            self._core.factorise(border)

    def solve(self, rhs: Array) -> Array:
        work = ldl.forward(self._factor, self._order, rhs)
        if self._core:
            self._core.solve(work)
        return ldl.backward(self._factor, self._order, work)


class _Layout(NamedTuple):
    """For each pivot from `tail` on: its row of G, or -1 if that has only the partner's entry; and
    the column of the block that it starts with, or the equation whose partner it is, or -1.
    """

    tail: int
    slots: Indices
    columns: Indices
    equations: Indices


class _Core:
    def __init__(
        self,
        factor: ldl.Factor,
        rows: ldl.Pattern,
        place: Indices,
        tail: int,
        border: Border,
        floors: Array,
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

    def factorise(self, border: Border) -> None:
        pivots, G = self.factor.pivots, self.G
        lengths = _spread(self.factor, self.layout, border.block, border.factors, G)
        self.factors = border.factors[self.alone]
        self.shares = self.factors / pivots[self.singles]
        self.diagonal = self.delta.copy()
        self.diagonal[self.alone] += self.factors * self.shares
        self.inverses = 1 / pivots[self.dense]
        kept = _soft(lengths * np.abs(self.inverses), self.diagonal)
        self.is_primal = len(kept) <= G.shape[1]
        if self.is_primal:
            self.kept, self.part = self.dense[kept], G[kept]
            matrix = _gram((self.part / np.sqrt(self.diagonal)).T, trans=1)
            diagonal, self.inverses[kept] = pivots[self.kept], 0.0
        else:
            matrix, diagonal = self._outer_sum(kept), self.diagonal
        matrix += matrix.T
        np.fill_diagonal(matrix, matrix.diagonal() / 2 + diagonal)
        self.lu = lapack.dgetrf(matrix, overwrite_a=True)[:2] if len(matrix) else None

    def _outer_sum(self, kept: Indices) -> Array:
        weights = self.inverses[kept]
        parts = [self.G[kept[side]] for side in (weights > 0, weights < 0)]
        parts[0] *= np.sqrt(weights[weights > 0])[:, None]
        parts[1] *= np.sqrt(-weights[weights < 0])[:, None]
        return _gram(parts[0].T, trans=0) - _gram(parts[1].T, trans=0)

    def solve(self, work: Array) -> None:
        """Put the border's multipliers at the end of `work`, and take them from the rest."""
        multipliers, dense = work[len(self.factor.pivots) :], work[self.dense]
        rhs = (dense * self.inverses) @ self.G - multipliers
        rhs[self.alone] += self.shares * work[self.singles]
        if not self.is_primal:
            multipliers[:] = self._inverse(rhs)
        else:
            moves = self._inverse(work[self.kept] - self.part @ (rhs / self.diagonal))
            multipliers[:] = (moves @ self.part + rhs) / self.diagonal
        work[self.dense] = dense - self.G @ multipliers
        work[self.singles] -= self.factors * multipliers[self.alone]
        if self.is_primal:  # these differences would cancel to nothing
            work[self.kept] = moves * self.factor.pivots[self.kept]

    def _inverse(self, rhs: Array) -> Array:
        return rhs if self.lu is None else lapack.dgetrs(*self.lu, rhs)[0]


def _gram(matrix: Array, trans: int) -> Array:
    """The upper triangle of A A', or of A' A."""
    if 0 in matrix.shape:
        return np.zeros((matrix.shape[trans],) * 2, order="F")
    return blas.dsyrk(1.0, matrix, trans=trans)


def _soft(terms: Array, diagonal: Array) -> Indices:
    """The terms of rank one that matter beside the least eigenvalue of their sum with a diagonal.

    For directions in general position, that is about the size of the n-th largest of all.
    """
    n, least = len(diagonal), diagonal.min()
    rank = n + n // 8 + 1
    if len(terms) + n > rank:
        least = max(least, -np.partition(-np.append(terms, diagonal), rank)[rank])
    order = np.argsort(terms)
    return np.sort(order[np.searchsorted(np.cumsum(terms[order]), _LEFT_OUT * least) :])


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
