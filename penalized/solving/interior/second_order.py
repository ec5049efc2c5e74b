"""Second-order cones, |tail| <= head, with Nesterov-Todd scaling.

W has one eigenvalue along (1, axis), one along (1, -axis), and a third for all other directions.
So it is a multiple of the identity, plus one term of rank one and minus another. Each term gets an
extra unknown in the KKT matrix, which keeps that sparse however large the cone is (Nesterov and
Todd, "Self-scaled barriers and interior-point methods for convex programming", 1997; Domahidi, Chu
and Boyd, "ECOS: an SOCP solver for embedded systems", 2013).
"""

import math

import numpy as np

from penalized_solvers.jit.compiling import kernel

from ...arrays import TINY, Array, Indices
from ..conic.vectors3 import Triple
from .cones import INACTIVE, ConeGroup, split_number


class SecondOrderCones(ConeGroup):
    """Cone k has the rows from `starts[k]`, which is its head, up to `starts[k + 1]`."""

    def __init__(self, rows: slice, sizes: tuple[int, ...]) -> None:
        super().__init__(rows, len(sizes))
        self.starts = np.cumsum((0, *sizes))
        self.cone = np.repeat(np.arange(len(sizes)), sizes)
        self.signs = np.repeat([1.0, -1.0], len(sizes))
        self._point = np.empty(self.size)  # the scaling point of each cone, with determinant 1

    def places(self) -> tuple[Indices, Indices]:
        cone_rows = np.arange(self.size)
        extra_unknowns = self.size + self.cone
        return np.tile(cone_rows, 3), np.concatenate(
            [cone_rows, extra_unknowns, extra_unknowns + self.degree]
        )

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        _split(self.starts, v, mu, z, s)

    def face_entries(self, v: Array) -> Array:
        return _face_entries(self.starts, v)

    def scaling_entries(self, z: Array, s: Array) -> Array:
        return _scaling(self.starts, z, s, self._point)

    def corrector(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        np.add(s, _correction(self.starts, self._point, z, dz, ds, mu), out=q)

    def max_step(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return min(_max_step(self.starts, z, dz), _max_step(self.starts, s, ds))


@kernel
def _split(starts: Indices, v: Array, mu: float, z: Array, s: Array) -> None:
    """Apply `split_number` to each cone's two eigenvalues, head + |tail| and head - |tail|."""
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        norm = math.sqrt(_tail_product(v, v, head, end))
        z_high, s_high = split_number(v[head] + norm, mu)
        z_low, s_low = split_number(v[head] - norm, mu)
        z[head], s[head] = (z_high + z_low) / 2, (s_high + s_low) / 2
        for i in range(head + 1, end):
            axis = v[i] / (norm + TINY)
            z[i], s[i] = axis * ((z_high - z_low) / 2), axis * ((s_high - s_low) / 2)


@kernel
def _face_entries(starts: Indices, v: Array) -> Array:
    """Return the entries of -W on the face of v.

    Where s and z are both on the boundary, s may move freely along its ray, and z along its own.
    """
    entries = np.empty(3 * len(v))
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        norm = math.sqrt(_tail_product(v, v, head, end))
        high, low = v[head] + norm, v[head] - norm
        ratio = 0.0 if low >= 0 else -low / max(high, -low / INACTIVE + TINY)
        values = INACTIVE * (low < 0), ratio, ratio * (high <= 0)
        _put_entries(entries, head, end, v, -1 / (norm + TINY), values)
    return entries


@kernel
def _put_entries(
    entries: Array, head: int, end: int, axis: Array, axis_scale: float, values: Triple
) -> None:
    """Write the diagonal and the two rank-one terms of -W for one cone.

    Its axis is the tail of `axis` times `axis_scale`. `values` are W's eigenvalues, largest first.
    """
    largest, middle, smallest = values
    size = len(axis)
    added_root = math.sqrt(max(largest - middle, 0.0) / 2)
    subtracted_root = math.sqrt(max(middle - smallest, 0.0) / 2)
    for i in range(head, end):
        axis_entry = axis[i] * axis_scale if i > head else 0.0
        entries[i] = -middle
        entries[size + i] = added_root * axis_entry
        entries[2 * size + i] = -subtracted_root * axis_entry
    entries[size + head], entries[2 * size + head] = added_root, subtracted_root


@kernel
def _tail_product(a: Array, b: Array, head: int, end: int) -> float:
    """Return the inner product of the tails of a and b in one cone."""
    total = 0.0
    for i in range(head + 1, end):
        total += a[i] * b[i]
    return total


@kernel
def _determinant(a: Array, head: int, end: int) -> float:
    """Return head^2 - |tail|^2, which is positive inside the cone."""
    norm = math.sqrt(_tail_product(a, a, head, end))
    return max((a[head] - norm) * (a[head] + norm), TINY)


@kernel
def _scaling(starts: Indices, z: Array, s: Array, point: Array) -> Array:
    """Return the entries of -W, and write the Nesterov-Todd scaling point to `point`."""
    entries = np.empty(3 * len(z))
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        z_scale = math.sqrt(_determinant(z, head, end))
        s_scale = math.sqrt(_determinant(s, head, end))
        cosine = (z[head] * s[head] + _tail_product(z, s, head, end)) / z_scale / s_scale
        length = math.sqrt(2 + 2 * max(cosine, 1.0))
        for i in range(head + 1, end):
            point[i] = (s[i] / s_scale - z[i] / z_scale) / length
        norm = math.sqrt(_tail_product(point, point, head, end))
        point[head] = math.sqrt(1 + norm * norm)
        middle_eigenvalue = s_scale / z_scale
        stretch = (point[head] + norm) ** 2
        values = middle_eigenvalue * stretch, middle_eigenvalue, middle_eigenvalue / stretch
        _put_entries(entries, head, end, point, 1 / (norm + TINY), values)
    return entries


@kernel
def _apply_root(point: Array, direction: float, a: Array, head: int, end: int, out: Array) -> None:
    """Set `out` to the square root of W, without its scalar factor, times a.

    With a `direction` of -1, the inverse of that root is applied.
    """
    tail_product = direction * _tail_product(point, a, head, end)
    head_entry = a[head]
    tail_factor = direction * (head_entry + tail_product / (1 + point[head]))
    out[head] = point[head] * head_entry + tail_product
    for i in range(head + 1, end):
        out[i] = a[i] + tail_factor * point[i]


@kernel
def _correction(starts: Indices, point: Array, z: Array, dz: Array, ds: Array, mu: float) -> Array:
    """Return what Mehrotra's corrector adds to q.

    In scaled variables, that is the Jordan product of dz and ds, less mu, divided by the point.
    """
    scaled_z = np.empty(len(z))
    a = np.empty(len(z))
    b = np.empty(len(z))
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        _apply_root(point, 1.0, z, head, end, scaled_z)
        _apply_root(point, 1.0, dz, head, end, a)
        _apply_root(point, -1.0, ds, head, end, b)
        product = a[head] * b[head] + _tail_product(a, b, head, end) - mu
        for i in range(head + 1, end):
            a[i] = a[head] * b[i] + b[head] * a[i]
        numerator = scaled_z[head] * product - _tail_product(scaled_z, a, head, end)
        a[head] = numerator / _determinant(z, head, end)
        for i in range(head + 1, end):
            a[i] = (a[i] - a[head] * scaled_z[i]) / scaled_z[head]
        _apply_root(point, 1.0, a, head, end, a)
    return a


@kernel
def _max_step(starts: Indices, a: Array, step: Array) -> float:
    """Return the longest step, up to 2, that keeps `a` in the cones.

    It is the first root of a cone's determinant, which is a quadratic in the step length.
    """
    # Starting from 1 / 2 caps the step length at 2.
    inverse_length = 0.5
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        value = _determinant(a, head, end)
        slope = (a[head] * step[head] - _tail_product(a, step, head, end)) / value
        curvature = (step[head] * step[head] - _tail_product(step, step, head, end)) / value
        inverse_length = max(inverse_length, math.sqrt(max(slope * slope - curvature, 0.0)) - slope)
    return 1 / inverse_length
