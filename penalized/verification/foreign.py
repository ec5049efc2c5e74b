"""Judge a path as another program wrote it: its order, its scale of lam, and where it stops."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from penalized_problems.core import Method
from penalized_solvers import tolerances as tol

from ..arrays import Array
from ..data import Data, design, numbers
from ..declarations import has_level
from ..errors import InputError, SolveError
from .conventions import CONVENTIONS, convert
from .report import Failure, Report, combine

#: Judges rows on the penalty's scale: (method, data, lam if in s, rows, between, tolerance).
Judge = Callable[
    [Method, Data, float | None, tuple[Array, Array, Array | None], bool, float], Report
]


@dataclass(frozen=True)
class Candidate:
    """A path on the user's scale, in the order of travel."""

    knots: Array
    coefs: Array
    intercepts: Array | None

    @classmethod
    def read(cls, knots: Any, coefs: Any, intercepts: Any, data: Data, name: str) -> "Candidate":
        knots = numbers.vector(np.atleast_1d(knots), "knots")
        if len(knots) == 0 or knots.min() < 0:
            raise InputError("knots must hold at least one value, and none that is negative")
        coefs = _coefficient_rows(coefs, len(knots), data)
        if intercepts is not None:
            intercepts = numbers.vector(np.atleast_1d(intercepts), "intercepts")
            if len(intercepts) != len(knots):
                raise InputError(f"there are {len(intercepts)} intercepts for {len(knots)} knots")
        backward = knots[0] < knots[-1] if name == "lam" else knots[0] > knots[-1]
        return cls(knots, coefs, intercepts).take(slice(None, None, -1 if backward else 1))

    def take(self, rows: Any) -> "Candidate":
        intercepts = None if self.intercepts is None else self.intercepts[rows]
        return Candidate(self.knots[rows], self.coefs[rows], intercepts)


def _coefficient_rows(coefs: Any, count: int, data: Data) -> Array:
    labels = data.features.labels and data.features.names
    if numbers.is_pandas(coefs, "Series"):
        coefs = coefs.to_frame().T
    if numbers.is_pandas(coefs) and labels and set(coefs.index) == set(labels):
        coefs = coefs if set(coefs.columns) == set(labels) else coefs.T
    if numbers.is_pandas(coefs) and labels and set(coefs.columns) == set(labels):
        coefs = coefs[list(labels)]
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


@dataclass(frozen=True)
class Trial:
    """One reading of a candidate."""

    method: Method
    data: Data
    candidate: Candidate
    convention: str | None
    lam: float | None
    between: bool
    tolerance: float
    judge: Judge

    def run(self) -> Report:
        """The verdict, with lam and s in the candidate's own units."""
        factor, method = convert(self.convention, self.method, self.data)
        knots, levels = factor * self.candidate.knots, self._levels()
        rows = knots, self.data.from_user(self.candidate.coefs, method.inflation), levels
        lam = None if self.lam is None else factor * self.lam
        report = self.judge(method, self.data, lam, rows, self.between, self.tolerance)
        failures = tuple(_rescaled(failure, factor) for failure in report.failures)
        report = combine([self._structure(levels), dataclasses.replace(report, failures=failures)])
        sense = -1 if self.lam is None else 1
        in_order = sorted(report.failures, key=lambda failure: sense * failure.at)
        return dataclasses.replace(report, failures=tuple(in_order))

    def _levels(self) -> Array | None:
        if self.candidate.intercepts is None:
            return None
        return (
            self.candidate.intercepts
            + self.candidate.coefs @ self.data.centres
            - self.data.y_centre
        )

    def _structure(self, levels: Array | None) -> Report:
        """Faults that need no optimisation to see: knots out of order, and wrong intercepts."""
        data, (knots, coefs, _) = self.data, dataclasses.astuple(self.candidate)
        steps = np.diff(knots) * (1 if self.lam is None else -1)
        turns = np.flatnonzero(self.between & (steps > tol.TIE * knots.max())) + 1
        failures = [self.failure(knots[k], "the knots turn back", 1.0) for k in turns]
        if levels is not None and not has_level(self.method, data):
            cancelling = abs(data.y_centre) + np.abs(coefs) @ np.abs(data.centres)
            spread = data.squares.y_norm / np.sqrt(data.total_weight)
            sizes = np.abs(levels) / (
                spread + tol.RESPONSE_SHARE * cancelling + tol.EMPTY_YARDSTICK
            )
            for k in np.flatnonzero(sizes > self.tolerance):
                words = f"the intercept is off by {levels[k]:.3g}"
                failures.append(self.failure(knots[k], words, sizes[k]))
        return Report(
            max((f.size for f in failures), default=0.0), self.tolerance, "", tuple(failures)
        )

    def failure(self, at: float, condition: str, size: float) -> Failure:
        lam, s = (float(at), None) if self.lam is None else (self.lam, float(at))
        return Failure(lam, None, condition, float(size), s)

    def passes(self) -> bool:
        """Try one row first: most wrong readings fail there, at a fraction of the cost."""
        count = len(self.candidate.knots)
        sample = self.candidate.take([0] if self.lam is not None else [(count - 1) // 2])
        try:
            return dataclasses.replace(self, candidate=sample).run().ok and self.run().ok
        except (InputError, SolveError):
            return False


def _rescaled(failure: Failure, factor: float) -> Failure:
    return dataclasses.replace(
        failure,
        lam=failure.lam / factor,
        s=None if failure.s is None else failure.s / factor,
        between=failure.between and (failure.between[0] / factor, failure.between[1] / factor),
    )


def other_readings(trial: Trial, other_data: dict[str, Callable[[], Data]]) -> Iterator[str]:
    """The settings under which a failing path would pass, nearest first."""
    for setting, make in {"": lambda: trial.data, **other_data}.items():
        data = make()
        seen: set[float] = set()
        for name in (trial.convention, *CONVENTIONS):
            factor = convert(name, trial.method, data)[0]
            unchanged = name == trial.convention and not seen
            if factor in seen:
                continue
            seen.add(factor)
            reading = dataclasses.replace(trial, data=data, convention=name)
            if (setting or not unchanged) and reading.passes():
                change = "" if unchanged else f'convention="{name}" (lam = {factor:.6g} * knots)'
                yield f"It would pass with {' and '.join(filter(None, [change, setting]))}."
    if trial.between and dataclasses.replace(trial, between=False).passes():
        yield "Every listed point is optimal. If this is a grid, not a path, pass between=False."


def with_extent(trial: Trial, report: Report, end: float | None) -> Report:
    """Say where a path stops short. That is a failure only if the caller gave an `end`."""
    knots, method = trial.candidate.knots, trial.method
    name, natural = ("lam", 0.0)
    if trial.lam is not None:
        name, natural = "s", method.stages * trial.lam
    goal = natural if end is None else end
    missing = (knots[-1] - goal) * (1 if name == "lam" else -1)
    if (end is None and not trial.between) or missing <= 0 or _holds_at(trial, -1, goal):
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
        return dataclasses.replace(trial, candidate=moved).run().ok
    except (InputError, SolveError):
        return False


def _late_start(trial: Trial, report: Report) -> list[str]:
    first = trial.candidate.knots[0]
    if trial.lam is not None or not trial.between or len(trial.candidate.knots) < 2:
        return []
    if not report.ok or _holds_at(trial, 0, 2 * first):
        return []
    return [f"The path starts late: the solution still changes above lam = {first:.8g}."]
