"""The secant predictor of numerical continuation: a warm start from the last two solutions.

With solutions x0 and x1 at t0 and t1, the guess at t is  x1 + r (x1 - x0),  where
r = (t - t1) / (t1 - t0). See Allgower and Georg (1990), Numerical Continuation Methods.
"""

from typing import TypeVar

import numpy as np

from ..common import Array, Indices
from ..jit.compiling import kernel, until_compiled
from ..jit.interpreting import charge

#: The line through two solutions is not trusted for more than this many of their steps.
_LONGEST_RATIO = 2.0

_Value = TypeVar("_Value", Array, float)


def secant_ratio(older: float, last: float, new: float) -> float:
    """Return r, the length of the new step divided by the last. It is 0 if there was no step."""
    if older == last:
        return 0.0
    return min(max((new - last) / (last - older), -_LONGEST_RATIO), _LONGEST_RATIO)


def extrapolate(older: _Value, last: _Value, ratio: float) -> _Value:
    """Return the point that lies `ratio` steps beyond `last`, on the line from `older`."""
    return last + ratio * (last - older)


@kernel
def extrapolate_blocks(
    starts: Indices, members: Indices, older: Array, last: Array, ratio: float
) -> Array:
    """Extrapolate the blocks members[starts[k] : starts[k + 1]] of a sparse solution.

    A block that is zero, or that would pass by zero, is left at zero. Entries in no block keep
    their values.
    """
    prediction = last.copy()
    for k in range(len(starts) - 1):
        block = members[starts[k] : starts[k + 1]]
        alignment = 0.0
        for j in block:
            prediction[j] += ratio * (last[j] - older[j])
            alignment += prediction[j] * last[j]
        if alignment <= 0:
            for j in block:
                prediction[j] = 0.0
    return prediction


@until_compiled(extrapolate_blocks)
def _vectorised_extrapolate_blocks(
    starts: Indices, members: Indices, older: Array, last: Array, ratio: float
) -> Array:
    charge(len(last))
    prediction = last.copy()
    labels = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    extrapolated = extrapolate(older, last, ratio)[members]
    prediction[members] = np.where(
        np.bincount(labels, extrapolated * last[members])[labels] > 0, extrapolated, 0.0
    )
    return prediction
