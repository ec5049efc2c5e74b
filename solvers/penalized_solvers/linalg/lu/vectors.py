"""Lists of sparse vectors. Unsigned indices spare numba its check for negative ones."""

from typing import Any, NamedTuple

import numpy as np

from ...common import Array, Indices
from ...jit.compiling import kernel

#: Consecutive indices are worth vector instructions from this many on.
_SHORTEST_RUN = 8


class Lines(NamedTuple):
    """The rows or the columns of a matrix, compressed."""

    starts: Any
    indices: Any
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Lines":
        return cls(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data)

    @classmethod
    def empty(cls, count: int, room: int) -> "Lines":
        return cls(np.zeros(count + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))

    def transposed(self) -> "Lines":
        """Of a square matrix."""
        size = len(self.starts) - 1
        out = Lines.empty(size, int(self.starts[-1]))
        transpose(self, np.arange(size), out)
        return out


class Vectors(NamedTuple):
    """Lines whose entries from `splits` on have consecutive indices, as a dense block's have."""

    starts: Any
    splits: Any
    indices: Any
    values: Array

    @classmethod
    def of(cls, lines: Lines) -> "Vectors":
        """Reorders the entries of `lines`, which must be sorted."""
        splits = np.zeros(len(lines.starts) - 1, np.uint64)
        split_off_runs(lines, splits)
        return cls(lines.starts, splits, lines.indices, lines.values)


@kernel
def transpose(lines: Lines, ranks: Indices, out: Lines) -> None:
    """Entry i of line k becomes entry k of line ranks[i], from where `out.starts[0]` says."""
    starts, count = out.starts, len(ranks)
    for k in range(count):
        starts[k + 1] = 0
    for q in range(lines.starts[count]):
        starts[ranks[lines.indices[q]] + 1] += np.uint64(1)
    # Each line's cursor is kept one place on, where it ends as the start of the next line.
    total = starts[0]
    for k in range(count):
        starts[k + 1], total = total, total + starts[k + 1]
    for k in range(count):
        for q in range(lines.starts[k], lines.starts[k + 1]):
            line = np.uint64(ranks[lines.indices[q]] + 1)
            out.indices[starts[line]], out.values[starts[line]] = k, lines.values[q]
            starts[line] += np.uint64(1)


@kernel
def split_off_runs(lines: Lines, splits: Any) -> None:
    """Move the longest run of each line to its end, and say where it then starts."""
    indices, values = lines.indices, lines.values
    for k in range(len(splits)):
        start, end = np.int64(lines.starts[k]), np.int64(lines.starts[k + 1])
        splits[k] = end
        if end - start < _SHORTEST_RUN:
            continue
        length, longest, last = 1, 1, start
        for q in range(start + 1, end):
            length = length + 1 if indices[q] == indices[q - 1] + 1 else 1
            if length > longest:
                longest, last = length, np.int64(q)
        if longest >= _SHORTEST_RUN:
            for i in range(longest if last < end - 1 else 0):
                a, b = last - i, end - 1 - i
                indices[a], indices[b] = indices[b], indices[a]
                values[a], values[b] = values[b], values[a]
            splits[k] = end - longest


@kernel
def subtract_product(columns: Vectors, x: Array, out: Array) -> None:
    """out -= M x."""
    starts, splits, indices, values = columns
    for k in range(len(x)):
        factor = x[k]
        if factor != 0:
            split, end = splits[k], starts[k + 1]
            for q in range(starts[k], split):
                out[indices[q]] -= factor * values[q]
            if split < end:
                first = np.uint64(indices[split])
                for i in range(end - split):
                    out[first + i] -= factor * values[split + i]


@kernel
def subtract_with_terms(columns: Vectors, x: Array, sizes: Array, out: Array, terms: Array) -> None:
    """out -= M x, and terms += |M| sizes."""
    starts, splits, indices, values = columns
    for k in range(len(x)):
        factor, size = x[k], sizes[k]
        if size != 0:
            split, end = splits[k], starts[k + 1]
            for q in range(starts[k], split):
                row, value = indices[q], values[q]
                out[row] -= factor * value
                terms[row] += size * abs(value)
            if split < end:
                first = np.uint64(indices[split])
                for i in range(end - split):
                    value = values[split + i]
                    out[first + i] -= factor * value
                    terms[first + i] += size * abs(value)
