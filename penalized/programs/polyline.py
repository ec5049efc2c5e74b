"""A piecewise-linear function of the traced Parameter."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from penalized_solvers.bends import true_knots

from ..arrays import Array


@dataclass(frozen=True)
class Polyline:
    """A row for each knot, in the order of travel. A jump is a repeated knot."""

    knots: Array
    rows: sparse.csr_array

    @classmethod
    def through(cls, t: Array, points: Array, units: Array) -> "Polyline":
        """Without the points at which it neither bends nor jumps. `units` scale the columns."""
        used = np.flatnonzero(points)
        starts = np.searchsorted(used, points.shape[1] * np.arange(len(t) + 1))
        columns = used % max(points.shape[1], 1)
        rows = sparse.csr_array((points.ravel()[used], columns, starts), points.shape)
        kept = np.flatnonzero(true_knots(t, rows, 1 / units, False))
        return cls(t[kept], rows[kept])

    def row(self, k: int) -> Array:
        point, span = np.zeros(self.rows.shape[1]), slice(*self.rows.indptr[k : k + 2])
        point[self.rows.indices[span]] = self.rows.data[span]
        return point

    def at(self, t: float) -> Array:
        """At a jump, its first side. Beyond the last knot, the last piece goes on."""
        knots = self.knots
        sense = 1 if knots[-1] > knots[0] else -1
        k = min(int(np.searchsorted(sense * knots, sense * t)), len(knots) - 1)
        if k == 0 or knots[k] in (t, knots[k - 1]):
            return self.row(k)
        before = self.row(k - 1)
        return before + (t - knots[k - 1]) / (knots[k] - knots[k - 1]) * (self.row(k) - before)
