"""The clusters of a sorted-l1 solution, and a QR factorisation that is updated as they change.

Coefficients of equal magnitude act as one variable, whose column is the signed sum of theirs. A
column is appended to the factors by Gram-Schmidt with reorthogonalisation, and removed by Givens
rotations (Daniel, Gragg, Kaufman and Stewart 1976). A column's "rank" is its position when the
coefficients are sorted by falling magnitude.
"""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel
from ...linalg.blas import axpy, rotate
from ...tolerances import RANK_TOL

#: A pass of Gram-Schmidt that leaves this fraction of a column's length need not be repeated. It is
#: the usual criterion, about 1 / sqrt(2).
_LITTLE_CANCELLED = 0.7


class SortedL1Problem(NamedTuple):
    """The data, the descending weights, and the norms of the columns and of y."""

    columns: Array  #: A row for each column of X.
    y: Array
    weights: Array
    norms: Array
    y_norm: float


class ClusterQR(NamedTuple):
    """The clusters, and the factors of their columns. `order` lists the columns of X by rank.

    A cluster is named by the rank of its last member. The clusters' columns are Q'R, in the order
    that `slots` gives. The ranks after the last cluster have zero coefficients.
    """

    order: Indices
    signs: Array  #: The sign of each coefficient.
    slots: Indices  #: For each rank, the column of R of the cluster that ends there, or -1.
    size: Indices  #: The number of clusters, as an array of one entry.
    Q: Array
    R: Array

    @classmethod
    def empty(cls, n: int, p: int) -> "ClusterQR":
        """Return the state in which all p coefficients are zero."""
        capacity = min(n, p) + 1
        count = np.zeros(1, np.int64)
        Q, R = np.empty((capacity, n)), np.empty((capacity, capacity))
        return cls(np.arange(p), np.ones(p), np.full(p, -1), count, Q, R)


@kernel
def append(problem: SortedL1Problem, clusters: ClusterQR, last: int) -> bool:
    """Add the cluster that ends at rank `last` to the factors. Return False if it is dependent.

    Its first member has the rank after the end of the previous cluster.
    """
    k = clusters.size[0]
    rank = last
    norm_sum = 0.0
    Q = clusters.Q[:k]
    column = clusters.Q[k]
    for i in range(len(column)):
        column[i] = 0.0
    while rank == last or (rank >= 0 and clusters.slots[rank] < 0):
        j = clusters.order[rank]
        axpy(column, clusters.signs[j], problem.columns[j])
        norm_sum += problem.norms[j]
        rank -= 1
    pivot = np.sqrt(column @ column)
    # Gram-Schmidt is repeated once if much has cancelled, which is always enough.
    for is_second_pass in range(2 if k else 0):
        projection = Q @ column
        axpy(column, -1.0, projection @ Q)
        for i in range(k):
            clusters.R[i, k] = projection[i] + (clusters.R[i, k] if is_second_pass else 0.0)
        last_pivot = pivot
        pivot = np.sqrt(column @ column)
        if pivot > _LITTLE_CANCELLED * last_pivot:
            break
    if k == len(column) or not pivot > RANK_TOL * norm_sum:
        return False
    for i in range(len(column)):
        column[i] *= 1 / pivot
    clusters.R[k, k] = pivot
    clusters.slots[last] = k
    clusters.size[0] = k + 1
    return True


@kernel
def remove(clusters: ClusterQR, last: int) -> None:
    """Take the column of the cluster that ends at rank `last` out of the factors."""
    k = clusters.size[0] - 1
    slot = clusters.slots[last]
    R = clusters.R
    for i in range(k + 1):
        row = R[i, max(slot, i - 1) : k + 1]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(slot, k):
        length = np.sqrt(R[i, i] ** 2 + R[i + 1, i] ** 2)
        cosine, sine = R[i, i] / length, R[i + 1, i] / length
        rotate(R[i, i:k], R[i + 1, i:k], cosine, sine)
        rotate(clusters.Q[i], clusters.Q[i + 1], cosine, sine)
    for rank in range(len(clusters.slots)):
        clusters.slots[rank] -= 1 if clusters.slots[rank] > slot else 0
    clusters.slots[last] = -1
    clusters.size[0] = k


@kernel
def next_cluster(clusters: ClusterQR, rank: int) -> int:
    """Return the first cluster that ends at this rank or after it, or -1 if only zeros are left."""
    for last in range(rank, len(clusters.slots)):
        if clusters.slots[last] >= 0:
            return last
    return -1


@kernel
def merge(clusters: ClusterQR, upper: int) -> None:
    """Merge a cluster with the next smaller one, or with the zeros.

    The sum of their columns takes the later slot, which keeps R triangular.
    """
    lower = next_cluster(clusters, upper + 1)
    slots = clusters.slots
    if lower >= 0:
        earlier_slot = min(slots[upper], slots[lower])
        later_slot = max(slots[upper], slots[lower])
        for i in range(earlier_slot + 1):
            clusters.R[i, later_slot] += clusters.R[i, earlier_slot]
        slots[upper], slots[lower] = earlier_slot, later_slot
    remove(clusters, upper)


@kernel
def split(problem: SortedL1Problem, clusters: ClusterQR, upper: int) -> bool:
    """Split a cluster, or the zeros, after the rank `upper`. Return False if that is dependent."""
    lower = next_cluster(clusters, upper)
    if lower < 0:
        return append(problem, clusters, upper)
    remove(clusters, lower)
    return append(problem, clusters, upper) and append(problem, clusters, lower)
