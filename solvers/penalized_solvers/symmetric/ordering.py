"""An order of elimination that keeps the factor sparse and the dense block's part of it small."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..common import Indices, Mask

#: An unknown with more neighbours than this waits for the last stage.
_FEW = 12
#: So does a set of unknowns whose elimination would join more than this many others.
_CLIQUE = 64
#: The search for a minimum degree is slow on unknowns that meet this many times sqrt(n) others.
_HUB = 10


def staged_order(graph: sparse.csr_array, first: Mask, last: Mask) -> tuple[Indices, int]:
    """An order of the nodes of a symmetric graph, and the place at which its last stage starts.

    Of the `first` nodes, those with few neighbours lead, which makes the elimination stable. The
    `last` ones follow all that can go before them with little fill.
    """
    nodes, order = np.arange(graph.shape[0]), []
    for wanted in (first, ~last)[: 1 + last.any()]:
        chosen, remaining = _eliminated(graph, wanted[nodes] & (np.diff(graph.indptr) <= _FEW))
        inner = np.flatnonzero(chosen)
        order.append(nodes[inner if wanted is first else inner[_sparing(graph[inner][:, inner])]])
        nodes, graph = nodes[~chosen], remaining
    return np.concatenate([*order, nodes[_sparing(graph)]]), len(first) - len(nodes)


def _eliminated(graph: sparse.csr_array, wanted: Mask) -> tuple[Mask, sparse.csr_array]:
    """Which of the wanted nodes are cheap to eliminate, and the graph of the others after that."""
    inner = np.flatnonzero(wanted)
    rows = graph[inner]
    count, parts = connected_components(rows[:, inner], directed=False)
    owners = np.repeat(parts, np.diff(rows.indptr))
    outside = ~wanted[rows.indices]
    entries = np.ones(outside.sum()), (owners[outside], rows.indices[outside])
    joined = sparse.csr_array(entries, shape=(count, len(wanted)))
    is_cheap, chosen = np.diff(joined.indptr) <= _CLIQUE, wanted.copy()
    chosen[inner] = is_cheap[parts]
    joined.data *= np.repeat(is_cheap, np.diff(joined.indptr))
    joined.eliminate_zeros()
    kept = np.flatnonzero(~chosen)
    return chosen, sparse.csr_array(graph + joined.T @ joined)[kept][:, kept]


def _sparing(graph: sparse.csr_array) -> Indices:
    """SuperLU's minimum-degree order, which it gives only with a factorisation."""
    degrees = np.diff(graph.indptr)
    is_hub = degrees > _HUB * np.sqrt(len(degrees))
    plain = np.flatnonzero(~is_hub)
    if is_hub.any():
        graph = graph[plain][:, plain]
    if graph.nnz > len(plain) > 0:
        dominant = (graph + sparse.diags_array(graph.sum(axis=1) + 1.0)).tocsc()
        options = {"SymmetricMode": True}
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        plain = plain[np.argsort(factors.perm_c)]
    return np.append(plain, np.flatnonzero(is_hub))
