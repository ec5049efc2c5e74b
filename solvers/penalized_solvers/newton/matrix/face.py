"""The blocks that may move in one step, and the quadratic model of the objective on them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common import Array, Indices
from .loss import Curvature, MatrixLoss

#: A block's penalty curves across its direction by at most this many times the loss's curvature.
_STIFFEST = 1e9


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


class Blocks(NamedTuple):
    """Some blocks, with each entry's place in the matrix, and its share of its block's direction.

    A block's size moves along that direction, and must stay between `lows` and `highs`.
    """

    entries: Indices
    parts: Partition
    axes: Array
    sizes: Array
    weights: Array
    lows: Array
    highs: Array

    def along(self, step: Array) -> Array:
        return self.parts.sums(self.axes * step)


class Bend(NamedTuple):
    """For each block: its pool, and the penalty's second derivative in that pool's total size."""

    pools: Indices
    rates: Array

    def times(self, along: Array) -> Array:
        return self.rates * np.bincount(self.pools, along)[self.pools]


class Face:
    #: That of a concave penalty, or None to leave it out.
    bend: Bend | None = None

    def __init__(
        self,
        loss: MatrixLoss,
        curvature: Curvature,
        blocks: Blocks,
        ridges: Array,
        damping: float,
        is_rough: bool,
    ) -> None:
        self.curvature, self.blocks, count = curvature, blocks, len(loss.Y)
        rows, self.responses = np.divmod(blocks.entries, count)
        used = np.bincount(rows, minlength=len(loss.norms)) > 0
        self.is_rough, self.rows = is_rough, np.cumsum(used)[rows] - 1
        self.columns = (loss.rough if is_rough else loss.columns).take(np.flatnonzero(used))
        self._matrix = np.zeros((np.count_nonzero(used), count), self.columns.values.dtype)
        places = self.rows * count + self.responses
        is_whole = np.array_equal(places, np.arange(self._matrix.size))
        self._places = slice(None) if is_whole else places
        self.units = loss.units[rows]
        #: About the diagonal of the loss's Hessian.
        self.squares = self.units**2 * curvature.typical(count)[self.responses]
        self.ridges = ridges + damping * self.squares
        #: For each entry, the penalty's curvature across its block's direction, if any has one.
        self.turning = None if blocks.parts.is_trivial else blocks.parts.spread(self._turning())

    def _turning(self) -> Array:
        """An idle block can hardly turn."""
        blocks = self.blocks
        limit = _STIFFEST * blocks.along(blocks.axes * self.squares)
        turns = (np.bincount(blocks.parts.owners) > 1) & (blocks.weights > 0)
        return turns * blocks.weights / np.maximum(blocks.sizes, blocks.weights / limit + ~turns)

    def _precise(self, step: Array) -> Array:
        self._matrix.ravel()[self._places] = step
        moves = self.curvature.mixed(self.columns.fit(self._matrix)) * self.curvature.weights
        return self.columns.scores(moves).ravel()[self._places]

    def _rough(self, step: Array) -> Array:
        """Twice as fast, and good enough for a step that the next will correct."""
        step = step * self.units
        size = np.sqrt(step @ step) or 1.0
        self._matrix.ravel()[self._places] = step / size
        moves = self.curvature.mixed(self.columns.fit(self._matrix)).astype(np.float32, copy=False)
        return self.columns.scores(moves).ravel()[self._places] * (size * self.units)

    def times(self, step: Array) -> Array:
        """The Hessian's product."""
        blocks, spread = self.blocks, self.blocks.parts.spread
        out = (self._rough if self.is_rough else self._precise)(step) + self.ridges * step
        if self.turning is not None:
            out += self.turning * (step - blocks.axes * spread(blocks.along(step)))
        if self.bend is not None:
            out += blocks.axes * spread(self.bend.times(blocks.along(step)))
        return out

    def hessian(self) -> Array:
        owners, axes = self.blocks.parts.owners, self.blocks.axes
        out = self.curvature.gram(self.columns.dense(), self.rows, self.responses)
        diagonal = self.ridges
        if self.turning is not None:
            diagonal = diagonal + self.turning
            out -= np.outer(self.turning * axes, axes) * (owners[:, None] == owners)
        if self.bend is not None:
            pools, rates = (values[owners] for values in self.bend)
            out += np.outer(rates * axes, axes) * (pools[:, None] == pools)
        out[np.diag_indices(len(out))] += diagonal
        return out
