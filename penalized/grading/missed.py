"""Find the first event of the true path that a foreign path lacks.

The events of both paths are found in the same way. A true event is matched if the foreign path has
one of the same kind at about the same lam or s. Only the segments on which the checker has found a
failure are searched, because elsewhere the foreign path is optimal, even if it differs from ours.
"""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import InputError, SolveError
from ..results.events import Event, find_events
from ..solving.drivers import Driver, Span, TwoStageDriver
from ..solving.paths import ScaledPath
from .foreign import Trial
from .rounding import rounding_of

#: Two events are at the same place if they differ by less than this fraction, or by the rounding of
#: the knots. A smaller shift is an inaccuracy, and not a missed step.
SAME_PLACE = 1e-3
#: The picture shows this many knots of the true path on each side of the event, and this many
#: coefficients.
_KNOTS_SHOWN, _COLUMNS_SHOWN = 2, 4
_VERBS = {"tighten": "reach a bound", "release": "come off a bound", "bend": "change direction"}


@dataclass(frozen=True)
class MissedEvent(Event):
    """An event of the true path. Its `at` is on the scale of the path that lacks it."""

    parameter: str = "lam"

    def __str__(self) -> str:
        subject = " and ".join(map(str, self.names)) or "the path"
        verb = _VERBS.get(self.kind, self.kind)
        return f"{subject} should {verb} at {self.parameter} = {self.at:.6g}"


class Comparison(NamedTuple):
    """A few coefficients of both paths around a missed event, on the user's scale."""

    event: MissedEvent
    names: list[Hashable]
    knots: Array
    true_coefs: Array
    given_coefs: Array


class Missed(NamedTuple):
    """The first missed event, with all the events of both paths in the foreign path's units."""

    comparison: Comparison
    true_events: list[Event]
    given_events: list[Event]
    #: How far from the missed event another may be, and still be at the same place.
    slack: float


def find_missed(trial: Trial, driver: Driver, failing: Sequence[int]) -> Missed | None:
    """Return the first missed event on the `failing` segments, each given by its first knot.

    Returns None if there is none, or if the method has no exact path that is cheap to trace.
    """
    if not len(failing) or trial.misplaced_knots:
        return None
    with suppress(InputError, SolveError):
        if (true := _true_path(trial, driver)) is not None:
            return _EventMatcher(trial, driver, true).first(failing)
    return None


def _true_path(trial: Trial, driver: Driver) -> ScaledPath | None:
    """Return our exact path over the trial's range, or None if the method has none."""
    if (lam := trial.fixed_lam) is not None:
        assert isinstance(driver, TwoStageDriver)
        path: ScaledPath | None = driver.path_in_s(lam, None)
    elif driver.data.family.is_smooth:
        path = driver.exact_path(float(trial.rows.knots[-1]))
    else:
        path = driver.path_in_lam(Span(float(trial.rows.knots[-1])))
    return path if path is not None and path.exact else None


