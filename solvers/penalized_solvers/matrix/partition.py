"""Entries that are divided into blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common import Array, Indices


class Partition:
    """`owners` gives each entry's block. Equal runs, as of whole rows, are summed by BLAS."""

    def __init__(self, owners: Indices, count: int) -> None:
        self.owners, self.count, width = owners, count, len(owners) // max(count, 1)
        is_even = np.array_equal(owners, np.arange(len(owners)) // max(width, 1))
        #: Whether each block is one entry.
        self.is_trivial = count == len(owners)
        self._ones = np.ones(width) if is_even and width * count == len(owners) else None

    def sums(self, values: Array) -> Array:
        if self._ones is None:
            return np.bincount(self.owners, values, self.count).astype(float, copy=False)
        return values if self.is_trivial else values.reshape(self.count, -1) @ self._ones

    def lengths(self, values: Array) -> Array:
        return np.sqrt(self.sums(values * values))

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """From the blocks to their entries."""
        return values if self.is_trivial and self._ones is not None else values.take(self.owners)
