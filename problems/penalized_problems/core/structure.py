"""Forms that a method may declare itself to have. Fast engines and checks dispatch on these."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .model import Array, Mask


@dataclass(frozen=True)
class L1:
    """lam * sum(weights * |b|) + (ridge + lam * ridge_slope) / 2 * |b|^2."""

    weights: Array
    positive: bool = False
    ridge: float = 0.0
    ridge_slope: float = 0.0

    def value(self, beta: Array, lam: float) -> float:
        used = beta != 0
        l1 = self.weights[used] @ np.abs(beta[used])
        return float(lam * l1 + (self.ridge + lam * self.ridge_slope) / 2 * (beta @ beta))


@dataclass(frozen=True)
class Analysis:
    """lam * |D b|_1."""

    D: sparse.csr_array

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * np.abs(self.D @ beta).sum())


@dataclass(frozen=True)
class SortedL1:
    """lam * sum(weights * sorted |b|), both in descending order."""

    weights: Array

    def value(self, beta: Array, lam: float) -> float:
        return float(lam * (self.weights @ np.sort(np.abs(beta))[::-1]))


@dataclass(frozen=True)
class Groups:
    """lam * sum_g weights_g * |b_g|_2, over disjoint groups numbered from 0."""

    labels: NDArray[np.int64]
    weights: Array

    def norms(self, values: Array) -> Array:
        return np.sqrt(np.bincount(self.labels, values**2, len(self.weights)))

    def value(self, beta: Array, lam: float) -> float:
        norms = self.norms(beta)
        return float(lam * (self.weights[norms > 0] @ norms[norms > 0]))


@dataclass(frozen=True)
class Selector:
    """Minimise |b|_1 subject to |X'r| <= base + lam * slope. There is no loss.

    Columns that are not `allowed` are left out of both.
    """

    base: Array
    slope: Array
    allowed: Mask | None = None


Structure = L1 | Analysis | SortedL1 | Groups | Selector


@dataclass(frozen=True)
class Steering:
    """|X'r| <= base + lam * slope, and a coefficient moves only while its bound is met.

    Covariances with a nonzero entry in `held` sit on that side of their bound throughout. If
    `monotone`, a coefficient moves only in the direction of its covariance, and may stop.
    """

    base: Array
    slope: Array
    held: Array
    monotone: bool = False


@dataclass(frozen=True)
class Sizes:
    """Columns form blocks, measured by their l2 norms. A size is the sum over a pool of blocks."""

    blocks: NDArray[np.int64]  #: for each column
    pools: NDArray[np.int64]  #: for each block
    weights: Array  #: for each pool, the factor on lam

    def of(self, beta: Array) -> Array:
        return np.bincount(self.pools, np.sqrt(np.bincount(self.blocks, beta**2))).astype(float)
