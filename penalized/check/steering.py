"""The defining equations of least angle regression, forward stagewise and VISA_L."""

import numpy as np

from penalized_problems.core import Steering

from ..arrays import Array, Mask
from ..data import Squares
from .findings import Findings, Violation
from .forms.base import NOT_TIGHT, TOO_LARGE

_NOT_HELD = "its covariance with the residual misses the value at which it is held, by {}"
_LEAVES = "its covariance with the residual does not stay on one bound, by {}"
_BACKWARD = "it moves, but its covariance is not lam times the sign of the move, by {}"
_SLACK = "no covariance with the residual reaches lam, by {}"


def judge_steering(
    form: Steering,
    squares: Squares,
    lams: Array,
    betas: Array,
    scores: Array,
    between: bool | Mask,
    tol: float,
) -> Findings:
    """The form may have a row for each knot, and `between` an entry for each segment."""
    findings = Findings(tol)
    bounds = form.base + lams[:, None] * form.slope
    yardstick = squares.yardstick(squares.rounding_floor(betas)[:, None], bounds)

    def note(misses: Array, words: str, rows: slice = slice(None), segment: bool = False) -> None:
        sizes = misses / yardstick[rows]
        largest = sizes.max(axis=1)
        findings.largest = max(findings.largest, largest.max())
        for k in np.flatnonzero(~(largest <= tol)):
            j = int(sizes[k].argmax())
            findings.add(int(k), Violation(sizes[k, j], j, words, misses[k, j]), segment)

    room, used = bounds - np.abs(scores), squares.significant(betas)
    note(-room, TOO_LARGE)
    note(np.abs(form.held * bounds - scores) * (form.held != 0), _NOT_HELD)
    if form.monotone:
        nearest = room == room.min(axis=1, keepdims=True)
        note(nearest * room * used.any(axis=1, keepdims=True), _SLACK)
        note(used * (squares.norms == 0) * yardstick, "it moves, but its column is empty")
    else:
        note(room * used, NOT_TIGHT)
    if np.any(between) and len(lams) > 1:
        moves = np.diff(betas, axis=0)
        moving = squares.significant(moves) if form.monotone else used[1:] | used[:-1]
        moving &= np.reshape(between, (-1, 1))
        sides = np.sign(moves) if form.monotone else _sides(bounds, scores, yardstick)
        for end in (slice(None, -1), slice(1, None)):
            misses = (bounds[end] - sides * scores[end]) * moving
            note(misses, _BACKWARD if form.monotone else _LEAVES, end, segment=True)
    return findings


def _sides(bounds: Array, scores: Array, yardstick: Array) -> Array:
    """On each segment, the side that suits both ends better. At one end a sign may be rounding."""
    above, below = ((bounds - side * scores) / yardstick for side in (1, -1))
    return np.where(np.maximum(below[1:], below[:-1]) < np.maximum(above[1:], above[:-1]), -1, 1)
