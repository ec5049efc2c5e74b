"""Compressed sparse storage (CSC or CSR) that kernels can take, and products with it.

A "line" is a column of a matrix that is stored by columns, or a row of one stored by rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...common import Array, Indices, UnsignedIndices
from ...jit.compiling import kernel

#: A run of consecutive indices is worth a vectorised loop from this length on.
_SHORTEST_RUN = 8


class Compressed(NamedTuple):
    """A sparse matrix whose line k has `indices` and `values` from starts[k] to starts[k + 1]."""

    starts: UnsignedIndices
    indices: UnsignedIndices
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csc_array | sparse.csr_array) -> "Compressed":
        """Return scipy's matrix with unsigned indices, which numba need not test for a sign."""
        return cls(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data)

    @classmethod
    def empty(cls, count: int, capacity: int) -> "Compressed":
        """Return `count` empty lines, with space for `capacity` entries in all."""
        return cls(
            np.zeros(count + 1, np.uint64), np.empty(capacity, np.uint32), np.empty(capacity)
        )

    def transposed(self) -> "Compressed":
        """Return the transpose of a square matrix, in the same form."""
        size = len(self.starts) - 1
        out = Compressed.empty(size, int(self.starts[-1]))
        transpose(self, np.arange(size), out)
        return out


class CompressedWithRuns(NamedTuple):
    """A `Compressed` matrix whose line k has consecutive indices from splits[k] on.

    A dense block, such as a design matrix, gives such runs. Loops over them need no indirect
    access.
    """

    starts: UnsignedIndices
    splits: UnsignedIndices
    indices: UnsignedIndices
    values: Array

    @classmethod
    def of(cls, lines: Compressed) -> "CompressedWithRuns":
        """Find the runs of a matrix with sorted indices. Its entries are reordered in place."""
        splits = np.zeros(len(lines.starts) - 1, np.uint64)
        split_off_runs(lines, splits)
        return cls(lines.starts, splits, lines.indices, lines.values)


@kernel
def transpose(lines: Compressed, positions: Indices, out: Compressed) -> None:
    """Transpose and permute: entry i of line k becomes entry k of line positions[i] of `out`.

    The entries are written from the place that `out.starts[0]` gives.
    """
    starts = out.starts
    count = len(positions)
    for k in range(count):
        starts[k + 1] = 0
    for q in range(lines.starts[count]):
        starts[positions[lines.indices[q]] + 1] += np.uint64(1)
    # Each line's cursor is kept one place on, where it ends as the start of the next line.
    total = starts[0]
    for k in range(count):
        starts[k + 1], total = total, total + starts[k + 1]
    for k in range(count):
        for q in range(lines.starts[k], lines.starts[k + 1]):
            line = np.uint64(positions[lines.indices[q]] + 1)
            out.indices[starts[line]], out.values[starts[line]] = k, lines.values[q]
            starts[line] += np.uint64(1)


@kernel
def split_off_runs(lines: Compressed, splits: UnsignedIndices) -> None:
    """Move the longest run of each line to the line's end, and note its start in `splits`."""
    indices, values = lines.indices, lines.values
    for k in range(len(splits)):
        start = np.int64(lines.starts[k])
        end = np.int64(lines.starts[k + 1])
        splits[k] = end
        if end - start < _SHORTEST_RUN:
            continue
        length = 1
        longest = 1
        last = start
        for q in range(start + 1, end):
            length = length + 1 if indices[q] == indices[q - 1] + 1 else 1
            if length > longest:
                longest = length
                last = np.int64(q)
        if longest >= _SHORTEST_RUN:
            for i in range(longest if last < end - 1 else 0):
                a, b = last - i, end - 1 - i
                indices[a], indices[b] = indices[b], indices[a]
                values[a], values[b] = values[b], values[a]
            splits[k] = end - longest


@kernel
def subtract_product(columns: CompressedWithRuns, x: Array, out: Array) -> None:
    """Subtract M x from `out`, where M has the given columns."""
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
def subtract_with_terms(
    columns: CompressedWithRuns, x: Array, magnitudes: Array, out: Array, terms: Array
) -> None:
    """Subtract M x from `out`, and add |M| magnitudes to `terms` to bound the rounding error."""
    starts, splits, indices, values = columns
    for k in range(len(x)):
        factor, magnitude = x[k], magnitudes[k]
        if magnitude != 0:
            split, end = splits[k], starts[k + 1]
            for q in range(starts[k], split):
                row, value = indices[q], values[q]
                out[row] -= factor * value
                terms[row] += magnitude * abs(value)
            if split < end:
                first = np.uint64(indices[split])
                for i in range(end - split):
                    value = values[split + i]
                    out[first + i] -= factor * value
                    terms[first + i] += magnitude * abs(value)
