"""Level-1 BLAS operations, as loops that numba inlines into other kernels.

On vectors as short as those here, a call to the BLAS library would cost more than the arithmetic.
The first vector gives the length in each function, and the second may be longer.
"""

from ..common import Array
from ..jit.compiling import allocation_free, until_compiled
from ..jit.interpreting import charge


@allocation_free
def axpy(y: Array, factor: float, x: Array) -> None:
    """Add factor * x to y, in place."""
    for i in range(len(y) if factor != 0 else 0):
        y[i] += factor * x[i]


@allocation_free
def dot(x: Array, y: Array) -> float:
    """Return the inner product of x and y."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@allocation_free
def absolute_sum(x: Array) -> float:
    """Return the l1 norm of x."""
    total = 0.0
    for i in range(len(x)):
        total += abs(x[i])
    return total


@allocation_free
def rotate(x: Array, y: Array, cosine: float, sine: float) -> None:
    """Apply a Givens rotation in place: (x, y) becomes (c x + s y, c y - s x)."""
    for i in range(len(x)):
        x[i], y[i] = cosine * x[i] + sine * y[i], cosine * y[i] - sine * x[i]


@until_compiled(axpy)
def _vectorised_axpy(y: Array, factor: float, x: Array) -> None:
    charge(len(y))
    if factor != 0:
        y += factor * x[: len(y)]


@until_compiled(rotate)
def _vectorised_rotate(x: Array, y: Array, cosine: float, sine: float) -> None:
    charge(len(x))
    y = y[: len(x)]
    x[:], y[:] = cosine * x + sine * y, cosine * y - sine * x
