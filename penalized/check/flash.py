"""The defining rules of FLASH (Radchenko and James 2011), checked along a least-squares path.

FLASH admits one column in each step: the inactive one with the largest correlation |x'r|. During
the step, the bounds on the correlations of all admitted columns shrink by a common factor t, from
1 toward 0. So each segment is a piece of a weighted lasso path, whose weights are those bounds.
The lasso would end the step when an inactive correlation catches up with the largest bound. FLASH
goes on for the fraction delta of the remaining way to t = 0.

The checker follows these rules, and reads t and the admitted columns from the path's own rows.
"""

import numpy as np

from penalized_problems.core import L1, FlashMethod

from ..arrays import TINY, Array, Mask
from ..data import Data
from .claims import Claim, Shown
from .findings import Findings, Violation, as_report, is_well_formed, malformed
from .forms import PathBlock, check_for
from .proposals import Proposer
from .report import Report

_WRONG_LAM = "lam should be the lowest that the largest correlation has been, which is {}"
_TOO_FAR = "the step goes beyond where delta stops it, by the fraction {} of the way"


def certify_flash(
    method: FlashMethod, data: Data, lams: Array, betas: Array, tolerance: float
) -> Report:
    """Check a least-squares path whose first row is zero.

    A knot's lam must be the running minimum of the largest correlation. The last row is exempt,
    since it may lie inside a step.
    """
    claim = Claim.over(Shown.EQUATIONS, len(lams), True)
    if not (data.gaussian and is_well_formed(data, lams, betas, None)) or betas[0].any():
        return malformed(lams, tolerance, claim)
    squares = data.squares
    findings = Findings(tolerance)
    correlations = squares.correlations(betas)
    floors = squares.rounding_floor(betas) * squares.norms.max()
    lowest = np.minimum.accumulate(np.abs(correlations).max(axis=1))
    errors = np.abs(lowest - lams) / (lowest + floors + TINY)
    ends_inside_a_step = len(lams) > 1 and lams[-1] > 0
    for k in range(len(lams) - ends_inside_a_step):
        # The path may start at any lam above the largest correlation.
        error = errors[k] if k or lams[0] < lowest[0] else 0.0
        findings.add(k, Violation(error, None, _WRONG_LAM, lowest[k]))
    steps = _StepCheck(method, data, findings)
    for k in range(len(lams) - 1):
        steps.segment(k, betas[k : k + 2], correlations[k : k + 2], tolerance * floors[k + 1])
    return as_report(findings, lams, data, claim)


class _StepCheck:
    """The state of FLASH's rules at the start of a segment. A step may span several segments."""

    def __init__(self, method: FlashMethod, data: Data, findings: Findings) -> None:
        self.method = method
        self.squares = data.squares
        self.findings = findings
        #: The bound on each correlation, which is infinite until its column is admitted.
        self.bounds = np.full(data.p, np.inf)
        self.step = 0
        self.delta = 0.0
        #: The factor t, of the present bounds, at which the step ends. It is 1 if the step is over,
        #: and None until an inactive column catches up.
        self.end: float | None = 1.0
        #: Whether the last row was so near the step's end that only the next one can tell.
        self.nearly_over = False

    def segment(self, k: int, betas: Array, correlations: Array, noise: float) -> None:
        """Check segment k from the rows at its two ends. `noise` is a correlation's own error."""
        tolerance = self.findings.tolerance
        bounds = self.bounds
        active = self.squares.significant(betas[1])
        if self.nearly_over and (active & np.isinf(bounds)).any():
            self.end = 1.0
        self.nearly_over = False
        self._admit(np.abs(correlations[0]), active, noise)
        not_admitted = np.isinf(bounds)
        largest_bound = bounds[~not_admitted].max(initial=0.0)
        active_bounds = np.where(active & ~not_admitted, bounds, 0.0)
        # At the segment's end, t is an active correlation over the bound that it had at the start.
        t = 0.0
        if active_bounds.any():
            t = abs(correlations[1, active_bounds.argmax()]) / active_bounds.max()
        # With delta = 0 this is a lasso step, in which no other column may pass the largest bound.
        weights = np.where(not_admitted & ~active & (self.delta == 0), largest_bound, bounds)
        check = check_for(L1(weights), self.squares, tolerance, Proposer())
        block = PathBlock(np.array([1.0, t]), betas, correlations)
        self.findings.absorb(check.evaluate(block, between=True), k)
        # The leads say how far each correlation is above the largest bound, at the two ends.
        largest_at_ends = np.array([[largest_bound], [t * largest_bound]])
        leads = np.sign(correlations[1]) * correlations - largest_at_ends
        caught_up = not_admitted & (leads[1] > tolerance * t * largest_bound + noise)
        if self.end is None and caught_up.any():
            fraction = (leads[0, caught_up] / (leads[0] - leads[1])[caught_up]).min()
            self.end = (1 - max(fraction, 0.0) * (1 - t)) * (1 - self.delta)
        if self.end is not None:
            excess = self.end - t
            t_noise = noise / largest_bound if largest_bound else np.inf
            self.findings.add(k + 1, Violation(excess - t_noise, None, _TOO_FAR, excess))
            self.nearly_over = t <= self.end + np.sqrt(tolerance) * t + t_noise
            self.end = 1.0 if t <= self.end + tolerance * t + t_noise else self.end / t
        bounds[~not_admitted] *= t

    def _admit(self, magnitudes: Array, active: Mask, noise: float) -> None:
        """Start a new step if one is due. Among tied columns, take one that the path makes active.

        `magnitudes` are the |x'r|. A lasso step has no set end, so there a column is admitted as
        soon as it becomes active, provided that its correlation is the largest.
        """
        while self.end == 1.0 or (self.delta == 0 and (active & np.isinf(self.bounds)).any()):
            candidates = np.where(np.isinf(self.bounds), magnitudes, 0.0)
            largest = candidates.max() if self.end == 1.0 else magnitudes.max()
            threshold = largest * (1 - self.findings.tolerance) - noise
            tied = np.isinf(self.bounds) & (candidates >= threshold)
            if not (tied & active).any() and (self.end != 1.0 or not tied.any()):
                return
            j = np.argmax(tied & active) if (tied & active).any() else np.argmax(tied)
            self.bounds[j], self.step = magnitudes[j], self.step + 1
            self.delta = self.method.overshoot(self.step)
            self.end = 0.0 if self.delta == 1 else None
