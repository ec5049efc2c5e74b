"""The certificate of a one-dimensional fused path that is given by its fusion times.

On a chain, the step between two groups can only shrink as lam grows, and a fused group stays
optimal. So the path is right exactly when each pair of groups is level at the lam at which it is
said to fuse. That takes one pass over the merges.
"""

import numpy as np

from penalized_solvers.jit.compiling import kernel
from penalized_solvers.tolerances import (
    CANCELLATION_FRACTION,
    CERTIFICATE,
    EMPTY_SCALE,
    RESPONSE_FRACTION,
)

from ..arrays import Array, Indices
from ..data import Data
from .claims import OPTIMAL_PATH
from .report import Failure, Report


def certify_fusion(data: Data, times: Array) -> Report:
    y, weights = data.y, data.row_weights
    signs = np.concatenate([[0.0], np.sign(np.diff(y)), [0.0]])
    centred = y - np.average(y, weights=weights)
    order = np.lexsort((signs[1:-1] != 0, times))
    steps = _steps_at_fusion(weights * centred, weights.copy(), signs, times, order)
    yardstick = RESPONSE_FRACTION * np.abs(centred).max() + CANCELLATION_FRACTION * np.abs(y).max()
    sizes = np.abs(steps) / (yardstick + EMPTY_SCALE)
    sizes[(signs[1:-1] == 0) & (times != 0) | ~(times >= 0) | np.isnan(sizes)] = np.inf
    words = "it does not meet its neighbour"
    failures = tuple(
        Failure(float(times[i]), data.features.name(i), words, float(sizes[i]))
        for i in np.flatnonzero(sizes > CERTIFICATE)[:10]
    )
    return Report(float(sizes.max(initial=0.0)), CERTIFICATE, OPTIMAL_PATH, failures)


@kernel
def _steps_at_fusion(
    totals: Array, masses: Array, signs: Array, times: Array, order: Indices
) -> Array:
    other_end, steps = np.arange(len(totals)), np.zeros(len(times))
    for edge in order:
        first, last, lam = other_end[edge], other_end[edge + 1], times[edge]
        left = (totals[edge] + lam * (signs[edge + 1] - signs[first])) / masses[edge]
        right = (totals[edge + 1] + lam * (signs[last + 1] - signs[edge + 1])) / masses[edge + 1]
        steps[edge] = right - left
        other_end[first], other_end[last] = last, first
        totals[first] = totals[last] = totals[edge] + totals[edge + 1]
        masses[first] = masses[last] = masses[edge] + masses[edge + 1]
    return steps
