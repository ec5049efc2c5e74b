"""The semismooth Newton augmented Lagrangian method (SSNAL), for penalties that sort b.

    minimise  |y - X b|^2 / 2 + P(b),

where P is the sorted-l1 norm of OSCAR and SLOPE (Luo, Sun, Toh and Xiu 2019), or the l1 norm plus
all pairwise differences, as in HORSES and the clustered lasso (Lin, Liu, Sun and Toh 2019). It
solves at one lam, and is used where the exact path has too many knots to be worth following.

The outer loop is the proximal point method, which is the augmented Lagrangian method on the dual.
From the last point b, it finds the residual r at which

    F(r) = r - y + X prox(b + sigma X'r) = 0,      with the proximal operator of sigma * P.

That operator is an isotonic regression, which pools the coefficients into clusters. So a Newton
step on F solves  (I + sigma U'U) d = -F(r),  where each row of U is the signed sum of a cluster's
columns over the square root of their number. After each outer step, the problem is solved exactly
on the clusters found, which ends the iteration as soon as they are right.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from .. import deadlines
from ..common import Array, Indices, Stalled
from ..jit.compiling import kernel
from ..linalg.blas import axpy
from ..tolerances import KKT_TOL, RESPONSE_NOISE

#: The most proximal steps, Newton steps in each of them, and trials in each line search.
_OUTER_ITERATIONS, _NEWTON_ITERATIONS, _TRIALS = 200, 40, 30
#: The first sigma, its growth in each outer step, and its limit, for columns of unit norm.
_FIRST_SIGMA, _SIGMA_GROWTH, _LARGEST_SIGMA = 2.0, 2.0, 1e8
#: Newton's method stops when |F| is this fraction of the proximal step's length over sqrt(sigma).
_INEXACTNESS = 0.9
#: The line search ends once the slope has fallen to this fraction of its size at the start.
_FLAT_ENOUGH = 0.3
#: The least number of columns by which the working set grows.
_ENTERING = 60


class OrderedPenalty(NamedTuple):
    """P(b) = sum_i weights_i k_(i) + l1 * |b|_1,  with the weights and the keys k both descending.

    The keys are |b| if `by_magnitude`, and otherwise b itself.
    """

    weights: Array
    l1: float
    by_magnitude: bool

    def times(self, factor: float) -> "OrderedPenalty":
        return OrderedPenalty(factor * self.weights, factor * self.l1, self.by_magnitude)


class ClusteredPoint(NamedTuple):
    """A point whose nonzero cluster c has the coefficients columns[starts[c] : starts[c + 1]]."""

    beta: Array
    columns: Indices
    starts: Indices
    #: The derivative of the penalty in each cluster's magnitude.
    slopes: Array


def sorted_l1_point(X: Array, y: Array, weights: Array, start: Array) -> Array:
    """Minimise  |y - X b|^2 / 2 + sum_i weights_i |b|_(i),  from `start`."""
    return _solve(X, y, OrderedPenalty(weights, 0.0, True), start)


def all_pairs_point(X: Array, y: Array, l1: float, pair: float, start: Array) -> Array:
    """Minimise  |y - X b|^2 / 2 + l1 * |b|_1 + pair * sum_(j<k) |b_j - b_k|,  from `start`."""
    # In the sum over pairs, a value is added once for each value below it, and subtracted once for
    # each value above it.
    weights = pair * (len(start) - 1.0 - 2 * np.arange(len(start)))
    return _solve(X, y, OrderedPenalty(weights, float(l1), False), start)


def _solve(X: Array, y: Array, penalty: OrderedPenalty, start: Array) -> Array:
    """Take proximal steps until a proximal gradient step would no longer move the point."""
    scale = float(np.einsum("ij,ij->j", X, X).max()) or 1.0
    noise = RESPONSE_NOISE * math.sqrt(y @ y) * math.sqrt(scale)
    tolerance = KKT_TOL * (penalty.weights[0] + penalty.l1) + noise
    beta = start
    sigma = _FIRST_SIGMA / scale
    rows = X.T[:0]
    # Zeros sort last by magnitude, so such a penalty keeps its leading weights on a working set.
    working = start != 0 if penalty.by_magnitude else np.ones(len(start), bool)
    residual: Array = y - X @ beta
    for iteration in range(_OUTER_ITERATIONS):
        correlations = (y - X @ beta if iteration else residual) @ X
        prox_point = prox(scale * beta + correlations, penalty).beta
        if np.abs(prox_point - scale * beta).max() <= tolerance:
            return beta
        # If a column outside the working set would move, the set grows by the largest correlations.
        if (violators := np.count_nonzero(prox_point[~working])) or len(rows) == 0:
            order = np.where(working, 1.0, -np.abs(correlations)).argsort()
            working[order[: _ENTERING + min(2 * violators, np.count_nonzero(working) // 2)]] = True
            columns = working.nonzero()[0]
            rows = np.ascontiguousarray(X.T[columns])
            reduced = penalty._replace(weights=penalty.weights[: len(columns)])
        outer_step = _proximal_step(rows, y, reduced.times(sigma), beta[columns], residual, sigma)
        if outer_step is None:
            sigma /= _SIGMA_GROWTH
            continue
        point, residual = outer_step
        cluster_solution = _solve_on_clusters(rows, y, point, sigma)
        beta = np.zeros(len(start))
        cluster_correlations = rows @ (y - cluster_solution @ rows)
        prox_point = prox(scale * cluster_solution + cluster_correlations, reduced).beta
        is_solved = np.abs(prox_point - scale * cluster_solution).max() <= tolerance
        beta[columns] = cluster_solution if is_solved else point.beta
        if is_solved and len(columns) == len(beta):
            return beta
        sigma = min(_SIGMA_GROWTH * sigma, _LARGEST_SIGMA / scale)
    raise Stalled("the semismooth Newton method does not converge")


@kernel
def prox(z: Array, penalty: OrderedPenalty) -> ClusteredPoint:
    """Return the minimiser of  |b - z|^2 / 2 + P(b),  with its clusters.

    It is the descending isotonic regression of (sorted keys - weights), soft-thresholded.
    """
    weights, l1, by_magnitude = penalty
    keys = np.abs(z) if by_magnitude else z
    # A magnitude below the smallest weight can only end at zero, and need not be sorted.
    order = np.flatnonzero(keys > (weights[-1] if by_magnitude else -np.inf))
    order = order[np.argsort(-keys[order])]
    pools, sums = _pool_adjacent_violators(keys, order, weights)
    beta = np.zeros(len(z))
    starts = np.zeros(len(pools), np.int64)
    slopes = np.zeros(len(sums))
    count, n_nonzero = 0, 0
    for c in range(len(sums)):
        mean = sums[c] / (pools[c + 1] - pools[c])
        sign = 1.0 if by_magnitude or mean > 0 else -1.0
        if sign * mean > l1:
            for i in range(pools[c], pools[c + 1]):
                j = order[n_nonzero] = order[i]
                beta[j] = (np.sign(z[j]) if by_magnitude else sign) * (sign * mean - l1)
                slopes[count] += sign * weights[i] + l1
                n_nonzero += 1
            count += 1
            starts[count] = n_nonzero
    return ClusteredPoint(beta, order[:n_nonzero], starts[: count + 1], slopes[:count])


@kernel
def _pool_adjacent_violators(keys: Array, order: Indices, weights: Array) -> tuple[Indices, Array]:
    """Fit a descending sequence to keys[order] - weights. Return its runs' limits and sums."""
    starts = np.zeros(len(order) + 1, np.int64)
    sums = np.empty(len(order))
    count = 0
    for i in range(len(order)):
        total = keys[order[i]] - weights[i]
        first = i
        while count and sums[count - 1] * (i + 1 - first) <= total * (first - starts[count - 1]):
            count -= 1
            total += sums[count]
            first = starts[count]
        sums[count] = total
        starts[count] = first
        starts[count + 1] = i + 1
        count += 1
    return starts[: count + 1], sums[:count]


