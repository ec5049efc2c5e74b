"""A safe screening rule: it proves |x'r| < lam * weight for most columns x without computing x'r.

Let q = r / lam at each knot. Every tenth q is an anchor, whose products with X are computed. Any
other q is a convex combination of the two anchors around it, plus a remainder e. By the triangle
and Cauchy-Schwarz inequalities,

    |x'q| <= (the larger |x'anchor| of the two) + |x| |e|.

This is exact for any residuals whatever, and includes an allowance for rounding. A wrong path can
only leave more columns in doubt, and those are then checked in full.
"""

import numpy as np

from penalized_solvers.tolerances import SUM_NOISE

from ...arrays import Array, Mask
from ...data import Squares

#: Knots from one anchor to the next. More would save products, but leave more columns in doubt.
STRIDE = 10


def in_doubt(squares: Squares, residuals: Array, lams: Array, weights: Array) -> Mask:
    """Return the columns for which the bound fails to prove |x'r| < lam * weight at every knot."""
    with np.errstate(all="ignore"):  # A column whose bound overflows, or is NaN, stays in doubt.
        anchors, margins = _anchors(residuals / lams[:, None])
        bounds = np.abs(anchors @ squares.X)
        bounds += margins[:, None] * squares.norms
        return ~(bounds.max(axis=0) < weights)


def _anchors(points: Array) -> tuple[Array, Array]:
    """Return the anchors, and for each the largest |e| among the points on either side of it."""
    last = len(points) - 1
    starts = np.arange(0, last, STRIDE)
    anchors, owners = points[np.append(starts, last)], np.arange(last) // STRIDE
    chords = np.diff(anchors, axis=0)[owners]
    remainders = points[:last] - anchors[owners]
    fractions = np.vecdot(remainders, chords) / np.vecdot(chords, chords)
    # A chord of no length gives NaN, which fmax turns into 0.
    remainders -= np.fmin(np.fmax(fractions, 0), 1)[:, None] * chords
    largest = np.maximum.reduceat(np.sqrt(np.vecdot(remainders, remainders)), starts)
    rounding = SUM_NOISE * points.shape[1] * np.sqrt(np.vecdot(points, points).max())
    return anchors, np.maximum(np.append(largest, 0.0), np.append(0.0, largest)) + rounding
