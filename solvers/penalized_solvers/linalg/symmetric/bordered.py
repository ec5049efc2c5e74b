"""Block elimination for a symmetric system with a sparse part K and a dense border E:

    [K     E'  ] [w]   [r]
    [E   -delta] [u] = [s].

E is a dense block and a diagonal, and delta is a small positive diagonal. K = L D L' is factorised
as a sparse matrix. Then u solves a system with the dense Schur complement,  delta + E inv(K) E'. K
is quasi-definite, so that it has such a factorisation in any order of its unknowns (Vanderbei 1995,
"Symmetric quasidefinite matrices").
"""

import numpy as np

from ... import deadlines
from ...common import Array, Indices, Mask
from . import ldl
from .border import Border
from .ordering import graph_of, staged_order
from .schur import SchurComplement


class Bordered:
    """A bordered system of fixed pattern, which is analysed once and factorised many times.

    Parameters
    ----------
    i, j : the rows and columns of the entries of one triangle of K. A place may be repeated.
    floors : for each unknown, the sign and the least size of its pivot. The border's are -delta.
    first : the unknowns to eliminate first.
    border : E, or None if the whole system is sparse.
    """

    def __init__(
        self, i: Indices, j: Indices, floors: Array, first: Mask, border: Border | None
    ) -> None:
        size = len(floors)
        inside = np.ones(size, bool)
        last = np.zeros(size, bool)
        if border is not None:
            inside[border.rows] = False
            last[border.columns] = True
            last[border.partners] = True
        nodes = np.flatnonzero(inside)
        numbers = np.cumsum(inside) - 1
        graph = graph_of(numbers[np.r_[i, j, nodes]], numbers[np.r_[j, i, nodes]], len(nodes))
        order, tail = staged_order(graph, first[nodes], last[nodes])
        self._order = np.append(nodes[order], nodes[:0] if border is None else border.rows)
        place = np.argsort(self._order)
        # Each entry goes to the lower triangle of the permuted matrix. Its key sorts row by row.
        keys = np.maximum(place[i], place[j]) * size + np.minimum(place[i], place[j])
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._lower = ldl.Pattern(
            np.searchsorted(keys // size, np.arange(len(nodes) + 1)), keys % size
        )
        self._factor, self._rows, self._places = ldl.analyse(self._lower)
        self._slices = ldl.row_slices(self._factor, self._rows, self._places)
        self._floors = floors[self._order[: len(nodes)]]
        self._schur = border and SchurComplement(self._factor, place, tail, border, floors)

    def factorise(self, values: Array, border: Border | None, error: float) -> None:
        """Factorise with these values for the places (i, j), adding up those at one place.

        The border may have new values but must keep its pattern. Solutions may have the relative
        error `error`, in the border's equations alone.
        """
        entries = ldl.sum_duplicates(self._slots, values, len(self._lower.indices))
        for span in self._slices:
            deadlines.check()
            ldl.factorise(
                self._lower, entries, self._rows, self._places, self._floors, self._factor, *span
            )
        if self._schur and border:
            self._schur.factorise(border, error)

    @property
    def drops_terms(self) -> bool:
        """Whether the last factorisation left out terms that its `error` allowed it to neglect."""
        return bool(self._schur and self._schur.drops_terms)

    def solve(self, rhs: Array) -> Array:
        """Return the solution for a right-hand side, whose trailing zeros may be omitted."""
        work = ldl.forward(self._factor, self._order, rhs)
        if self._schur:
            self._schur.solve(work)
        return ldl.backward(self._factor, self._order, work)
