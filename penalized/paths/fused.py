"""The path of the fused lasso on a chain, held as its fusion times."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from penalized_solvers.fusion import fused_fit, fusion_times
from penalized_solvers.tolerances import TIE

from .. import limits
from ..arrays import Array
from ..data import Data
from ..verification.fusion import certify_fusion
from .track import Track


@dataclass(frozen=True)
class FusedRows:
    """The rows of a fused path, each made in O(n) when it is asked for."""

    y: Array
    weights: Array
    times: Array
    knots: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.knots), len(self.y)

    def row(self, k: int) -> Array:
        # Times that differ only by rounding are one knot, which stands at the largest of them.
        return fused_fit(self.y, self.weights, self.times, self.knots[k])

    def stored(self) -> sparse.csr_array:
        way_out = "Read it with path.at(lam), or trace it with grid= or max_knots="
        limits.require_memory(
            24 * np.prod(self.shape, dtype=float), "every row of this path", way_out
        )
        return sparse.csr_array(np.array([self.row(k) for k in range(len(self.knots))]))


class FusedTrack(Track):
    """Holds O(n) numbers, until someone asks for all of `betas`."""

    engine = "heap of merges"

    def __init__(self, rows: FusedRows, report: Any) -> None:
        fields = {"knots": rows.knots, "levels": np.zeros(len(rows.knots)), "report": report}
        vars(self).update(fields, exact=True, flat_before=True, rows=rows)

    def __getattr__(self, name: str) -> Any:
        if name != "betas":
            raise AttributeError(name)
        return vars(self).setdefault(name, self.rows.stored())

    def row(self, k: int) -> Array:
        return self.rows.row(k)

    def straightened(self, units: Array, level_unit: float) -> Track:
        return self

    def sampled(self, values: Array) -> Track:
        points = [self.at(value) for value in values]
        return Track.of(values, points, self.report, exact=False).by(self.engine)

    def take(self, rows: np.ndarray) -> Track:
        return FusedTrack(dataclasses.replace(self.rows, knots=self.knots[rows]), self.report)


def fused_track(data: Data, stop: float, max_knots: float) -> Track:
    times = fusion_times(data.y, data.row_weights)
    knots = np.unique(np.append(times[times > stop * (1 + TIE)], stop))[::-1]
    knots = knots[np.append(True, knots[1:] < knots[:-1] * (1 - TIE))][
        : int(min(max_knots, len(knots)))
    ]
    return FusedTrack(
        FusedRows(data.y, data.row_weights, times, knots), certify_fusion(data, times)
    )
