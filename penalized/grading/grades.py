"""The objective gap at each knot of a foreign path, and along the segments between knots.

A gap needs a certified solution to compare with. So it is worked out only where the checker has
found a failure, and only when it is first asked for.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from penalized_solvers.tolerances import BOUNDARY, CERTIFICATE

from ..arrays import Array, Mask
from ..check import Report
from ..check.foreign import graded_verdict
from .best_lam import BestLam
from .foreign import Trial
from .measures import Grade, Measure, PathPoint, measure_for
from .missed import Missed, find_missed

#: Each segment that is in doubt is first measured at these fractions of its length.
_COARSE = np.array([0.25, 0.5, 0.75])
#: With more such segments than this, each is short, and only its midpoint is measured.
_MANY_LINES = 50
#: A segment that falls to a far smaller lam is also measured at these multiples of its first knot.
#: If X is wide, every exact fit is optimal at lam = 0, so a path can be wrong just above 0 only.
_TOWARDS_ZERO = 16.0 ** -np.arange(1, 4)
#: This many of the worst segments are then searched around their peaks.
_REFINED = 2
#: The search takes these step lengths in turn, which finds a peak to about 1% of the segment.
_FINER = 1 / 16, 1 / 64
#: It measures at these multiples of the step from the best point so far.
_AROUND = np.array([-3, -2, -1, 1, 2, 3])
#: For the segment that starts at each knot: some fractions of its length, with their grades.
_Lines = dict[int, list[tuple[float, Grade]]]


def is_better(verdict: str, than: str) -> bool:
    """Return whether one of the checker's verdicts is better than another."""
    best_first = "optimal", "near", "wrong"
    return best_first.index(verdict) < best_first.index(than)


class LargestGap(NamedTuple):
    """The largest gap, where it is in the candidate's units, and the largest infeasibility."""

    gap: float
    at: float
    infeasibility: float


