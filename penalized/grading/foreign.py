"""Read a path as another program wrote it, convert it to our scale, and put it to the checker."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Method, Penalized, Subset

from ..arrays import Array, Indices, PathArrays
from ..check import Failure, Report
from ..check.foreign import KnotCheck
from ..check.subsets import certify_subsets
from ..data import Data, Features, design, numbers
from ..declarations import fits_intercept
from ..errors import InputError, SolveError
from ..solving.preparation.values import penalty_function
from .conventions import Restated
from .conventions.glmnet import INFINITE_START, from_infinity, has_infinite_start

#: A function that checks rows on the penalty's scale. Its arguments are the method, the data, the
#: fixed lam if the path runs in s, the rows, whether to check between them, and the tolerance.
Judge = Callable[[Method, Data, float | None, PathArrays, bool, float], Report]
_Index = Indices | list[int] | slice


class Candidate(NamedTuple):
    """A path on the user's scale, in the order of travel: lam falls, or s rises."""

    knots: Array
    coefs: Array
    intercepts: Array | None
    #: The bounds on the penalty, if the path was given by them. The knots are their multipliers.
    bounds: Array | None = None

    @classmethod
    def read(cls, knots: Any, coefs: Any, intercepts: Any, data: Data, name: str) -> "Candidate":
        """Validate the user's arrays, and put them in order. `name` is "lam", "s" or "bound"."""
        knots = numbers.vector(np.atleast_1d(knots), "knots")
        if len(knots) == 0 or knots.min() < 0:
            raise InputError("knots must hold at least one value, and none that is negative")
        if data.features.responses is not None:
            coefs, intercepts = _matrices(coefs, intercepts, len(knots), data.features)
        else:
            coefs = _coefficient_rows(coefs, len(knots), data)
            intercepts = None if intercepts is None else _intercepts(intercepts, len(knots))
        backward = knots[0] < knots[-1] if name == "lam" else knots[0] > knots[-1]
        # Indexing copies the arrays, which the user may change before the report's table is made.
        return cls(knots, coefs, intercepts).take(np.arange(len(knots))[:: -1 if backward else 1])

    def take(self, rows: _Index) -> "Candidate":
        """Return a path of these rows only."""
        intercepts = None if self.intercepts is None else self.intercepts[rows]
        bounds = None if self.bounds is None else self.bounds[rows]
        return Candidate(self.knots[rows], self.coefs[rows], intercepts, bounds)


def _intercepts(given: Any, count: int) -> Array:
    """Return the intercepts as a vector with an entry for each of `count` knots."""
    intercepts = numbers.vector(np.atleast_1d(given), "intercepts")
    if len(intercepts) != count:
        raise InputError(f"there are {len(intercepts)} intercepts for {count} knots")
    return intercepts


def _coefficient_rows(coefs: Any, count: int, data: Data) -> Array:
    """Return `coefs` as a dense array with a row for each of `count` knots."""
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
    """Flatten a matrix of coefficients at each of k knots into a row, and read the intercepts.

    With only one knot, the axis of the knots may be left out.
    """
    shape = (k, *features.shape)
    word = features.response_word
    coefs = design.dense(coefs) if hasattr(coefs, "tocsc") else numbers.as_array(coefs, "coefs")
    shortest = shape[1:] if k == 1 else shape
    if coefs.shape not in (shape, (k, features.size), shortest):
        turned = sorted(coefs.shape) in (sorted(shape), sorted(shortest))
        raise InputError(
            f"coefs must have the shape {shape}, which is knot by variable by {word}, but has "
            f"shape {coefs.shape}" + "; transpose its axes" * turned
        )
    rows = numbers.matrix(coefs.reshape(k, -1), "coefs")
    if intercepts is None:
        return rows, None
    if np.shape(intercepts) != (k, shape[2]) and (k > 1 or np.shape(intercepts) != (shape[2],)):
        raise InputError(
            f"intercepts must have the shape {(k, shape[2])}, which is knot by {word}, but has "
            f"shape {np.shape(intercepts)}"
        )
    return rows, numbers.matrix(np.reshape(intercepts, (k, -1)), "intercepts")


