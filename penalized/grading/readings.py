"""Other readings of a failing path, likeliest first.

There are hundreds of combinations of slips, so each is screened on a few rows: first by whether its
knots are the lams at which those rows would be best, and then by its violation.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method
from penalized_solvers.tolerances import LOOSE

from ..arrays import Array, Indices
from ..data import Data
from ..errors import InputError
from ..solving.preparation import form_of
from .conventions import CONVENTIONS, Restated, convert
from .foreign import Candidate, Trial
from .multipliers import Multipliers

_SAMPLED, _SAMPLED_IF_COSTLY = 5, 1
#: The same, in logarithms, for a general declaration, whose loss may have kinks.
_ROUGH = 1.5
#: An unnamed factor explains less than a named slip does, and more than two.
_FREE_FACTOR = 1.5


@dataclass(frozen=True)
class Question:
    """What the user asked, and a way to prepare the data with some options changed."""

    method: Method
    data: Data
    prepare: Callable[[Any], Data]

    def settings(self) -> Iterator[tuple["Slips", Data]]:
        data = self.data
        yield Slips(), data
        scaling = {"standardize": not data.standardized}
        centring = {"intercept": not data.intercept}
        for change in (scaling, centring, scaling | centring):
            words = ", ".join(f"{name}={value}" for name, value in change.items())
            with suppress(InputError):
                yield Slips((words,), len(change)), self.prepare(change)


class Slips(NamedTuple):
    words: tuple[str, ...] = ()
    cost: float = 0.0

    def plus(self, other: "Slips") -> "Slips":
        return Slips(self.words + other.words, self.cost + other.cost)

    def and_also(self, words: str) -> "Slips":
        return self.plus(Slips((words,), 1.0))


class Reading(NamedTuple):
    slips: Slips
    trial: Trial


class _Pairing(NamedTuple):
    """Which knot goes with which row."""

    slips: Slips
    knots: Indices
    rows: Indices


def _is_cheap(problem: Restated) -> bool:
    """A general declaration needs a cone program for each row."""
    method = problem.method
    if not problem.data.family.is_smooth:
        return False
    return not isinstance(method, Convex) or form_of(method, problem.data) is not None


def sample_of(trial: Trial) -> Indices:
    """Some rows from along the path that say something about lam."""
    candidate = trial.candidate
    telling = np.flatnonzero(candidate.coefs.any(axis=1) & (candidate.knots > 0))
    telling = telling if len(telling) else np.arange(len(candidate.knots))
    count = _SAMPLED if _is_cheap(trial.problem) else _SAMPLED_IF_COSTLY
    places = (np.arange(count) + 0.5) / count * len(telling)
    return telling[np.unique(places.astype(int))]


class Readings:
    def __init__(self, trial: Trial, question: Question) -> None:
        self.trial, self.question = trial, question

    def rescaled(self) -> Iterator[Reading]:
        """As given, but for a factor in lam."""
        problem, candidate = self.trial.problem, self.trial.candidate
        return self._paired([(Slips(), problem)], candidate, self._pairings(candidate)[:1], Slips())

    def every(self) -> Iterator[Reading]:
        for slips, data in self.question.settings():
            problems = list(self._problems(data))
            for layout, candidate in self._layouts:
                more = slips.plus(layout)
                yield from self._paired(problems, candidate, self._pairings(candidate), more)

    def _problems(self, data: Data) -> Iterator[tuple[Slips, Restated]]:
        """The convention that was given, and then each that differs from those before it."""
        given, method, seen = self.trial.problem.name, self.question.method, []
        for name in dict.fromkeys([given, *CONVENTIONS]):
            with suppress(InputError):
                problem = convert(name, method, data)
                if (key := _identity(problem)) not in seen:
                    seen.append(key)
                    words = f'convention="{name}" (lam = {problem.factor:.6g} * knots)'
                    yield Slips() if name == given else Slips().and_also(words), problem

    @cached_property
    def _layouts(self) -> list[tuple[Slips, Candidate]]:
        given = self.trial.candidate
        layouts = [(Slips(), given)]
        if given.coefs.shape[0] == given.coefs.shape[1] > 1:
            # The rows have been reversed if the knots ascended, and the columns have not.
            for turned in (given.coefs.T, given.coefs[::-1].T[::-1]):
                layouts.append((Slips().and_also("coefs transposed"), given._replace(coefs=turned)))
        data = self.question.data
        norms = data.scales * data.squares.units
        for slips, candidate in list(layouts):
            for name, units in (("norm", norms), ("variance", norms / np.sqrt(data.total_weight))):
                if not np.allclose(units, 1.0):
                    words = f"coefs taken back to the original scale, from columns of unit {name}"
                    original = Candidate(given.knots, candidate.coefs / units, None)
                    layouts.append((slips.and_also(words), original))
        return layouts

    def _pairings(self, candidate: Candidate) -> list[_Pairing]:
        every = np.arange(len(candidate.knots))
        pairings = [_Pairing(Slips(), every, every)]
        if len(every) > 1:
            reversed_ = Slips().and_also("the knots in reverse order")
            pairings.append(_Pairing(reversed_, every, every[::-1]))
        for slips, knots, rows in list(pairings) if len(every) > 2 else ():
            shift = "the path shifted by one knot, each row to the next {} value"
            down, up = ("smaller", "larger") if self.trial.lam is None else ("larger", "smaller")
            pairings.append(_Pairing(slips.and_also(shift.format(down)), knots[1:], rows[:-1]))
            pairings.append(_Pairing(slips.and_also(shift.format(up)), knots[:-1], rows[1:]))
        return pairings

    def _paired(
        self,
        problems: list[tuple[Slips, Restated]],
        candidate: Candidate,
        pairings: list[_Pairing],
        more: Slips,
    ) -> Iterator[Reading]:
        sample = sample_of(self.trial.of(candidate))
        known: dict[tuple[int, int], Array] = {}
        for slips, problem in problems:
            if (key := (id(problem.method), id(problem.data))) not in known:
                known[key] = self._best_lams(problem, candidate, sample)
            for pairing in pairings:
                knots = candidate.knots[pairing.knots]
                with np.errstate(all="ignore"):
                    ratios = known[key][pairing.rows] / (problem.factor * knots)
                plain = not pairing.slips.cost and candidate is self.trial.candidate
                for found, factor in _factors(ratios, problem, plain, free=not slips.cost):
                    paired = candidate.take(pairing.rows)._replace(knots=knots)
                    scaled = dataclasses.replace(problem, factor=problem.factor * factor)
                    trial = dataclasses.replace(self.trial, problem=scaled, candidate=paired)
                    yield Reading(slips.plus(found).plus(more).plus(pairing.slips), trial)

    def _best_lams(self, problem: Restated, candidate: Candidate, sample: Indices) -> Array:
        lams = np.full(len(candidate.knots), np.nan)
        if self.trial.lam is None:
            method, data = problem.method, problem.data
            best = Multipliers(method, data)
            betas = data.from_user(candidate.coefs[sample], method.inflation)
            with suppress(InputError):
                given = problem.factor * candidate.knots[sample]
                lams[sample] = list(map(best, betas, [None] * len(sample), given))
        return lams


def _factors(
    ratios: Array, problem: Restated, plain: bool, free: bool
) -> Iterator[tuple[Slips, float]]:
    """The factors in lam that are worth a try, given the ratios of best lams to knots."""
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    slack = _ROUGH if plain and not _is_cheap(problem) else LOOSE
    if np.median(np.abs(np.log(ratios))) <= slack if len(ratios) else plain:
        yield Slips(), 1.0
    if free and len(ratios) > (0 if plain else 1):
        factor = float(np.median(ratios))
        if np.median(np.abs(np.log(ratios / factor))) <= LOOSE:
            yield Slips((f"the knots multiplied by {factor:.6g}",), _FREE_FACTOR), factor


def _identity(problem: Restated) -> tuple[Any, ...]:
    """Equal for two conventions that state one problem."""
    data, form = problem.data, form_of(problem.method, problem.data)
    probe = np.linspace(1.0, 2.0, data.p)
    penalty = None if form is None else form.value(form.nearest(probe), problem.factor)
    return problem.factor, penalty, data.scales.tobytes(), problem.lists_steps
