"""A penalty |D b|_1: the fused lasso and trend filtering of a series, with X=None, and HORSES."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from penalized_problems.core import Analysis, Convex
from penalized_solvers.homotopy.banded import banded_path
from penalized_solvers.homotopy.fusion import sparse_fused_path
from penalized_solvers.newton.semismooth import all_pairs_point

from .... import limits
from ....arrays import Array
from ....data import Data, design
from ..fused import fused_track
from ..steppers import Stepper, step_by_points
from .base import SHORTER, Attempt, Engine, Range

#: Bytes that a stored path takes for each entry of each knot.
_BANDED_BYTES, _SPARSE_FUSED_BYTES = 60.0, 200.0
#: Unknowns and constraints of the cone program, for each row or column of D, with a margin.
_PIVOTS_PER_ROW = 9
#: From this many columns, a penalty on all their pairs has too many knots to follow for a grid.
_MANY_PAIRED = 20


class AnalysisEngine(Engine[Analysis]):
    tracer = "homotopy on a series or a graph"

    @property
    def is_costly(self) -> bool:
        if self.data.p > _MANY_PAIRED and self.form.all_pairs is not None:
            return True
        on_a_chain = _is_series(self.data) and _is_chain(_band(self.form.D))
        return not on_a_chain and _PIVOTS_PER_ROW * sum(self.form.D.shape) > limits.PIVOTING

    @property
    def size(self) -> int:
        return super().size + self.form.D.shape[0]

    def attempts(self, wanted: Range, memory: dict[str, Any]) -> Iterator[Attempt]:
        data, stop, most = self.data, wanted.stop, wanted.stored.knots
        if np.isfinite(wanted.start) or not _is_series(data):
            return
        if _is_chain(band := _band(self.form.D)):
            yield partial(fused_track, data, stop, wanted.budget.knots)
        if data.weights is None and (sparsity := _sparsity(self.form.D)):
            way_out = "Use solve(), which needs memory only in proportion to the length"
            limits.require_memory(_SPARSE_FUSED_BYTES * data.p**2, "this path", way_out)
            yield partial(sparse_fused_path, data.y, sparsity, stop, most)
        if band is not None:
            knots = min(most, band.shape[1] * data.p if stop == 0 else 0)
            limits.require_memory(_BANDED_BYTES * knots * data.p, "this path", SHORTER)
            room = limits.memory() / _BANDED_BYTES / data.p
            budget = wanted.budget._replace(knots=min(most, room))
            yield partial(banded_path, band, data.y, stop, budget, data.weights)

    def stepper(self, method: Convex) -> Stepper | None:
        if self.form.all_pairs is None:
            return None
        return partial(step_by_points, method, self.data, self.point)

    def point(self, data: Data, lam: float, near: Array) -> Array:
        if self.form.all_pairs is None:
            return near
        small, (alone, pair) = data.squares.compressed, self.form.all_pairs
        return all_pairs_point(design.dense(small.X), small.y, lam * alone, lam * pair, near)


def _is_series(data: Data) -> bool:
    """Whether the design is still the identity, after weights and standardisation."""
    square = data.features.identity and len(data.y) == data.p and data.X.nnz == data.p
    return bool(square and (data.X.diagonal() == 1).all())


def _band(D: sparse.csr_array) -> Array | None:
    """Row i of D from column i on, if D is such a band."""
    D = D.sorted_indices()
    m, width = D.shape[0], D.shape[1] - D.shape[0] + 1
    if m == 0 or D.nnz != m * width:
        return None
    pattern = (np.arange(m)[:, None] + np.arange(width)).ravel()
    return D.data.reshape(m, width) if np.array_equal(D.indices, pattern) else None


def _is_chain(band: Array | None) -> bool:
    if band is None or band.shape[1] != 2:
        return False
    return bool((np.abs(band) == 1).all() and (band.sum(axis=1) == 0).all())


def _sparsity(D: sparse.csr_array) -> float:
    """If D is a chain and one weight on each coefficient alone, that weight. Else 0."""
    alone = np.diff(D.indptr) == 1
    weights = abs(D[np.flatnonzero(alone)]).sum(axis=0)
    even = np.ptp(weights) == 0 and _is_chain(_band(D[np.flatnonzero(~alone)]))
    return float(weights[0]) if even else 0.0
