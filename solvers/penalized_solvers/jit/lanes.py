"""SIMD vectors for kernels: WIDTH numbers, called lanes, on which each operation acts at once.

A kernel that solves WIDTH problems on one sparse matrix keeps a row of WIDTH numbers wherever it
would keep one. An entry of the matrix then costs one instruction for all the problems. numba does
not find such instructions in short loops with indirect indices, so kernels ask for them here.

A kernel moves a row into a vector by `load`, and back by `store`. Where an array holds just one
vector, that is its row 0.

A vector has the operators + - * / < > and `abs`. A scalar beside it takes the vector's precision.
Vectors cannot be passed between Python and a compiled kernel.

The functions below define the meaning, and run when a kernel is interpreted. `lanes_lowering`
compiles them to LLVM's vector types, which LLVM maps to whatever instructions the processor has.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

#: Eight singles fill a register of AVX2, or two of NEON.
WIDTH = 8
_CACHE_LINE_BYTES = 64

Vector: TypeAlias = NDArray[Any]
Index: TypeAlias = int | np.integer[Any]


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return `count` rows of WIDTH zeros, aligned so that no row straddles two cache lines.

    This function alone is for Python, and not for kernels.
    """
    size = count * WIDTH * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    first = -memory.__array_interface__["data"][0] % _CACHE_LINE_BYTES
    return memory[first : first + size].view(dtype).reshape(count, WIDTH)


def load(array: NDArray[Any], row: Index) -> Vector:
    """Return a row of a C-contiguous array of singles or doubles, whose rows have WIDTH entries.

    A one-dimensional array is a single row. The row's number must not be negative.
    """
    return np.atleast_2d(array)[row].copy()


def store(array: NDArray[Any], row: Index, vector: Vector) -> None:
    """Write a vector to a row of such an array, rounded to that array's precision."""
    np.atleast_2d(array)[row] = vector


def filled(value: float | np.floating[Any]) -> Vector:
    """Return the vector that has this value, in its own precision, in every lane."""
    return np.full(WIDTH, value)


def single(vector: Vector) -> Vector:
    """Round a vector to single precision."""
    return vector.astype(np.float32)


def where(condition: Vector, if_true: Vector, if_false: Vector) -> Vector:
    """Choose in each lane between two vectors."""
    return np.where(condition, if_true, if_false)


def minimum(first: Vector, second: Vector | float) -> Vector:
    """Return the smaller number in each lane, or the second if either is NaN."""
    return np.where(first < second, first, second)


def maximum(first: Vector, second: Vector | float) -> Vector:
    """Return the larger number in each lane, or the second if either is NaN."""
    return np.where(second < first, first, second)


def any_of(condition: Vector) -> bool:
    """Return whether a comparison is true in some lane."""
    return bool(condition.any())
