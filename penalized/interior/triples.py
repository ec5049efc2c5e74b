"""Exponential and power cones, which have three rows each.

Both duals have a barrier  F(z) = -log psi(z) - sum_i c_i log |z_i|  of degree 3. W is its Hessian,
updated so that it takes z to s, and the gradient at s to that at z. That and the corrector are
Dahl and Andersen's (2022).
"""

import math
from abc import abstractmethod

import numpy as np

from penalized_solvers.compiling import kernel

from ..arrays import Array, Indices
from ..conic.curved import Split, split_exponential, split_power
from .kind import Kind, face_ratios

_UPPER = np.triu_indices(3)
#: These cones need more room than the others. A step keeps this share of the way to their edge.
_CAUTION = 0.8
_BISECTIONS, _NEWTON_STEPS = 12, 4
#: A cone this near to the central path needs no second update, which would be mostly rounding.
_CENTRAL = 1e-3


class Triples(Kind):
    #: For each cone: the power, which is 0 for an exponential cone; c; and the central ray.
    alpha: Array
    logs: Array
    centre: Array

    def __init__(self, rows: slice) -> None:
        super().__init__(rows, rows.stop - rows.start)

    @abstractmethod
    def _split(self, v: Array) -> Split: ...

    @abstractmethod
    def _psi(self, z: Array) -> tuple[Array, Array, Array]:
        """Its value, gradient and Hessian."""

    @abstractmethod
    def _third(self, z: Array, a: Array, b: Array) -> Array:
        """The third derivative of psi, along a and b."""

    @abstractmethod
    def _shadow(self, s: Array) -> Array:
        """The z at which the barrier's gradient is -s."""

    def places(self) -> tuple[Indices, Indices]:
        heads = np.arange(0, self.size, 3)[:, None]
        return (heads + _UPPER[0]).ravel(), (heads + _UPPER[1]).ravel()

    def split(self, v: Array, mu: float) -> tuple[Array, Array]:
        self._last = split = self._split(-v.reshape(-1, 3))
        sizes = np.linalg.norm(v.reshape(-1, 3), axis=1, keepdims=True)
        shift = mu and mu / (sizes / 3 + np.sqrt(mu)) * self.centre
        return (shift - split.outside).ravel(), (shift + split.inside).ravel()

    def on_face(self, v: Array) -> Array:
        return -face_ratios(self._last.jacobians)[:, *_UPPER].ravel()

    def scaling(self, z: Array, s: Array) -> Array:
        z, s = z.reshape(-1, 3), s.reshape(-1, 3)
        psi, slope, bend = self._psi(z)
        self._psi_terms = slope, bend = slope / psi[:, None], bend / psi[:, None, None]
        self._value, self._inverse = psi, (self.logs > 0) / np.where(self.logs > 0, z, 1.0)
        self._gradient = -slope - self.logs * self._inverse
        self._hessian = _outer(slope) - bend + (self.logs * self._inverse**2)[:, None] * np.eye(3)
        mu = _dot(z, s) / 3
        W = mu[:, None] * (self._hessian - _outer(self._gradient) / 3) + _outer(s, 1 / (3 * mu))
        off_z, off_s = z - mu * self._shadow(s), s + mu * self._gradient
        image = np.einsum("kij,kj->ki", W, off_z)
        gain, bend = _dot(off_z, off_s), _dot(off_z, image)
        is_off = (gain > _CENTRAL * mu) & (bend > 0)
        W += _outer(off_s, np.where(is_off, 1 / gain, 0)) - _outer(
            image, np.where(is_off, 1 / bend, 0)
        )
        return -W[:, *_UPPER].ravel()

    def corrected(self, z: Array, s: Array, dz: Array, ds: Array, mu: float) -> Array:
        a, (slope, bend) = dz.reshape(-1, 3), self._psi_terms
        try:
            b = np.linalg.solve(self._hessian, ds.reshape(-1, 3, 1))[..., 0]
        except np.linalg.LinAlgError:
            return s + mu * self._gradient.ravel()
        along_a, along_b = _dot(slope, a), _dot(slope, b)
        bend_a, bend_b = (np.einsum("kij,kj->ki", bend, step) for step in (a, b))
        third = slope * (_dot(a, bend_b) - 2 * along_a * along_b) + bend_a * along_b
        third += bend_b * along_a - self._third(z.reshape(-1, 3), a, b) / self._value[:, None]
        third -= 2 * self.logs * self._inverse**3 * a * b
        return s + (mu * self._gradient - third / 2).ravel()

    def reach(self, z: Array, s: Array, dz: Array, ds: Array) -> float:
        return _CAUTION * min(_reach(self.alpha, z, dz, True), _reach(self.alpha, s, ds, False))


