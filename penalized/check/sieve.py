"""Prove that most columns of wide data keep within their bounds, from their scores at a few knots.

Along a path, each residual over its lam is a mix of those at two knots nearby, and a small rest.
The mix scores no more than the larger of the two does, and the rest at most its length times the
column's norm. That holds for any residuals, so a wrong path only leaves more columns in doubt.
"""

import numpy as np

from penalized_solvers.tolerances import SUM_NOISE

from ..arrays import Array, Mask
from ..data import Squares

#: Knots from one that is scored to the next.
STRIDE = 10


def in_doubt(squares: Squares, residuals: Array, lams: Array, weights: Array) -> Mask:
    """All other columns have  |x'r| < lam * weight  for each row r of the residuals."""
    with np.errstate(all="ignore"):  # what overflows, or is NaN, stays in doubt
        anchors, margins = _anchors(residuals / lams[:, None])
        reach = np.abs(anchors @ squares.X)
        reach += margins[:, None] * squares.norms
        return ~(reach.max(axis=0) < weights)


def _anchors(points: Array) -> tuple[Array, Array]:
    """Some of the points, and for each, how far those on either side stray from their chords."""
    last = len(points) - 1
    starts = np.arange(0, last, STRIDE)
    anchors, owners = points[np.append(starts, last)], np.arange(last) // STRIDE
    chords, rests = np.diff(anchors, axis=0)[owners], points[:last] - anchors[owners]
    shares = np.vecdot(rests, chords) / np.vecdot(chords, chords)
    rests -= np.fmin(np.fmax(shares, 0), 1)[:, None] * chords  # 0 for a chord of no length
    strays = np.maximum.reduceat(np.sqrt(np.vecdot(rests, rests)), starts)
    rounding = SUM_NOISE * points.shape[1] * np.sqrt(np.vecdot(points, points).max())
    return anchors, np.maximum(np.append(strays, 0.0), np.append(0.0, strays)) + rounding
