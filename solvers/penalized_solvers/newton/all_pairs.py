"""A penalty on all pairwise differences at one lam, without a row for each pair.

In sorted order the sum over pairs is linear, so its proximal point is an isotonic regression. This
is the semismooth Newton augmented Lagrangian method on it (Lin, Liu, Sun and Toh 2019).
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from .. import deadlines
from ..common import Array, Indices, Stalled
from ..tolerances import DESCENT, RESPONSE_NOISE

_OUTER, _INNER = 100, 40
#: The first weight of the objective against the proximal term, its growth, and its limit.
_FIRST, _GROWTH, _LAST = 2.0, 3.0, 1e8
#: An inner problem is solved until its gradient is this share of the step that it makes.
_INEXACT = 0.5


class _Clusters(NamedTuple):
    """Runs of equal coefficients: `order` is descending, and a run begins at each of `starts`."""

    beta: Array
    order: Indices
    starts: Indices

    @property
    def counts(self) -> Indices:
        return np.diff(self.starts, append=len(self.beta))

    @property
    def values(self) -> Array:
        return self.beta[self.order[self.starts]]

    def columns(self, X: Array) -> Array:
        """The sum of the columns in each run that is not zero."""
        return np.add.reduceat(X[:, self.order], self.starts, axis=1)[:, self.values != 0]


def all_pairs_point(X: Array, y: Array, alone: float, pair: float, start: Array) -> Array:
    """Minimise |y - X b|^2 / 2 + alone * |b|_1 + pair * sum_(j<k) |b_j - b_k|, from `start`."""
    scale, ranks = float(np.einsum("ij,ij->j", X, X).max()) or 1.0, pair * _net_ranks(len(start))
    slack = DESCENT * (alone + ranks[0]) + RESPONSE_NOISE * np.sqrt(scale * (y @ y))

    def is_optimal(beta: Array) -> bool:
        moved = _prox(scale * beta + (y - X @ beta) @ X, alone, ranks).beta
        return bool(np.abs(moved - scale * beta).max() <= slack)

    beta, sigma = start, _FIRST / scale
    residual: Array = y - X @ start
    for _ in range(_OUTER):
        weights = sigma * alone, sigma * ranks
        point, residual = _proximal_step(X, y, weights, beta, residual, sigma)
        for beta in (_on_clusters(X, y, alone, ranks, point), point.beta):
            if is_optimal(beta):
                return beta
        sigma = min(_GROWTH * sigma, _LAST / scale)
    raise Stalled("the clusters do not settle")


def _net_ranks(p: int) -> Array:
    """For each place in descending order, how many lie below it less how many lie above."""
    return p - 1.0 - 2 * np.arange(p)


def _prox(z: Array, alone: float, ranks: Array) -> _Clusters:
    order = np.argsort(-z)
    fit, beta = optimize.isotonic_regression(z[order] - ranks, increasing=False), np.empty(len(z))
    beta[order] = np.sign(fit.x) * np.maximum(np.abs(fit.x) - alone, 0.0)
    return _Clusters(beta, order, fit.blocks[:-1])


def _proximal_step(
    X: Array, y: Array, weights: tuple[float, Array], beta: Array, residual: Array, sigma: float
) -> tuple[_Clusters, Array]:
    """Minimise the objective plus |b - beta|^2 / (2 sigma), by Newton's method on its dual."""

    def at(r: Array) -> tuple[_Clusters, Array]:
        point = _prox(beta + sigma * (r @ X), *weights)
        return point, r - y + X @ point.beta

    def slope(length: float, origin: Array, step: Array) -> float:
        return float(step @ at(origin + length * step)[1])

    point, gradient = at(residual)
    for _ in range(_INNER):
        deadlines.check()
        change = point.beta - beta
        enough = max(_INEXACT**2 * (change @ change) / sigma, RESPONSE_NOISE**2 * (y @ y))
        if gradient @ gradient <= enough:
            break
        U = point.columns(X) * np.sqrt(sigma / point.counts[point.values != 0])
        step = U @ np.linalg.solve(np.eye(U.shape[1]) + U.T @ U, gradient @ U) - gradient
        if step @ gradient < 0 < slope(1.0, residual, step):
            step *= optimize.brentq(slope, 0.0, 1.0, (residual, step), rtol=0.01, disp=False)
        residual = residual + step
        point, gradient = at(residual)
    return point, residual


def _on_clusters(X: Array, y: Array, alone: float, ranks: Array, point: _Clusters) -> Array:
    """The exact solution, if the point has the right signs and clusters."""
    C, values, beta = point.columns(X), point.values, point.beta.copy()
    used = values != 0
    if 0 < used.sum() <= len(y):
        slopes = np.add.reduceat(ranks, point.starts) + alone * point.counts * np.sign(values)
        with suppress(linalg.LinAlgError):
            values[used] = linalg.cho_solve(linalg.cho_factor(C.T @ C), y @ C - slopes[used])
            beta[point.order] = np.repeat(values, point.counts)
    return beta
