"""The dense Schur complement of a bordered system:  S = delta + G' inv(D) G,  with G = inv(L) E'.

Each pivot d of the sparse part adds a term  g g' / d  of rank one. Near the end of an
interior-point method most pivots are huge, such as those of coefficients that are going to zero.
Their terms are dropped, as far as the allowed error permits.

If more terms remain than S has rows, S is formed and factorised. Otherwise the
Sherman-Morrison-Woodbury identity gives a smaller system, with an unknown for each term:

    D + G inv(delta) G'.

See Hager (1989), "Updating the inverse of a matrix".
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ... import deadlines
from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from .. import blocked
from ..blas import axpy, dot
from . import ldl
from .border import SINGLE_ENTRY, Border, BorderLayout, BorderRows, compute_rows, lay_out, rows_of
from .dense import DenseFactors, factorise_dense, substitute

#: With fewer entries of G than this, dropping small terms saves no time.
_SMALL = 3000
#: The number of entries of G that are copied at a time.
_CHUNK = 100_000
#: A row of L counts as large if it magnifies a row of G by more than this. That happens after a
#: pivot which is nearly zero in the sparse part alone.
_LARGE_GROWTH = 100.0


class _LowRankPart(NamedTuple):
    """The terms of the Woodbury system: their pivots `nodes`, and their rows of G times `roots`.

    `roots` is the inverse square root of the diagonal part of S. An equality constraint on free
    variables makes a large row of L, and so a row of G whose square would swamp the others in
    rounding. For those rows, listed in `large`, the elimination is undone with their rows `L` of
    the factor.
    """

    nodes: Indices
    G: Array
    roots: Array
    large: Indices
    L: Array


_NONE = np.empty(0, np.int64)
_NO_LOW_RANK_PART = _LowRankPart(_NONE, np.empty((0, 0)), np.empty(0), _NONE, np.empty((0, 0)))


class SchurComplement:
    """Factorises S for a sparse `factor`, whose values it reads anew in each `factorise`."""

    def __init__(
        self, factor: ldl.LDLFactor, place: Indices, tail: int, border: Border, floors: Array
    ) -> None:
        self.factor = factor
        self.delta = -floors[border.rows]
        self.layout = lay_out(factor, place, tail, border)
        self.nodes = tail + np.flatnonzero(self.layout.slots != SINGLE_ENTRY)
        self._stored = np.empty(((self.layout.slots >= 0).sum(), len(border.rows)))
        self.drops_terms = False
        self._ones = np.ones(len(border.rows))

    def factorise(self, border: Border, error: float) -> None:
        """Factorise S, without terms that together change it by less than the fraction `error`."""
        inverses = 1 / self.factor.pivots[self.layout.tail :]
        diagonal = self.delta.copy()
        self._border_rows = BorderRows(self._stored, border.block, border.factors, inverses)
        terms = np.empty(len(self.nodes))
        nodes = self.nodes
        compute_rows(self.factor, self.layout, self._border_rows, diagonal, terms)
        if len(nodes) * len(diagonal) > _SMALL:
            nodes = nodes[_significant_terms(terms, diagonal, error)]
        self.drops_terms = error > 0 and len(nodes) < len(self.nodes)
        if len(nodes) <= len(diagonal):
            self._factorise_by_woodbury(nodes, diagonal)
        else:
            self._factorise_directly(nodes, diagonal)

    def _factorise_directly(self, nodes: Indices, diagonal: Array) -> None:
        """Form and factorise  diagonal + G' inv(D) G,  over the pivots `nodes`."""
        upper = np.zeros((len(diagonal),) * 2, order="F")
        weights = 1 / self.factor.pivots[nodes]
        step = min(
            max(_CHUNK // len(diagonal), len(diagonal)), blocked.panel_width(upper.size // 2)
        )
        for sign in (1.0, -1.0):
            side = np.flatnonzero(sign * weights > 0)
            for start in range(0, len(side), step):
                deadlines.check()
                part = side[start : start + step]
                roots = np.sqrt(sign * weights[part])
                G = rows_of(self.layout, self._border_rows, nodes[part], roots)
                upper = blas.dsyrk(sign, G.T, 1.0, upper, overwrite_c=True)
        self._low_rank = _NO_LOW_RANK_PART
        self._dense = factorise_dense(upper, diagonal)

    def _factorise_by_woodbury(self, nodes: Indices, diagonal: Array) -> None:
        """Form and factorise  D + G inv(diagonal) G',  over the pivots `nodes`.

        Its solution gives these pivots' unknowns directly. As differences they would lose their
        digits.
        """
        G = rows_of(self.layout, self._border_rows, nodes, self._ones)
        large, L = _large_rows(self.factor, nodes)
        pivots = self.factor.pivots[nodes]
        if len(large):
            G[large] += L @ G
        _scale(G, diagonal, nodes, self._border_rows.inverses, self.layout.tail)
        upper = blocked.gram(G).T
        if len(large):
            weighted = L * pivots
            _add_large_row_terms(upper.T, large, weighted, weighted @ L.T)
        self._low_rank = _LowRankPart(nodes, G, diagonal, large, L)
        self._dense = factorise_dense(upper, pivots)

    def solve(self, work: Array) -> None:
        """Do the middle step of a solve, between the substitutions with L and with D L'.

        It writes the border's multipliers u to the end of `work`, and subtracts G u from the rest.
        """
        _solve(
            self.layout, self._border_rows, self._low_rank, self._dense, self.factor.pivots, work
        )


@kernel
def _solve(
    layout: BorderLayout,
    border_rows: BorderRows,
    low_rank: _LowRankPart,
    dense: DenseFactors,
    pivots: Array,
    work: Array,
) -> None:
    """Do the compiled work of `SchurComplement.solve`."""
    tail, slots, columns, equations = layout
    stored, block, factors, inverses = border_rows
    border = work[len(pivots) :]
    unknowns = np.empty(len(low_rank.nodes))
    for i in range(len(border)):
        border[i] = -border[i]
    for j in range(len(slots)):
        multiplier = work[tail + j] * inverses[j]
        if slots[j] == SINGLE_ENTRY:
            border[equations[j]] += multiplier * factors[equations[j]]
        else:
            axpy(border, multiplier, stored[slots[j]] if slots[j] >= 0 else block[columns[j]])
    if len(low_rank.roots):
        _solve_by_woodbury(low_rank, dense, work, unknowns, border)
    else:
        substitute(dense, border)
    for j in range(len(slots)):
        if slots[j] == SINGLE_ENTRY:
            work[tail + j] -= factors[equations[j]] * border[equations[j]]
        elif inverses[j] != 0:
            work[tail + j] -= dot(border, stored[slots[j]] if slots[j] >= 0 else block[columns[j]])
    for k in range(len(unknowns)):
        work[low_rank.nodes[k]] = unknowns[k] * pivots[low_rank.nodes[k]]


@allocation_free
def _solve_by_woodbury(
    low_rank: _LowRankPart, dense: DenseFactors, work: Array, unknowns: Array, border: Array
) -> None:
    """Solve the Woodbury system into `unknowns`, and turn `border` from right-hand side into u."""
    nodes, G, roots, large, L = low_rank
    for k in range(len(unknowns)):
        unknowns[k] = work[nodes[k]]
    for k in range(len(large) - 1, -1, -1):
        unknowns[large[k]] += dot(unknowns, L[k])
    for i in range(len(border)):
        border[i] *= roots[i]
    for k in range(len(unknowns)):
        unknowns[k] -= dot(border, G[k])
    substitute(dense, unknowns)
    for k in range(len(unknowns)):
        axpy(border, unknowns[k], G[k])
    for i in range(len(border)):
        border[i] *= roots[i]
    for k in range(len(large)):
        axpy(unknowns, unknowns[large[k]], L[k])


def _significant_terms(terms: Array, diagonal: Array, error: float) -> Indices:
    """Return the indices of the terms that are not negligible beside the least eigenvalue of S.

    For vectors in general position, that eigenvalue is about the n-th largest of all the terms and
    diagonal entries, where n is the order of S.
    """
    n = len(diagonal)
    least_eigenvalue = diagonal.min()
    rank = n + n // 8 + 1  # Going a little past the n-th keeps the estimate on the low side.
    if len(terms) + n > rank:
        both = np.concatenate((terms, diagonal))
        place = len(both) - 1 - rank
        both.partition(place)
        least_eigenvalue = max(least_eigenvalue, both[place])
    rising = np.sort(terms)
    count = rising.cumsum().searchsorted(error * least_eigenvalue)
    return (terms >= (rising[count] if count < len(terms) else np.inf)).nonzero()[0]


@kernel
def _large_rows(factor: ldl.LDLFactor, nodes: Indices) -> tuple[Indices, Array]:
    """Return which of these nodes have large rows of L, and those rows without their diagonal.

    The growth of a row is the largest product of entries of L along a chain that ends in it.
    """
    numbers = np.full(len(factor.pivots), -1)
    slots = np.full(len(nodes), -1)
    for k in range(len(nodes)):
        numbers[nodes[k]] = k
    growth = np.ones(len(nodes))
    large = np.empty(len(nodes), np.int64)
    count = 0
    for k in range(len(nodes)):
        if growth[k] > _LARGE_GROWTH:
            slots[k] = count
            large[count] = k
            count += 1
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0:
                growth[i] = max(growth[i], growth[k] * abs(factor.values[r]))
    rows = np.zeros((count, len(nodes)))
    for k in range(len(nodes) if count else 0):
        for r in range(factor.starts[nodes[k]], factor.starts[nodes[k] + 1]):
            i = numbers[factor.indices[r]]
            if i >= 0 and slots[i] >= 0:
                rows[slots[i], k] = factor.values[r]
    return large[:count], rows


@allocation_free
def _scale(G: Array, diagonal: Array, nodes: Indices, inverses: Array, tail: int) -> None:
    """Replace `diagonal` by its inverse square root, and scale the columns of G by that.

    The `inverses` of these nodes are set to zero, since the Woodbury system now accounts for them.
    """
    for i in range(len(diagonal)):
        diagonal[i] = 1 / np.sqrt(diagonal[i])
    for k in range(len(nodes)):
        inverses[nodes[k] - tail] = 0.0
        for i in range(len(diagonal)):
            G[k, i] *= diagonal[i]


@allocation_free
def _add_large_row_terms(lower: Array, large: Indices, weighted: Array, products: Array) -> None:
    """Add what the large rows contribute to  (I + L) D (I + L)',  given L D and L D L'."""
    for k in range(len(large)):
        axpy(lower[large[k], : large[k]], 1.0, weighted[k])
        for other in range(k + 1):
            lower[large[k], large[other]] += products[k, other]
