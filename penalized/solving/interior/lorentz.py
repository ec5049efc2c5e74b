"""Second-order cones, with Nesterov and Todd's scaling.

W has one eigenvalue along (1, axis), one along (1, -axis), and a third for all directions across.
"""

import math

import numpy as np

from penalized_solvers.jit.compiling import kernel

from ...arrays import TINY, Array, Indices
from ..conic.triples import Triple
from .kind import IDLE, Kind, halves


class Lorentz(Kind):
    def __init__(self, rows: slice, sizes: tuple[int, ...]) -> None:
        super().__init__(rows, len(sizes))
        self.starts = np.cumsum((0, *sizes))
        self.cone = np.repeat(np.arange(len(sizes)), sizes)
        self.signs = np.repeat([1.0, -1.0], len(sizes))
        self._point = np.empty(self.size)  # the scaling point, of determinant 1

    def places(self) -> tuple[Indices, Indices]:
        own, terms = np.arange(self.size), self.size + self.cone
        return np.tile(own, 3), np.concatenate([own, terms, terms + self.degree])

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        _split(self.starts, v, mu, z, s)

    def on_face(self, v: Array) -> Array:
        return _on_face(self.starts, v)

    def scaling(self, z: Array, s: Array) -> Array:
        return _scaling(self.starts, z, s, self._point)

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        np.add(s, _correction(self.starts, self._point, z, dz, ds, mu), out=q)

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return min(_reach(self.starts, z, dz), _reach(self.starts, s, ds))


@kernel
def _split(starts: Indices, v: Array, mu: float, z: Array, s: Array) -> None:
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        norm = math.sqrt(_tails(v, v, head, end))
        (z_high, s_high), (z_low, s_low) = halves(v[head] + norm, mu), halves(v[head] - norm, mu)
        z[head], s[head] = (z_high + z_low) / 2, (s_high + s_low) / 2
        for i in range(head + 1, end):
            axis = v[i] / (norm + TINY)
            z[i], s[i] = axis * ((z_high - z_low) / 2), axis * ((s_high - s_low) / 2)


@kernel
def _on_face(starts: Indices, v: Array) -> Array:
    """The slack may move along its own ray, and the multiplier along the mirror image."""
    entries = np.empty(3 * len(v))
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        norm = math.sqrt(_tails(v, v, head, end))
        high, low = v[head] + norm, v[head] - norm
        ratio = 0.0 if low >= 0 else -low / max(high, -low / IDLE + TINY)
        values = IDLE * (low < 0), ratio, ratio * (high <= 0)
        _put_entries(entries, head, end, v, -1 / (norm + TINY), values)
    return entries


@kernel
def _put_entries(
    entries: Array, head: int, end: int, axis: Array, unit: float, values: Triple
) -> None:
    """For one cone, whose axis is the tail of `axis` times `unit`. The eigenvalues fall."""
    (large, middle, small), size = values, len(axis)
    more, less = math.sqrt(max(large - middle, 0.0) / 2), math.sqrt(max(middle - small, 0.0) / 2)
    for i in range(head, end):
        along = axis[i] * unit if i > head else 0.0
        entries[i], entries[size + i], entries[2 * size + i] = -middle, more * along, -less * along
    entries[size + head], entries[2 * size + head] = more, less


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
def _scaling(starts: Indices, z: Array, s: Array, point: Array) -> Array:
    """It also sets the scaling point."""
    entries = np.empty(3 * len(z))
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        z_size = math.sqrt(_determinant(z, head, end))
        s_size = math.sqrt(_determinant(s, head, end))
        cosine = (z[head] * s[head] + _tails(z, s, head, end)) / z_size / s_size
        length = math.sqrt(2 + 2 * max(cosine, 1.0))
        for i in range(head + 1, end):
            point[i] = (s[i] / s_size - z[i] / z_size) / length
        norm = math.sqrt(_tails(point, point, head, end))
        point[head] = math.sqrt(1 + norm * norm)
        middle, stretch = s_size / z_size, (point[head] + norm) ** 2
        values = middle * stretch, middle, middle / stretch
        _put_entries(entries, head, end, point, 1 / (norm + TINY), values)
    return entries


@kernel
def _boost(point: Array, way: float, a: Array, head: int, end: int, out: Array) -> None:
    """The root of W without its factor, times a; or for way = -1, its inverse."""
    inner, first = way * _tails(point, a, head, end), a[head]
    along = way * (first + inner / (1 + point[head]))
    out[head] = point[head] * first + inner
    for i in range(head + 1, end):
        out[i] = a[i] + along * point[i]


@kernel
def _correction(starts: Indices, point: Array, z: Array, dz: Array, ds: Array, mu: float) -> Array:
    """In the scaled variables: the product of the steps, less mu, divided by the point."""
    here, a, b = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
    for k in range(len(starts) - 1):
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
