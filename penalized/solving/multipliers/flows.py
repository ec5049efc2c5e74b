"""Find the subgradient of a fused penalty on a graph, as a feasible network flow.

If each row of D is a multiple of the difference of two coefficients, then D'u = target with
|u| <= 1 asks for a flow u along the edges, within their capacities, that meets a given demand at
each node. The method is a simple form of push-relabel (Goldberg and Tarjan 1988): label the nodes
by breadth-first search from those with a deficit, push every excess one label down, and repeat.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import deadlines
from penalized_solvers.jit.compiling import kernel

from ...arrays import Array, Indices

#: The most sweeps for one flow. Whatever is left after them goes to the slower search in box.py.
_MOST_SWEEPS = 1000
#: Compiled code cannot read the clock, so it returns after sweeping about this many arcs.
_ARCS_BETWEEN_CHECKS = 10_000_000


class Graph(NamedTuple):
    """The graph of D, with a node for each column and an edge for each row.

    Node v has the arcs starts[v] : starts[v + 1]. Each arc has its row of D, its entry there, and
    the node at its other end. A row with a single entry leads to an extra node, which comes last.
    """

    starts: Indices
    rows: Indices
    entries: Array
    neighbours: Indices

    @classmethod
    def of(cls, D: sparse.csr_array) -> "Graph | None":
        """Return the graph, or None unless each row takes one coefficient or a difference."""
        counts = np.diff(D.indptr)
        sums = D.sum(axis=1)
        if ((counts > 2) | ((counts == 2) & (sums != 0))).any():
            return None
        arcs = sparse.hstack([D, sparse.csr_array(-sums[:, None])], format="csc")
        nodes = np.repeat(np.arange(arcs.shape[1]), np.diff(arcs.indptr))
        # An edge's two node numbers add up to this, so each one gives the other.
        both_ends = np.bincount(arcs.indices, nodes, D.shape[0]).astype(np.int64)
        starts, rows = arcs.indptr.astype(np.int64), arcs.indices.astype(np.int64)
        return cls(starts, rows, arcs.data, both_ends[rows] - nodes)

    def balance(self, u: Array, signs: Array, target: Array, accuracy: Array) -> None:
        """Change u in place so that D'u is within `accuracy` of `target`, if that is possible.

        It keeps |u| <= 1, and sets u to `signs` wherever those are not zero.
        """
        excess = np.append(target, -target.sum())
        accuracy = np.append(accuracy, accuracy.max())
        sweeps_per_call = 1 + _ARCS_BETWEEN_CHECKS // (len(self.rows) + len(excess))
        for first_sweep in range(0, _MOST_SWEEPS, sweeps_per_call):
            deadlines.check()
            end_sweep = min(first_sweep + sweeps_per_call, _MOST_SWEEPS)
            if _balance(self, u, signs, excess, accuracy, first_sweep, end_sweep):
                return


@kernel
def _push(graph: Graph, u: Array, excess: Array, node: int, arc: int) -> None:
    """Pass on as much of a node's excess, of either sign, as the arc can take."""
    row, entry = graph.rows[arc], graph.entries[arc]
    wanted_flow = u[row] + excess[node] / entry
    allowed_flow = min(max(wanted_flow, -1.0), 1.0)
    amount = excess[node] if allowed_flow == wanted_flow else (allowed_flow - u[row]) * entry
    u[row] = allowed_flow
    excess[node] -= amount
    excess[graph.neighbours[arc]] += amount


@kernel
def _balance(
    graph: Graph,
    u: Array,
    signs: Array,
    excess: Array,
    accuracy: Array,
    first_sweep: int,
    end_sweep: int,
) -> bool:
    """Run the sweeps in range(first_sweep, end_sweep), and return whether the flow is final.

    `excess` is the target less D'u. The first sweep gathers it along a spanning tree of each
    connected component, which is enough unless a capacity is reached. Each later sweep pushes
    excess toward the nearest deficit.
    """
    starts, rows, entries, neighbours = graph
    n = len(excess)
    if first_sweep == 0:
        for row in range(len(u)):
            u[row] = signs[row] if signs[row] != 0 else u[row]
        for node in range(n):
            for arc in range(starts[node], starts[node + 1]):
                excess[node] -= entries[arc] * u[rows[arc]]
    queue, depths = np.empty(n, np.int64), np.empty(n, np.int64)
    for sweep in range(first_sweep, end_sweep):
        count = _breadth_first(graph, u, signs, excess, accuracy, queue, depths, sweep == 0)
        has_moved = sweep == 0
        for place in range(count - 1, -1, -1):
            node = queue[place]
            if depths[node] > 0 and (sweep == 0 or excess[node] > accuracy[node]):
                has_moved = True
                for arc in range(starts[node], starts[node + 1]):
                    if signs[rows[arc]] == 0 and depths[neighbours[arc]] == depths[node] - 1:
                        _push(graph, u, excess, node, arc)
        if not has_moved:
            return True
    return False


@kernel
def _breadth_first(
    graph: Graph,
    u: Array,
    signs: Array,
    excess: Array,
    accuracy: Array,
    queue: Indices,
    depths: Indices,
    spanning: bool,
) -> int:
    """Fill `queue` and `depths` by breadth-first search, and return how many nodes were reached.

    If `spanning`, it covers every component along the edges whose flow is not fixed. Otherwise it
    starts from the nodes with a deficit, and goes back along arcs that have spare capacity. Nodes
    that it does not reach get the depth -1.
    """
    starts, rows, entries, neighbours = graph
    n = len(excess)
    n_queued = 0
    n_visited = 0
    for node in range(n):
        has_deficit = not spanning and excess[node] < -accuracy[node]
        depths[node] = 0 if has_deficit else -1
        if has_deficit:
            queue[n_queued] = node
            n_queued += 1
    # A spanning search starts a tree at each node that it has not reached, from the last node down.
    # The other search has all its roots in the queue already, so it runs this loop once.
    for attempt in range(n if spanning else 1):
        root = n - 1 - attempt
        if spanning and depths[root] < 0:
            depths[root] = 0
            queue[n_queued] = root
            n_queued += 1
        while n_visited < n_queued:
            node = queue[n_visited]
            n_visited += 1
            for arc in range(starts[node], starts[node + 1]):
                neighbour, row = neighbours[arc], rows[arc]
                # A push from the neighbour to this node lowers entry * u, which stops at -1.
                has_capacity = spanning or (u[row] if entries[arc] > 0 else -u[row]) > -1
                if depths[neighbour] < 0 and signs[row] == 0 and has_capacity:
                    depths[neighbour] = depths[node] + 1
                    queue[n_queued] = neighbour
                    n_queued += 1
    return n_queued
