"""The multipliers of a penalty on a graph's edges, found as a flow. They are only a proposal."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers.jit.compiling import kernel

from ...arrays import Array, Indices

#: Sweeps for one flow. What is left after them goes to a slower search.
_MOST_SWEEPS = 1000


class Graph(NamedTuple):
    """Node v has the arcs starts[v] : starts[v + 1], and each arc is an entry of D.

    A row with a single entry leads to one more node, the ground, which comes last.
    """

    starts: Indices
    rows: Indices
    entries: Array
    neighbours: Indices

    @classmethod
    def of(cls, D: sparse.csr_array) -> "Graph | None":
        """None unless each row is a multiple of one coefficient, or of the difference of two."""
        counts, sums = np.diff(D.indptr), D.sum(axis=1)
        if ((counts > 2) | ((counts == 2) & (sums != 0))).any():
            return None
        arcs = sparse.hstack([D, sparse.csr_array(-sums[:, None])], format="csc")
        nodes = np.repeat(np.arange(arcs.shape[1]), np.diff(arcs.indptr))
        both_ends = np.bincount(arcs.indices, nodes, D.shape[0]).astype(np.int64)
        starts, rows = arcs.indptr.astype(np.int64), arcs.indices.astype(np.int64)
        return cls(starts, rows, arcs.data, both_ends[rows] - nodes)

    def balance(self, u: Array, signs: Array, wanted: Array, dust: Array) -> None:
        """Bring D'u within `dust` of `wanted`, if possible with |u| <= 1 and u = signs if not 0."""
        _balance(self, u, signs, np.append(wanted, -wanted.sum()), np.append(dust, dust.max()))


@kernel
def _push(graph: Graph, u: Array, excess: Array, node: int, arc: int) -> None:
    """Pass on as much of a node's excess, of either sign, as the arc can take."""
    row, entry = graph.rows[arc], graph.entries[arc]
    wanted = u[row] + excess[node] / entry
    allowed = min(max(wanted, -1.0), 1.0)
    amount = excess[node] if allowed == wanted else (allowed - u[row]) * entry
    u[row] = allowed
    excess[node] -= amount
    excess[graph.neighbours[arc]] += amount


@kernel
def _balance(graph: Graph, u: Array, signs: Array, excess: Array, dust: Array) -> None:
    """The first sweep gathers the excess of each connected part along a tree, which is enough
    unless a bound is met. Each later one pushes excess toward the nearest deficit."""
    starts, rows, entries, neighbours = graph
    n = len(excess)
    for row in range(len(u)):
        u[row] = signs[row] if signs[row] != 0 else u[row]
    for node in range(n):
        for arc in range(starts[node], starts[node + 1]):
            excess[node] -= entries[arc] * u[rows[arc]]
    queue, depths = np.empty(n, np.int64), np.empty(n, np.int64)
    for sweep in range(_MOST_SWEEPS):
        count, moved = _search(graph, u, signs, excess, dust, queue, depths, sweep == 0), sweep == 0
        for place in range(count - 1, -1, -1):
            node = queue[place]
            if depths[node] > 0 and (sweep == 0 or excess[node] > dust[node]):
                moved = True
                for arc in range(starts[node], starts[node + 1]):
                    if signs[rows[arc]] == 0 and depths[neighbours[arc]] == depths[node] - 1:
                        _push(graph, u, excess, node, arc)
        if not moved:
            return


@kernel
def _search(
    graph: Graph,
    u: Array,
    signs: Array,
    excess: Array,
    dust: Array,
    queue: Indices,
    depths: Indices,
    spanning: bool,
) -> int:
    """Breadth first: over all free arcs if `spanning`, else from the deficits against the arcs
    that have room. Returns how many nodes are in the queue; the others have the depth -1."""
    starts, rows, entries, neighbours = graph
    n, count, done = len(excess), 0, 0
    for node in range(n):
        is_short = not spanning and excess[node] < -dust[node]
        depths[node], queue[count] = 0 if is_short else -1, node
        count += 1 if is_short else 0
    for root in range(n - 1, -1 if spanning else n - 2, -1):
        if spanning and depths[root] < 0:
            depths[root], queue[count], count = 0, root, count + 1
        while done < count:
            node, done = queue[done], done + 1
            for arc in range(starts[node], starts[node + 1]):
                other, row = neighbours[arc], rows[arc]
                has_room = spanning or (u[row] if entries[arc] > 0 else -u[row]) > -1
                if depths[other] < 0 and signs[row] == 0 and has_room:
                    depths[other], queue[count], count = depths[node] + 1, other, count + 1
    return count