class _EventMatcher:
    """A comparison of two paths. A *time* is s or minus lam, so that it rises along any path."""

    def __init__(self, trial: Trial, driver: Driver, true: ScaledPath) -> None:
        self.trial = trial
        self.data = driver.data
        self.true = true
        self.factor = trial.problem.factor
        self.sense = -1.0 if trial.lam is None else 1.0
        knots, betas, _ = trial.rows
        self.betas = betas * self.data.squares.significant(betas)
        given = ScaledPath(knots, sparse.csr_array(self.betas), np.zeros(len(knots)))
        problem_at = partial(driver.problem_at, true, trial.fixed_lam)
        self.true_events, self.given_events = (
            [
                Event(event.knot, event.at / self.factor, event.kind, event.indices, event.names)
                for event in find_events(path, self.data, problem_at)
            ]
            for path in (true, given)
        )
        self.times = self.sense * trial.candidate.knots
        self.true_times = self.sense * true.knots / self.factor
        rounding = rounding_of(trial.candidate.knots)
        self.rounding = np.zeros(len(knots)) if rounding is None else rounding.slack

    def first(self, failing: Sequence[int]) -> Missed | None:
        """Return the first true event that the given path lacks, where it fails."""
        starts, ends = self.times[failing], self.times[np.add(failing, 1)]
        for event in self.true_events:
            time = self.sense * event.at
            slack = SAME_PLACE * abs(time) + self.rounding[np.abs(self.times - time).argmin()]
            if event.kind == "cross" or time >= self.times[-1] - slack:
                continue
            if time <= self.times[0] + slack:
                is_missed = failing[0] == 0 and self._is_missed_at_start(event, slack)
            else:
                until = self.true_times[event.knot + 1]
                fails = ((starts < until) & (ends > time)).any()
                is_missed = fails and not self._is_matched(event, slack)
            if is_missed:
                return Missed(self._comparison(event), self.true_events, self.given_events, slack)
        return None

    def _is_missed_at_start(self, event: Event, slack: float) -> bool:
        """Return whether a variable that should have entered by the first knot has not."""
        if event.kind != "enter" or self.betas[0, event.index] or self._is_matched(event, slack):
            return False
        return bool(self._true_at(self.times[0] + 2 * slack)[event.index])

    def _is_matched(self, event: Event, slack: float) -> bool:
        """Return whether the given path has this event, or one that gives the same fit."""
        if event.kind not in ("enter", "leave"):
            # Ties between coefficients do not survive rounding, so any knot there will do.
            return bool((np.abs(self.times - self.sense * event.at) <= slack).any())
        alike = [
            other.indices
            for other in self.given_events
            if other.kind == event.kind and abs(other.at - event.at) <= slack
        ]
        if event.indices in alike or not alike:
            return bool(alike)
        # Another column may stand in for this one, as a duplicate does.
        start, end = self.true_times[event.knot : event.knot + 2]
        true_step = self._true_at(end) - self._true_at(start)
        given_step = self._given_at(end) - self._given_at(start)
        error, size = (
            np.linalg.norm(self.data.eta_step(step, 0.0))
            for step in (given_step - true_step, true_step)
        )
        return bool(error <= SAME_PLACE * size)

    def _true_at(self, time: float) -> Array:
        k, fraction = _segment(self.true_times, time)
        return self.true.point(k, fraction)[0]

    def _given_at(self, time: float) -> Array:
        k, fraction = _segment(self.times, time)
        following = self.betas[min(k + 1, len(self.betas) - 1)]
        return self.betas[k] + fraction * (following - self.betas[k])

    def _comparison(self, event: Event) -> Comparison:
        """Return the event's own coefficients, and those that are furthest off, around it."""
        first = max(event.knot - _KNOTS_SHOWN + 1, 0)
        shown = self.true_times[first : event.knot + _KNOTS_SHOWN + 1]
        times = np.union1d(shown, self.times[(self.times > shown[0]) & (self.times < shown[-1])])
        true, given = (np.array(list(map(at, times))) for at in (self._true_at, self._given_at))
        errors = np.abs(true - given).max(axis=0) * self.data.squares.safe_norms
        worst = np.argsort(-errors)[: np.count_nonzero(errors > SAME_PLACE * errors.max())]
        columns = list(dict.fromkeys([*event.indices, *worst.tolist()]))[:_COLUMNS_SHOWN]
        inflation = self.trial.problem.method.inflation
        true, given = (
            self.data.to_user(betas, np.zeros(len(times)), inflation)[0] for betas in (true, given)
        )
        # The given path is not drawn beyond its own ends.
        slack = SAME_PLACE * np.abs(times)
        given[(times < self.times[0] - slack) | (times > self.times[-1] + slack)] = np.nan
        parameter = "lam" if self.trial.lam is None else "s"
        missed = MissedEvent(
            event.knot, event.at, event.kind, event.indices, event.names, parameter
        )
        names = [self.data.features.name(j) for j in columns]
        return Comparison(missed, names, self.sense * times, true[:, columns], given[:, columns])


def _segment(times: Array, time: float) -> tuple[int, float]:
    """Return the knot at or before this time, and the fraction of the way from it to the next."""
    k = max(int(np.searchsorted(times, time, "right")) - 1, 0)
    if k == len(times) - 1 or time <= times[k]:
        return k, 0.0
    return k, float((time - times[k]) / (times[k + 1] - times[k]))
