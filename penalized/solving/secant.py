"""The secant predictor of numerical continuation: a warm start from the last two solutions.

With solutions x0 and x1 at t0 and t1, the guess at t is  x1 + r (x1 - x0),  where
r = (t - t1) / (t1 - t0). See Allgower and Georg (1990), Numerical Continuation Methods.
"""

from ..arrays import Array

#: The line through two solutions is not trusted for more than this many of their steps.
_LONGEST_RATIO = 2.0


def secant_ratio(older: float, last: float, new: float) -> float:
    """Return r, the length of the new step in units of the last. It is 0 if there was no step."""
    if older == last:
        return 0.0
    return min(max((new - last) / (last - older), -_LONGEST_RATIO), _LONGEST_RATIO)


def extrapolate(older: Array, last: Array, ratio: float) -> Array:
    """Return the point that lies `ratio` steps beyond `last`, on the line from `older`."""
    return last + ratio * (last - older)
