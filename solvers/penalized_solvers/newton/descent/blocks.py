"""Blocks of coefficients, each penalised by its length, and how far they are from stationary."""

from typing import NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import allocation_free, kernel
from ...tolerances import DESCENT, SUM_NOISE

TINY = float(np.finfo(float).tiny)


class Blocks(NamedTuple):
    """Block b has the columns columns[starts[b] : starts[b + 1]]."""

    starts: Indices
    columns: Indices
    weights: Array
    ridge: float
    positive: bool

    def take(self, which: Indices) -> "Blocks":
        starts, columns = gather(self.starts, self.columns, which)
        return Blocks(starts, columns, self.weights[which], self.ridge, self.positive)


@kernel
def gather(starts: Indices, columns: Indices, which: Indices) -> tuple[Indices, Indices]:
    new_starts = np.zeros(len(which) + 1, np.int64)
    for i, b in enumerate(which):
        new_starts[i + 1] = new_starts[i] + starts[b + 1] - starts[b]
    new_columns = np.empty(new_starts[-1], np.int64)
    for i, b in enumerate(which):
        for q in range(starts[b + 1] - starts[b]):
            new_columns[new_starts[i] + q] = columns[starts[b] + q]
    return new_starts, new_columns


@allocation_free
def length(blocks: Blocks, b: int, values: Array) -> float:
    total = 0.0
    for q in range(blocks.starts[b], blocks.starts[b + 1]):
        total += values[blocks.columns[q]] ** 2
    return np.sqrt(total)


@allocation_free
def penalty_value(blocks: Blocks, beta: Array) -> float:
    total = 0.0
    for b in range(len(blocks.weights)):
        size = length(blocks, b, beta)
        if size > 0:
            total += size * (blocks.weights[b] + blocks.ridge / 2 * size)
    return total


@kernel
def shortfalls(blocks: Blocks, beta: Array, scores: Array, noise: Array) -> tuple[Array, Array]:
    """For each block: how far it is from stationary, in units of what is acceptable; and its
    pressure, which is its scores' length over its weight, or inf if it is in use."""
    starts, columns, weights = blocks.starts, blocks.columns, blocks.weights
    misses, pressures = np.zeros(len(weights)), np.zeros(len(weights))
    for b in range(len(weights)):
        weight, size, force = weights[b], 0.0, 0.0
        for q in range(np.uint64(starts[b]), np.uint64(starts[b + 1])):
            j = np.uint64(columns[q])
            size += beta[j] ** 2
            force += (max(scores[j], 0.0) if blocks.positive else scores[j]) ** 2
        if size == 0 and not force > weight * weight:
            pressures[b] = np.sqrt(force) / (weight + TINY)
            continue
        size, force = np.sqrt(size), np.sqrt(force)
        pressures[b] = np.inf if size > 0 else force / max(weight, SUM_NOISE * force)
        for j in columns[starts[b] : starts[b + 1] if weight < np.inf else 0]:
            direction = beta[j] / size if size > 0 else scores[j] / force
            allowed = min(DESCENT * weight, 1e2 * noise[j]) + noise[j] + SUM_NOISE * weight + TINY
            miss = abs(scores[j] - blocks.ridge * beta[j] - weight * direction)
            misses[b] = max(misses[b], miss / allowed)
    return misses, pressures


@kernel
def extrapolated(blocks: Blocks, beta: Array, before: Array, share: float) -> Array:
    """beta + share * (beta - before), except that a block which would pass by zero stays there."""
    ahead = beta.copy()
    for b in range(len(blocks.weights)):
        members, alignment = blocks.columns[blocks.starts[b] : blocks.starts[b + 1]], 0.0
        for j in members:
            ahead[j] += share * (beta[j] - before[j])
            alignment += ahead[j] * beta[j]
        if alignment <= 0:
            for j in members:
                ahead[j] = 0.0
    return ahead
