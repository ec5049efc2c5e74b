"""The residuals of linear equations at many points at once, each against its own terms.

Arrays have a column for each point.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers.jit.compiling import kernel

from ...arrays import TINY, Array, Indices

#: Rows and columns of this many entries make a block for BLAS, if it is this large and this full.
_LONG_LINE, _LARGE_BLOCK, _FULL_BLOCK = 16, 4000, 0.3


class Sums(NamedTuple):
    """Sums, and the same of their absolute terms."""

    values: Array
    terms: Array


class Operator:
    """A sparse matrix, with its dense block, such as a design makes, held apart."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        lengths, counts = np.diff(matrix.indptr), np.bincount(matrix.indices, None, matrix.shape[1])
        is_row, is_column = lengths >= _LONG_LINE, counts >= _LONG_LINE
        self._rows, self._columns = np.flatnonzero(is_row), np.flatnonzero(is_column)
        inside = np.repeat(is_row, lengths) & is_column[matrix.indices]
        self._block = None
        if inside.sum() >= max(_LARGE_BLOCK, _FULL_BLOCK * len(self._rows) * len(self._columns)):
            self._block = matrix[self._rows][:, self._columns].toarray(order="F").T
            matrix = matrix.copy()
            matrix.data[inside] = 0.0
            matrix.eliminate_zeros()
        self._rest = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint64), matrix.data

    def add_product(self, V: Array, sums: Sums) -> None:
        _add_product(*self._rest, V, *sums)
        if self._block is None:
            return
        # Along a path most entries are zero, and in an LP every other point repeats its neighbour.
        part = V[self._columns]
        used, is_new = part.any(axis=1), np.append(True, np.diff(part).any(axis=0))
        block, part, copies = self._block[used].T, part[used][:, is_new], is_new.cumsum() - 1
        sums.values[self._rows] += (block @ part)[:, copies]
        sums.terms[self._rows] += (np.abs(block, out=block) @ np.abs(part))[:, copies]


@kernel
def _add_product(
    starts: Indices, indices: Indices, entries: Array, V: Array, values: Array, terms: Array
) -> None:
    for i in range(len(values)):
        for q in range(starts[i], starts[i + 1]):
            entry, j = entries[q], indices[q]
            for k in range(V.shape[1]):
                values[i, k] += entry * V[j, k]
                terms[i, k] += abs(entry * V[j, k])


@kernel
def raise_to_shares(sums: Sums, base: Array, rate: Array, weights: Array, worst: Array) -> None:
    """Raise `worst` to each point's largest relative residual, once these multiples of `base` and
    of `rate` are added. It is infinite where they are not finite."""
    for i in range(len(base)):
        for k in range(len(worst)):
            constant, moved = base[i] * weights[0, k], rate[i] * weights[1, k]
            terms = sums.terms[i, k] + abs(constant) + abs(moved) + TINY
            share = abs(sums.values[i, k] + constant + moved) / terms
            worst[k] = max(worst[k], share if terms < np.inf else np.inf)