class Grades:
    """The grades of one trial. `report` is the checker's, and a gap up to `near` counts as near."""

    def __init__(self, trial: Trial, report: Report, near: float) -> None:
        self.trial, self.report, self.near = trial, report, near
        self.knots = trial.candidate.knots

    @cached_property
    def measure(self) -> Measure:
        """The kind of gap that suits the method."""
        return measure_for(self.trial)

    @cached_property
    def points(self) -> list[PathPoint]:
        """The path's knots, on the penalty's scale."""
        knots, betas, intercepts = self.trial.rows
        return list(
            map(PathPoint, knots, betas, repeat(None) if intercepts is None else intercepts)
        )

    def _is_at(self, value: float) -> Mask:
        """Return the knots that equal this value, to within rounding.

        A value of s comes from a subtraction, so its rounding is relative to lam.
        """
        return np.abs(self.knots - value) <= BOUNDARY * (self.trial.lam or value)

    @cached_property
    def violations(self) -> Array:
        """The size of the worst failure at each knot, or zero where there is none."""
        violations = np.zeros(len(self.knots))
        for failure in self.report.failures:
            if not failure.between:
                violations = np.maximum(
                    violations, np.where(self._is_at(failure.at), failure.size, 0.0)
                )
        return violations

    @cached_property
    def _doubtful(self) -> Mask:
        """The knots that need a gap. The others are certified, so their gap is zero."""
        report = self.report
        # Every knot is in doubt if some failure is at no knot, or if the user has raised the
        # tolerance and a violation exceeds the default one.
        placed = all(f.between or self._is_at(f.at).any() for f in report.failures)
        lenient = self.trial.tolerance > CERTIFICATE and report.max_violation > CERTIFICATE
        unplaced = not placed or not (report.ok or report.failures)
        return (self.violations > 0) | lenient | unplaced

    @cached_property
    def _doubtful_lines(self) -> list[int]:
        """The segments that fail, or that end at a knot which needs a gap."""
        knots = self.knots
        doubtful = self._doubtful[:-1] | self._doubtful[1:]
        low = np.minimum(knots[:-1], knots[1:])
        high = np.maximum(knots[:-1], knots[1:])
        for failure in self.report.failures:
            doubtful |= bool(failure.between) & (low <= failure.at) & (failure.at <= high)
        return np.flatnonzero(doubtful & (low < high) & self.trial.has_lines).tolist()

    def _inside(self, k: int, fractions: Array) -> list[PathPoint]:
        """Return the points at these fractions of the way from knot k to the next."""
        knots, betas, intercepts = self.trial.rows
        mix = np.column_stack([1 - fractions, fractions])
        inner_intercepts = repeat(None) if intercepts is None else mix @ intercepts[k : k + 2]
        return list(
            map(PathPoint, mix @ knots[k : k + 2], mix @ betas[k : k + 2], inner_intercepts)
        )

    def _first_fractions(self, k: int) -> Array:
        """Return the fractions of its length at which the segment from knot k is first measured."""
        start, end = self.knots[k : k + 2]
        lams = start * _TOWARDS_ZERO
        towards_zero = (start - lams[lams > end]) / (start - end)
        coarse = _COARSE if len(self._doubtful_lines) <= _MANY_LINES else _COARSE[1:2]
        return np.append(coarse, towards_zero)

    @cached_property
    def _measured(self) -> tuple[list[Grade], _Lines]:
        """A grade for each knot, and several along each segment that is in doubt."""
        rows = np.flatnonzero(self._doubtful)
        lines = self._doubtful_lines
        points = [self.points[k] for k in rows]
        fractions = {k: self._first_fractions(k) for k in lines}
        points += [point for k in lines for point in self._inside(k, fractions[k])]
        grades = iter(self.measure.grades(points) if points else ())
        knots = [next(grades) if doubtful else Grade(0.0) for doubtful in self._doubtful]
        inner = {k: [(fraction, next(grades)) for fraction in fractions[k]] for k in lines}
        threshold = max(grade.gap for grade in knots) / 2
        for step in _FINER:
            self._refine(inner, step, threshold)
        return knots, inner

    def _refine(self, inner: _Lines, step: float, threshold: float) -> None:
        """Add grades around the peaks of the worst segments, if their gaps exceed `threshold`."""
        peaks = {k: max(line, key=lambda place: place[1].gap) for k, line in inner.items()}
        worst = sorted(peaks, key=lambda k: -peaks[k][1].gap)[:_REFINED]
        around = {k: peaks[k][0] + step * _AROUND for k in worst if peaks[k][1].gap > threshold}
        fractions = {k: places[(places > 0) & (places < 1)] for k, places in around.items()}
        if points := [point for k in fractions for point in self._inside(k, fractions[k])]:
            grades = iter(self.measure.grades(points))
            for k in fractions:
                inner[k] += [(fraction, next(grades)) for fraction in fractions[k]]

    @property
    def at_knots(self) -> list[Grade]:
        """The grade of each knot."""
        return self._measured[0]

    @cached_property
    def line_gaps(self) -> Array:
        """The largest gap on the segment from each knot to the next."""
        gaps = np.append(np.zeros(len(self.knots) - 1), np.nan)
        for k, inner in self._measured[1].items():
            gaps[k] = np.max([grade.gap for _, grade in inner])
        return gaps

    @cached_property
    def summary(self) -> LargestGap:
        """The worst figures over all the points that were measured."""
        knots = self.knots
        places = list(zip(self.knots, self.at_knots, strict=True))
        for k, inner in self._measured[1].items():
            places += [(knots[k] + t * (knots[k + 1] - knots[k]), grade) for t, grade in inner]
        gaps = np.array([grade.gap for _, grade in places])
        # A gap that is not known leaves the largest unknown, unless another is already too large.
        worst = int(np.nanargmax(gaps) if (gaps > self.near).any() else gaps.argmax())
        infeasibility = max(grade.infeasibility for _, grade in places)
        return LargestGap(float(gaps[worst]), float(places[worst][0]), infeasibility)

    @cached_property
    def verdict(self) -> str:
        """One of "optimal", "near" or "wrong"."""
        return graded_verdict(self.report, self.errors(), self.near)

    def errors(self) -> Iterator[float]:
        """Yield the errors that must be small for the path to be near. They are computed lazily."""
        yield from (self.summary.gap, self.summary.infeasibility)
        yield from (failure.size for failure in self.trial.misplaced)

    @cached_property
    def missed(self) -> Missed | None:
        """The first event of the true path that a failing path lacks, if it has segments."""
        if self.report.ok or not self._doubtful_lines:
            return None
        return find_missed(self.trial, self.measure.driver, self._doubtful_lines)

    @cached_property
    def best_knots(self) -> Array:
        """For each row, the knot at which it would be best, in the candidate's units."""
        if self.trial.lam is not None:
            return np.full(len(self.knots), np.nan)
        best = BestLam(self.measure.driver.method, self.measure.data)
        lams = [best(beta, intercept, at) for at, beta, intercept in self.points]
        return np.array(lams) / self.trial.problem.factor
