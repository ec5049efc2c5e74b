"""A safe screening rule: it proves |x'r| < lam * weight for most columns x without computing x'r.

Let q = r / lam at each knot. Every tenth q is an anchor, whose products with X are computed. Any
other q is a convex combination of the two anchors around it, plus a remainder e. By the triangle
and Cauchy-Schwarz inequalities,

    |x'q| <= (the larger |x'anchor| of the two) + |x| |e|.

This is exact for any residuals whatever, and includes an allowance for rounding. A wrong path can
only leave more columns in doubt, and each is checked in full from the first knot at which it is.
"""

import numpy as np

from penalized_solvers import threads
from penalized_solvers.tolerances import SUM_NOISE

from ...arrays import Array, Indices
from ...data import Squares

#: Knots from one anchor to the next. More would save products, but leave more columns in doubt.
STRIDE = 10
#: The first knot in doubt, for a column that is in doubt at none.
NEVER = np.iinfo(np.int64).max
#: A block of columns has about this many entries, and at least enough columns for BLAS to be fast.
_BLOCK_ENTRIES = 150_000
_LEAST_COLUMNS = 128


def first_doubts(squares: Squares, residuals: Array, lams: Array, weights: Array) -> Indices:
    """Return for each column the first knot at which the bound may not prove |x'r| < lam * weight.

    That is NEVER if the bound proves it at every knot.
    """

    def of_columns(columns: slice) -> Indices:
        bounds = np.abs(anchors @ squares.X[:, columns])
        bounds += margins[:, None] * norms[columns]
        is_proved = bounds < weights[columns]
        # An anchor's bound is needed at all the knots after the anchor before it.
        firsts = STRIDE * np.maximum(is_proved.argmin(axis=0) - 1, 0)
        return np.where(is_proved.all(axis=0), NEVER, firsts)

    with np.errstate(all="ignore"):  # A column whose bound overflows, or is NaN, stays in doubt.
        anchors, margins = _anchors(residuals / lams[:, None])
        norms = squares.norms
        return np.concatenate(threads.each(of_columns, _blocks(squares.X, len(norms))))


def doubtful_correlations(X: Array, residuals: Array, firsts: Indices) -> Array:
    """Return x'r for each knot and each column that is ever in doubt, given their `first_doubts`.

    Before a column's first doubt, zero may stand for x'r, since both are within the bound.
    """
    doubtful = np.flatnonzero(firsts < NEVER)
    correlations = np.zeros((len(residuals), len(doubtful)))
    # In this order, the columns of one block come into doubt at nearly the same knot.
    order = np.argsort(firsts[doubtful], kind="stable")

    def fill(block: slice) -> None:
        places = np.sort(order[block])
        first = firsts[doubtful[places]].min()
        correlations[first:, places] = residuals[first:] @ X[:, doubtful[places]]

    threads.each(fill, _blocks(X, len(doubtful)))
    return correlations


def _blocks(X: Array, count: int) -> list[slice]:
    """Split `count` columns of X into the blocks that threads share out."""
    return threads.slices(count, max(_BLOCK_ENTRIES // len(X), _LEAST_COLUMNS))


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