@kernel
def _cluster_rows(
    rows: Array, beta: Array, columns: Indices, starts: Indices, scale: float
) -> Array:
    """Return, for each cluster, the signed sum of its `rows` times sqrt(scale / its size)."""
    out = np.zeros((len(starts) - 1, rows.shape[1]))
    for c in range(len(out)):
        root = np.sqrt(scale / (starts[c + 1] - starts[c]))
        for j in columns[starts[c] : starts[c + 1]]:
            axpy(out[c], np.sign(beta[j]) * root, rows[j])
    return out


def _proximal_step(
    rows: Array, y: Array, penalty: OrderedPenalty, beta: Array, residual: Array, sigma: float
) -> tuple[ClusteredPoint, Array] | None:
    """Solve F(r) = 0 inexactly by Newton's method. Return the new point and r, or None.

    `rows` are the working columns of X, and `penalty` is already multiplied by sigma.
    """
    z = beta + sigma * (rows @ residual)
    noise = RESPONSE_NOISE**2 * (y @ y)
    point = prox(z, penalty)
    for _ in range(_NEWTON_ITERATIONS):
        deadlines.check()
        gradient = residual - y + point.beta @ rows
        change = point.beta - beta
        if gradient @ gradient <= max(_INEXACTNESS**2 * (change @ change) / sigma, noise):
            return point, residual
        step = -_solve_newton_system(
            _cluster_rows(rows, point.beta, point.columns, point.starts, sigma), gradient
        )
        dz = sigma * (rows @ step)
        line = (float(step @ (residual - y)), float(step @ step))
        length, point = _line_search(z, dz, penalty, sigma, line, float(step @ gradient))
        residual, z = residual + length * step, z + length * dz
    return None


