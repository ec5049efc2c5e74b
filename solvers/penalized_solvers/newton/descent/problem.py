"""The smooth loss and the block penalty whose sum `ProximalNewton` minimises.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np

from ...common import Array, Indices, Matrix
from ...tolerances import SLOPE_STEP, SMALLEST_VARIANCE
from .columns import PackedColumns


class LossCurvature(Protocol):
    """The derivatives of a loss in the linear predictor eta, at one point.

    `residuals` is minus the gradient. The Hessian is  C' diag(weights) C,  and diag(`diagonal`) is
    an upper bound on it. C is the identity for a GLM, and is not for Cox's partial likelihood.
    """

    #: Whether C is not the identity.
    couples: ClassVar[bool]
    residuals: Array
    diagonal: Array

    @property
    def weights(self) -> Array: ...

    def contrasts(self, V: Array) -> Array:
        """Return C V."""

    def times(self, V: Array) -> Array:
        """Return the Hessian times V."""


class SmoothFamily(Protocol):
    """A smooth convex function of the linear predictor, such as a negative log-likelihood."""

    def total(self, y: Array, etas: Array, weights: Array) -> Array:
        """Return the weighted sum of the rows' losses."""

    def curvature(self, y: Array, eta: Array, weights: Array, floor: float) -> LossCurvature:
        """Return the derivatives at eta, with no row's variance below `floor`."""

    def gradient_scale(self, y: Array) -> Array:
        """Return the size of the terms that cancel in each row's residual."""


@dataclass(frozen=True)
class SmoothLoss:
    """The loss  family.total(y, X b + intercept + offset, weights).  X is dense or CSC."""

    X: Matrix
    y: Array
    weights: Array
    offset: Array
    family: SmoothFamily
    has_intercept: bool
    noise: Array  #: For each column, the rounding error of its correlation.

    @cached_property
    def packed(self) -> PackedColumns:
        return PackedColumns.of(self.X)

    @cached_property
    def gradient_scales(self) -> Array:
        """The weighted size of the terms that cancel in each row's residual."""
        return self.weights * self.family.gradient_scale(self.y)

    @cached_property
    def intercept_scale(self) -> float:
        """A scale for the intercept's optimality condition, that the residuals add up to zero.

        The sum is measured against this plus the absolute residuals. It is inf without an
        intercept, since the sum then need not be zero.
        """
        return 1e-2 * float(self.gradient_scales.sum()) if self.has_intercept else np.inf

    def shifted(self, shift: Array) -> "SmoothLoss":
        """Return the same loss with `shift` added to its offset."""
        shifted_loss = replace(self, offset=self.offset + shift)
        vars(shifted_loss)["packed"] = self.packed
        return shifted_loss

    def value(self, eta: Array) -> float:
        return float(self.family.total(self.y, eta, self.weights))

    def curvature(self, eta: Array) -> LossCurvature:
        return self.family.curvature(self.y, eta, self.weights, SMALLEST_VARIANCE)


@dataclass(frozen=True)
class Penalty:
    """The penalty  sum_k P_k(size_k) + ridge / 2 * |b|^2,  with b >= 0 if `positive`.

    For a convex penalty, each size is the Euclidean norm of one block, and P_k multiplies it by
    weights[k]. If `concave_parts` are given, P is concave, and each size is the sum of the norms of
    a "pool" of blocks, as in the group bridge. It is then minimised by local linear approximation
    (LLA; Zou and Li 2008).
    """

    blocks: Indices  #: The block of each column.
    weights: Array  #: The weight of each block.
    ridge: float = 0.0
    positive: bool = False
    #: For a concave penalty: the pool of each block, and the functions P and P' of a pool's size.
    pools: Indices | None = None
    concave_parts: tuple[Callable[[Array], Array], Callable[[Array], Array]] | None = None

    def _pool_norms(self, beta: Array) -> Array:
        assert self.pools is not None
        norms = np.sqrt(np.bincount(self.blocks, beta * beta, len(self.weights)))
        return np.bincount(self.pools, norms).astype(float)

    def slopes(self, beta: Array) -> Array:
        """Return each block's weight in the convex penalty that is tangent to this one at beta."""
        if self.concave_parts is None:
            return self.weights
        _, derivative = self.concave_parts
        return derivative(self._pool_norms(beta))[self.pools]

    def concave_value(self, beta: Array) -> float:
        """Return the value at beta of a concave penalty."""
        assert self.concave_parts is not None
        value, _ = self.concave_parts
        return float(self.ridge / 2 * (beta @ beta) + value(self._pool_norms(beta)).sum())

    def second_derivatives(self, beta: Array, active: Indices) -> Array:
        """Return the Hessian of P in the norms of some active blocks, by a forward difference."""
        assert self.concave_parts is not None
        assert self.pools is not None
        pool_norms, pools = self._pool_norms(beta), self.pools[active]
        _, derivative = self.concave_parts
        slope_change = (
            derivative(pool_norms * (1 + SLOPE_STEP))[pools] - derivative(pool_norms)[pools]
        )
        return slope_change / (SLOPE_STEP * pool_norms[pools]) * (pools[:, None] == pools)
