"""Clusters of equal magnitude, and a QR factorisation of their columns that follows them."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel, until_compiled
from ...tolerances import RANK


class Problem(NamedTuple):
    columns: Array  #: a row for each column of X
    y: Array
    weights: Array
    norms: Array
    y_norm: float


class Clusters(NamedTuple):
    """`order` lists the columns by falling magnitude. A cluster goes by its last member's rank.

    Its column is the signed sum of its members'. These columns are Q'R, in the order of `slots`.
    """

    order: Indices
    signs: Array  #: for each column
    slots: Indices  #: for each rank, the slot of the cluster that ends there, or -1
    size: Indices  #: (1,), the count of clusters
    Q: Array
    R: Array

    @classmethod
    def empty(cls, n: int, p: int) -> "Clusters":
        most, count = min(n, p) + 1, np.zeros(1, np.int64)
        Q, R = np.empty((most, n)), np.empty((most, most))
        return cls(np.arange(p), np.ones(p), np.full(p, -1), count, Q, R)


@kernel
def add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@until_compiled(add)
def _add(target: Array, factor: float, source: Array) -> None:
    target += factor * source


@kernel
def _rotate(a: Array, b: Array, cosine: float, sine: float) -> None:
    for i in range(len(a)):
        a[i], b[i] = cosine * a[i] + sine * b[i], cosine * b[i] - sine * a[i]


@until_compiled(_rotate)
def _rotate_at_once(a: Array, b: Array, cosine: float, sine: float) -> None:
    a[:], b[:] = cosine * a + sine * b, cosine * b - sine * a


@kernel
def append(problem: Problem, clusters: Clusters, last: int) -> bool:
    """Make a cluster of the ranks from `last` up to the cluster above. False if it is dependent."""
    k, rank, size = clusters.size[0], last, 0.0
    Q, column = clusters.Q[:k], clusters.Q[k]
    for i in range(len(column)):
        column[i] = 0.0
    while rank == last or (rank >= 0 and clusters.slots[rank] < 0):
        j = clusters.order[rank]
        add(column, clusters.signs[j], problem.columns[j])
        size, rank = size + problem.norms[j], rank - 1
    pivot = np.sqrt(column @ column)
    for again in range(2 if k else 0):  # twice is enough, and once unless much has cancelled
        along = Q @ column
        add(column, -1.0, along @ Q)
        for i in range(k):
            clusters.R[i, k] = along[i] + (clusters.R[i, k] if again else 0.0)
        before, pivot = pivot, np.sqrt(column @ column)
        if pivot > 0.7 * before:
            break
    if k == len(column) or not pivot > RANK * size:
        return False
    for i in range(len(column)):
        column[i] *= 1 / pivot
    clusters.R[k, k], clusters.slots[last], clusters.size[0] = pivot, k, k + 1
    return True


@kernel
def remove(clusters: Clusters, last: int) -> None:
    """Take a cluster's column out of the factors, by Givens rotations."""
    k, slot, R = clusters.size[0] - 1, clusters.slots[last], clusters.R
    for i in range(k + 1):
        row = R[i, max(slot, i - 1) : k + 1]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(slot, k):
        length = np.sqrt(R[i, i] ** 2 + R[i + 1, i] ** 2)
        cosine, sine = R[i, i] / length, R[i + 1, i] / length
        _rotate(R[i, i:k], R[i + 1, i:k], cosine, sine)
        _rotate(clusters.Q[i], clusters.Q[i + 1], cosine, sine)
    for rank in range(len(clusters.slots)):
        clusters.slots[rank] -= 1 if clusters.slots[rank] > slot else 0
    clusters.slots[last], clusters.size[0] = -1, k


@kernel
def next_cluster(clusters: Clusters, rank: int) -> int:
    """The first cluster that ends at this rank or lower, or -1 if only zeros are left."""
    for last in range(rank, len(clusters.slots)):
        if clusters.slots[last] >= 0:
            return last
    return -1


@kernel
def merge(clusters: Clusters, upper: int) -> None:
    """Close the gap below a cluster. The sum takes the later slot, which keeps R triangular."""
    lower, slots = next_cluster(clusters, upper + 1), clusters.slots
    if lower >= 0:
        early, late = min(slots[upper], slots[lower]), max(slots[upper], slots[lower])
        for i in range(early + 1):
            clusters.R[i, late] += clusters.R[i, early]
        slots[upper], slots[lower] = early, late
    remove(clusters, upper)


@kernel
def split(problem: Problem, clusters: Clusters, upper: int) -> bool:
    """Open a gap below a rank. False if the clusters are then dependent."""
    lower = next_cluster(clusters, upper)
    if lower < 0:
        return append(problem, clusters, upper)
    remove(clusters, lower)
    return append(problem, clusters, upper) and append(problem, clusters, lower)
