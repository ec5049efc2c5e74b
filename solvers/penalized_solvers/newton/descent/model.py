"""What descent minimises."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ...common import Array, Indices, Matrix
from ...tolerances import SLOPE_STEP, SMALLEST_VARIANCE
from .columns import Columns


class Curvature(Protocol):
    """The Hessian in eta is  C' diag(weights) C,  and is at most `diagonal`."""

    #: Whether C is not the identity.
    couples: ClassVar[bool]
    residuals: Array
    diagonal: Array

    @property
    def weights(self) -> Array: ...

    def contrasts(self, V: Array) -> Array: ...

    def times(self, V: Array) -> Array: ...


class Likelihood(Protocol):
    """A smooth convex function of the linear predictor."""

    def total(self, y: Array, etas: Array, weights: Array) -> Array: ...

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float) -> Curvature: ...

    def sizes(self, y: Array) -> Array: ...


@dataclass(frozen=True)
class Loss:
    """family.total(y, X b + level + offset, weights). X is dense, or sparse by columns."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array
    family: Likelihood
    intercept: bool
    noise: Array  #: for each column, the rounding error of its score

    @cached_property
    def packed(self) -> Columns:
        return Columns.of(self.X)

    @cached_property
    def sizes(self) -> Array:
        """Of the terms that cancel in each row's residual."""
        return self.weights * self.family.sizes(self.y)

    @cached_property
    def level_floor(self) -> float:
        """What the residuals' sum is measured against, besides themselves; inf if it is free."""
        return 1e-2 * float(self.sizes.sum()) if self.intercept else np.inf

    def shifted(self, known: Array) -> "Loss":
        """With more in its offset."""
        moved = replace(self, offset=self.offset + known)
        vars(moved)["packed"] = self.packed
        return moved

    def value(self, eta: Array) -> float:
        return float(self.family.total(self.y, eta, self.weights))

    def curvature(self, eta: Array) -> Curvature:
        return self.family.curvature(self.y, eta, self.weights, SMALLEST_VARIANCE)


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

    def _sizes(self, beta: Array) -> Array:
        assert self.pools is not None
        norms = np.sqrt(np.bincount(self.blocks, beta * beta, len(self.weights)))
        return np.bincount(self.pools, norms).astype(float)

    def slopes(self, beta: Array) -> Array:
        """For each block, the weight of the convex penalty that touches this one."""
        return self.weights if self.curve is None else self.curve[1](self._sizes(beta))[self.pools]

    def curved_value(self, beta: Array) -> float:
        assert self.curve is not None
        return float(self.ridge / 2 * (beta @ beta) + self.curve[0](self._sizes(beta)).sum())

    def bend(self, beta: Array, used: Indices) -> Array:
        """The second derivatives of P with respect to the lengths of some nonzero blocks."""
        assert self.curve is not None
        assert self.pools is not None
        sizes, pools = self._sizes(beta), self.pools[used]
        here, ahead = (self.curve[1](sizes * f)[pools] for f in (1, 1 + SLOPE_STEP))
        return (ahead - here) / (SLOPE_STEP * sizes[pools]) * (pools[:, None] == pools)
