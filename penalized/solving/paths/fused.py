"""The path of the fused lasso on a chain, held as its fusion times."""

from typing import Any

import numpy as np
from scipy import sparse

from penalized_solvers.homotopy.fusion import fused_fit, fusion_times
from penalized_solvers.tolerances import TIE

from ... import limits
from ...arrays import Array
from ...check import Report
from ...check.fusion import certify_fusion
from ...data import Data
from .track import ScaledPath


class FusedPath(ScaledPath):
    """Holds O(n) numbers, and makes a row when it is asked for, until all of `betas` are."""

    engine = "heap of merges"

    def __init__(self, data: Data, times: Array, knots: Array, report: Report) -> None:
        vars(self).update(knots=knots, levels=np.zeros(len(knots)), report=report)
        vars(self).update(data=data, times=times)

    def __getattr__(self, name: str) -> Any:
        if name != "betas":
            raise AttributeError(name)
        way_out = "Read it with path.at(lam), or trace it with grid= or max_knots="
        limits.require_memory(
            24.0 * len(self.knots) * self.data.p, "every row of this path", way_out
        )
        rows = np.array([self.row(k) for k in range(len(self.knots))])
        return vars(self).setdefault(name, sparse.csr_array(rows))

    def row(self, k: int) -> Array:
        # Times that differ only by rounding are one knot, which stands at the largest of them.
        return fused_fit(self.data.y, self.data.row_weights, self.times, self.knots[k])

    def straightened(self, units: Array, level_unit: float) -> ScaledPath:
        return self

    def sampled(self, values: Array) -> ScaledPath:
        points = [self.at(value) for value in values]
        return ScaledPath.of(values, points, self.report, exact=False).by(self.engine)

    def take(self, rows: np.ndarray) -> ScaledPath:
        return FusedPath(self.data, self.times, self.knots[rows], self.report)


def fused_track(data: Data, stop: float, max_knots: float) -> ScaledPath:
    times = fusion_times(data.y, data.row_weights)
    knots = np.unique(np.append(times[times > stop * (1 + TIE)], stop))[::-1]
    knots = knots[np.append(True, knots[1:] < knots[:-1] * (1 - TIE))]
    count = int(min(max_knots, len(knots)))
    return FusedPath(data, times, knots[:count], certify_fusion(data, times))
