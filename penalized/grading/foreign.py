"""Judge a path as another program wrote it: its order, its scale of lam, and where it stops."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Method, Subset
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..check.report import Failure, Report
from ..check.subsets import certify_subsets
from ..data import Data, Features, design, numbers
from ..declarations import has_level
from ..errors import InputError, SolveError
from .conventions import INFINITE_START, Restated, Rows, from_infinity, has_infinite_start

#: Judges rows on the penalty's scale: (method, data, lam if in s, rows, between, tolerance).
Judge = Callable[[Method, Data, float | None, Rows, bool, float], Report]


class Candidate(NamedTuple):
    """A path on the user's scale, in the order of travel."""

    knots: Array
    coefs: Array
    intercepts: Array | None

    @classmethod
    def read(cls, knots: Any, coefs: Any, intercepts: Any, data: Data, name: str) -> "Candidate":
        knots = numbers.vector(np.atleast_1d(knots), "knots")
        if len(knots) == 0 or knots.min() < 0:
            raise InputError("knots must hold at least one value, and none that is negative")
        if data.features.responses is not None:
            coefs, intercepts = _matrices(coefs, intercepts, len(knots), data.features)
        else:
            coefs = _coefficient_rows(coefs, len(knots), data)
            intercepts = None if intercepts is None else _intercepts(intercepts, len(knots))
        backward = knots[0] < knots[-1] if name == "lam" else knots[0] > knots[-1]
        # Indexing copies, so that a table which is made later is of these values.
        return cls(knots, coefs, intercepts).take(np.arange(len(knots))[:: -1 if backward else 1])

    def take(self, rows: Any) -> "Candidate":
        intercepts = None if self.intercepts is None else self.intercepts[rows]
        return Candidate(self.knots[rows], self.coefs[rows], intercepts)


def _intercepts(given: Any, count: int) -> Array:
    intercepts = numbers.vector(np.atleast_1d(given), "intercepts")
    if len(intercepts) != count:
        raise InputError(f"there are {len(intercepts)} intercepts for {count} knots")
    return intercepts


def _coefficient_rows(coefs: Any, count: int, data: Data) -> Array:
    if not hasattr(coefs, "tocsc") and np.ndim(numbers.as_array(coefs, "coefs")) == 1:
        coefs = np.reshape(coefs, (-1, 1) if data.p == 1 else (1, -1))
    rows = design.dense(numbers.matrix(coefs, "coefs"))
    if rows.shape != (count, data.p):
        advice = "; pass its transpose" if rows.shape == (data.p, count) else ""
        raise InputError(
            f"coefs must have a row for each of the {count} knots and a column for each of the "
            f"{data.p} variables, but has shape {rows.shape}{advice}"
        )
    return rows


def _matrices(coefs: Any, intercepts: Any, k: int, features: Features) -> tuple[Array, Any]:
    """As rows of the long vector. One knot may be given without its axis."""
    shape, word = (k, *features.shape), features.response_word
    coefs = design.dense(coefs) if hasattr(coefs, "tocsc") else numbers.as_array(coefs, "coefs")
    if coefs.shape not in (shape, (k, features.size), shape[k == 1 :]):
        turned = sorted(coefs.shape) in (sorted(shape), sorted(shape[k == 1 :]))
        raise InputError(
            f"coefs must have the shape {shape}, which is knot by variable by {word}, but has "
            f"shape {coefs.shape}" + "; transpose its axes" * turned
        )
    rows = numbers.matrix(coefs.reshape(k, -1), "coefs")
    if intercepts is None:
        return rows, None
    if np.shape(intercepts) not in ((k, shape[2]), (k, shape[2])[k == 1 :]):
        raise InputError(
            f"intercepts must have the shape {(k, shape[2])}, which is knot by {word}, but has "
            f"shape {np.shape(intercepts)}"
        )
    return rows, numbers.matrix(np.reshape(intercepts, (k, -1)), "intercepts")


