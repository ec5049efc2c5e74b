"""Split vectors between the exponential, power or semidefinite cone and its polar.

v = inside + outside, where `inside` is the projection onto the cone (Moreau).
"""

import math
from typing import NamedTuple

import numpy as np

from penalized_solvers.jit.compiling import kernel

from ...arrays import TINY, Array
from ...cone.packing import decomposed, packing_of
from .triples import Triple, cross, dot, length, plus, product, put, scaled, triple

#: Newton's method gets so many steps. The rest are enough for bisection to reach rounding.
_NEWTON_STEPS, _MOST_STEPS = 30, 96
#: The bracket within which Newton's method is trusted, and the step that leaves only rounding.
_NARROW, _LAST_STEP = 0.5, 1e-11
#: Brackets, in the inverse hyperbolic sine of x / y and in the log-odds of a share.
_WIDEST_RATIO, _WIDEST_ODDS = 230.0, 600.0
#: Stands in for a zero, against the other entries, where the formulas need a side.
_SLIVER = 1e-30
_Pair = tuple[Triple, Triple]


class Split(NamedTuple):
    """For each cone, the projection's Jacobian has the rows of `frames` for its eigenvectors."""

    inside: Array
    outside: Array
    frames: Array
    shares: Array

    @property
    def jacobians(self) -> Array:
        return (self.frames.transpose(0, 2, 1) * self.shares[:, None]) @ self.frames


def split_exponential(v: Array) -> Split:
    """For rows (x, y, z) and the cone y exp(x / y) <= z (Friberg 2023)."""
    _split_exponential(v.ravel(), *(split := _empty(len(v))))
    return split


def split_power(v: Array, alpha: Array) -> Split:
    """For rows (x, y, z) and the cone x^alpha y^(1 - alpha) >= |z| (Hien 2015)."""
    _split_power(v.ravel(), alpha, *(split := _empty(len(v))))
    return split


def _empty(count: int) -> Split:
    inside, outside, shares = np.zeros((3, count, 3))
    return Split(inside, outside, np.zeros((count, 3, 3)), shares)


@kernel
def _split_exponential(
    v: Array, inside: Array, outside: Array, frames: Array, shares: Array
) -> None:
    """The cone's edge is the rays (r, 1, e^r), with the outward normals (1, 1 - r, -e^-r)."""
    for k in range(len(inside)):
        x, y, z = point = triple(v, k)
        if x > 0 and x * np.exp(y / x - 1) <= -z:
            part, rest = _off_the_edge(point, (0.0, 0.0, 0.0), frames[k], shares[k])
        elif x <= 0 and y <= 0:
            part, rest = _off_the_edge(point, (1.0, 0.0, 1.0 * (z > 0)), frames[k], shares[k])
        elif y > 0 and y * np.exp(x / y) <= z:
            part, rest = _off_the_edge(point, (1.0, 1.0, 1.0), frames[k], shares[k])
        else:
            r = _exponential_root(x, y, z)
            low, high, size = math.exp(min(r, 0.0)), math.exp(-max(r, 0.0)), r * r - r + 1
            ray, normal = (r * high, high, low), (low, (1 - r) * low, -high)
            # On each side of r = 0, one of the two parts is free of cancellation.
            part, rest = scaled(((r - 1) * x + y) / size, ray), scaled((x - r * y) / size, normal)
            if r <= 0:
                rest = plus(point, -1.0, part)
            else:
                part = plus(point, -1.0, rest)
            turns = ((1 - r) * high, -high, 0.0), (low, -r * low, 0.0)
            _on_the_edge((part, rest), (ray, normal), turns, frames[k], shares[k])
        put(inside[k], 0, part)
        put(outside[k], 0, rest)


@kernel
def _exponential_root(x: float, y: float, z: float) -> float:
    low = max(math.asinh(1 - y / x), -_WIDEST_RATIO) if x > 0 else -_WIDEST_RATIO
    high = min(math.asinh(x / y), _WIDEST_RATIO) if y > 0 else _WIDEST_RATIO
    low, high = min(low, _WIDEST_RATIO), max(high, -_WIDEST_RATIO)
    at = (low + high) / 2
    for count in range(_MOST_STEPS):
        r = math.sinh(at)
        fade = math.exp(-abs(r))
        up, down = (1.0, fade * fade) if r > 0 else (fade * fade, 1.0)
        a, b = (r - 1) * x + y, x - r * y
        excess = a * up - b * down - z * (r * r - r + 1) * fade
        slope = (a + x) * up + (b + y) * down - z * (2 * r - 1) * fade
        slope *= math.sqrt(1 + r * r) * (high - low < _NARROW)
        low, high, at, is_found = _narrowed(low, high, at, excess, slope, count)
        if is_found:
            break
    return math.sinh(at)


@kernel
def _narrowed(
    low: float, high: float, at: float, excess: float, slope: float, count: int
) -> tuple[float, float, float, bool]:
    """A bracket on the root of a rising function, the next place to try, and whether it is found.

    That is Newton's step if it stays inside and is not taking too long, or else the middle.
    """
    low, high = (low, at) if excess > 0 else (at, high)
    if slope > 0 and count < _NEWTON_STEPS and low <= at - excess / slope <= high:
        return low, high, at - excess / slope, abs(excess) <= _LAST_STEP * slope
    middle = (low + high) / 2
    return low, high, middle, not low < middle < high


