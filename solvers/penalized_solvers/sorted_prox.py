"""The proximal map of the sorted-l1 norm, and the clusters that it forms."""

from typing import NamedTuple

import numpy as np

from .common import Array, Indices
from .compiling import kernel


class Clusters(NamedTuple):
    """A point, its nonzero columns from the largest down, and where each cluster starts in them."""

    beta: Array
    columns: Indices
    starts: Indices  # with the end as a last entry


@kernel
def prox(z: Array, weights: Array) -> Clusters:
    """Pool adjacent violators. Entries under the smallest weight can only end at zero."""
    order = np.flatnonzero(np.abs(z) > weights[-1])
    order = order[np.argsort(-np.abs(z[order]))]
    starts, sums, count = np.zeros(len(order) + 1, np.int64), np.empty(len(order)), 0
    for i, j in enumerate(order):
        total, first = abs(z[j]) - weights[i], i
        while count and sums[count - 1] * (i + 1 - first) <= total * (first - starts[count - 1]):
            count -= 1
            total, first = total + sums[count], starts[count]
        sums[count], starts[count], starts[count + 1] = total, first, i + 1
        count += 1
    while count and sums[count - 1] <= 0:
        count -= 1
    beta = np.zeros(len(z))
    for c in range(count):
        for i in range(starts[c], starts[c + 1]):
            beta[order[i]] = np.sign(z[order[i]]) * sums[c] / (starts[c + 1] - starts[c])
    return Clusters(beta, order[: starts[count]], starts[: count + 1])


@kernel
def pooled(rows: Array, point: Clusters, scale: float) -> Array:
    """For each cluster, the signed sum of its `rows`, times sqrt(scale / its size)."""
    out = np.zeros((len(point.starts) - 1, rows.shape[1]))
    for c in range(len(out)):
        root = np.sqrt(scale / (point.starts[c + 1] - point.starts[c]))
        for j in point.columns[point.starts[c] : point.starts[c + 1]]:
            factor = np.sign(point.beta[j]) * root
            for i in range(rows.shape[1]):
                out[c, i] += factor * rows[j, i]
    return out
