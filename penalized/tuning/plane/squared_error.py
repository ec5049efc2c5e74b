"""The mean squared error on validation rows, and its exact minimum on each polygon.

On a polygon the residuals are affine in the two parameters, so the error is a convex quadratic. Its
minimum is at the stationary point if that lies inside, and is otherwise on an edge. It is
kept as |R (1, t - centre)|^2, with R from a QR factorisation, since a Gram matrix would lose the
digits of a thin polygon, on which the slopes are huge.
"""

import numpy as np

from ...arrays import TINY, Array, Indices, Matrix
from ...cone.planar import Tiles, units_of
from ...data import Scale, design
from ..scorers import Holdout

#: The affine maps of this many polygons are multiplied by X at a time, which bounds the memory.
_BATCH = 2000


class SquaredError:
    """The weighted mean squared error of (beta, intercept) on the penalty's scale."""

    def __init__(self, rows: Holdout, scale: Scale, inflation: float) -> None:
        X = (design.dense(rows.X) - scale.centres) * (inflation / scale.scales)
        table = np.column_stack([X, np.ones(len(X)), rows.y - rows.offset - scale.y_centre])
        table *= np.sqrt(rows.weights / rows.weights.sum())[:, None]
        # The triangular factor has the same sums of squares as the table. It is padded to at least
        # three rows, so that the R of each polygon is 3 by 3.
        factor = np.asarray(np.linalg.qr(table, mode="r"))
        factor = np.pad(factor, ((0, max(3 - len(factor), 0)), (0, 0)))
        self._X, self._y = factor[:, :-1], factor[:, -1]

    def residuals(self, solutions: Matrix) -> Array:
        """Return, for each row of `solutions`, a vector whose sum of squares is its error."""
        return solutions @ self._X.T - self._y

    def factors(self, tiles: Tiles) -> Array:
        """Return the R of each polygon."""
        parts = []
        for start in range(0, len(tiles), _BATCH):
            laws = tiles.laws[3 * start : 3 * (start + _BATCH)]
            rows = (laws @ self._X.T).reshape(-1, 3, len(self._y))
            rows[:, 0] -= self._y
            parts.append(np.linalg.qr(rows.transpose(0, 2, 1), mode="r"))
        return np.concatenate(parts)


def errors_at(tiles: Tiles, factors: Array, numbers: Indices, points: Array) -> Array:
    """Return the error at one point of each of these polygons."""
    return (_residuals(tiles, factors, numbers, points) ** 2).sum(axis=1)


def _residuals(tiles: Tiles, factors: Array, numbers: Indices, points: Array) -> Array:
    offsets = points - tiles.centres[numbers]
    return factors[numbers, :, 0] + np.einsum("kij,kj->ki", factors[numbers, :, 1:], offsets)


def least_between(first: Array, last: Array) -> tuple[Array, Array]:
    """Minimise |first + t (last - first)|^2 over t in [0, 1], by rows. Return t and the minimum."""
    change = last - first
    lengths = (change**2).sum(axis=1)
    fractions = (-(first * change).sum(axis=1)).clip(0, lengths) / (lengths + TINY)
    return fractions, ((first + fractions[:, None] * change) ** 2).sum(axis=1)


def least_on_polygons(tiles: Tiles, factors: Array) -> tuple[Array, Array]:
    """Return the point of each polygon at which the error is least, and that error."""
    vertices = tiles.vertices
    owners = tiles.owners
    firsts = tiles.starts[:-1]
    directions = vertices[tiles.successors] - vertices
    residuals = _residuals(tiles, factors, owners, vertices)
    fractions, errors = least_between(residuals, residuals[tiles.successors])
    edges = np.lexsort((errors, owners))[firsts]
    points = (vertices + fractions[:, None] * directions)[edges]
    errors = errors[edges]

    # That is the best point on the edges. The stationary point replaces it if it lies inside.
    units = units_of(vertices)
    steps = (np.linalg.pinv(factors[..., 1:] * units) @ factors[..., :1])[..., 0]
    stationary = tiles.centres - steps * units
    x, y = (stationary[owners] - vertices).T
    is_inside = np.minimum.reduceat(directions[:, 0] * y - directions[:, 1] * x, firsts) >= 0
    inner_errors = errors_at(tiles, factors, np.arange(len(tiles)), stationary)
    is_better = is_inside & (inner_errors < errors)
    points = np.where(is_better[:, None], stationary, points)
    return points, np.where(is_better, inner_errors, errors)
