"""Project onto the exponential, power and semidefinite cones, and find the projection's Jacobian.

Each function returns Moreau's decomposition  v = inside + outside,  where `inside` is the
projection onto the cone and `outside` is that onto its polar. For a semidefinite cone it comes from
the eigenvalues. For the other two it comes from the root of one scalar equation, which Newton's
method finds, with bisection as a safeguard (Friberg, "Projection onto the exponential cone: a
univariate root-finding problem", 2023; Hien, "Differential properties of Euclidean projection onto
power cone", 2015).
"""

import math
from typing import NamedTuple

import numpy as np

from penalized_solvers.jit.compiling import kernel

from ...arrays import TINY, Array
from ...cone.packing import eigendecomposition, packing_of
from .vectors3 import Triple, cross, dot, length, plus, product, put, scaled, triple

#: A search for a root uses Newton's method for at most this many steps.
_NEWTON_STEPS = 30
#: It takes at most this many steps in all, which leaves enough for bisection to finish.
_MOST_STEPS = 96
#: For the exponential cone, Newton's method is used only once the bracket is narrower than this.
_NEWTON_BRACKET_WIDTH = 0.5
#: A search has converged once its Newton step is shorter than this.
_CONVERGED_STEP = 1e-11
#: For the exponential cone the unknown is asinh(x / y) at the projection. Its first bracket is plus
#: or minus this, which is as wide as doubles allow.
_WIDEST_RATIO = 230.0
#: For the power cone it is the log-odds of the fraction of z that the projection keeps.
_WIDEST_ODDS = 600.0
#: The power cone's formulas need z to have a sign, so |z| is at least this, relative to x and y.
_TINY_HEIGHT = 1e-30
_Pair = tuple[Triple, Triple]


class Decomposition(NamedTuple):
    """The two parts of v, and the spectrum of each cone's Jacobian, with eigenvectors in rows."""

    inside: Array
    outside: Array
    eigenvectors: Array
    eigenvalues: Array

    @property
    def jacobians(self) -> Array:
        """The Jacobian of each cone's projection, as a dense matrix."""
        scaled_columns = self.eigenvectors.transpose(0, 2, 1) * self.eigenvalues[:, None]
        return scaled_columns @ self.eigenvectors


def split_exponential(v: Array) -> Decomposition:
    """Decompose each row (x, y, z) of v for the cone y exp(x / y) <= z."""
    split = _empty(len(v))
    _split_exponential(v.ravel(), *split)
    return split


def split_power(v: Array, alpha: Array) -> Decomposition:
    """Decompose each row (x, y, z) of v for the cone x^alpha y^(1 - alpha) >= |z|."""
    split = _empty(len(v))
    _split_power(v.ravel(), alpha, *split)
    return split


def _empty(count: int) -> Decomposition:
    inside, outside, eigenvalues = np.zeros((3, count, 3))
    return Decomposition(inside, outside, np.zeros((count, 3, 3)), eigenvalues)


@kernel
def _split_exponential(
    v: Array, inside: Array, outside: Array, eigenvectors: Array, eigenvalues: Array
) -> None:
    """Fill a `Decomposition` for exponential cones.

    A point is in the polar cone, or projects onto the flat face y = 0, or is in the cone, or else
    projects onto the curved boundary. That boundary is made of the rays (r, 1, e^r), whose outward
    normals are (1, 1 - r, -e^-r).
    """
    for k in range(len(inside)):
        x, y, z = point = triple(v, k)
        vectors, values = eigenvectors[k], eigenvalues[k]
        if x > 0 and x * np.exp(y / x - 1) <= -z:
            cone_part, polar_part = _coordinate_projection(point, (0.0, 0.0, 0.0), vectors, values)
        elif x <= 0 and y <= 0:
            cone_part, polar_part = _coordinate_projection(
                point, (1.0, 0.0, 1.0 * (z > 0)), vectors, values
            )
        elif y > 0 and y * np.exp(x / y) <= z:
            cone_part, polar_part = _coordinate_projection(point, (1.0, 1.0, 1.0), vectors, values)
        else:
            r = _exponential_root(x, y, z)
            # The ray and the normal are rescaled so that neither exponential can overflow.
            exp_of_min = math.exp(min(r, 0.0))
            exp_of_minus_max = math.exp(-max(r, 0.0))
            denominator = r * r - r + 1
            ray = (r * exp_of_minus_max, exp_of_minus_max, exp_of_min)
            normal = (exp_of_min, (1 - r) * exp_of_min, -exp_of_minus_max)
            # On each side of r = 0, one of the two parts is free of cancellation.
            cone_part = scaled(((r - 1) * x + y) / denominator, ray)
            polar_part = scaled((x - r * y) / denominator, normal)
            if r <= 0:
                polar_part = plus(point, -1.0, cone_part)
            else:
                cone_part = plus(point, -1.0, polar_part)
            tangents = (
                ((1 - r) * exp_of_minus_max, -exp_of_minus_max, 0.0),
                (exp_of_min, -r * exp_of_min, 0.0),
            )
            _boundary_spectrum((cone_part, polar_part), (ray, normal), tangents, vectors, values)
        put(inside[k], 0, cone_part)
        put(outside[k], 0, polar_part)