@kernel
def _line_search(
    z: Array,
    dz: Array,
    penalty: OrderedPenalty,
    sigma: float,
    line: tuple[float, float],
    slope: float,
) -> tuple[float, ClusteredPoint]:
    """Return a step length at which the dual's slope has nearly vanished, and the point there.

    The slope starts at `slope`. At the length a it is

        d'F(r + a d) = d'(r - y) + a * d'd + prox(z + a dz)'dz / sigma.

    `line` holds the first two inner products.

    Backtracking alone would stop short of a change of clusters, and meet it again in the next step.
    """
    constant, rate = line
    length = 1.0
    low = 0.0
    low_slope = slope
    high, high_slope = 1.0, 1.0
    for _ in range(_TRIALS):
        point = prox(z + length * dz, penalty)
        trial_slope = constant + length * rate + (point.beta * dz).sum() / sigma
        if abs(trial_slope) <= -_FLAT_ENOUGH * slope or (length == 1 and trial_slope < 0):
            return length, point
        if trial_slope < 0:
            low, low_slope = length, trial_slope
        else:
            high, high_slope = length, trial_slope
        # The slope tends to be convex, so the secant's root falls short. Take the geometric mean
        # of that root and a quarter of the bracket, if the root is the nearer.
        secant = low_slope / (low_slope - high_slope)
        length = low + (high - low) * np.sqrt(secant * min(max(secant, 0.25), 1.0))
    return length, prox(z + length * dz, penalty)


def _solve_newton_system(U: Array, b: Array) -> Array:
    """Return inv(I + U'U) b, by the Woodbury identity if U has fewer rows than columns."""
    if len(U) == 0:
        return b
    is_tall = len(U) > len(b)
    gram = blas.dsyrk(1.0, U.T, trans=not is_tall, lower=True)
    gram.ravel("K")[:: len(gram) + 1] += 1
    _, solved, failed = lapack.dposv(gram, b if is_tall else U @ b, lower=True, overwrite_a=True)
    if failed:
        raise Stalled("the clusters are nearly dependent")
    return solved if is_tall else b - solved @ U


def _solve_on_clusters(rows: Array, y: Array, point: ClusteredPoint, sigma: float) -> Array:
    """Return the minimiser with the point's signs and clusters, or the point if that is not unique.

    The point's `slopes` are those of the penalty times sigma.
    """
    counts = point.starts[1:] - point.starts[:-1]
    if not 0 < len(counts) <= len(y):
        return point.beta
    C = _cluster_rows(rows, point.beta, point.columns, point.starts, 1.0)
    roots = np.sqrt(counts)
    rhs = C @ y - point.slopes / (sigma * roots)
    _, magnitudes, failed = lapack.dposv(C @ C.T, rhs, lower=True)
    beta = np.sign(point.beta)
    beta[point.columns] *= (magnitudes / roots).repeat(counts)
    return point.beta if failed else beta
