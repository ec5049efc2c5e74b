"""The projection onto a program's dual cone, and its Jacobian."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array
from ...cone.program import Cones
from .curved import Split, split_exponential, split_power, split_semidefinite


class Projection:
    """Onto the dual cone: free rows, the orthant, second-order cones, and then the curved rest."""

    def __init__(self, cones: Cones) -> None:
        self.zero, self.linear = cones.zero, cones.zero + cones.nonneg
        self.cones, self.soc = cones, slice(self.linear, self.linear + sum(cones.soc))
        self.cone = cones.blocks[self.soc] - self.linear
        self.heads = cones.heads

    def _parts(self, v: Array) -> tuple[Array, Array, Array, Array]:
        """For each cone: the tail, its norm, the head, and the factor that shrinks the tail."""
        tail, head = v[self.soc].copy(), v[self.linear + self.heads]
        tail[self.heads] = 0.0
        norm = np.sqrt(np.bincount(self.cone, tail * tail))
        ratio = np.clip(head, -norm, norm) / np.maximum(norm, TINY)
        return tail, norm, head, np.where(norm > 0, (1 + ratio) / 2, head > 0)

    def __call__(self, v: Array) -> Array:
        return self.halves(v)[0]

    def halves(self, v: Array) -> tuple[Array, Array]:
        """The projection z, and z - v, which is in the cone itself."""
        z = np.maximum(v, 0.0)
        z[: self.zero] = v[: self.zero]
        if len(self.heads):
            tail, norm, head, shrink = self._parts(v)
            z[self.soc] = shrink[self.cone] * tail
            z[self.linear + self.heads] = np.where(head >= norm, head, shrink * norm)
        rest = z - v
        for rows, split in self._curved(v, False):
            z[rows], rest[rows] = -split.outside.ravel(), split.inside.ravel()
        return z, rest

    def _curved(self, v: Array, with_jacobians: bool) -> Iterator[tuple[slice, Split]]:
        """The splits of -v, whose two parts are those of v for the dual cone, negated."""
        cones, start = self.cones, self.soc.stop
        for k in cones.psd:
            rows = slice(start, start := start + k * (k + 1) // 2)
            yield rows, split_semidefinite(-v[rows], k, with_jacobians)
        if cones.exp:
            rows = slice(start, start := start + 3 * cones.exp)
            yield rows, split_exponential(-v[rows].reshape(-1, 3))
        if cones.power:
            yield (
                slice(start, len(v)),
                split_power(-v[start:].reshape(-1, 3), np.array(cones.power)),
            )

    def curved_jacobian(self, v: Array) -> sparse.coo_array | None:
        """The blocks of the cones after the second-order ones, if there are any."""
        blocks = [
            sparse.bsr_array((np.eye(J.shape[1]) - J, np.arange(len(J)), np.arange(len(J) + 1)))
            for J in (split.jacobians for _, split in self._curved(v, True))
        ]
        empty = sparse.coo_array((self.soc.stop, self.soc.stop))
        return sparse.block_diag([empty, *blocks], format="coo") if blocks else None

    def jacobian(self, v: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """A diagonal, and terms (u, weights) that add weights[k] u u' within each cone k."""
        diagonal = 1.0 * (v > 0)
        diagonal[: self.zero], diagonal[self.soc.stop :] = 1.0, 0.0
        if not len(self.heads):
            return diagonal, []
        tail, norm, _, shrink = self._parts(v)
        diagonal[self.soc] = shrink[self.cone]
        # On a cone's boundary J is 1 along the ray, 0 along its mirror image, and `shrink` across.
        curved = (shrink > 0) & (shrink < 1)
        ray = tail / np.maximum(norm, TINY)[self.cone] * curved[self.cone]
        mirror = -ray
        ray[self.heads] = mirror[self.heads] = curved
        return diagonal, [(ray, (1 - shrink) / 2), (mirror, -shrink / 2)]
