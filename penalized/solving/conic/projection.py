"""The Euclidean projection onto a program's dual cone K*, and its Jacobian J.

The dual of an equation's cone is the whole line, and the orthant and the second-order cone are
their own duals. For v = (head, tail) outside both a second-order cone and its negative, the
projection is  (1 + head / |tail|) / 2  times  (|tail|, tail).  The semidefinite,
exponential and power cones are in `curved`. Busseti, Moursi and Boyd ("Solution refinement at
regular points of conic problems", 2019) give these projections and their derivatives.

This file uses numpy and no compiled kernels, so that polishing a small problem does not wait for
numba.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...arrays import TINY, Array
from ...cone.program import Cones
from .curved import Decomposition, split_exponential, split_power, split_semidefinite


class Projection:
    """The projection onto the dual of these cones. An instance is called as a function.

    The equations end at row `zero`, and the inequalities at row `linear`. `soc` is the slice of the
    second-order cones' rows. Within that slice, `cone` numbers the cone of each row, and `heads`
    has the first row of each cone.
    """

    def __init__(self, cones: Cones) -> None:
        self.zero = cones.zero
        self.linear = cones.zero + cones.nonneg
        self.cones = cones
        self.soc = slice(self.linear, self.linear + sum(cones.soc))
        self.cone = cones.cone_of_row[self.soc] - self.linear
        self.heads = cones.heads

    def _parts(self, v: Array) -> tuple[Array, Array, Array, Array]:
        """Return the tails, and for each second-order cone |tail|, head and the tail's factor."""
        tail = v[self.soc].copy()
        head = v[self.linear + self.heads]
        tail[self.heads] = 0.0
        norm = np.sqrt(np.bincount(self.cone, tail * tail))
        ratio = np.clip(head, -norm, norm) / np.maximum(norm, TINY)
        return tail, norm, head, np.where(norm > 0, (1 + ratio) / 2, head > 0)

    def __call__(self, v: Array) -> Array:
        projection, _ = self.decompose(v)
        return projection

    def decompose(self, v: Array) -> tuple[Array, Array]:
        """Return the projection z, and z - v, which is in K and orthogonal to z (Moreau)."""
        z = np.maximum(v, 0.0)
        z[: self.zero] = v[: self.zero]
        if len(self.heads):
            tail, norm, head, tail_factor = self._parts(v)
            z[self.soc] = tail_factor[self.cone] * tail
            z[self.linear + self.heads] = np.where(head >= norm, head, tail_factor * norm)
        slack = z - v
        for rows, split in self._curved(v, False):
            z[rows] = -split.outside.ravel()
            slack[rows] = split.inside.ravel()
        return z, slack

    def _curved(self, v: Array, with_jacobians: bool) -> Iterator[tuple[slice, Decomposition]]:
        """Yield the rows and the decomposition of -v for each cone that `curved` handles.

        The polar of K is -K*, so the two parts of -v are the negatives of those of v for K*.
        """
        cones = self.cones
        start = self.soc.stop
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
        """Return J's blocks for the semidefinite, exponential and power cones, if any."""
        blocks = [
            sparse.bsr_array((np.eye(J.shape[1]) - J, np.arange(len(J)), np.arange(len(J) + 1)))
            for J in (split.jacobians for _, split in self._curved(v, True))
        ]
        empty = sparse.coo_array((self.soc.stop, self.soc.stop))
        return sparse.block_diag([empty, *blocks], format="coo") if blocks else None

    def jacobian(self, v: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        """Return J on the linear and second-order cones, as a diagonal and terms of rank one.

        A term (u, weights) adds weights[k] u u' within each second-order cone k.
        """
        diagonal = 1.0 * (v > 0)
        diagonal[: self.zero], diagonal[self.soc.stop :] = 1.0, 0.0
        if not len(self.heads):
            return diagonal, []
        tail, norm, _, tail_factor = self._parts(v)
        diagonal[self.soc] = tail_factor[self.cone]
        # Where v projects onto a cone's boundary, J has the eigenvalue 1 along (1, tail / |tail|),
        # 0 along (1, -tail / |tail|), and `tail_factor` in all other directions.
        on_boundary = (tail_factor > 0) & (tail_factor < 1)
        ray = tail / np.maximum(norm, TINY)[self.cone] * on_boundary[self.cone]
        mirrored_ray = -ray
        ray[self.heads] = mirrored_ray[self.heads] = on_boundary
        return diagonal, [(ray, (1 - tail_factor) / 2), (mirrored_ray, -tail_factor / 2)]