@kernel
def _split_power(
    v: Array, alphas: Array, inside: Array, outside: Array, frames: Array, shares: Array
) -> None:
    for k in range(len(inside)):
        x, y, z = point = triple(v, k)
        alpha, scale = alphas[k], max(abs(x), abs(y), abs(z))
        if _mean(x, y, alpha) > abs(z):
            part, rest = _off_the_edge(point, (1.0, 1.0, 1.0), frames[k], shares[k])
        elif scale == 0 or _mean(-x / alpha, -y / (1 - alpha), alpha) > abs(z):
            part, rest = _off_the_edge(point, (0.0, 0.0, 0.0), frames[k], shares[k])
        else:
            height = math.copysign(max(abs(z) / scale, _SLIVER), z)
            part, rest = parts = _power_parts(x / scale, y / scale, height, alpha)
            rates = 1 - alpha, -alpha, 0.0
            turns = product(rates, part), product(rates, rest)
            _on_the_edge(parts, parts, turns, frames[k], shares[k])
            part, rest = scaled(scale, part), scaled(scale, rest)
        put(inside[k], 0, part)
        put(outside[k], 0, rest)


@kernel
def _mean(a: float, b: float, alpha: float) -> float:
    return a**alpha * b ** (1 - alpha) if a >= 0 and b >= 0 else -1.0


@kernel
def _power_parts(x: float, y: float, z: float, alpha: float) -> tuple[Triple, Triple]:
    """The search is for the log-odds of the share of z that is kept."""
    low, high, odds, is_found = -_WIDEST_ODDS, _WIDEST_ODDS, 0.0, False
    for count in range(_MOST_STEPS):
        kept, lost = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
        a, a_rest = _two_parts(x, alpha * (z * kept) * (z * lost))
        b, b_rest = _two_parts(y, (1 - alpha) * (z * kept) * (z * lost))
        if is_found:
            break
        rates = alpha * a_rest / (a - a_rest + TINY) + (1 - alpha) * b_rest / (b - b_rest + TINY)
        excess = math.log(abs(z * kept) + TINY) - math.log(_mean(a, b, alpha) + TINY)
        slope = lost + (lost - kept) * rates
        low, high, odds, is_found = _narrowed(low, high, odds, excess, slope, count)
    return (a, b, z * kept), (a_rest, b_rest, z * lost)


@kernel
def _two_parts(v: float, size: float) -> tuple[float, float]:
    """A positive and a negative number that add up to v, and whose product has this size."""
    large = (abs(v) + math.sqrt(v * v + 4 * size)) / 2
    small = size / large if large else 0.0
    return (large, -small) if v > 0 else (small, -large)


@kernel
def _on_the_edge(parts: _Pair, axes: _Pair, turns: _Pair, frame: Array, shares: Array) -> None:
    """`axes` are the ray and the normal, and `turns` how each moves as the ray goes round.

    The Jacobian is 1 along the ray, 0 along the normal, and in between across both.
    """
    sizes = length(axes[0]) + TINY, length(axes[1]) + TINY
    ray, normal = scaled(1 / sizes[0], axes[0]), scaled(1 / sizes[1], axes[1])
    across = cross(ray, normal)
    inner = length(parts[0]) * abs(dot(turns[0], across)) / sizes[0]
    outer = length(parts[1]) * abs(dot(turns[1], across)) / sizes[1]
    put(frame[0], 0, ray)
    put(frame[1], 0, across)
    put(shares, 0, (1.0, inner / (inner + outer + TINY), 0.0))


@kernel
def _off_the_edge(v: Triple, kept: Triple, frame: Array, shares: Array) -> _Pair:
    """The projection keeps some entries and drops the others."""
    frame[0, 0] = frame[1, 1] = frame[2, 2] = 1.0
    put(shares, 0, kept)
    return product(v, kept), product(v, plus((1.0, 1.0, 1.0), -1.0, kept))


def split_semidefinite(v: Array, k: int, with_jacobian: bool) -> Split:
    """For one packed matrix of order k."""
    packing = packing_of(k)
    values, vectors = decomposed(packing.square(v))
    above = np.maximum(values, 0.0)
    inside, outside = (
        packing.packed((vectors * part) @ vectors.T) for part in (above, values - above)
    )
    if not with_jacobian:
        return Split(inside, outside, np.empty((0, 0, 0)), np.empty((0, 0)))
    frame, shares = semidefinite_spectrum(values, vectors)
    return Split(inside, outside, frame[None], shares[None])


def semidefinite_spectrum(values: Array, vectors: Array) -> tuple[Array, Array]:
    """The frame and the shares, at the matrix that has this decomposition."""
    packing, above, sizes = packing_of(len(values)), np.maximum(values, 0.0), np.abs(values)
    i, j = packing.rows, packing.columns
    return packing.congruence(vectors.T), (above[i] + above[j]) / (sizes[i] + sizes[j] + TINY)
