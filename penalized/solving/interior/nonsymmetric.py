"""Exponential and power cones, which have three rows each and are not self-dual.

They have no Nesterov-Todd scaling. W starts as mu times the Hessian of the dual cone's barrier F,
and gets two BFGS updates so that it satisfies two secant equations: it takes z to s, and the
conjugate point of s to -F'(z). The corrector uses the third derivative of F. Both are from Dahl and
Andersen, "A primal-dual interior-point algorithm for nonsymmetric exponential-cone optimization",
2022.
"""

import math

import numpy as np

from penalized_solvers.jit.compiling import kernel

from ...arrays import Array, Indices
from ..conic.curved import split_exponential, split_power
from ..conic.vectors3 import Triple, dot, plus, put, triple
from .barrier import Matrix3, conjugate_point, derivatives, third_derivative, times, updated
from .cones import ConeGroup, face_ratios

_UPPER = np.triu_indices(3)
#: These cones need more distance from their boundary, so a step goes only this fraction of the way.
_FRACTION_TO_BOUNDARY = 0.8
#: The search for the longest step bisects this often, which is far finer than that margin.
_BISECTIONS = 12
#: If a cone's relative distance from the central path is below this, the second update of W would
#: be mostly rounding error, and is skipped.
_LEAST_DEVIATION = 1e-3
#: The point of the exponential cone at which s = z = -F'(z), for the barrier F of `barrier`.
_EXPONENTIAL_CENTRE = np.array([-1.051383945322714, 0.556409619469370, 1.258967884768947])


