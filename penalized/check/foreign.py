"""The further conditions on a path that another program wrote, and the rule for its verdict.

Its coefficients are checked like any others. Beyond that, its knots must be in order, its
intercepts must be the ones that centring implies, and it must reach the end that was asked for. If
it was given by bounds on the penalty, those must go with its knots. Failures are placed in the
other program's own units of lam.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from penalized_problems.core import Method
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..data import Data
from ..declarations import fits_intercept
from .report import Failure, Report


@dataclass(frozen=True)
class KnotCheck:
    """Checks the knots of a foreign path, which are given in its own units and order of travel."""

    knots: Array
    #: The fixed lam if the knots are values of s, and None if they are values of lam.
    lam: float | None
    tolerance: float

    def _failure(self, at: float, condition: str, size: float) -> Failure:
        """Return a failure at the knot `at`, which is a value of lam or of s."""
        lam, s = (float(at), None) if self.lam is None else (self.lam, float(at))
        return Failure(lam, None, condition, float(size), s)

    def _failing(self, violations: Array) -> list[int]:
        """Return the knots whose violation is too large, or is NaN."""
        return np.flatnonzero(~(violations <= self.tolerance)).tolist()

    def order(self) -> list[Failure]:
        """Return a failure for each knot at which lam rises, or s falls."""
        steps = np.diff(self.knots) * (1 if self.lam is None else -1)
        turns = np.flatnonzero(steps > tol.TIE_TOL * self.knots.max()) + 1
        return [self._failure(self.knots[k], "the knots turn back", 1.0) for k in turns]

    def largest_correlations(self, data: Data, betas: Array) -> list[Failure]:
        """Return a failure for each knot that is not its row's largest |X'r|, as lars lists it."""
        knots = self.knots
        largest = np.abs(data.correlations(betas, 0.0)).max(axis=1)
        violations = np.abs(knots - largest) / (max(largest.max(), knots.max()) or 1.0)
        return [
            self._failure(knots[k], f"the largest correlation is {largest[k]:.8g}", violations[k])
            for k in self._failing(violations)
        ]

    def slackness(self, bounds: Array, penalties: Array, halfway: Array | None) -> list[Failure]:
        """Return the failures of feasibility and of complementary slackness, for penalty <= bound.

        The knots are the multipliers. `halfway` holds the penalty in the middle of each segment, if
        those are judged. It is convex, so if it equals the bound there and at both ends, it does
        all along.
        """
        lams = self.knots
        if halfway is not None:
            lams, bounds = (np.append(a, (a[:-1] + a[1:]) / 2) for a in (lams, bounds))
            penalties = np.append(penalties, halfway)
        excess = penalties - bounds
        scales = np.maximum(bounds, penalties) + tol.SCALE_FLOOR * penalties.max() + tol.EMPTY_SCALE
        violations = np.where(lams > 0, np.abs(excess), excess.clip(0)) / scales
        return [
            self._failure(
                lams[k],
                f"the penalty is {penalties[k]:.8g}, but its bound is {bounds[k]:.8g}",
                violations[k],
            )
            for k in self._failing(violations)
        ]

    def implied_intercepts(
        self, method: Method, data: Data, coefs: Array, intercepts: Array | None
    ) -> list[Failure]:
        """Return a failure for each nonzero intercept that is not an unknown of the problem.

        The `intercepts` are those of the centred data, and `coefs` are on the user's scale.
        """
        if intercepts is None or fits_intercept(method, data):
            return []
        terms = abs(data.y_centre) + data.at_centres(np.abs(coefs), np.abs(data.centres))
        spread = data.squares.y_norm / np.sqrt(data.total_weight)
        violations = np.abs(intercepts) / (spread + tol.SCALE_FLOOR * terms + tol.EMPTY_SCALE)
        if violations.ndim > 1:  # Each response has an intercept, and the worst is reported.
            worst = np.arange(len(violations)), violations.argmax(axis=1)
            violations, intercepts = violations[worst], intercepts[worst]
        return [
            self._failure(
                self.knots[k], f"the intercept is off by {intercepts[k]:.3g}", violations[k]
            )
            for k in self._failing(violations)
        ]

    def merged(
        self, report: Report, extra_failures: list[Failure], factor: float, largest_knot: float
    ) -> Report:
        """Return the report on the coefficients in the path's own units, with `extra_failures`.

        Our lam is `factor` times the path's. No failure is placed above `largest_knot`.
        """

        def in_path_units(value: float) -> float:
            return float(min(value / factor, largest_knot))

        converted = [
            Failure(
                in_path_units(failure.lam),
                failure.variable,
                failure.condition,
                failure.size,
                None if failure.s is None else in_path_units(failure.s),
                failure.between
                and (in_path_units(failure.between[0]), in_path_units(failure.between[1])),
            )
            for failure in report.failures
        ]
        sense = -1 if self.lam is None else 1
        failures = sorted(
            dict.fromkeys(extra_failures + converted), key=lambda failure: sense * failure.at
        )
        largest = max([report.max_violation, *(failure.size for failure in extra_failures)])
        return dataclasses.replace(report, max_violation=largest, failures=tuple(failures))

    def stopping_short(self, report: Report, goal: float, required: bool) -> Report:
        """Mark a path as ending before `goal`. That is a failure if `required`, and else a note."""
        last = self.knots[-1]
        name = "lam" if self.lam is None else "s"
        words = f"path stops short, at {name} = {last:.8g} instead of {goal:.8g}"
        report = dataclasses.replace(report, complete=False)
        if not required:
            return report.noting(f"The {words}.")
        failure = self._failure(last, f"the {words}", abs(last - goal) / max(*self.knots, goal))
        return dataclasses.replace(report, failures=(*report.failures, failure))


@dataclass(frozen=True, repr=False, eq=False)
class ForeignReport(Report):
    """The verdict on a foreign path, which may be "near" where the checker's is "wrong".

    `grading.GradedReport` subclasses this to measure the gaps and to show them.
    """

    @classmethod
    def _of(cls, report: Report, grades: object) -> Self:
        """Return the same verdict as an instance of this class, which keeps its `_grades`."""
        other = object.__new__(cls)
        vars(other).update(vars(report), _grades=grades)
        return other

    def _nearness(self) -> tuple[Iterable[float], float]:
        """Return the `figures` and the limit `near` of `graded_verdict`."""
        return [np.inf], 0.0

    @property
    def verdict(self) -> str:
        """The word "optimal" if `ok`, and otherwise "near" or "wrong".

        A path is near if its objective gap and infeasibility are within `near` wherever measured.
        """
        return "optimal" if self.ok else graded_verdict(self, *self._nearness())


def graded_verdict(report: Report, figures: Iterable[float], near: float) -> str:
    """Return "optimal" if the report passes, "near" if all `figures` are small, and else "wrong".

    The figures are the relative objective gap and the infeasibilities. They can only soften
    "wrong" to "near", and they are not read if the report passes.
    """
    if report.ok:
        return "optimal"
    return "near" if all(figure <= near for figure in figures) else "wrong"