@dataclass(frozen=True)
class Trial:
    """A candidate together with one statement of the problem that it is meant to solve."""

    problem: Restated
    candidate: Candidate
    #: The fixed lam if the path runs in s, in the candidate's units.
    lam: float | None
    between: bool
    tolerance: float
    judge: Judge

    @cached_property
    def rows(self) -> PathArrays:
        """The knots, coefficients and intercepts on the penalty's scale."""
        problem = self.problem
        data = self.problem.data
        knots, coefs, intercepts, _ = self.candidate
        if intercepts is not None:  # Convert them to the intercepts of the centred data.
            intercepts = intercepts + data.at_centres(coefs) - data.y_centre
        betas = data.from_user(coefs, problem.method.inflation)
        rows = PathArrays(problem.factor * knots, betas, intercepts)
        return from_infinity(problem, rows) if self.starts_at_infinity else rows

    @cached_property
    def starts_at_infinity(self) -> bool:
        """Whether the first row is glmnet's fit at an infinite lam."""
        return has_infinite_start(self.problem, self.candidate.coefs)

    @property
    def fixed_lam(self) -> float | None:
        """For a path in s, its lam on our scale."""
        return None if self.lam is None else self.problem.factor * self.lam

    @property
    def has_lines(self) -> bool:
        """Whether the straight lines between the knots are part of the candidate."""
        return self.between and not self.problem.lists_steps

    def run(self) -> Report:
        """Return the checker's verdict, with lam and s in the candidate's own units."""
        method, data = self.problem.method, self.problem.data
        if self.problem.lists_steps:  # Each row is a step of the search, whatever its lam.
            assert isinstance(method, Subset)
            knots, betas, _ = self.rows
            steps = np.ones(len(knots), bool)
            report = certify_subsets(method, data, knots, betas, False, self.tolerance, steps)
        else:
            # An intercept that centring removed is checked below, on the user's scale.
            rows = (
                self.rows if fits_intercept(method, data) else self.rows._replace(intercepts=None)
            )
            report = self.judge(method, data, self.fixed_lam, rows, self.between, self.tolerance)
        check = self.knot_check
        coefs = self.candidate.coefs
        intercepts = self.rows.intercepts
        more = self.misplaced + check.implied_intercepts(method, data, coefs, intercepts)
        top = self.candidate.knots[0] if self.starts_at_infinity else np.inf
        report = check.merged(report, more, self.problem.factor, top)
        return report.noting(*[INFINITE_START] * self.starts_at_infinity, *self.problem.notes)

    @property
    def knot_check(self) -> KnotCheck:
        """The checker's conditions on the knots themselves."""
        return KnotCheck(self.candidate.knots, self.lam, self.tolerance)

    @cached_property
    def misplaced(self) -> list[Failure]:
        """The failures of the knots and of any bounds, which no objective gap would show."""
        if (bounds := self.candidate.bounds) is None:
            return self.misplaced_knots
        betas = self.rows.betas
        halfway = self.penalties((betas[:-1] + betas[1:]) / 2) if self.between else None
        return self.misplaced_knots + self.knot_check.slackness(
            bounds, self.penalties(betas), halfway
        )

    @cached_property
    def misplaced_knots(self) -> list[Failure]:
        """The failures of the knots alone."""
        if self.problem.lists_steps:
            return self.knot_check.largest_correlations(self.problem.data, self.rows.betas)
        return self.knot_check.order() if self.between else []

    def penalties(self, betas: Array) -> Array:
        """Return the value of the penalty for each row."""
        assert isinstance(self.problem.method, Penalized)
        return np.array(list(map(penalty_function(self.problem.method, self.problem.data), betas)))

    def of(self, candidate: Candidate) -> "Trial":
        """Return the same trial of another candidate."""
        return dataclasses.replace(self, candidate=candidate)

    def on(self, rows: _Index) -> "Trial":
        """Return the trial of these rows only, as separate points."""
        return dataclasses.replace(self, candidate=self.candidate.take(rows), between=False)


def with_extent(trial: Trial, report: Report, end: float | None) -> Report:
    """Note if a path starts late or stops short. That is a failure only if `end` is given."""
    knots = trial.candidate.knots
    method = trial.problem.method
    natural = 0.0 if trial.lam is None else method.stages * trial.lam
    goal = natural if end is None else end
    is_short = knots[-1] > goal if trial.lam is None else knots[-1] < goal
    if is_short and (end is not None or trial.has_lines) and not _holds_at(trial, -1, goal):
        report = trial.knot_check.stopping_short(report, goal, required=end is not None)
    return report.noting(*_late_start(trial, report))


def _holds_at(trial: Trial, row: int, value: float) -> bool:
    """Return whether the first or last row of the path is still optimal at another value."""
    rows = np.append(np.arange(len(trial.candidate.knots)), row) if trial.lam is not None else [row]
    moved = trial.candidate.take(rows)._replace(bounds=None)
    moved.knots[-1] = value
    try:
        return trial.of(moved).run().ok
    except (InputError, SolveError):
        return False


def _late_start(trial: Trial, report: Report) -> list[str]:
    """Return a note if the path passes, but its first row is not optimal at a larger lam."""
    first = trial.candidate.knots[0]
    if trial.lam is not None or not trial.has_lines or len(trial.candidate.knots) < 2:
        return []
    if not report.ok or _holds_at(trial, 0, 2 * first):
        return []
    return [f"The path starts late: the solution still changes above lam = {first:.8g}."]
