"""Split vectors between the exponential, power or semidefinite cone and its polar.

v = inside + outside, where `inside` is the projection onto the cone (Moreau). Each function also
gives that projection's Jacobians, one block for each cone.
"""

import math
from typing import NamedTuple

import numpy as np

from penalized_solvers.compiling import kernel

from ..arrays import TINY, Array
from .program import unpacking

#: Newton's method gets so many steps. The rest are enough for bisection to reach rounding.
_NEWTON_STEPS, _MOST_STEPS = 30, 96
#: The bracket within which Newton's method is trusted, and the step that leaves only rounding.
_NARROW, _LAST_STEP = 0.5, 1e-11
#: Brackets, in the inverse hyperbolic sine of x / y and in the log-odds of a share.
_WIDEST_RATIO, _WIDEST_ODDS = 230.0, 600.0
#: Stands in for a zero, against the other entries, where the formulas need a side.
_SLIVER = 1e-30


class Split(NamedTuple):
    inside: Array
    outside: Array
    jacobians: Array


def split_exponential(v: Array) -> Split:
    """For rows (x, y, z) and the cone y exp(x / y) <= z (Friberg 2023).

    Its edge is the rays (r, 1, e^r), with the outward normals (1, 1 - r, -e^-r).
    """
    x, y, z = v.T
    r = _exponential_roots(np.ascontiguousarray(v))
    low, high, one = np.exp(r.clip(None, 0)), np.exp(-r.clip(0)), np.ones(len(r))
    ray = np.column_stack([r * high, high, low])
    normal = np.column_stack([low, (1 - r) * low, -high])
    size = r * r - r + 1
    # On each side of r = 0, one of the two parts is free of cancellation.
    along, across = ((r - 1) * x + y) / size, (x - r * y) / size
    inside = np.where(r[:, None] <= 0, along[:, None] * ray, v - across[:, None] * normal)
    outside = np.where(r[:, None] <= 0, v - inside, across[:, None] * normal)
    turns = [np.column_stack(t) for t in ([(1 - r) * high, -high, 0 * r], [low, -r * low, 0 * r])]
    split = _on_the_edge(inside, outside, (ray, normal), turns)
    with np.errstate(all="ignore"):
        within = (y > 0) & (y * np.exp(x / y) <= z)
        opposite = (x > 0) & (x * np.exp(y / x - 1) <= -z)
    flat = (x <= 0) & (y <= 0)
    kept = np.column_stack([one, ~flat, ~flat | (z > 0)]) * ~opposite[:, None]
    return _except(split, v, within | opposite | flat, kept)


@kernel
def _exponential_roots(v: Array) -> Array:
    roots = np.zeros(len(v))
    for i in range(len(v)):
        x, y, z = v[i, 0], v[i, 1], v[i, 2]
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
            slope *= math.hypot(1.0, r) * (high - low < _NARROW)
            low, high, at, is_found = _narrowed(low, high, at, excess, slope, count)
            if is_found:
                break
        roots[i] = math.sinh(at)
    return roots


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


def split_power(v: Array, alpha: Array) -> Split:
    """For rows (x, y, z) and the cone x^alpha y^(1 - alpha) >= |z| (Hien 2015)."""
    x, y, z = v.T
    scale = np.abs(v).max(axis=1, keepdims=True) + TINY
    unit = v / scale
    unit[:, 2] = np.copysign(np.abs(unit[:, 2]).clip(_SLIVER), z)
    inside, outside = _power_parts(unit, alpha)
    rates = np.column_stack([1 - alpha, -alpha, 0 * alpha])
    split = _on_the_edge(inside, outside, (inside, outside), [rates * inside, rates * outside])
    split = split._replace(inside=scale * inside, outside=scale * outside)

    def mean(a: Array, b: Array) -> Array:
        return np.where((a >= 0) & (b >= 0), a.clip(0) ** alpha * b.clip(0) ** (1 - alpha), -1)

    within, opposite = mean(x, y) > np.abs(z), mean(-x / alpha, -y / (1 - alpha)) > np.abs(z)
    return _except(split, v, within | opposite | ~v.any(axis=1), np.outer(within, np.ones(3)))


@kernel
def _power_parts(v: Array, alpha: Array) -> tuple[Array, Array]:
    inside, outside = np.zeros(v.shape), np.zeros(v.shape)
    for i in range(len(v)):
        low, high, z = -_WIDEST_ODDS, _WIDEST_ODDS, v[i, 2]
        odds, is_found = 0.0, False
        for count in range(_MOST_STEPS):
            kept, lost = 1 / (1 + math.exp(-odds)), 1 / (1 + math.exp(odds))
            inside[i, 2], outside[i, 2], mean, slope = z * kept, z * lost, 1.0, lost
            for j in range(2):
                share = 1 - alpha[i] if j else alpha[i]
                product = share * inside[i, 2] * outside[i, 2]
                large = (abs(v[i, j]) + math.sqrt(v[i, j] ** 2 + 4 * product)) / 2
                small = product / large if large else 0.0
                inside[i, j], outside[i, j] = (large, -small) if v[i, j] > 0 else (small, -large)
                mean *= inside[i, j] ** share
                slope += share * (lost - kept) * outside[i, j] / (large + small + TINY)
            if is_found:
                break
            excess = math.log(abs(inside[i, 2]) + TINY) - math.log(mean + TINY)
            low, high, odds, is_found = _narrowed(low, high, odds, excess, slope, count)
    return inside, outside


def _on_the_edge(
    inside: Array, outside: Array, frame: tuple[Array, Array], turns: list[Array]
) -> Split:
    """`frame` is the ray and the normal, and `turns` how each moves as the ray goes round.

    The Jacobian is 1 along the ray, 0 along the normal, and in between across both.
    """
    lengths = [_lengths(vectors) + TINY for vectors in frame]
    ray, normal = (vectors / size[:, None] for vectors, size in zip(frame, lengths, strict=True))
    across = np.cross(ray, normal)
    inner, outer = (
        _lengths(part) * np.abs((turn * across).sum(axis=1)) / size
        for part, turn, size in zip((inside, outside), turns, lengths, strict=True)
    )
    share = (inner / (inner + outer + TINY))[:, None, None]
    return Split(inside, outside, _outer(ray) + share * _outer(across))


def _lengths(vectors: Array) -> Array:
    return np.hypot.reduce(vectors, axis=1)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None, :]


def _except(split: Split, v: Array, where: np.ndarray, kept: Array) -> Split:
    """Off the curved edge, the projection keeps some entries and drops the others."""
    split.inside[where], split.outside[where] = (v * kept)[where], (v * (1 - kept))[where]
    split.jacobians[where] = kept[where][:, :, None] * np.eye(3)
    return split


def split_semidefinite(v: Array, k: int, with_jacobian: bool) -> Split:
    """For one packed matrix of order k."""
    unpack = unpacking(k)
    values, vectors = np.linalg.eigh((unpack @ v).reshape(k, k))
    inside, outside = (
        unpack.T @ ((vectors * part) @ vectors.T).ravel()
        for part in (values.clip(0), values.clip(None, 0))
    )
    if not with_jacobian:
        return Split(inside, outside, np.empty((0, 0, 0)))
    shares = np.add.outer(values.clip(0), values.clip(0)) / (
        np.add.outer(np.abs(values), np.abs(values)) + TINY
    )
    rotation = unpack.T @ np.kron(vectors, vectors)
    return Split(inside, outside, ((rotation * shares.ravel()) @ rotation.T)[None])
