"""A sorted-l1 problem at one lam, where its path has too many knots to be worth following.

This is the semismooth Newton augmented Lagrangian method (Luo, Sun, Toh and Xiu 2019). Its systems
have one row for each observation. Once it has found the clusters, they are solved for exactly.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .. import deadlines
from ..common import Array, Indices, Stalled
from ..jit.compiling import kernel
from ..tolerances import DESCENT, RESPONSE_NOISE

_OUTER, _INNER = 200, 40
#: The first weight of the objective against the proximal term, and its growth in each round.
_FIRST, _GROWTH = 2.0, 2.0
#: An inner problem is solved until its gradient is this share of the step that it makes.
_INEXACT = 0.9
_SPARES = 60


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


def sorted_l1_point(X: Array, y: Array, weights: Array, start: Array) -> Array:
    """Minimise |y - X b|^2 / 2 + sum_i weights_i |b|_(i), from `start`, on a working set."""
    scale = float(np.einsum("ij,ij->j", X, X).max()) or 1.0
    slack = DESCENT * weights[0] + RESPONSE_NOISE * float(np.linalg.norm(y)) * np.sqrt(scale)
    beta, working, sigma = start, start != 0, _FIRST / scale
    residual: Array = y - X @ beta
    rows = X.T[:0]
    for _ in range(_OUTER):
        scores = (y - X @ beta) @ X
        moved = prox(scale * beta + scores, weights).beta
        if np.abs(moved - scale * beta).max() <= slack:
            return beta
        if (waiting := np.count_nonzero(moved[~working])) or len(rows) == 0:
            pull = np.where(working, -1.0, np.abs(scores))
            working[np.argsort(-pull)[: _SPARES + min(2 * waiting, working.sum() // 2)]] = True
            columns = np.flatnonzero(working)
            rows, shares = np.ascontiguousarray(X.T[columns]), weights[: len(columns)]
        found = _proximal_step(rows, y, sigma * shares, beta[columns], residual, sigma)
        if found is None:
            sigma /= _GROWTH
            continue
        (point, residual), sigma = found, min(_GROWTH * sigma, 1e8 / scale)
        exact, beta = _on_clusters(rows, y, shares, point), np.zeros(len(start))
        moved = prox(scale * exact + rows @ (y - exact @ rows), shares).beta
        beta[columns] = exact if np.abs(moved - scale * exact).max() <= slack else point.beta
    raise Stalled("the clusters do not settle")


def _proximal_step(
    rows: Array, y: Array, weights: Array, beta: Array, residual: Array, sigma: float
) -> tuple[Clusters, Array] | None:
    """Minimise the objective plus |b - beta|^2 / (2 sigma), by Newton's method on its dual."""
    z, noise = beta + sigma * (rows @ residual), RESPONSE_NOISE**2 * (y @ y)
    point = prox(z, weights)
    for _ in range(_INNER):
        deadlines.check()
        gradient, change = residual - y + point.beta @ rows, point.beta - beta
        if gradient @ gradient <= max(_INEXACT**2 * (change @ change) / sigma, noise):
            return point, residual
        step = -_solve_shifted(pooled(rows, point, sigma), gradient)
        dz, line = sigma * (rows @ step), (float(step @ (residual - y)), float(step @ step))
        length, point = _line_search(z, dz, weights, sigma, line, float(step @ gradient))
        residual, z = residual + length * step, z + length * dz
    return None


@kernel
def _line_search(
    z: Array, dz: Array, weights: Array, sigma: float, line: tuple[float, float], slope: float
) -> tuple[float, Clusters]:
    """Go until the slope has nearly vanished. Stopping short of a kink would meet it again."""
    length, low, low_slope, high, high_slope = 1.0, 0.0, slope, 1.0, 1.0
    for _ in range(30):
        point = prox(z + length * dz, weights)
        here = line[0] + length * line[1] + (point.beta * dz).sum() / sigma
        if abs(here) <= -0.3 * slope or (length == 1 and here < 0):
            return length, point
        if here < 0:
            low, low_slope = length, here
        else:
            high, high_slope = length, here
        # The slope bends upward, so the secant falls short and the middle overshoots.
        secant = low_slope / (low_slope - high_slope)
        length = low + (high - low) * np.sqrt(secant * min(max(secant, 0.25), 1.0))
    return length, prox(z + length * dz, weights)


def _solve_shifted(U: Array, b: Array) -> Array:
    """(I + U'U)^-1 b, through the smaller of the two Gram matrices."""
    if len(U) == 0:
        return b
    many = len(U) > len(b)
    gram = blas.dsyrk(1.0, U.T, trans=not many, lower=True)
    np.einsum("ii->i", gram)[:] += 1
    _, solved, failed = lapack.dposv(gram, b if many else U @ b, lower=True, overwrite_a=True)
    if failed:
        raise Stalled("the clusters are nearly dependent")
    return solved if many else b - solved @ U


def _on_clusters(rows: Array, y: Array, weights: Array, point: Clusters) -> Array:
    """The exact solution, if the point has the right signs and clusters."""
    counts = np.diff(point.starts)
    if not 0 < len(counts) <= len(y):
        return point.beta
    C, roots = pooled(rows, point, 1.0), np.sqrt(counts)
    shares = np.add.reduceat(weights[: len(point.columns)], point.starts[:-1]) / roots
    _, sizes, failed = lapack.dposv(C @ C.T, C @ y - shares, lower=True)
    beta = np.sign(point.beta)
    beta[point.columns] *= np.repeat(sizes / roots, counts)
    return point.beta if failed else beta
