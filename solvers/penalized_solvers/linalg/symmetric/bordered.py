"""Solve  [[K, E'], [E, -delta]] w = r,  where K is sparse and E is a dense block and a diagonal."""

import numpy as np

from ...common import Array, Indices
from . import ldl
from .core import Core
from .ordering import graph_of, staged_order
from .spread import Border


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
        graph = graph_of(numbers[np.r_[i, j, nodes]], numbers[np.r_[j, i, nodes]], len(nodes))
        order, tail = staged_order(graph, first[nodes], last[nodes])
        self._order = np.append(nodes[order], nodes[:0] if border is None else border.rows)
        place = np.argsort(self._order)
        keys = np.maximum(place[i], place[j]) * size + np.minimum(place[i], place[j])
        keys, self._slots = np.unique(keys, return_inverse=True)
        self._lower = ldl.Pattern(
            np.searchsorted(keys // size, np.arange(len(nodes) + 1)), keys % size
        )
        self._factor, self._rows, self._places = ldl.analysed(self._lower)
        self._floors = floors[self._order[: len(nodes)]]
        self._core = border and Core(self._factor, place, tail, border, floors)

    def factorise(self, values: Array, border: Border | None, error: float) -> None:
        """Values at one place add up. Only the border's numbers may have changed.

        Solutions may be off by the share `error`, in the border's equations alone.
        """
        entries = ldl.summed(self._slots, values, len(self._lower.indices))
        ldl.factorise(self._lower, entries, self._rows, self._places, self._floors, self._factor)
        if self._core and border:
            self._core.factorise(border, error)

    @property
    def leaves_out(self) -> bool:
        """Whether the last factors have made use of the `error`."""
        return bool(self._core and self._core.leaves_out)

    def solve(self, rhs: Array) -> Array:
        work = ldl.forward(self._factor, self._order, rhs)
        if self._core:
            self._core.solve(work)
        return ldl.backward(self._factor, self._order, work)
