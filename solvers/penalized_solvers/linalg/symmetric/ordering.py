"""A fill-reducing order of elimination for a sparse symmetric matrix with a dense border.

It is a constrained minimum-degree ordering (see George and Liu 1989), in up to three stages:
unknowns that should go first for stability, unknowns that do not touch the border, and the rest.
The border then meets only the last stage, the "tail" of the factor.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...common import Indices, Mask
from ...jit.compiling import kernel
from .ldl import Pattern

#: An unknown with more neighbours than this is left for the last stage.
_LOW_DEGREE = 12
#: A connected set of unknowns is also left for the last stage if its elimination would make a
#: clique of more than this many others.
_LARGEST_CLIQUE = 64
#: Minimum degree is slow on an unknown with more than this many times sqrt(n) neighbours, so such
#: hubs are simply put last.
_HUB = 10


def graph_of(i: Indices, j: Indices, size: int) -> Pattern:
    """Return the pattern that has an entry at each place (i, j), without repeats."""
    keys = np.sort(i * size + j)
    rows, columns = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(size, 1))
    return Pattern(np.searchsorted(rows, np.arange(size + 1)), columns)


def staged_order(graph: Pattern, first: Mask, last: Mask) -> tuple[Indices, int]:
    """Return an order of the nodes of a symmetric graph, and where its last stage starts.

    Of the `first` nodes, those with few neighbours lead, which makes the elimination stable. The
    `last` nodes follow all that can go before them with little fill-in. Each node must be its own
    neighbour.
    """
    nodes = np.arange(len(first))
    order = []
    for wanted in (first, ~last) if last.any() else (first,):
        chosen = wanted[nodes] & (np.diff(graph.starts) <= _LOW_DEGREE)
        fill = _eliminate(*graph, chosen)
        stage = nodes[chosen]
        order.append(
            stage if wanted is first else stage[_minimum_degree_order(_subgraph(graph, chosen))]
        )
        nodes = nodes[~chosen]
        graph = _subgraph(graph, ~chosen, fill)
    return np.concatenate([*order, nodes[_minimum_degree_order(graph)]]), len(first) - len(nodes)


def _subgraph(graph: Pattern, kept: Mask, fill_edges: Indices | None = None) -> Pattern:
    """Return the graph on the `kept` nodes, renumbered, with `fill_edges` added as pairs."""
    edges = np.array([np.repeat(np.arange(len(kept)), np.diff(graph.starts)), graph.indices])
    i, j = edges if fill_edges is None else np.hstack([edges, fill_edges])
    inside, numbers = kept[i] & kept[j], np.cumsum(kept) - 1
    return graph_of(numbers[i[inside]], numbers[j[inside]], int(kept.sum()))


@kernel
def _eliminate(starts: Indices, indices: Indices, wanted: Mask) -> Indices:
    """Return the edges that eliminating the `wanted` nodes fills in, as pairs.

    A connected component of them makes a clique of its neighbours. If that would be too large, the
    component is removed from `wanted` instead.
    """
    size = len(wanted)
    count = 0
    seen = np.full(size, -1)
    is_wanted = wanted.copy()
    component = np.empty(size, np.int64)
    boundary = np.empty(size, np.int64)
    fill = np.empty((2, 0), np.int64)
    for root in range(size):
        if not is_wanted[root] or seen[root] >= 0:
            continue
        n_members, n_neighbours = _search_component(
            starts, indices, is_wanted, root, seen, component, boundary
        )
        if n_neighbours > _LARGEST_CLIQUE:
            for k in range(n_members):
                wanted[component[k]] = False
            continue
        if count + n_neighbours**2 > fill.shape[1]:
            fill = _resized(fill, count, 2 * (count + n_neighbours**2))
        for k in range(n_neighbours**2):
            fill[0, count + k] = boundary[k // n_neighbours]
            fill[1, count + k] = boundary[k % n_neighbours]
        count += n_neighbours**2
    return _resized(fill, count, count)


@kernel
def _search_component(
    starts: Indices,
    indices: Indices,
    wanted: Mask,
    root: int,
    seen: Indices,
    component: Indices,
    boundary: Indices,
) -> tuple[int, int]:
    """List and count the root's component of wanted nodes and its neighbours, breadth first."""
    component[0] = root
    seen[root] = root
    done = 0
    n_members = 1
    n_neighbours = 0
    while done < n_members:
        for r in range(starts[component[done]], starts[component[done] + 1]):
            node = indices[r]
            if seen[node] != root and wanted[node]:
                component[n_members] = node
                n_members += 1
            elif seen[node] != root:
                boundary[n_neighbours] = node
                n_neighbours += 1
            seen[node] = root
        done += 1
    return n_members, n_neighbours


@kernel
def _resized(pairs: Indices, count: int, capacity: int) -> Indices:
    """Return the first `count` pairs in a buffer of the given capacity."""
    buffer = np.empty((2, capacity), np.int64)
    for k in range(count):
        buffer[0, k], buffer[1, k] = pairs[0, k], pairs[1, k]
    return buffer


def _minimum_degree_order(graph: Pattern) -> Indices:
    """Return SuperLU's minimum-degree order, with the hubs last.

    scipy gives that order only with a factorisation, so a diagonally dominant matrix is factorised.
    """
    degrees = np.diff(graph.starts)
    is_hub = degrees > _HUB * np.sqrt(len(degrees))
    non_hubs = np.flatnonzero(~is_hub)
    starts, indices = _subgraph(graph, ~is_hub) if is_hub.any() else graph
    if len(indices) > len(non_hubs) > 0:
        is_diagonal = indices == np.repeat(np.arange(len(non_hubs)), np.diff(starts))
        dominant = sparse.csc_array((1.0 + len(non_hubs) * is_diagonal, indices, starts))
        options = {"SymmetricMode": True}
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        non_hubs = non_hubs[np.argsort(factors.perm_c)]
    return np.append(non_hubs, np.flatnonzero(is_hub))
