"""Second-order cones, with Nesterov and Todd's scaling.

W has one eigenvalue along (1, axis), one along (1, -axis), and a third for all directions across.
"""

import math

import numpy as np

from penalized_solvers.compiling import kernel

from ..arrays import TINY, Array, Indices
from .kind import IDLE, Kind, halves


class Lorentz(Kind):
    def __init__(self, rows: slice, sizes: tuple[int, ...]) -> None:
        super().__init__(rows, len(sizes))
        self.starts = np.cumsum((0, *sizes))
        self.heads, self.cone = self.starts[:-1], np.repeat(np.arange(len(sizes)), sizes)
        self.signs = np.repeat([1.0, -1.0], len(sizes))
        # The scaling point of determinant 1, and for each cone the factor on it.
        self._point, self._factors = np.empty(self.size), np.empty(len(sizes))

    def places(self) -> tuple[Indices, Indices]:
        own, terms = np.arange(self.size), self.size + self.cone
        return np.tile(own, 3), np.concatenate([own, terms, terms + self.degree])

    def _spectrum(self, v: Array) -> tuple[Array, Array, Array]:
        """The axes, with 0 at each head, and the larger and the smaller eigenvalues."""
        head, tail = v[self.heads], v.copy()
        tail[self.heads] = 0.0
        norms = np.sqrt(np.add.reduceat(tail * tail, self.heads))
        return tail / (norms + TINY)[self.cone], head + norms, head - norms

    def split(self, v: Array, mu: float) -> tuple[Array, Array]:
        axes, high, low = self._last = self._spectrum(v)
        parts = []
        for first, second in zip(halves(high, mu), halves(low, mu), strict=True):
            parts.append(axes * ((first - second) / 2)[self.cone])
            parts[-1][self.heads] = (first + second) / 2
        return parts[0], parts[1]

    def on_face(self, v: Array) -> Array:
        """The slack may move along its own ray, and the multiplier along the mirror image."""
        axes, high, low = self._last
        ratios = np.where(low >= 0, 0.0, -low / np.maximum(high, -low / IDLE + TINY))
        return _entries(
            self.starts,
            -axes,
            np.where(low < 0, IDLE, 0.0),
            ratios,
            np.where(high > 0, 0.0, ratios),
        )

    def scaling(self, z: Array, s: Array) -> Array:
        axes, stretches = _scale(self.starts, z, s, self._point, self._factors)
        squares = self._factors**2
        return _entries(self.starts, axes, squares * stretches, squares, squares / stretches)

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float) -> Array:
        return s + _correction(self.starts, self._point, self._factors, z, dz, ds, mu)

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return min(_reach(self.starts, z, dz), _reach(self.starts, s, ds))


@kernel
def _entries(starts: Indices, axes: Array, large: Array, middle: Array, small: Array) -> Array:
    size = len(axes)
    entries = np.empty(3 * size)
    for k in range(len(middle)):
        more = math.sqrt(max(large[k] - middle[k], 0.0) / 2)
        less = math.sqrt(max(middle[k] - small[k], 0.0) / 2)
        for i in range(starts[k], starts[k + 1]):
            entries[i] = -middle[k]
            entries[size + i], entries[2 * size + i] = more * axes[i], -less * axes[i]
        entries[size + starts[k]], entries[2 * size + starts[k]] = more, less
    return entries


@kernel
def _tails(a: Array, b: Array, head: int, end: int) -> float:
    total = 0.0
    for i in range(head + 1, end):
        total += a[i] * b[i]
    return total


@kernel
def _determinant(a: Array, head: int, end: int) -> float:
    norm = math.sqrt(_tails(a, a, head, end))
    return max((a[head] - norm) * (a[head] + norm), TINY)


@kernel
def _scale(
    starts: Indices, z: Array, s: Array, point: Array, factors: Array
) -> tuple[Array, Array]:
    axes, stretches = np.zeros(len(z)), np.empty(len(factors))
    for k in range(len(factors)):
        head, end = starts[k], starts[k + 1]
        z_size, s_size = (
            math.sqrt(_determinant(z, head, end)),
            math.sqrt(_determinant(s, head, end)),
        )
        cosine = (z[head] * s[head] + _tails(z, s, head, end)) / z_size / s_size
        length = math.sqrt(2 + 2 * max(cosine, 1.0))
        for i in range(head + 1, end):
            point[i] = (s[i] / s_size - z[i] / z_size) / length
        norm = math.sqrt(_tails(point, point, head, end))
        point[head] = math.sqrt(1 + norm * norm)
        for i in range(head + 1, end):
            axes[i] = point[i] / (norm + TINY)
        factors[k], stretches[k] = math.sqrt(s_size / z_size), (point[head] + norm) ** 2
    return axes, stretches


@kernel
def _boost(point: Array, way: float, a: Array, head: int, end: int, out: Array) -> None:
    """The root of W without its factor, times a; or for way = -1, its inverse."""
    inner, first = way * _tails(point, a, head, end), a[head]
    along = way * (first + inner / (1 + point[head]))
    out[head] = point[head] * first + inner
    for i in range(head + 1, end):
        out[i] = a[i] + along * point[i]


@kernel
def _correction(
    starts: Indices, point: Array, factors: Array, z: Array, dz: Array, ds: Array, mu: float
) -> Array:
    """In the scaled variables: the product of the steps, less mu, divided by the point."""
    here, a, b = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    for k in range(len(factors)):
        head, end = starts[k], starts[k + 1]
        _boost(point, 1.0, z, head, end, here)
        _boost(point, 1.0, dz, head, end, a)
        _boost(point, -1.0, ds, head, end, b)
        product = a[head] * b[head] + _tails(a, b, head, end) - mu
        for i in range(head + 1, end):
            a[i] = a[head] * b[i] + b[head] * a[i]
        a[head] = (here[head] * product - _tails(here, a, head, end)) / _determinant(z, head, end)
        for i in range(head + 1, end):
            a[i] = (a[i] - a[head] * here[i]) / here[head]
        _boost(point, 1.0, a, head, end, a)
    return a


@kernel
def _reach(starts: Indices, a: Array, step: Array) -> float:
    """The determinant is a quadratic along the step. Its first root is the edge."""
    steepest = 0.5
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        value = _determinant(a, head, end)
        slope = (a[head] * step[head] - _tails(a, step, head, end)) / value
        bend = (step[head] * step[head] - _tails(step, step, head, end)) / value
        steepest = max(steepest, math.sqrt(max(slope * slope - bend, 0.0)) - slope)
    return 1 / steepest
