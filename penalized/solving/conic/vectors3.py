"""Arithmetic on vectors of three numbers, for the kernels of exponential and power cones.

They are tuples, which compiled code keeps in registers, where arrays would be allocated.
"""

import math

from penalized_solvers.jit.compiling import allocation_free

from ...arrays import Array

Triple = tuple[float, float, float]


@allocation_free
def triple(values: Array, k: int) -> Triple:
    """Return vector k of an array that holds them one after another."""
    return values[3 * k], values[3 * k + 1], values[3 * k + 2]


@allocation_free
def put(values: Array, k: int, a: Triple) -> None:
    """Write vector k of such an array."""
    values[3 * k], values[3 * k + 1], values[3 * k + 2] = a


@allocation_free
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@allocation_free
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@allocation_free
def product(a: Triple, b: Triple) -> Triple:
    """Return the product entry by entry."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@allocation_free
def scaled(t: float, a: Triple) -> Triple:
    return t * a[0], t * a[1], t * a[2]


@allocation_free
def plus(a: Triple, t: float, b: Triple) -> Triple:
    """Return a + t b."""
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


@allocation_free
def length(a: Triple) -> float:
    """Return the Euclidean norm, even where its square would overflow or underflow."""
    squares = dot(a, a)
    if 1e-200 < squares < 1e200:
        return math.sqrt(squares)
    return math.hypot(math.hypot(a[0], a[1]), a[2])