@dataclass(frozen=True)
class Trial:
    """One reading of a candidate."""

    problem: Restated
    candidate: Candidate
    lam: float | None
    between: bool
    tolerance: float
    judge: Judge

    @cached_property
    def rows(self) -> Rows:
        """On the penalty's scale."""
        problem, data = self.problem, self.problem.data
        knots, coefs, intercepts = self.candidate
        levels = None if intercepts is None else intercepts + data.at_centres(coefs) - data.y_centre
        rows = problem.factor * knots, data.from_user(coefs, problem.method.inflation), levels
        return from_infinity(problem, rows) if self.starts_at_infinity else rows

    @cached_property
    def starts_at_infinity(self) -> bool:
        return has_infinite_start(self.problem, self.candidate.coefs)

    @property
    def fixed_lam(self) -> float | None:
        return None if self.lam is None else self.problem.factor * self.lam

    @property
    def has_lines(self) -> bool:
        return self.between and not self.problem.lists_steps

    def run(self) -> Report:
        """The verdict, with lam and s in the candidate's own units."""
        method, data = self.problem.method, self.problem.data
        if self.problem.lists_steps:  # each row must be a step of the search, which no lam stops
            assert isinstance(method, Subset)
            (knots, betas, _), passing = self.rows, np.ones(len(self.rows[0]), bool)
            report = certify_subsets(method, data, knots, betas, False, self.tolerance, passing)
        else:
            report = self.judge(
                method, data, self.fixed_lam, self.rows, self.between, self.tolerance
            )
        failures = [*self.misplaced, *self._wrong_intercepts()]
        sizes = [report.max_violation, *(failure.size for failure in failures)]
        failures += map(self._in_own_units, report.failures)
        sense = -1 if self.lam is None else 1
        in_order = sorted(dict.fromkeys(failures), key=lambda failure: sense * failure.at)
        report = dataclasses.replace(report, max_violation=max(sizes), failures=tuple(in_order))
        return report.noting(*[INFINITE_START] * self.starts_at_infinity, *self.problem.notes)

    @cached_property
    def misplaced(self) -> list[Failure]:
        """Faults of the knots themselves, which no objective shows."""
        knots = self.candidate.knots
        if self.problem.lists_steps:
            listed = np.abs(self.problem.data.scores(self.rows[1], 0.0)).max(axis=1)
            sizes = np.abs(knots - listed) / (max(listed.max(), knots.max()) or 1.0)
            return [
                self.failure(knots[k], f"the largest covariance is {listed[k]:.8g}", sizes[k])
                for k in np.flatnonzero(sizes > self.tolerance)
            ]
        steps = np.diff(knots) * (1 if self.lam is None else -1)
        turns = np.flatnonzero(self.between & (steps > tol.TIE * knots.max())) + 1
        return [self.failure(knots[k], "the knots turn back", 1.0) for k in turns]

    def _wrong_intercepts(self) -> list[Failure]:
        data, levels = self.problem.data, self.rows[2]
        knots, coefs, _ = self.candidate
        if levels is None or has_level(self.problem.method, data):
            return []
        cancelling = abs(data.y_centre) + data.at_centres(np.abs(coefs), np.abs(data.centres))
        spread = data.squares.y_norm / np.sqrt(data.total_weight)
        sizes = np.abs(levels) / (spread + tol.RESPONSE_FRACTION * cancelling + tol.EMPTY_SCALE)
        if sizes.ndim > 1:  # the worst of several
            worst = np.arange(len(sizes)), sizes.argmax(axis=1)
            sizes, levels = sizes[worst], levels[worst]
        return [
            self.failure(knots[k], f"the intercept is off by {levels[k]:.3g}", sizes[k])
            for k in np.flatnonzero(sizes > self.tolerance)
        ]

    def failure(self, at: float, condition: str, size: float) -> Failure:
        lam, s = (float(at), None) if self.lam is None else (self.lam, float(at))
        return Failure(lam, None, condition, float(size), s)

    def _in_own_units(self, failure: Failure) -> Failure:
        def own(value: float) -> float:
            top = self.candidate.knots[0] if self.starts_at_infinity else np.inf
            return float(min(value / self.problem.factor, top))

        return dataclasses.replace(
            failure,
            lam=own(failure.lam),
            s=None if failure.s is None else own(failure.s),
            between=failure.between and (own(failure.between[0]), own(failure.between[1])),
        )

    def of(self, candidate: Candidate) -> "Trial":
        return dataclasses.replace(self, candidate=candidate)

    def on(self, rows: Any) -> "Trial":
        """Of some rows, each on its own."""
        return dataclasses.replace(self, candidate=self.candidate.take(rows), between=False)


def with_extent(trial: Trial, report: Report, end: float | None) -> Report:
    """Say where a path stops short. That is a failure only if the caller gave an `end`."""
    knots, method = trial.candidate.knots, trial.problem.method
    name, natural = ("lam", 0.0)
    if trial.lam is not None:
        name, natural = "s", method.stages * trial.lam
    goal = natural if end is None else end
    missing = (knots[-1] - goal) * (1 if name == "lam" else -1)
    if (end is None and not trial.has_lines) or missing <= 0 or _holds_at(trial, -1, goal):
        return report.noting(*_late_start(trial, report))
    words = f"the path stops short, at {name} = {knots[-1]:.8g} instead of {goal:.8g}"
    report = dataclasses.replace(report, complete=False)
    if end is None:
        return report.noting(f"T{words[1:]}.", *_late_start(trial, report))
    failure = trial.failure(knots[-1], words, missing / max(knots.max(), goal))
    return dataclasses.replace(report, failures=(*report.failures, failure))


def _holds_at(trial: Trial, row: int, value: float) -> bool:
    """Whether an end row of the path is still optimal at another value."""
    rows = np.append(np.arange(len(trial.candidate.knots)), row) if trial.lam is not None else [row]
    moved = trial.candidate.take(rows)
    moved.knots[-1] = value
    try:
        return trial.of(moved).run().ok
    except (InputError, SolveError):
        return False


def _late_start(trial: Trial, report: Report) -> list[str]:
    first = trial.candidate.knots[0]
    if trial.lam is not None or not trial.has_lines or len(trial.candidate.knots) < 2:
        return []
    if not report.ok or _holds_at(trial, 0, 2 * first):
        return []
    return [f"The path starts late: the solution still changes above lam = {first:.8g}."]
