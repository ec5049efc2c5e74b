"""Replay FLASH's rules along a Gaussian path, reading every step from the path's own rows."""

import numpy as np

from penalized_problems.core import L1, Overshooting

from ..arrays import Array, Mask
from ..data import Data
from .certify import as_report
from .claims import Claim, Shown
from .findings import Findings, Violation
from .forms import Stretch, check_for
from .report import Report

_WRONG_LAM = "lam should be the lowest that the largest covariance has been, which is {}"
_TOO_FAR = "the step goes beyond where delta stops it, by the share {} of the way"


def certify_flash(
    method: Overshooting, data: Data, lams: Array, betas: Array, tolerance: float
) -> Report:
    """The first row must be zero. The last may lie inside a step, so its lam is only bounded."""
    squares, findings = data.squares, Findings(tolerance)
    scores = squares.covariances(betas)
    floors = squares.rounding_floor(betas) * squares.norms.max()
    lowest = np.minimum.accumulate(np.abs(scores).max(axis=1))
    gaps = np.abs(lowest - lams) / (lowest + floors + np.finfo(float).tiny)
    inside_a_step = len(lams) > 1 and lams[-1] > 0
    for k in range(len(lams) - inside_a_step):
        gap = gaps[k] if k or lams[0] < lowest[0] else 0.0
        findings.add(k, Violation(gap, None, _WRONG_LAM, lowest[k]))
    replay = _Replay(method, data, findings)
    for k in range(len(lams) - 1):
        replay.segment(k, betas[k : k + 2], scores[k : k + 2], tolerance * floors[k + 1])
    return as_report(findings, lams, data, Claim.over(Shown.EQUATIONS, len(lams), True))


class _Replay:
    def __init__(self, method: Overshooting, data: Data, findings: Findings) -> None:
        self.method, self.squares, self.findings = method, data.squares, findings
        self.bounds = np.full(data.p, np.inf)
        self.step, self.delta = 0, 0.0
        #: The share of the present bounds at which the step ends; None until a column catches up.
        self.end: float | None = 1.0
        #: The last row is so near its step's end that only the next can tell whether it is there.
        self.nearly_over = False

    def segment(self, k: int, betas: Array, scores: Array, noise: float) -> None:
        tolerance = self.findings.tolerance
        used = self.squares.significant(betas[1])
        if self.nearly_over and (used & np.isinf(self.bounds)).any():
            self.end = 1.0
        self.nearly_over = False
        self._admit(np.abs(scores[0]), used, noise)
        bounds = self.bounds
        outside = np.isinf(bounds)
        top = bounds[~outside].max(initial=0.0)
        moving = np.where(used & ~outside, bounds, 0.0)
        t = abs(scores[1, moving.argmax()]) / moving.max() if moving.any() else 0.0
        # In a lasso step, nothing outside may pass the largest bound.
        weights = np.where(outside & ~used & (self.delta == 0), top, bounds)
        check = check_for(L1(weights), self.squares, tolerance)
        found = check.judge(Stretch(np.array([1.0, t]), betas, scores), between=True)
        self.findings.absorb(found, k)
        leads = np.sign(scores[1]) * scores - np.array([[top], [t * top]])
        passed = outside & (leads[1] > tolerance * t * top + noise)
        if self.end is None and passed.any():
            share = (leads[0, passed] / (leads[0] - leads[1])[passed]).min()
            self.end = (1 - max(share, 0.0) * (1 - t)) * (1 - self.delta)
        if self.end is not None:
            blur = noise / top if top else np.inf
            self.findings.add(k + 1, Violation(self.end - t - blur, None, _TOO_FAR, self.end - t))
            self.nearly_over = t <= self.end + np.sqrt(tolerance) * t + blur
            self.end = 1.0 if t <= self.end + tolerance * t + blur else self.end / t
        bounds[~outside] *= t

    def _admit(self, sizes: Array, used: Mask, noise: float) -> None:
        """Lasso steps have no length of their own, so there columns come in as they move."""
        while self.end == 1.0 or (self.delta == 0 and (used & np.isinf(self.bounds)).any()):
            outside = np.where(np.isinf(self.bounds), sizes, 0.0)
            needed = outside.max() if self.end == 1.0 else sizes.max()
            least = needed * (1 - self.findings.tolerance) - noise
            tied = np.isinf(self.bounds) & (outside >= least)
            if not (tied & used).any() and (self.end != 1.0 or not tied.any()):
                return
            j = np.argmax(tied & used) if (tied & used).any() else np.argmax(tied)
            self.bounds[j], self.step = sizes[j], self.step + 1
            self.delta = self.method.overshoot(self.step)
            self.end = 0.0 if self.delta == 1 else None
