"""What descent minimises."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..common import Array, Indices, Matrix


class Likelihood(Protocol):
    """An exponential family with its canonical link."""

    def mean(self, eta: Array) -> Array: ...

    def variance(self, mean: Array) -> Array: ...

    def skewness(self, mean: Array) -> Array: ...

    def loss(self, y: Array, eta: Array) -> Array: ...


@dataclass(frozen=True)
class Loss:
    """sum(weights * family.loss(y, X b + level + offset)). X is dense, or sparse by columns."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array
    family: Likelihood
    intercept: bool
    noise: Array  #: for each column, the rounding error of its score


@dataclass(frozen=True)
class Penalty:
    """sum_k P_k(size_k) + ridge / 2 * |b|^2, where a size sums the l2 norms of a pool of blocks.

    P is linear with the slopes `weights`, unless `curve` maps sizes to P and its slope.
    """

    blocks: Indices  #: for each column
    weights: Array  #: for each block
    ridge: float = 0.0
    positive: bool = False
    pools: Indices | None = None
    curve: tuple[Callable[[Array], Array], Callable[[Array], Array]] | None = None

    @cached_property
    def grouped(self) -> bool:
        return len(self.weights) < len(self.blocks)

    def norms(self, columns: Indices, values: Array) -> Array:
        """Each block's norm, given the values of the only columns that may be nonzero."""
        return np.sqrt(np.bincount(self.blocks[columns], values * values, len(self.weights)))

    def sizes(self, columns: Indices, values: Array) -> Array:
        norms = self.norms(columns, values)
        return norms if self.pools is None else np.bincount(self.pools, norms).astype(float)

    def slopes(self, columns: Indices, values: Array) -> Array:
        """For each block, the weight of the convex penalty that touches this one."""
        if self.curve is None or self.pools is None:
            return self.weights
        return self.curve[1](self.sizes(columns, values))[self.pools]

    def value(self, columns: Indices, values: Array) -> float:
        ridge = self.ridge / 2 * (values @ values)
        if self.curve is not None and self.pools is not None:
            return float(ridge + self.curve[0](self.sizes(columns, values)).sum())
        if not self.grouped:
            used = values != 0
            return float(ridge + self.weights[self.blocks[columns[used]]] @ np.abs(values[used]))
        norms = self.norms(columns, values)
        return float(ridge + self.weights[norms > 0] @ norms[norms > 0])