@kernel
def _exponential_root(x: float, y: float, z: float) -> float:
    """Return the r for which the point is a positive combination of that ray and its normal.

    With a = (r - 1) x + y and b = x - r y, the first two coordinates give the weights of the ray
    and the normal as a and b over r^2 - r + 1. The third coordinate then leaves the equation

        a e^r - b e^-r - z (r^2 - r + 1) = 0,

    which is multiplied by e^-|r| so that it cannot overflow. The bracket keeps a and b positive.
    """
    low = max(math.asinh(1 - y / x), -_WIDEST_RATIO) if x > 0 else -_WIDEST_RATIO
    high = min(math.asinh(x / y), _WIDEST_RATIO) if y > 0 else _WIDEST_RATIO
    low = min(low, _WIDEST_RATIO)
    high = max(high, -_WIDEST_RATIO)
    unknown = (low + high) / 2
    for count in range(_MOST_STEPS):
        r = math.sinh(unknown)
        decay = math.exp(-abs(r))
        up, down = (1.0, decay * decay) if r > 0 else (decay * decay, 1.0)
        a, b = (r - 1) * x + y, x - r * y
        residual = a * up - b * down - z * (r * r - r + 1) * decay
        slope = (a + x) * up + (b + y) * down - z * (2 * r - 1) * decay
        slope -= residual if r > 0 else -residual  # from the derivative of the factor e^-|r|
        # The root is dr / d(unknown). A slope of 0 in a wide bracket forces a bisection.
        slope *= math.sqrt(1 + r * r) * (high - low < _NEWTON_BRACKET_WIDTH)
        low, high, unknown, is_found = _safeguarded_newton_step(
            low, high, unknown, residual, slope, count
        )
        if is_found:
            break
    return math.sinh(unknown)


@kernel
def _safeguarded_newton_step(
    low: float, high: float, point: float, residual: float, slope: float, count: int
) -> tuple[float, float, float, bool]:
    """Take one safeguarded step toward the root of an increasing function.

    `residual` and `slope` are its value and derivative at the point `point`, after `count` steps.
    Return the new bracket, the next point, and whether that is the root. The point is Newton's if
    that stays in the bracket and the method is not taking too long, and otherwise the midpoint.
    """
    low, high = (low, point) if residual > 0 else (point, high)
    if slope > 0 and count < _NEWTON_STEPS and low <= point - residual / slope <= high:
        return low, high, point - residual / slope, abs(residual) <= _CONVERGED_STEP * slope
    middle = (low + high) / 2
    return low, high, middle, not low < middle < high


@kernel
def _split_power(
    v: Array, alphas: Array, inside: Array, outside: Array, eigenvectors: Array, eigenvalues: Array
) -> None:
    """Fill a `Decomposition` for power cones.

    A point is in the cone, or is in its polar, or else projects onto the curved boundary.
    """
    for k in range(len(inside)):
        x, y, z = point = triple(v, k)
        vectors, values = eigenvectors[k], eigenvalues[k]
        alpha = alphas[k]
        scale = max(abs(x), abs(y), abs(z))
        if _geometric_mean(x, y, alpha) > abs(z):
            cone_part, polar_part = _coordinate_projection(point, (1.0, 1.0, 1.0), vectors, values)
        elif scale == 0 or _geometric_mean(-x / alpha, -y / (1 - alpha), alpha) > abs(z):
            cone_part, polar_part = _coordinate_projection(point, (0.0, 0.0, 0.0), vectors, values)
        else:
            height = math.copysign(max(abs(z) / scale, _TINY_HEIGHT), z)
            cone_part, polar_part = parts = _power_parts(x / scale, y / scale, height, alpha)
            rates = 1 - alpha, -alpha, 0.0
            tangents = product(rates, cone_part), product(rates, polar_part)
            _boundary_spectrum(parts, parts, tangents, vectors, values)
            cone_part = scaled(scale, cone_part)
            polar_part = scaled(scale, polar_part)
        put(inside[k], 0, cone_part)
        put(outside[k], 0, polar_part)


@kernel
def _geometric_mean(a: float, b: float, alpha: float) -> float:
    """Return the weighted geometric mean, or -1 if a or b is negative."""
    return a**alpha * b ** (1 - alpha) if a >= 0 and b >= 0 else -1.0


