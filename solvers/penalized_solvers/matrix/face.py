"""The blocks that may move in one step, and the quadratic model of the objective on them."""

from typing import NamedTuple

import numpy as np

from ..common import Array, Indices, Mask
from .loss import Curvature, MatrixLoss

#: A block's penalty curves across its direction by at most this many times the loss's curvature.
_STIFFEST = 1e9


class Blocks(NamedTuple):
    """Some blocks, with each entry's place in the matrix, its block, and its share of a direction.

    A block's size moves along that direction, and must stay between `lows` and `highs`.
    """

    entries: Indices
    owners: Indices
    axes: Array
    sizes: Array
    weights: Array
    lows: Array
    highs: Array

    def sums(self, values: Array) -> Array:
        if len(values) == len(self.sizes):
            return values
        return np.bincount(self.owners, values, len(self.sizes))

    def along(self, step: Array) -> Array:
        return self.sums(self.axes * step)


class Face:
    """`bend` is a concave penalty's Hessian in the blocks' sizes, or None to leave that out."""

    def __init__(
        self, loss: MatrixLoss, curvature: Curvature, blocks: Blocks, ridges: Array, damping: float
    ) -> None:
        self.curvature, self.blocks, self.bend = curvature, blocks, None
        count = len(loss.Y)
        rows, self.responses = np.divmod(blocks.entries, count)
        used, self.rows = np.unique(rows, return_inverse=True)
        self.columns = loss.columns.take(used)
        self._spread = np.zeros((count, len(used)))
        self._into, self._from = (
            self.responses * len(used) + self.rows,
            self.rows * count + self.responses,
        )
        #: About the diagonal of the loss's Hessian.
        self.squares = np.where(loss.norms > 0, loss.norms, 1.0)[rows] ** 2
        self.squares *= curvature.typical(count)[self.responses]
        self.ridges = ridges + damping * self.squares
        self.turning = self._turning()

    def _turning(self) -> Array | None:
        """For each block, the penalty's curvature across its direction. An idle one cannot turn."""
        blocks = self.blocks
        if len(blocks.sizes) == len(blocks.entries):
            return None
        limit = _STIFFEST * blocks.along(blocks.axes * self.squares)
        turns = (np.bincount(blocks.owners) > 1) & (blocks.weights > 0)
        return turns * blocks.weights / np.maximum(blocks.sizes, blocks.weights / limit + ~turns)

    def moves(self, step: Array) -> Array:
        """What a step does to the linear predictor."""
        self._spread.ravel()[self._into] = step
        return self.columns.fit(self._spread)

    def times(self, step: Array) -> Array:
        """The Hessian's product."""
        blocks = self.blocks
        out = self.columns.scores(self.curvature.times(self.moves(step))).ravel()[self._from]
        out += self.ridges * step
        if self.turning is not None:
            across = step - blocks.axes * blocks.along(step)[blocks.owners]
            out += self.turning[blocks.owners] * across
        if self.bend is not None:
            out += blocks.axes * (self.bend @ blocks.along(step))[blocks.owners]
        return out

    def hessian(self) -> Array:
        owners, axes = self.blocks.owners, self.blocks.axes
        out = self.curvature.gram(self.columns.dense(), self.rows, self.responses)
        diagonal = self.ridges
        if self.turning is not None:
            diagonal = diagonal + self.turning[owners]
            out -= np.outer(self.turning[owners] * axes, axes) * (owners[:, None] == owners)
        if self.bend is not None:
            out += self.bend[owners][:, owners] * np.outer(axes, axes)
        out[np.diag_indices(len(out))] += diagonal
        return out

    def entries_of(self, chosen: Mask) -> Mask:
        return chosen[self.blocks.owners]