class Exponential(Triples):
    """psi(u, v, w) = v - u - u log(-w / u)."""

    def __init__(self, rows: slice) -> None:
        super().__init__(rows)
        self.alpha, self.logs = np.zeros(self.size // 3), np.array([1.0, 0.0, 1.0])
        self.centre = np.array([-1.051383945322714, 0.556409619469370, 1.258967884768947])

    def _split(self, v: Array) -> Split:
        return split_exponential(v)

    def _shadow(self, s: Array) -> Array:
        x, y, z = s.T
        depth = np.log(z / y) - x / y
        t = depth / 2
        for _ in range(_NEWTON_STEPS):
            t += (depth - t - np.log1p(t)) * (1 + t) / (2 + t)
        u = -1 / (t * y)
        return np.column_stack([u, 1 / y + u + u * np.log((1 + t) * y / z), (1 + t) / (t * z)])

    def _psi(self, z: Array) -> tuple[Array, Array, Array]:
        u, v, w = z.T
        log, bend = np.log(-w / u), np.zeros((len(z), 3, 3))
        bend[:, 0, 0], bend[:, 2, 2] = 1 / u, u / w**2
        bend[:, 0, 2] = bend[:, 2, 0] = -1 / w
        return v - u - u * log, np.column_stack([-log, np.ones(len(z)), -u / w]), bend

    def _third(self, z: Array, a: Array, b: Array) -> Array:
        (u, _, w), (a_u, _, a_w), (b_u, _, b_w) = z.T, a.T, b.T
        first = a_w * b_w / w**2 - a_u * b_u / u**2
        return np.column_stack(
            [first, 0 * u, (a_u * b_w + a_w * b_u - 2 * u / w * a_w * b_w) / w**2]
        )


class Power(Triples):
    """psi(u, v, w) = (u / alpha)^(2 alpha) (v / (1 - alpha))^(2 - 2 alpha) - w^2."""

    def __init__(self, rows: slice, alpha: Array) -> None:
        super().__init__(rows)
        self.alpha, self.logs = alpha, np.column_stack([1 - alpha, alpha, 0 * alpha])
        self.centre = np.sqrt(np.column_stack([1 + alpha, 2 - alpha, 0 * alpha]))
        self._powers = 2 * self.logs[:, [1, 0, 2]]

    def _split(self, v: Array) -> Split:
        return split_power(v, self.alpha)

    def _shadow(self, s: Array) -> Array:
        """t is psi as a share of its first term."""
        powers, rates = self._powers[:, :2], self.logs[:, :2] / self._powers[:, :2]
        nearness = s[:, 2:] ** 2 / (s[:, :2] ** powers).prod(axis=1, keepdims=True)
        t = (1 - nearness) / (1 + nearness)
        for _ in range(_NEWTON_STEPS):
            growth = nearness * ((factors := 1 + rates * t) ** powers).prod(axis=1, keepdims=True)
            t += (1 - t - growth) / (1 + growth * _dot(self.logs[:, :2], 1 / factors))
        first = (powers / t + self.logs[:, :2]) / s[:, :2]
        return np.hstack([first, -s[:, 2:] * t * self._product(first)[0] / 2])

    def _product(self, z: Array) -> tuple[Array, Array, Array]:
        """The first term of psi, the gradient of its logarithm, and 1 / z."""
        inverse = np.column_stack([1 / z[:, :2], np.zeros(len(z))])
        factors = (2 * z[:, :2] / self._powers[:, :2]) ** self._powers[:, :2]
        return factors.prod(axis=1, keepdims=True), self._powers * inverse, inverse

    def _psi(self, z: Array) -> tuple[Array, Array, Array]:
        product, rates, inverse = self._product(z)
        slope = product * rates
        bend = product[:, None] * (_outer(rates) - (rates * inverse)[:, None] * np.eye(3))
        slope[:, 2], bend[:, 2, 2] = -2 * z[:, 2], -2.0
        return product[:, 0] - z[:, 2] ** 2, slope, bend

    def _third(self, z: Array, a: Array, b: Array) -> Array:
        product, rates, inverse = self._product(z)
        along_a, along_b, bends = _dot(rates, a), _dot(rates, b), rates * inverse
        mixed = bends * (2 * inverse * a * b - a * along_b - b * along_a)
        return product * (rates * (along_a * along_b - _dot(bends * a, b)) + mixed)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ki,ki->k", a, b)[:, None]


def _outer(a: Array, factors: Array | float = 1.0) -> Array:
    return (factors * a)[:, :, None] * a[:, None, :]


@kernel
def _reach(alpha: Array, point: Array, step: Array, dual: bool) -> float:
    reach = 2.0
    for k in range(len(alpha)):
        low, high, trial = 0.0, reach, reach
        for _ in range(_BISECTIONS + 1):
            x = point[3 * k] + trial * step[3 * k]
            y = point[3 * k + 1] + trial * step[3 * k + 1]
            z = point[3 * k + 2] + trial * step[3 * k + 2]
            if alpha[k] > 0:
                x, y = (x / alpha[k], y / (1 - alpha[k])) if dual else (x, y)
                inside = x > 0 and y > 0 and x ** alpha[k] * y ** (1 - alpha[k]) > abs(z)
            else:
                x, y, z = (-y, -x, math.e * z) if dual else (x, y, z)
                inside = y > 0 and z > 0 and y * math.log(z / y) > x
            low, high = (trial, high) if inside else (low, trial)
            if low == high:
                break
            trial = (low + high) / 2
        reach = low
    return reach
