"""The barrier of the dual of one exponential or power cone. A power `alpha` of 0 is the first kind.

It is  F(z) = -log psi(z) - sum_i c_i log |z_i|,  of degree 3, where psi(u, v, w) is
v - u - u log(-w / u),  or  (u / alpha)^(2 alpha) (v / (1 - alpha))^(2 - 2 alpha) - w^2.
"""

import numpy as np

from penalized_solvers.jit.compiling import allocation_free

from ..conic.triples import Triple, dot, plus, product, scaled

#: A symmetric matrix, row by row.
Square = tuple[Triple, Triple, Triple]
_NEWTON_STEPS = 4


@allocation_free
def times(M: Square, a: Triple) -> Triple:
    return dot(M[0], a), dot(M[1], a), dot(M[2], a)


@allocation_free
def updated(t: float, M: Square, factor: float, a: Triple) -> Square:
    """t M + factor a a'."""
    b = scaled(factor, a)
    return (
        plus(scaled(t, M[0]), a[0], b),
        plus(scaled(t, M[1]), a[1], b),
        plus(scaled(t, M[2]), a[2], b),
    )


@allocation_free
def derivatives(alpha: float, z: Triple) -> tuple[Triple, Square]:
    """The gradient and the Hessian of F."""
    (value, slope, bend), (logs, inverse) = _psi(alpha, z), _logs(alpha, z)
    first = product(logs, inverse)
    H, own = updated(-1 / value, bend, 1 / value**2, slope), product(first, inverse)
    hessian = (
        (H[0][0] + own[0], H[0][1], H[0][2]),
        (H[1][0], H[1][1] + own[1], H[1][2]),
        (H[2][0], H[2][1], H[2][2] + own[2]),
    )
    return plus(scaled(-1 / value, slope), -1.0, first), hessian


@allocation_free
def third_derivative(alpha: float, z: Triple, a: Triple, b: Triple) -> Triple:
    """Of F, along a and b."""
    (value, slope, bend), (logs, inverse) = _psi(alpha, z), _logs(alpha, z)
    along_a, along_b = dot(slope, a) / value, dot(slope, b) / value
    bend_a, bend_b = times(bend, a), times(bend, b)
    total = scaled(dot(a, bend_b) / value - 2 * along_a * along_b, slope)
    total = plus(plus(plus(total, along_b, bend_a), along_a, bend_b), -1.0, _third(alpha, z, a, b))
    own = product(product(logs, inverse), product(product(inverse, a), product(inverse, b)))
    return plus(scaled(1 / value, total), -2.0, own)


@allocation_free
def shadow(alpha: float, s: Triple) -> Triple:
    """The z at which the gradient of F is -s."""
    x, y, z = s
    if alpha == 0:
        depth = np.log(z / y) - x / y
        t = depth / 2
        for _ in range(_NEWTON_STEPS):
            t += (depth - t - np.log1p(t)) * (1 + t) / (2 + t)
        u = -1 / (t * y)
        return u, 1 / y + u + u * np.log((1 + t) * y / z), (1 + t) / (t * z)
    # Here t is psi as a share of its first term.
    rest = 1 - alpha
    nearness = z * z / _squared_mean(alpha, x, y)
    t = (1 - nearness) / (1 + nearness)
    for _ in range(_NEWTON_STEPS):
        a, b = 1 + t * rest / (2 * alpha), 1 + t * alpha / (2 * rest)
        growth = nearness * _squared_mean(alpha, a, b)
        t += (1 - t - growth) / (1 + growth * (rest / a + alpha / b))
    u, v = (2 * alpha / t + rest) / x, (2 * rest / t + alpha) / y
    return u, v, -z * t * _squared_mean(alpha, u / alpha, v / rest) / 2


@allocation_free
def _squared_mean(alpha: float, a: float, b: float) -> float:
    return a ** (2 * alpha) * b ** (2 - 2 * alpha)


@allocation_free
def _logs(alpha: float, z: Triple) -> tuple[Triple, Triple]:
    """c, and 1 / z where c is not 0."""
    if alpha == 0:
        return (1.0, 0.0, 1.0), (1 / z[0], 0.0, 1 / z[2])
    return (1 - alpha, alpha, 0.0), (1 / z[0], 1 / z[1], 0.0)


@allocation_free
def _psi(alpha: float, z: Triple) -> tuple[float, Triple, Square]:
    """Its value, gradient and Hessian."""
    u, v, w = z
    if alpha == 0:
        log = np.log(-w / u)
        bend = (1 / u, 0.0, -1 / w), (0.0, 0.0, 0.0), (-1 / w, 0.0, u / w**2)
        return v - u - u * log, (-log, 1.0, -u / w), bend
    first, a, b = (
        _squared_mean(alpha, u / alpha, v / (1 - alpha)),
        2 * alpha / u,
        (2 - 2 * alpha) / v,
    )
    mixed = first * a * b
    bend = (
        (first * a * (a - 1 / u), mixed, 0.0),
        (mixed, first * b * (b - 1 / v), 0.0),
        (0.0, 0.0, -2.0),
    )
    return first - w * w, (first * a, first * b, -2 * w), bend


@allocation_free
def _third(alpha: float, z: Triple, a: Triple, b: Triple) -> Triple:
    """The third derivative of psi, along a and b."""
    u, v, w = z
    if alpha == 0:
        last = (a[0] * b[2] + a[2] * b[0] - 2 * u / w * a[2] * b[2]) / w**2
        return a[2] * b[2] / w**2 - a[0] * b[0] / u**2, 0.0, last
    inverse = 1 / u, 1 / v, 0.0
    rates = product((2 * alpha, 2 - 2 * alpha, 0.0), inverse)
    along_a, along_b, bends = dot(rates, a), dot(rates, b), product(rates, inverse)
    mixed = plus(plus(scaled(2.0, product(inverse, product(a, b))), -along_b, a), -along_a, b)
    total = plus(product(bends, mixed), along_a * along_b - dot(product(bends, a), b), rates)
    return scaled(_squared_mean(alpha, u / alpha, v / (1 - alpha)), total)
