"""SIMD vectors for kernels: WIDTH numbers, called lanes, on which each operation acts at once.

A kernel that solves WIDTH problems on one sparse matrix keeps a row of WIDTH numbers wherever it
would keep one. An entry of the matrix then costs one instruction for all the problems. numba does
not find such instructions in short loops with indirect indices, so kernels ask for them here.

A kernel moves a row into a vector by `load`, and back by `store`. Where an array holds just one
vector, that is its row 0.

A dense matrix product also needs sums that stay in registers while an outer loop adds to them. It
works on strips: longer vectors, of adjacent entries anywhere in a row of any length.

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
CACHE_LINE_BYTES = 64
#: An interpreted kernel is quickest with long strips.
_INTERPRETED_STRIP = 4096

Vector: TypeAlias = NDArray[Any]
Index: TypeAlias = int | np.integer[Any]


def empty(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return `count` uninitialised rows of WIDTH, aligned so that none straddles two cache lines.

    This function and the next three are for Python, and not for kernels.
    """
    return _aligned(count, WIDTH, dtype)


def zeros(count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return such rows, filled with zeros."""
    array = empty(count, dtype)
    array[:] = 0
    return array


def several(number: int, count: int) -> NDArray[Any]:
    """Return a number of arrays from `zeros`, of singles. One allocation is quicker than many."""
    return zeros(number * count, np.float32).reshape(number, count, WIDTH)


def padded_matrix(rows: int, columns: int, dtype: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised matrix whose rows are padded with zeros to whole cache lines."""
    per_line = CACHE_LINE_BYTES // np.dtype(dtype).itemsize
    matrix = _aligned(rows, columns + -columns % per_line, dtype)
    matrix[:, columns:] = 0
    return matrix


def _aligned(rows: int, columns: int, dtype: DTypeLike) -> NDArray[Any]:
    size = rows * columns * np.dtype(dtype).itemsize
    memory = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    first = -memory.__array_interface__["data"][0] % CACHE_LINE_BYTES
    return memory[first : first + size].view(dtype).reshape(rows, columns)


def load(array: NDArray[Any], row: Index) -> Vector:
    """Return a row of a C-contiguous array of singles or doubles, whose rows have WIDTH entries.

    A one-dimensional array is a single row. The row's number must not be negative.
    """
    return np.atleast_2d(array)[row].copy()


def store(array: NDArray[Any], row: Index, vector: Vector) -> None:
    """Write a vector to a row of such an array, rounded to that array's precision."""
    np.atleast_2d(array)[row] = vector


def register_count() -> int:
    """Return how many vector registers the processor has. To the compiler, that is a constant."""
    return 32


def strip_width(dtype: np.dtype[Any]) -> int:
    """Return how many lanes a strip of this precision has. That depends on the processor."""
    return _INTERPRETED_STRIP


def load_strip(
    matrix: NDArray[Any], row: Index, start: int, stop: int, dtype: np.dtype[Any]
) -> Vector:
    """Return the strip that begins at column `start` of a C-contiguous matrix, in this precision.

    Nothing is read from column `stop` on.
    """
    return matrix[row, start : min(start + _INTERPRETED_STRIP, stop)].astype(dtype)


def store_strip(matrix: NDArray[Any], row: Index, start: int, stop: int, strip: Vector) -> None:
    """Write a strip where `load_strip` would read it."""
    matrix[row, start : min(start + _INTERPRETED_STRIP, stop)] = strip


def prefetch_strip(matrix: NDArray[Any], row: Index, start: int) -> None:
    """Ask the processor to fetch a strip into its cache. The strip need not exist."""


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
