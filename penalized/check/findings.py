"""The violations that a check finds on a run of knots, and their wording as a `Report`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from penalized_solvers import deadlines

from ..arrays import Array, Matrix
from ..data import Data
from .claims import Claim, Extent
from .report import Failure, Report


class Violation(NamedTuple):
    """The worst condition at one knot, or on one segment between two knots."""

    #: The relative violation, which is compared with the tolerance.
    size: float
    column: int | None = None
    #: The message. A `{}` in it is filled with `amount`, the absolute violation.
    words: str = ""
    amount: float = 0.0


def worst(*violations: Violation) -> Violation:
    """Return the largest violation. One that is NaN counts as infinite."""
    return max(map(_nan_as_infinite, violations), key=lambda one: one.size, default=Violation(0.0))


def _nan_as_infinite(violation: Violation) -> Violation:
    return violation._replace(size=math.inf) if math.isnan(violation.size) else violation


def sloped_segments(lams: Array) -> list[int]:
    """Return each k for which lam changes from knot k to knot k + 1.

    The other segments are jumps. They need no check, since the optima at one lam are a convex set.
    """
    return np.flatnonzero(lams[1:] != lams[:-1]).tolist()


@dataclass
class Findings:
    """Collects the largest violation, and the worst one at each place that fails.

    Knots are numbered from 0, and a segment has the number of the knot at which it starts.
    """

    tolerance: float
    largest: float = 0.0
    knots: dict[int, Violation] = field(default_factory=dict)
    segments: dict[int, Violation] = field(default_factory=dict)
    #: Whether some segment was checked only at points inside it, and not as a whole.
    sampled: bool = False

    def add(self, k: int, violation: Violation, segment: bool = False) -> bool:
        """Record a violation at knot k or on segment k, and return whether it is acceptable."""
        violation = _nan_as_infinite(violation)
        self.largest = max(self.largest, violation.size)
        if violation.size > self.tolerance:
            place = self.segments if segment else self.knots
            place[k] = worst(place.get(k, Violation(0.0)), violation)
        return violation.size <= self.tolerance

    def absorb(self, other: "Findings", start: int) -> None:
        """Merge in the findings on a shorter run of knots, whose first is knot `start` here."""
        deadlines.check()
        self.largest = max(self.largest, other.largest)
        self.tolerance = max(self.tolerance, other.tolerance)
        for segment, violations in ((False, other.knots), (True, other.segments)):
            for k, violation in violations.items():
                self.add(start + k, violation, segment)

    def walk(
        self,
        lams: Array,
        between: bool,
        at_knot: Callable[[int], Violation],
        on_segment: Callable[[int], Violation],
    ) -> "Findings":
        """Check the segments, if `between`, and then each knot that ends no segment that passed.

        `on_segment` must therefore cover both ends of its segment.
        """
        covered = set()
        for k in sloped_segments(lams) if between else ():
            deadlines.check()
            if self.add(k, on_segment(k), segment=True):
                covered |= {k, k + 1}
        for k in range(len(lams)):
            if k not in covered:
                deadlines.check()
                self.add(k, at_knot(k))
        return self


def is_well_formed(data: Data, lams: Array, betas: Matrix, intercepts: Array | None) -> bool:
    """Return whether each lam is finite and nonnegative, and has a row of finite numbers.

    The conditions may then assume so. Otherwise a row could go unread, or a scale be negative.
    """
    intercepts = lams if intercepts is None else intercepts
    if not (len(lams) == len(intercepts) > 0 and betas.shape == (len(lams), data.p)):
        return False
    parts = betas.data if sparse.issparse(betas) else betas, lams, intercepts
    return bool((lams >= 0).all() and all(np.isfinite(part).all() for part in parts))


def malformed(lams: Array, tolerance: float, claim: Claim) -> Report:
    """Return the verdict on a candidate that is not well formed."""
    words = "the candidate is not well formed: it needs a row of finite numbers at each lam >= 0"
    failure = Failure(float(np.max(lams, initial=0.0)), None, words, np.inf)
    return Report(np.inf, tolerance, claim, (failure,))


def as_report(findings: Findings, lams: Array, data: Data, claim: Claim) -> Report:
    """Word the findings, with values of lam and the variables' names.

    A segment that fails is listed only if both of its knots pass.
    """
    places = {(k, 0): violation for k, violation in findings.knots.items()}
    for k, violation in findings.segments.items():
        if k not in findings.knots and k + 1 not in findings.knots:
            places[k, 1] = violation
    failures = []
    for (k, on_segment), (size, column, words, amount) in sorted(places.items()):
        ends = float(lams[k]), float(lams[k + on_segment])
        variable = None if column is None else data.features.name(column)
        condition = words.format(f"{amount:.3g}")
        between = ends if on_segment else None
        failures.append(Failure(sum(ends) / 2, variable, condition, float(size), None, between))
    if findings.sampled and claim.extent is Extent.PATH:
        claim = Claim(claim.shown, Extent.SAMPLED)
    return Report(float(findings.largest), findings.tolerance, claim, tuple(failures))
