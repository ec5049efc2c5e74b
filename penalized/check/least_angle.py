"""The defining equations of least angle regression, forward stagewise and VISA_L.

These methods minimise no objective. Each is defined by where it holds the correlations c = X'r
(Efron, Hastie, Johnstone and Tibshirani 2004, "Least angle regression"). With the bounds
base + lam * slope, which the method's `steering` hook gives as its `rules`,

- no |c_j| exceeds its bound, and a `held` column stays on the given side of its bound;
- in least angle regression, a column with a nonzero coefficient stays on one side of its bound;
- in forward stagewise (`monotone`), a coefficient moves only while its correlation is at the
  bound, and in the direction of that correlation.
"""

import numpy as np

from penalized_problems.core import LeastAngleEquations
from penalized_solvers.tolerances import CERTIFICATE

from ..arrays import Array, Indices, Mask
from ..data import Data, Squares
from .claims import Claim, Extent, Shown
from .findings import Findings, Violation, is_well_formed, malformed
from .forms.base import NOT_TIGHT, TOO_LARGE
from .report import Report

_NOT_HELD = "its correlation with the residual differs from the value at which it is held, by {}"
_LEAVES = "its correlation with the residual does not stay on one bound, by {}"
_BACKWARD = "it moves, but its correlation is not lam times the sign of the move, by {}"
_SLACK = "no correlation with the residual reaches lam, by {}"


def certify_least_angle_batch(
    rules: LeastAngleEquations, data: Data, owners: Indices, knots: Array, betas: Array
) -> Report:
    """Check many least-squares paths of least angle regression at once.

    Row k of `betas` is at knots[k] on the path owners[k]. The `rules` have a row for each path.
    """
    claim = Claim(Shown.EQUATIONS, Extent.PATH)
    if not (data.gaussian and is_well_formed(data, knots, betas, None)):
        return malformed(knots, CERTIFICATE, claim)
    by_row = LeastAngleEquations(
        rules.base[owners], rules.slope[owners], rules.held[owners], rules.monotone
    )
    squares = data.squares
    joined = owners[1:] == owners[:-1]
    correlations = squares.correlations(betas)
    findings = check_least_angle(by_row, squares, knots, betas, correlations, joined, CERTIFICATE)
    return Report(float(findings.largest), CERTIFICATE, claim)


def check_least_angle(
    rules: LeastAngleEquations,
    squares: Squares,
    lams: Array,
    betas: Array,
    correlations: Array,
    between: bool | Mask,
    tolerance: float,
) -> Findings:
    """Return the violations of the defining equations, at the knots and on the segments.

    Several paths can be checked at once, one after another. The `rules` then have a row for each
    knot, and `between` says of each pair of neighbouring knots whether a segment joins them.
    """
    findings = Findings(tolerance)
    bounds = rules.base + lams[:, None] * rules.slope
    scales = squares.error_scale(squares.rounding_floor(betas)[:, None], bounds)

    def record(errors: Array, words: str, rows: slice = slice(None), segment: bool = False) -> None:
        """Add each row's largest error, relative to its scale, to the findings."""
        violations = errors / scales[rows]
        largest = violations.max(axis=1)
        findings.largest = max(findings.largest, largest.max())
        for k in np.flatnonzero(~(largest <= tolerance)):
            j = int(violations[k].argmax())
            findings.add(int(k), Violation(violations[k, j], j, words, errors[k, j]), segment)

    slack = bounds - np.abs(correlations)
    active = squares.significant(betas)
    record(-slack, TOO_LARGE)
    record(np.abs(rules.held * bounds - correlations) * (rules.held != 0), _NOT_HELD)
    if rules.monotone:
        nearest = slack == slack.min(axis=1, keepdims=True)
        record(nearest * slack * active.any(axis=1, keepdims=True), _SLACK)
        record(active * (squares.norms == 0) * scales, "it moves, but its column is empty")
    else:
        record(slack * active, NOT_TIGHT)
    if np.any(between) and len(lams) > 1:
        moves = np.diff(betas, axis=0)
        moving = squares.significant(moves) if rules.monotone else active[1:] | active[:-1]
        moving &= np.reshape(between, (-1, 1))
        sides = np.sign(moves) if rules.monotone else _sides(bounds, correlations, scales)
        for end in (slice(None, -1), slice(1, None)):
            errors = (bounds[end] - sides * correlations[end]) * moving
            record(errors, _BACKWARD if rules.monotone else _LEAVES, end, segment=True)
    return findings


def _sides(bounds: Array, correlations: Array, scales: Array) -> Array:
    """Return, for each segment and column, the side of the bound that fits both ends better.

    The sign at one end will not do, since at lam = 0 it is only rounding.
    """
    above, below = ((bounds - side * correlations) / scales for side in (1, -1))
    return np.where(np.maximum(below[1:], below[:-1]) < np.maximum(above[1:], above[:-1]), -1, 1)
