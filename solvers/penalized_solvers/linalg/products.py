"""Products of a few vectors with chosen rows of a large matrix.

BLAS would need a copy of the chosen rows, and would then copy them again into its own layout. With
16 vectors or fewer, that takes longer than the arithmetic. These kernels read the rows where they
are. Each works on four vectors at a time, whose partial sums stay in registers. See Goto and van de
Geijn (2008), "Anatomy of high-performance matrix multiplication".

The arithmetic is in the matrix's precision. A large product is shared among threads by its output,
so the result does not depend on how many there are.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import threads
from ..common import Array, Indices
from ..jit.compiling import allocation_free, kernel, until_compiled
from ..jit.interpreting import charge
from ..jit.lanes import load_strip, prefetch_strip, register_count, store_strip, strip_width

_Result = TypeVar("_Result")
#: `_add_combinations` works on this many rows and vectors at a time, which stay in the cache.
_BLOCK_ROWS = 32
_BLOCK_VECTORS = 16
#: If the vectors have more bytes than this, `_inner_products` takes this many entries at a time.
_CACHED_BYTES = 150_000
_BLOCK_ENTRIES = 1024
#: A thread is worth waking for this many multiplications.
_LEAST_SHARED_WORK = 6_000_000
#: One call of a kernel does at most about this many, so that the time limit is checked often.
_MOST_WORK = 2_000_000_000
#: The pieces of a shared product begin at multiples of this, so that no strip or tile is split.
_PIECE_STEP = 64


def combinations(factors: Array, matrix: Array, rows: Indices, length: int) -> Array:
    """Return  factors @ matrix[rows, :length]."""
    out = np.zeros((len(factors), length), matrix.dtype)
    add_combinations(out, factors, matrix, rows, length)
    return out


def add_combinations(
    out: Array, factors: Array, matrix: Array, rows: Indices, length: int, lower: bool = False
) -> None:
    """Add  factors @ matrix[rows, :length]  to the leading corner of `out`. Both are C-ordered.

    With `lower`, only the lower triangle is needed, and the entries above it may be spoilt.
    """
    factors = np.ascontiguousarray(factors, matrix.dtype)

    def add_columns(start: int, stop: int) -> None:
        _add_combinations(out, factors, matrix, rows, start, stop, lower)

    _in_pieces(add_columns, length, factors.size * length)


def inner_products(vectors: Array, matrix: Array, rows: Indices) -> Array:
    """Return  vectors @ matrix[rows].T  for a C-ordered matrix. Short vectors end in zeros."""
    count, length = vectors.shape
    width = matrix.shape[1]
    if length == width:
        padded = np.ascontiguousarray(vectors, matrix.dtype)
    else:
        padded = np.zeros((count, width), matrix.dtype)
        padded[:, :length] = vectors
    step = _BLOCK_ENTRIES if padded.nbytes > _CACHED_BYTES else width

    def products_with_rows(start: int, stop: int) -> Array:
        parts = np.empty((math.ceil(width / step), count, stop - start), matrix.dtype)
        for part, first in zip(parts, range(0, width, step), strict=True):
            _inner_products(part, padded, matrix, rows[start:stop], first, min(first + step, width))
        return parts[0] if len(parts) == 1 else sum(parts[1:], parts[0])

    pieces = _in_pieces(products_with_rows, len(rows), count * len(rows) * length)
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def _in_pieces(task: Callable[[int, int], _Result], length: int, work: int) -> list[_Result]:
    """Return task(start, stop) for ranges that cover the columns of an output of this length."""
    pieces = work // _LEAST_SHARED_WORK
    if pieces > 1:
        pieces = max(min(pieces, threads.available()), work // _MOST_WORK)
    if pieces <= 1:
        return [task(0, length)]
    step = _PIECE_STEP * math.ceil(length / (pieces * _PIECE_STEP))
    return threads.each(
        lambda start: task(start, min(start + step, length)), range(0, length, step)
    )


@kernel
def _add_combinations(
    out: Array, factors: Array, matrix: Array, rows: Indices, start: int, stop: int, lower: bool
) -> None:
    """Do the work of `add_combinations` on the columns from `start` up to `stop`."""
    count = len(factors)
    # A row whose factors are all zero is skipped. In a lasso there are many.
    used = np.empty(len(rows), np.uint64)
    size = 0
    for j in range(len(rows)):
        for i in range(count):
            if factors[i, j] != 0:
                used[size] = j
                size += 1
                break
    for first_row in range(0, size, _BLOCK_ROWS):
        block = used[first_row : min(first_row + _BLOCK_ROWS, size)]
        for first in range(0, count, _BLOCK_VECTORS):
            last = min(first + _BLOCK_VECTORS, count)
            for column in range(start, min(last, stop) if lower else stop, strip_width(out.dtype)):
                for i in range(first, last, 4):
                    _add_tile(out, factors, matrix, rows, block, i, column, stop)


@allocation_free
def _add_tile(
    out: Array,
    factors: Array,
    matrix: Array,
    rows: Indices,
    block: NDArray[np.uint64],
    first: int,
    start: int,
    stop: int,
) -> None:
    """Update one strip in each of four rows of `out`. If fewer are left, the last is repeated."""
    i0, i1, i2, i3 = _four_from(first, len(factors))
    sum0 = load_strip(out, i0, start, stop, out.dtype)
    sum1 = load_strip(out, i1, start, stop, out.dtype)
    sum2 = load_strip(out, i2, start, stop, out.dtype)
    sum3 = load_strip(out, i3, start, stop, out.dtype)
    for j in block:
        # The processor cannot foresee reads from so many rows, so each is fetched two strips ahead.
        prefetch_strip(matrix, rows[j], start + 2 * strip_width(out.dtype))
        strip = load_strip(matrix, rows[j], start, stop, out.dtype)
        sum0 = sum0 + factors[i0, j] * strip
        sum1 = sum1 + factors[i1, j] * strip
        sum2 = sum2 + factors[i2, j] * strip
        sum3 = sum3 + factors[i3, j] * strip
    store_strip(out, i0, start, stop, sum0)
    store_strip(out, i1, start, stop, sum1)
    store_strip(out, i2, start, stop, sum2)
    store_strip(out, i3, start, stop, sum3)


@kernel
def _inner_products(
    out: Array, vectors: Array, matrix: Array, rows: Indices, first: int, last: int
) -> None:
    """Fill `out` with the inner products over the entries from `first` up to `last`."""
    zero = out.dtype.type(0)
    # Sixteen sums would leave no register for the entries, if the processor has only 16. A tile
    # then has three rows, and the compiler drops the sums for the fourth.
    tile = 4 if register_count() > 16 else 3
    for j in range(0, len(rows), tile):
        j0, j1, j2, j3 = _four_from(j, len(rows))
        x0, x1, x2, x3 = matrix[rows[j0]], matrix[rows[j1]], matrix[rows[j2]], matrix[rows[j3]]
        for i in range(0, len(vectors), 4):
            i0, i1, i2, i3 = _four_from(i, len(vectors))
            a, b, c, d = vectors[i0], vectors[i1], vectors[i2], vectors[i3]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            c0 = c1 = c2 = c3 = d0 = d1 = d2 = d3 = zero
            # numba vectorises a loop whose index is unsigned, and keeps each sum in a register.
            for k in range(np.uint64(first), np.uint64(last)):
                a0 += a[k] * x0[k]
                a1 += a[k] * x1[k]
                a2 += a[k] * x2[k]
                a3 += a[k] * x3[k]
                b0 += b[k] * x0[k]
                b1 += b[k] * x1[k]
                b2 += b[k] * x2[k]
                b3 += b[k] * x3[k]
                c0 += c[k] * x0[k]
                c1 += c[k] * x1[k]
                c2 += c[k] * x2[k]
                c3 += c[k] * x3[k]
                d0 += d[k] * x0[k]
                d1 += d[k] * x1[k]
                d2 += d[k] * x2[k]
                d3 += d[k] * x3[k]
            out[i0, j0], out[i0, j1], out[i0, j2] = a0, a1, a2
            out[i1, j0], out[i1, j1], out[i1, j2] = b0, b1, b2
            out[i2, j0], out[i2, j1], out[i2, j2] = c0, c1, c2
            out[i3, j0], out[i3, j1], out[i3, j2] = d0, d1, d2
            if tile == 4:
                out[i0, j3], out[i1, j3], out[i2, j3], out[i3, j3] = a3, b3, c3, d3


@allocation_free
def _four_from(first: int, stop: int) -> tuple[int, int, int, int]:
    """Return four consecutive indices, with the last one before `stop` in place of any beyond."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1), min(first + 3, stop - 1)


@until_compiled(_add_combinations)
def _add_combinations_by_blas(
    out: Array, factors: Array, matrix: Array, rows: Indices, start: int, stop: int, lower: bool
) -> None:
    charge(len(rows) * (stop - start))
    out[: len(factors), start:stop] += factors @ matrix[rows, start:stop]


@until_compiled(_inner_products)
def _inner_products_by_blas(
    out: Array, vectors: Array, matrix: Array, rows: Indices, first: int, last: int
) -> None:
    charge(len(rows) * (last - first))
    out[:] = vectors[:, first:last] @ matrix[rows, first:last].T
