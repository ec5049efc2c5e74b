"""A sorted-l1 problem at one lam, where its path has too many knots to be worth following.

This is the semismooth Newton augmented Lagrangian method (Luo, Sun, Toh and Xiu 2019). Its systems
have one row for each observation. Once it has found the clusters, they are solved for exactly.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.optimize import isotonic_regression

from .common import Array, Indices, Stalled
from .tolerances import DESCENT, RESPONSE_NOISE

_OUTER, _INNER = 100, 40
#: The first weight of the objective against the proximal term, and its growth in each round.
_FIRST, _GROWTH = 1.0, 3.0
_SPARES = 60


class _Prox(NamedTuple):
    """A proximal point, as its nonzero columns in order and the start of each cluster in them."""

    columns: Indices
    values: Array
    starts: Indices

    def dense(self, p: int) -> Array:
        out = np.zeros(p)
        out[self.columns] = self.values
        return out

    def cluster_columns(self, X: Array) -> Array:
        if len(self.columns) == 0:
            return np.empty((len(X), 0))
        return np.add.reduceat(X.T[self.columns] * np.sign(self.values)[:, None], self.starts).T


def _prox(z: Array, weights: Array) -> _Prox:
    order = np.argsort(-np.abs(z))
    fit = isotonic_regression(np.abs(z[order]) - weights, increasing=False)
    count = np.count_nonzero(fit.x > 0)
    columns = order[:count]
    return _Prox(columns, np.sign(z[columns]) * fit.x[:count], fit.blocks[fit.blocks < count])


def sorted_l1_point(X: Array, y: Array, weights: Array, start: Array) -> Array:
    """Minimise |y - X b|^2 / 2 + sum_i weights_i |b|_(i), from `start`, on a working set."""
    scale = float(np.einsum("ij,ij->j", X, X).max()) or 1.0
    slack = DESCENT * weights[0] + RESPONSE_NOISE * float(np.linalg.norm(y)) * np.sqrt(scale)
    beta, working = start, start != 0
    while not _is_optimal(X, y, weights, beta, scale, slack):
        pull = np.where(working, -1.0, np.abs((y - X @ beta) @ X))
        working[np.argsort(-pull)[: _SPARES + working.sum() // 2]] = True
        columns = np.flatnonzero(working)
        part = _solve(X[:, columns], y, weights[: len(columns)], beta[columns], scale, slack)
        beta = np.zeros(len(start))
        beta[columns] = part
        if working.all():
            break
    return beta


def _is_optimal(
    X: Array, y: Array, weights: Array, beta: Array, scale: float, slack: float
) -> bool:
    moved = _prox(scale * beta + (y - X @ beta) @ X, weights).dense(len(beta))
    return bool(np.abs(moved - scale * beta).max() <= slack)


def _solve(X: Array, y: Array, weights: Array, beta: Array, scale: float, slack: float) -> Array:
    residual: Array = y - X @ beta
    sigma = _FIRST / scale
    for _ in range(_OUTER):
        found = _proximal_step(X, y, sigma * weights, beta, residual, sigma)
        if found is None:
            sigma /= _GROWTH
            continue
        (point, residual), sigma = found, min(_GROWTH * sigma, 1e8 / scale)
        beta = point.dense(len(beta))
        for candidate in (_on_clusters(X, y, weights, point), beta):
            if _is_optimal(X, y, weights, candidate, scale, slack):
                return candidate
    raise Stalled("the clusters do not settle")


def _proximal_step(
    X: Array, y: Array, weights: Array, beta: Array, residual: Array, sigma: float
) -> tuple[_Prox, Array] | None:
    """Minimise the objective plus |b - beta|^2 / (2 sigma), by Newton's method on its dual."""
    z = beta + sigma * (residual @ X)
    point = _prox(z, weights)
    for _ in range(_INNER):
        gradient = residual - y + point.values @ X.T[point.columns]
        change = np.linalg.norm(point.dense(len(beta)) - beta)
        if np.linalg.norm(gradient) <= max(
            0.2 * change / np.sqrt(sigma), RESPONSE_NOISE * np.linalg.norm(y)
        ):
            return point, residual
        sizes = np.diff(point.starts, append=len(point.columns))
        step = -_solve_shifted(point.cluster_columns(X) * np.sqrt(sigma / sizes), gradient)
        dz = sigma * (step @ X)
        length, point = _line_search(
            z, dz, weights, sigma, (step @ (residual - y), step @ step), step @ gradient
        )
        residual, z = residual + length * step, z + length * dz
    return None


def _line_search(
    z: Array, dz: Array, weights: Array, sigma: float, line: tuple[Any, Any], slope: Any
) -> tuple[float, _Prox]:
    """Go until the slope has nearly vanished. Stopping short of a kink would meet it again."""
    length, low, low_slope, high, high_slope = 1.0, 0.0, slope, 1.0, 1.0
    for _ in range(30):
        point = _prox(z + length * dz, weights)
        here = line[0] + length * line[1] + point.values @ dz[point.columns] / sigma
        if abs(here) <= -0.3 * slope or (length == 1 and here < 0):
            break
        if here < 0:
            low, low_slope = length, here
        else:
            high, high_slope = length, here
        # The slope bends upward, so the secant falls short and the middle overshoots.
        secant = low_slope / (low_slope - high_slope)
        length = low + (high - low) * np.sqrt(secant * min(max(secant, 0.25), 1.0))
    else:
        point = _prox(z + length * dz, weights)
    return length, point


def _solve_shifted(U: Array, b: Array) -> Array:
    """(I + U U')^-1 b, through the smaller of the two Gram matrices."""
    wide = U.shape[1] > len(U)
    gram = U @ U.T if wide else U.T @ U
    factor = linalg.cho_factor(gram + np.eye(len(gram)), check_finite=False)
    if wide:
        return linalg.cho_solve(factor, b, check_finite=False)
    return b - U @ linalg.cho_solve(factor, b @ U, check_finite=False)


def _on_clusters(X: Array, y: Array, weights: Array, point: _Prox) -> Array:
    """The exact solution, if the point has the right signs and clusters."""
    C, count = point.cluster_columns(X), len(point.columns)
    try:
        factor = linalg.cho_factor(C.T @ C, check_finite=False)
    except linalg.LinAlgError:
        return point.dense(len(weights))
    shares = np.add.reduceat(weights[:count], point.starts) if count else np.empty(0)
    sizes = linalg.cho_solve(factor, y @ C - shares, check_finite=False)
    values = np.sign(point.values) * np.repeat(sizes, np.diff(point.starts, append=count))
    return point._replace(values=values).dense(len(weights))
