"""The gap at each knot of a path and on its lines, worked out when it is first asked for."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penalized_solvers.tolerances import BOUNDARY, CERTIFICATE

from ..arrays import Array, Mask
from ..check import Report
from .foreign import Trial
from .measures import Grade, Measure, Point, measure_for
from .multipliers import Multipliers

#: Each doubtful line is measured at these shares. The worst are then searched in finer steps.
_COARSE = np.array([0.25, 0.5, 0.75])
#: With more lines than this, each is short, and only its middle is measured.
_MANY_LINES = 50
_FINER, _AROUND, _REFINED = (1 / 16, 1 / 64), np.array([-3, -2, -1, 1, 2, 3]), 2
#: For the line that starts at each knot, some shares of the way along it, with their grades.
_Lines = dict[int, list[tuple[float, Grade]]]


class Summary(NamedTuple):
    """The worst figures. `at` is where the gap is largest, in the candidate's units."""

    gap: float
    at: float
    infeasibility: float


class Grades:
    def __init__(self, trial: Trial, report: Report, near: float) -> None:
        self.trial, self.report, self.near = trial, report, near
        self.knots = trial.candidate.knots

    @cached_property
    def measure(self) -> Measure:
        return measure_for(self.trial)

    @cached_property
    def points(self) -> list[Point]:
        knots, betas, levels = self.trial.rows
        known: Any = [None] * len(knots) if levels is None else levels
        return list(map(Point, knots, betas, known))

    def _is_at(self, value: float) -> Mask:
        """A value of s is found by a subtraction, so its rounding is relative to lam."""
        return np.abs(self.knots - value) <= BOUNDARY * (self.trial.lam or value)

    @cached_property
    def violations(self) -> Array:
        """At each knot, or zero if that passes."""
        sizes = np.zeros(len(self.knots))
        for failure in self.report.failures:
            if not failure.between:
                sizes = np.maximum(sizes, np.where(self._is_at(failure.at), failure.size, 0.0))
        return sizes

    @cached_property
    def _doubtful(self) -> Mask:
        """The other knots are certified, and so are their own optima."""
        report = self.report
        placed = all(f.between or self._is_at(f.at).any() for f in report.failures)
        lenient = self.trial.tolerance > CERTIFICATE and report.max_violation > CERTIFICATE
        unplaced = not placed or not (report.ok or report.failures)
        return (self.violations > 0) | lenient | unplaced

    @cached_property
    def _doubtful_lines(self) -> list[int]:
        knots = self.knots
        doubtful = self._doubtful[:-1] | self._doubtful[1:]
        low, high = np.minimum(knots[:-1], knots[1:]), np.maximum(knots[:-1], knots[1:])
        for failure in self.report.failures:
            doubtful |= bool(failure.between) & (low <= failure.at) & (failure.at <= high)
        return np.flatnonzero(doubtful & (low < high) & self.trial.has_lines).tolist()

    def _inside(self, k: int, shares: Array) -> list[Point]:
        knots, betas, levels = self.trial.rows
        mix = np.column_stack([1 - shares, shares])
        known: Any = [None] * len(mix) if levels is None else mix @ levels[k : k + 2]
        return list(map(Point, mix @ knots[k : k + 2], mix @ betas[k : k + 2], known))

    @cached_property
    def _measured(self) -> tuple[list[Grade], _Lines]:
        """A grade for each knot, and some along each doubtful line, from one sweep."""
        rows, lines = np.flatnonzero(self._doubtful), self._doubtful_lines
        points = [self.points[k] for k in rows]
        shares = _COARSE if len(lines) <= _MANY_LINES else _COARSE[1:2]
        points += [point for k in lines for point in self._inside(k, shares)]
        found = iter(self.measure.grades(points) if points else ())
        knots = [next(found) if doubtful else Grade(0.0) for doubtful in self._doubtful]
        inner = {k: [(share, next(found)) for share in shares] for k in lines}
        least = max(grade.gap for grade in knots) / 2
        for step in _FINER:
            self._refine(inner, step, least)
        return knots, inner

    def _refine(self, inner: _Lines, step: float, least: float) -> None:
        """Look around the highest point of the few worst lines, if that may be the path's."""
        peaks = {k: max(line, key=lambda place: place[1].gap) for k, line in inner.items()}
        worst = sorted(peaks, key=lambda k: -peaks[k][1].gap)[:_REFINED]
        shares = {k: peaks[k][0] + step * _AROUND for k in worst if peaks[k][1].gap > least}
        if points := [point for k in shares for point in self._inside(k, shares[k])]:
            found = iter(self.measure.grades(points))
            for k in shares:
                inner[k] += [(share, next(found)) for share in shares[k]]

    @property
    def at_knots(self) -> list[Grade]:
        return self._measured[0]

    @cached_property
    def line_gaps(self) -> Array:
        """The largest on the line from each knot to the next."""
        gaps = np.append(np.zeros(len(self.knots) - 1), np.nan)
        for k, inner in self._measured[1].items():
            gaps[k] = np.max([grade.gap for _, grade in inner])
        return gaps

    @cached_property
    def summary(self) -> Summary:
        knots, places = self.knots, list(zip(self.knots, self.at_knots, strict=True))
        for k, inner in self._measured[1].items():
            places += [(knots[k] + t * (knots[k + 1] - knots[k]), grade) for t, grade in inner]
        gaps = np.array([grade.gap for _, grade in places])
        # A gap that is not known leaves the largest unknown, unless another is already too large.
        worst = int(np.nanargmax(gaps) if (gaps > self.near).any() else gaps.argmax())
        infeasibility = max(grade.infeasibility for _, grade in places)
        return Summary(float(gaps[worst]), float(places[worst][0]), infeasibility)

    @cached_property
    def verdict(self) -> str:
        if self.report.ok:
            return "optimal"
        gap, _, infeasibility = self.summary
        sizes = [gap, infeasibility, *(failure.size for failure in self.trial.misplaced)]
        return "near" if all(size <= self.near for size in sizes) else "wrong"

    @cached_property
    def best_knots(self) -> Array:
        """For each row, the knot at which it would be best."""
        if self.trial.lam is not None:
            return np.full(len(self.knots), np.nan)
        best = Multipliers(self.measure.route.method, self.measure.data)
        lams = [best(beta, level, at) for at, beta, level in self.points]
        return np.array(lams) / self.trial.problem.factor
