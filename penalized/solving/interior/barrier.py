"""The logarithmic barrier of the dual of an exponential or power cone, and its derivatives.

For z = (u, v, w), the barrier is  F(z) = -log psi(z) - sum_i c_i log |z_i|,  of degree 3, with

    exponential:  psi = v - u - u log(-w / u),                                  c = (1, 0, 1)
    power:        psi = (u / a)^(2 a) (v / (1 - a))^(2 - 2 a) - w^2,            c = (1 - a, a, 0)

where a is the power `alpha` (Chares, "Cones and interior-point algorithms for structured convex
optimization involving powers and exponentials", 2009). An `alpha` of 0 means the exponential cone.
"""

import numpy as np

from penalized_solvers.jit.compiling import allocation_free

from ..conic.vectors3 import Triple, dot, plus, product, scaled

#: A symmetric matrix, row by row.
Matrix3 = tuple[Triple, Triple, Triple]
#: `conjugate_point` needs only this many Newton steps, because it starts close to the root.
_NEWTON_STEPS = 4


@allocation_free
def times(M: Matrix3, a: Triple) -> Triple:
    """Return M a."""
    return dot(M[0], a), dot(M[1], a), dot(M[2], a)


@allocation_free
def updated(t: float, M: Matrix3, factor: float, a: Triple) -> Matrix3:
    """Return t M + factor a a'."""
    b = scaled(factor, a)
    return (
        plus(scaled(t, M[0]), a[0], b),
        plus(scaled(t, M[1]), a[1], b),
        plus(scaled(t, M[2]), a[2], b),
    )


@allocation_free
def derivatives(alpha: float, z: Triple) -> tuple[Triple, Matrix3]:
    """Return the gradient and the Hessian of F at z."""
    value, gradient, curvature = _psi(alpha, z)
    log_weights, inverse = _log_terms(alpha, z)
    log_slopes = product(log_weights, inverse)
    H = updated(-1 / value, curvature, 1 / value**2, gradient)
    log_curvature = product(log_slopes, inverse)
    hessian = (
        (H[0][0] + log_curvature[0], H[0][1], H[0][2]),
        (H[1][0], H[1][1] + log_curvature[1], H[1][2]),
        (H[2][0], H[2][1], H[2][2] + log_curvature[2]),
    )
    return plus(scaled(-1 / value, gradient), -1.0, log_slopes), hessian


@allocation_free
def third_derivative(alpha: float, z: Triple, a: Triple, b: Triple) -> Triple:
    """Return the third derivative of F at z, applied to the directions a and b."""
    value, gradient, curvature = _psi(alpha, z)
    log_weights, inverse = _log_terms(alpha, z)
    along_a, along_b = dot(gradient, a) / value, dot(gradient, b) / value
    curvature_a, curvature_b = times(curvature, a), times(curvature, b)
    total = scaled(dot(a, curvature_b) / value - 2 * along_a * along_b, gradient)
    total = plus(
        plus(plus(total, along_b, curvature_a), along_a, curvature_b),
        -1.0,
        _psi_third_derivative(alpha, z, a, b),
    )
    log_part = product(
        product(log_weights, inverse), product(product(inverse, a), product(inverse, b))
    )
    return plus(scaled(1 / value, total), -2.0, log_part)


@allocation_free
def conjugate_point(alpha: float, s: Triple) -> Triple:
    """Return the z at which the gradient of F is -s.

    For each cone this reduces to one scalar equation in t, which Newton's method solves. For the
    exponential cone and s = (x, y, z), the equation is  t + log(1 + t) = log(z / y) - x / y.
    """
    x, y, z = s
    if alpha == 0:
        depth = np.log(z / y) - x / y
        t = depth / 2
        for _ in range(_NEWTON_STEPS):
            t += (depth - t - np.log1p(t)) * (1 + t) / (2 + t)
        u = -1 / (t * y)
        return u, 1 / y + u + u * np.log((1 + t) * y / z), (1 + t) / (t * z)
    # Here t is psi as a fraction of its first term.
    one_minus_alpha = 1 - alpha
    nearness = z * z / _squared_mean(alpha, x, y)
    t = (1 - nearness) / (1 + nearness)
    for _ in range(_NEWTON_STEPS):
        a = 1 + t * one_minus_alpha / (2 * alpha)
        b = 1 + t * alpha / (2 * one_minus_alpha)
        growth = nearness * _squared_mean(alpha, a, b)
        t += (1 - t - growth) / (1 + growth * (one_minus_alpha / a + alpha / b))
    u = (2 * alpha / t + one_minus_alpha) / x
    v = (2 * one_minus_alpha / t + alpha) / y
    return u, v, -z * t * _squared_mean(alpha, u / alpha, v / one_minus_alpha) / 2


@allocation_free
def _squared_mean(alpha: float, a: float, b: float) -> float:
    return a ** (2 * alpha) * b ** (2 - 2 * alpha)


@allocation_free
def _log_terms(alpha: float, z: Triple) -> tuple[Triple, Triple]:
    """Return c, and 1 / z where c is not 0."""
    if alpha == 0:
        return (1.0, 0.0, 1.0), (1 / z[0], 0.0, 1 / z[2])
    return (1 - alpha, alpha, 0.0), (1 / z[0], 1 / z[1], 0.0)


@allocation_free
def _psi(alpha: float, z: Triple) -> tuple[float, Triple, Matrix3]:
    """Return the value, the gradient and the Hessian of psi."""
    u, v, w = z
    if alpha == 0:
        log = np.log(-w / u)
        curvature = (1 / u, 0.0, -1 / w), (0.0, 0.0, 0.0), (-1 / w, 0.0, u / w**2)
        return v - u - u * log, (-log, 1.0, -u / w), curvature
    power_term = _squared_mean(alpha, u / alpha, v / (1 - alpha))
    a = 2 * alpha / u
    b = (2 - 2 * alpha) / v
    mixed_derivative = power_term * a * b
    curvature = (
        (power_term * a * (a - 1 / u), mixed_derivative, 0.0),
        (mixed_derivative, power_term * b * (b - 1 / v), 0.0),
        (0.0, 0.0, -2.0),
    )
    return power_term - w * w, (power_term * a, power_term * b, -2 * w), curvature


@allocation_free
def _psi_third_derivative(alpha: float, z: Triple, a: Triple, b: Triple) -> Triple:
    """Return the third derivative of psi, applied to the directions a and b."""
    u, v, w = z
    if alpha == 0:
        last = (a[0] * b[2] + a[2] * b[0] - 2 * u / w * a[2] * b[2]) / w**2
        return a[2] * b[2] / w**2 - a[0] * b[0] / u**2, 0.0, last
    inverse = 1 / u, 1 / v, 0.0
    rates = product((2 * alpha, 2 - 2 * alpha, 0.0), inverse)
    along_a = dot(rates, a)
    along_b = dot(rates, b)
    curvatures = product(rates, inverse)
    mixed = plus(plus(scaled(2.0, product(inverse, product(a, b))), -along_b, a), -along_a, b)
    total = plus(
        product(curvatures, mixed), along_a * along_b - dot(product(curvatures, a), b), rates
    )
    return scaled(_squared_mean(alpha, u / alpha, v / (1 - alpha)), total)