@kernel
def _power_parts(x: float, y: float, z: float, alpha: float) -> tuple[Triple, Triple]:
    """Return the projections onto the power cone and its polar, for a point in neither.

    The scalar unknown is the log-odds of the fraction f of z that the first of them keeps. For a
    given f, orthogonality splits x into a + a_polar with  a a_polar = -alpha f (1 - f) z^2,  and y
    into b + b_polar likewise with 1 - alpha. The equation says that (a, b, f z) is on the boundary:

        log |f z| - log(a^alpha b^(1 - alpha)) = 0.
    """
    low = -_WIDEST_ODDS
    high = _WIDEST_ODDS
    odds = 0.0
    is_found = False
    for count in range(_MOST_STEPS):
        kept_fraction = 1 / (1 + math.exp(-odds))
        lost_fraction = 1 / (1 + math.exp(odds))
        a, a_polar = _two_parts(x, alpha * (z * kept_fraction) * (z * lost_fraction))
        b, b_polar = _two_parts(y, (1 - alpha) * (z * kept_fraction) * (z * lost_fraction))
        if is_found:
            break
        a_rate = a_polar / (a - a_polar + TINY)
        b_rate = b_polar / (b - b_polar + TINY)
        rates = alpha * a_rate + (1 - alpha) * b_rate
        mean = _geometric_mean(a, b, alpha)
        residual = math.log(abs(z * kept_fraction) + TINY) - math.log(mean + TINY)
        slope = lost_fraction + (lost_fraction - kept_fraction) * rates
        low, high, odds, is_found = _safeguarded_newton_step(
            low, high, odds, residual, slope, count
        )
    return (a, b, z * kept_fraction), (a_polar, b_polar, z * lost_fraction)


@kernel
def _two_parts(v: float, magnitude: float) -> tuple[float, float]:
    """Return a positive and a negative number that add up to v, and whose product is -magnitude."""
    large = (abs(v) + math.sqrt(v * v + 4 * magnitude)) / 2
    small = magnitude / large if large else 0.0
    return (large, -small) if v > 0 else (small, -large)


@kernel
def _boundary_spectrum(
    parts: _Pair, axes: _Pair, tangents: _Pair, eigenvectors: Array, eigenvalues: Array
) -> None:
    """Write the Jacobian's spectrum for a point that projects onto the cone's curved boundary.

    `axes` are the boundary's ray and normal there, and `tangents` are their derivatives as the ray
    moves. The eigenvalue is 1 along the ray, 0 along the normal, and in between across both.
    """
    axis_norms = length(axes[0]) + TINY, length(axes[1]) + TINY
    ray = scaled(1 / axis_norms[0], axes[0])
    normal = scaled(1 / axis_norms[1], axes[1])
    cross_direction = cross(ray, normal)
    cone_rate = length(parts[0]) * abs(dot(tangents[0], cross_direction)) / axis_norms[0]
    polar_rate = length(parts[1]) * abs(dot(tangents[1], cross_direction)) / axis_norms[1]
    put(eigenvectors[0], 0, ray)
    put(eigenvectors[1], 0, cross_direction)
    put(eigenvalues, 0, (1.0, cone_rate / (cone_rate + polar_rate + TINY), 0.0))


@kernel
def _coordinate_projection(
    v: Triple, kept: Triple, eigenvectors: Array, eigenvalues: Array
) -> _Pair:
    """Return the parts, and write the spectrum, of a projection that only keeps some entries."""
    eigenvectors[0, 0] = eigenvectors[1, 1] = eigenvectors[2, 2] = 1.0
    put(eigenvalues, 0, kept)
    return product(v, kept), product(v, plus((1.0, 1.0, 1.0), -1.0, kept))


def split_semidefinite(v: Array, k: int, with_jacobian: bool) -> Decomposition:
    """Decompose one packed matrix of order k."""
    packing = packing_of(k)
    values, vectors = eigendecomposition(packing.unpack(v))
    positive_part = np.maximum(values, 0.0)
    inside, outside = (
        packing.pack((vectors * part) @ vectors.T)
        for part in (positive_part, values - positive_part)
    )
    if not with_jacobian:
        return Decomposition(inside, outside, np.empty((0, 0, 0)), np.empty((0, 0)))
    eigenvectors, eigenvalues = semidefinite_spectrum(values, vectors)
    return Decomposition(inside, outside, eigenvectors[None], eigenvalues[None])


def semidefinite_spectrum(values: Array, vectors: Array) -> tuple[Array, Array]:
    """Return the Jacobian's eigenvectors and eigenvalues, given those of the matrix."""
    packing = packing_of(len(values))
    positive_part = np.maximum(values, 0.0)
    magnitudes = np.abs(values)
    i, j = packing.rows, packing.columns
    # These are the divided differences of max(e, 0) between each pair of eigenvalues.
    ratios = (positive_part[i] + positive_part[j]) / (magnitudes[i] + magnitudes[j] + TINY)
    return packing.congruence(vectors.T), ratios
