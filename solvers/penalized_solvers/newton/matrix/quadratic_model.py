"""The Hessian of Newton's model on the working blocks, as a product or as a matrix.

For a block b_k with the direction u = b_k / |b_k| and the weight w, the penalty adds the tangential
curvature  (w / |b_k|) (I - u u')  to the loss's Hessian. A concave penalty adds negative curvature
along u. A ridge term and Levenberg-Marquardt damping add to the diagonal.

This is a part of proximal Newton (Lee, Sun and Saunders 2014), which `solver` outlines.
"""

from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ...common import Array, Indices
from .loss import MatrixCurvature, MatrixLoss

#: A block's tangential curvature is capped at this many times the loss's curvature.
_LARGEST_CURVATURE_RATIO = 1e9

_Values = TypeVar("_Values", bound=NDArray[Any])


class Partition:
    """A division of entries into `count` blocks, where `owners` gives each entry's block.

    Consecutive blocks of equal size, such as the rows of B, are summed by BLAS.
    """

    def __init__(self, owners: Indices, count: int) -> None:
        self.owners = owners
        self.count = count
        width = len(owners) // max(count, 1)
        is_even = np.array_equal(owners, np.arange(len(owners)) // max(width, 1))
        #: Whether each block is one entry.
        self.is_trivial = count == len(owners)
        self._ones = np.ones(width) if is_even and width * count == len(owners) else None

    def sums(self, values: Array) -> Array:
        """Return the sum of the values in each block."""
        if self._ones is None:
            return np.bincount(self.owners, values, self.count).astype(float, copy=False)
        return values if self.is_trivial else values.reshape(self.count, -1) @ self._ones

    def lengths(self, values: Array) -> Array:
        """Return the Euclidean norm of the values in each block."""
        return np.sqrt(self.sums(values * values))

    def per_entry(self, values: _Values) -> _Values:
        """Return, for each entry, the value of its block."""
        is_identity = self.is_trivial and self._ones is not None
        return values if is_identity else cast(_Values, values.take(self.owners))


class WorkingBlocks(NamedTuple):
    """The blocks that may move in one step.

    For each of their entries, `entries` has its place in the flattened B and `directions` its part
    of the unit vector u. For each block, `block_norms` has the radial coordinate u'b, which must
    stay between `lows` and `highs`.
    """

    entries: Indices
    parts: Partition
    directions: Array
    block_norms: Array
    weights: Array
    lows: Array
    highs: Array

    def radial(self, step: Array) -> Array:
        """Return u'step for each block."""
        return self.parts.sums(self.directions * step)


class ConcaveCurvature(NamedTuple):
    """For each block: its pool, and the penalty's second derivative in that pool's total size."""

    pools: Indices
    rates: Array

    def times(self, radial: Array) -> Array:
        return self.rates * np.bincount(self.pools, radial)[self.pools]


class QuadraticModel:
    """The Hessian on the entries of `blocks`, plus `damping` times its approximate diagonal."""

    #: The curvature of a concave penalty, or None to leave it out.
    concavity: ConcaveCurvature | None = None

    def __init__(
        self,
        loss: MatrixLoss,
        curvature: MatrixCurvature,
        blocks: WorkingBlocks,
        ridges: Array,
        damping: float,
        is_single_precision: bool,
    ) -> None:
        self.curvature = curvature
        self.blocks = blocks
        count = len(loss.Y)
        rows, self.responses = np.divmod(blocks.entries, count)
        used = np.bincount(rows, minlength=len(loss.norms)) > 0
        self.is_single_precision = is_single_precision
        self.rows = np.cumsum(used)[rows] - 1
        design = loss.single_precision if is_single_precision else loss.columns
        self.columns = design.take(np.flatnonzero(used))
        self._matrix = np.zeros((np.count_nonzero(used), count), self.columns.values.dtype)
        places = self.rows * count + self.responses
        is_whole = np.array_equal(places, np.arange(self._matrix.size))
        self._places = slice(None) if is_whole else places
        self.column_norms = loss.safe_norms[rows]
        #: An approximation to the diagonal of the loss's Hessian.
        self.squares = self.column_norms**2 * curvature.mean_diagonal(count)[self.responses]
        self.ridges = ridges + damping * self.squares
        #: For each entry, w / |b_k| of its block. It is None if every block is one entry.
        self.tangential_curvature = (
            None
            if blocks.parts.is_trivial
            else blocks.parts.per_entry(self._tangential_curvature())
        )

    def _tangential_curvature(self) -> Array:
        """Return w / |b_k| for each block.

        For an inactive block that is infinite, and is capped.
        """
        blocks = self.blocks
        limit = _LARGEST_CURVATURE_RATIO * blocks.radial(blocks.directions * self.squares)
        is_curved = (np.bincount(blocks.parts.owners) > 1) & (blocks.weights > 0)
        norms = np.maximum(blocks.block_norms, blocks.weights / limit + ~is_curved)
        return is_curved * blocks.weights / norms

    def _product_in_double(self, step: Array) -> Array:
        """Return the loss's Hessian times a step."""
        self._matrix.ravel()[self._places] = step
        eta_change = self.curvature.times(self.columns.fit(self._matrix)) * self.curvature.weights
        return self.columns.correlations(eta_change).ravel()[self._places]

    def _product_in_single(self, step: Array) -> Array:
        """Return that product in float32: twice as fast, and good enough for an inexact step."""
        step = step * self.column_norms
        step_norm = np.sqrt(step @ step) or 1.0
        self._matrix.ravel()[self._places] = step / step_norm
        eta_change = self.curvature.times(self.columns.fit(self._matrix))
        eta_change = eta_change.astype(np.float32, copy=False)
        product = self.columns.correlations(eta_change).ravel()[self._places]
        return product * (step_norm * self.column_norms)

    def times(self, step: Array) -> Array:
        """Return the whole Hessian times a step."""
        blocks = self.blocks
        per_entry = self.blocks.parts.per_entry
        product = self._product_in_single if self.is_single_precision else self._product_in_double
        out = product(step) + self.ridges * step
        if self.tangential_curvature is not None:
            tangential = step - blocks.directions * per_entry(blocks.radial(step))
            out += self.tangential_curvature * tangential
        if self.concavity is not None:
            out += blocks.directions * per_entry(self.concavity.times(blocks.radial(step)))
        return out

    def hessian(self) -> Array:
        """Return the whole Hessian as a dense matrix."""
        owners = self.blocks.parts.owners
        directions = self.blocks.directions
        out = self.curvature.gram(self.columns.dense(), self.rows, self.responses)
        diagonal = self.ridges
        if self.tangential_curvature is not None:
            diagonal = diagonal + self.tangential_curvature
            same_block = owners[:, None] == owners
            out -= np.outer(self.tangential_curvature * directions, directions) * same_block
        if self.concavity is not None:
            pools, rates = (values[owners] for values in self.concavity)
            out += np.outer(rates * directions, directions) * (pools[:, None] == pools)
        out[np.diag_indices(len(out))] += diagonal
        return out