class NonsymmetricCones(ConeGroup):
    """All the exponential cones of a program, or all its power cones."""

    def __init__(self, rows: slice, alpha: Array) -> None:
        """`alpha` has the power of each cone, or all zeros for exponential cones."""
        super().__init__(rows, 3 * len(alpha))
        self._alpha = alpha
        self._are_powers = bool(alpha.any())
        centres = np.sqrt(np.column_stack([1 + alpha, 2 - alpha, 0 * alpha]))
        self._centre = centres if self._are_powers else _EXPONENTIAL_CENTRE

    def places(self) -> tuple[Indices, Indices]:
        heads = np.arange(0, self.size, 3)[:, None]
        return (heads + _UPPER[0]).ravel(), (heads + _UPPER[1]).ravel()

    def split(self, v: Array, mu: float, z: Array, s: Array) -> None:
        """Project exactly, and for mu > 0 move both parts inside, to near the central path."""
        v = -v.reshape(-1, 3)
        self._last_decomposition = (
            split_power(v, self._alpha) if self._are_powers else split_exponential(v)
        )
        shift: Array | float = 0.0
        if mu:
            shift = mu / (np.linalg.norm(v, axis=1)[:, None] / 3 + np.sqrt(mu)) * self._centre
        z[:] = (shift - self._last_decomposition.outside).ravel()
        s[:] = (shift + self._last_decomposition.inside).ravel()

    def face_entries(self, v: Array) -> Array:
        return _upper_products(
            self._last_decomposition.eigenvectors,
            -face_ratios(self._last_decomposition.eigenvalues),
        )

    def scaling_entries(self, z: Array, s: Array) -> Array:
        return _scaling(self._alpha, z, s)

    def corrector(self, z: Array, s: Array, dz: Array, ds: Array, mu: float, q: Array) -> None:
        _corrector(self._alpha, z, s, dz, ds, mu, q)

    def max_step(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        dual_length = _max_step(self._alpha, z, dz, True)
        primal_length = _max_step(self._alpha, s, ds, False)
        return _FRACTION_TO_BOUNDARY * min(dual_length, primal_length)


@kernel
def _put_upper(entries: Array, k: int, M: Matrix3) -> None:
    """Write the upper triangle of M as the six entries of cone k."""
    put(entries, 2 * k, M[0])
    put(entries, 2 * k + 1, (M[1][1], M[1][2], M[2][2]))


@kernel
def _upper_products(eigenvectors: Array, values: Array) -> Array:
    """Return the upper triangles of the matrices with these eigenvectors and eigenvalues."""
    entries = np.empty(6 * len(eigenvectors))
    zeros = (0.0, 0.0, 0.0)
    for k in range(len(eigenvectors)):
        M = zeros, zeros, zeros
        for i in range(3):
            M = updated(1.0, M, values[k, i], triple(eigenvectors[k, i], 0))
        _put_upper(entries, k, M)
    return entries


@kernel
def _scaling(alpha: Array, zs: Array, ss: Array) -> Array:
    """Return the upper triangle of -W for each cone."""
    entries = np.empty(6 * len(alpha))
    for k in range(len(alpha)):
        z, s = triple(zs, k), triple(ss, k)
        gradient, hessian = derivatives(alpha[k], z)
        mu = dot(z, s) / 3
        # The first BFGS update gives W z = s. It uses F''(z) z = -F'(z) and z'F''(z) z = 3.
        W = updated(1.0, updated(mu, hessian, -mu / 3, gradient), 1 / (3 * mu), s)
        # The second does the same for the two points' deviations from the central path.
        z_deviation = plus(z, -mu, conjugate_point(alpha[k], s))
        s_deviation = plus(s, mu, gradient)
        image = times(W, z_deviation)
        gain, curvature = dot(z_deviation, s_deviation), dot(z_deviation, image)
        if gain > _LEAST_DEVIATION * mu and curvature > 0:
            W = updated(1.0, updated(1.0, W, 1 / gain, s_deviation), -1 / curvature, image)
        _put_upper(entries, k, updated(-1.0, W, 0.0, s))
    return entries


@kernel
def _corrector(
    alpha: Array, zs: Array, ss: Array, dz: Array, ds: Array, mu: float, q: Array
) -> None:
    """Set q to  s + mu F'(z) - F'''(z)[dz, inv(F''(z)) ds] / 2  for each cone."""
    for k in range(len(alpha)):
        z = triple(zs, k)
        gradient, hessian = derivatives(alpha[k], z)
        third = third_derivative(alpha[k], z, triple(dz, k), _solve_3x3(hessian, triple(ds, k)))
        put(q, k, plus(plus(triple(ss, k), mu, gradient), -0.5, third))


@kernel
def _solve_3x3(M: Matrix3, b: Triple) -> Triple:
    """Solve M x = b by elimination. Return zeros if rounding has left M not positive definite."""
    if M[0][0] > 0:
        middle_multiplier, last_multiplier = M[1][0] / M[0][0], M[2][0] / M[0][0]
        middle_row = plus(M[1], -middle_multiplier, M[0])
        last_row = plus(M[2], -last_multiplier, M[0])
        pivot = (
            last_row[2] - last_row[1] / middle_row[1] * middle_row[2] if middle_row[1] > 0 else 0.0
        )
        if pivot > 0:
            middle_rhs = b[1] - middle_multiplier * b[0]
            z = (b[2] - last_multiplier * b[0] - last_row[1] / middle_row[1] * middle_rhs) / pivot
            y = (middle_rhs - middle_row[2] * z) / middle_row[1]
            return (b[0] - M[0][1] * y - M[0][2] * z) / M[0][0], y, z
    return 0.0, 0.0, 0.0


@kernel
def _max_step(alpha: Array, point: Array, step: Array, is_dual: bool) -> float:
    """Return the longest step, up to 2, that stays in the cones or their duals, by bisection."""
    longest = 2.0
    for k in range(len(alpha)):
        low = 0.0
        high = longest
        trial = longest
        for _ in range(_BISECTIONS + 1):
            x = point[3 * k] + trial * step[3 * k]
            y = point[3 * k + 1] + trial * step[3 * k + 1]
            z = point[3 * k + 2] + trial * step[3 * k + 2]
            if alpha[k] > 0:
                x, y = (x / alpha[k], y / (1 - alpha[k])) if is_dual else (x, y)
                is_inside = x > 0 and y > 0 and x ** alpha[k] * y ** (1 - alpha[k]) > abs(z)
            else:
                # This linear map takes the dual cone to the primal one.
                x, y, z = (-y, -x, math.e * z) if is_dual else (x, y, z)
                is_inside = y > 0 and z > 0 and y * math.log(z / y) > x
            low, high = (trial, high) if is_inside else (low, trial)
            if low == high:
                break
            trial = (low + high) / 2
        longest = low
    return longest
