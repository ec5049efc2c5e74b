"""An order of elimination that keeps the factor sparse and the dense block's part of it small."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...common import Indices, Mask
from ...jit.compiling import kernel
from .ldl import Pattern

#: An unknown with more neighbours than this waits for the last stage.
_FEW = 12
#: So does a set of unknowns whose elimination would join more than this many others.
_CLIQUE = 64
#: The search for a minimum degree is slow on unknowns that meet this many times sqrt(n) others.
_HUB = 10


def graph_of(i: Indices, j: Indices, size: int) -> Pattern:
    """The pattern that has each of these places once."""
    keys = np.sort(i * size + j)
    rows, columns = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(size, 1))
    return Pattern(np.searchsorted(rows, np.arange(size + 1)), columns)


def staged_order(graph: Pattern, first: Mask, last: Mask) -> tuple[Indices, int]:
    """An order of the nodes of a symmetric graph, and the place at which its last stage starts.

    Of the `first` nodes, those with few neighbours lead, which makes the elimination stable. The
    `last` ones follow all that can go before them with little fill. Each node is its own neighbour.
    """
    nodes, order = np.arange(len(first)), []
    for wanted in (first, ~last)[: 1 + last.any()]:
        chosen = wanted[nodes] & (np.diff(graph.starts) <= _FEW)
        fill = _eliminate(*graph, chosen)
        inner = nodes[chosen]
        order.append(inner if wanted is first else inner[_sparing(_among(graph, chosen))])
        nodes, graph = nodes[~chosen], _among(graph, ~chosen, fill)
    return np.concatenate([*order, nodes[_sparing(graph)]]), len(first) - len(nodes)


def _among(graph: Pattern, kept: Mask, more: Indices | None = None) -> Pattern:
    """The graph of some nodes, with `more` edges as pairs."""
    edges = np.array([np.repeat(np.arange(len(kept)), np.diff(graph.starts)), graph.indices])
    i, j = edges if more is None else np.hstack([edges, more])
    inside, numbers = kept[i] & kept[j], np.cumsum(kept) - 1
    return graph_of(numbers[i[inside]], numbers[j[inside]], int(kept.sum()))


@kernel
def _eliminate(starts: Indices, indices: Indices, wanted: Mask) -> Indices:
    """Keep the cheap connected parts of the wanted nodes, and give the edges that they make."""
    size, count = len(wanted), 0
    seen, is_wanted = np.full(size, -1), wanted.copy()
    part, rim, fill = np.empty(size, np.int64), np.empty(size, np.int64), np.empty((2, 0), np.int64)
    for root in range(size):
        if not is_wanted[root] or seen[root] >= 0:
            continue
        members, joined = _explore(starts, indices, is_wanted, root, seen, part, rim)
        if joined > _CLIQUE:
            for k in range(members):
                wanted[part[k]] = False
            continue
        if count + joined**2 > fill.shape[1]:
            fill = _resized(fill, count, 2 * (count + joined**2))
        for k in range(joined**2):
            fill[0, count + k], fill[1, count + k] = rim[k // joined], rim[k % joined]
        count += joined**2
    return _resized(fill, count, count)


@kernel
def _explore(
    starts: Indices,
    indices: Indices,
    wanted: Mask,
    root: int,
    seen: Indices,
    part: Indices,
    rim: Indices,
) -> tuple[int, int]:
    """List the wanted nodes that are connected to the root, and their other neighbours."""
    part[0], seen[root], done, members, joined = root, root, 0, 1, 0
    while done < members:
        for r in range(starts[part[done]], starts[part[done] + 1]):
            node = indices[r]
            if seen[node] != root and wanted[node]:
                part[members], members = node, members + 1
            elif seen[node] != root:
                rim[joined], joined = node, joined + 1
            seen[node] = root
        done += 1
    return members, joined


@kernel
def _resized(pairs: Indices, count: int, room: int) -> Indices:
    other = np.empty((2, room), np.int64)
    for k in range(count):
        other[0, k], other[1, k] = pairs[0, k], pairs[1, k]
    return other


def _sparing(graph: Pattern) -> Indices:
    """SuperLU's minimum-degree order, which it gives only with a factorisation."""
    degrees = np.diff(graph.starts)
    is_hub = degrees > _HUB * np.sqrt(len(degrees))
    plain = np.flatnonzero(~is_hub)
    starts, indices = _among(graph, ~is_hub) if is_hub.any() else graph
    if len(indices) > len(plain) > 0:
        is_diagonal = indices == np.repeat(np.arange(len(plain)), np.diff(starts))
        dominant = sparse.csc_array((1.0 + len(plain) * is_diagonal, indices, starts))
        options = {"SymmetricMode": True}
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        plain = plain[np.argsort(factors.perm_c)]
    return np.append(plain, np.flatnonzero(is_hub))
