"""Other interpretations of a failing path, each of which assumes some common mistakes.

The mistakes are another package's scale of lam, other options for the data, coefficients that are
transposed or still standardised, and rows that are reversed or shifted. They have hundreds of
combinations. So each is first screened on a few rows, by whether its knots are close to the lams at
which those rows would be best. `hints` checks the ones that remain.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex, Method
from penalized_solvers import deadlines
from penalized_solvers.tolerances import LOOSE

from ..arrays import Array, Indices
from ..data import Data
from ..errors import InputError
from ..solving.preparation import form_of
from .best_lam import BestLam
from .conventions import CONVENTIONS, Restated, convert
from .foreign import Candidate, Trial

#: How many rows an interpretation is screened on, and how many if each needs a cone program.
_SAMPLED, _SAMPLED_IF_COSTLY = 5, 1
#: How far the logarithm of a row's best lam may be from its knot's, for a general declaration. Its
#: loss may have kinks, which make the estimate far rougher than `LOOSE` allows for the others.
_ROUGH = 1.5
#: The cost of an unexplained factor in lam: it is less likely than one named mistake, and more
#: likely than two.
_FREE_FACTOR = 1.5


@dataclass(frozen=True)
class Question:
    """The user's method and data, and a function that prepares the data with other options."""

    method: Method
    data: Data
    prepare: Callable[[dict[str, object]], Data]

    def settings(self) -> Iterator[tuple["Mistakes", Data]]:
        """Yield the data as given, and then with `standardize`, `intercept` or both flipped."""
        data = self.data
        yield Mistakes(), data
        scaling: dict[str, object] = {"standardize": not data.standardized}
        centring: dict[str, object] = {"intercept": not data.intercept}
        for change in (scaling, centring, scaling | centring):
            words = ", ".join(f"{name}={value}" for name, value in change.items())
            with suppress(InputError):
                yield Mistakes((words,), len(change)), self.prepare(change)


class Mistakes(NamedTuple):
    """What an interpretation assumes, in words, and a cost that is higher if it is less likely."""

    words: tuple[str, ...] = ()
    cost: float = 0.0

    def plus(self, other: "Mistakes") -> "Mistakes":
        """Return both sets of mistakes together."""
        return Mistakes(self.words + other.words, self.cost + other.cost)

    def and_also(self, words: str) -> "Mistakes":
        """Return these mistakes and one more, at the usual cost of 1."""
        return self.plus(Mistakes((words,), 1.0))


class Interpretation(NamedTuple):
    """A trial of the path as it would be without these mistakes."""

    mistakes: Mistakes
    trial: Trial


class _Pairing(NamedTuple):
    """A way of matching knots with rows: `knots[i]` goes with `rows[i]`."""

    mistakes: Mistakes
    knots: Indices
    rows: Indices


def _is_cheap(problem: Restated) -> bool:
    """Return whether a row can be checked without solving a cone program."""
    method = problem.method
    if not problem.data.family.is_smooth:
        return False
    return not isinstance(method, Convex) or form_of(method, problem.data) is not None


def sample_of(trial: Trial) -> Indices:
    """Return a few rows from along the path. Zero rows, which suit many lams, are avoided."""
    candidate = trial.candidate
    informative = np.flatnonzero(candidate.coefs.any(axis=1) & (candidate.knots > 0))
    informative = informative if len(informative) else np.arange(len(candidate.knots))
    count = _SAMPLED if _is_cheap(trial.problem) else _SAMPLED_IF_COSTLY
    places = (np.arange(count) + 0.5) / count * len(informative)
    return informative[np.unique(places.astype(int))]


class Interpretations:
    """The interpretations of one trial that pass the screening, generated lazily."""

    def __init__(self, trial: Trial, question: Question) -> None:
        self.trial, self.question = trial, question

    def rescaled(self) -> Iterator[Interpretation]:
        """Yield the interpretations that change nothing but a constant factor in lam."""
        problem, candidate = self.trial.problem, self.trial.candidate
        return self._paired(
            [(Mistakes(), problem)], candidate, self._pairings(candidate)[:1], Mistakes()
        )

    def every(self) -> Iterator[Interpretation]:
        """Yield the interpretations for every combination of mistakes."""
        for mistakes, data in self.question.settings():
            problems = list(self._problems(data))
            for layout, candidate in self._layouts:
                more = mistakes.plus(layout)
                yield from self._paired(problems, candidate, self._pairings(candidate), more)

    def _problems(self, data: Data) -> Iterator[tuple[Mistakes, Restated]]:
        """Yield the given convention's problem, and then each other one that is different."""
        given = self.trial.problem.name
        method = self.question.method
        seen = []
        for name in dict.fromkeys([given, *CONVENTIONS]):
            if name == "grpreg" and name != given and not isinstance(data.X, np.ndarray):
                continue  # It would make a sparse X dense, and grpreg takes none.
            with suppress(InputError):
                problem = convert(name, method, data, to_judge=True)
                if (key := _identity(problem)) not in seen:
                    seen.append(key)
                    words = f'convention="{name}" (lam = {problem.factor:.6g} * knots)'
                    words += f", {problem.remark}" if problem.remark else ""
                    yield Mistakes() if name == given else Mistakes().and_also(words), problem

    @cached_property
    def _layouts(self) -> list[tuple[Mistakes, Candidate]]:
        """The coefficients as given, transposed, and taken back from a standardised scale."""
        given = self.trial.candidate
        layouts = [(Mistakes(), given)]
        if given.coefs.shape[0] == given.coefs.shape[1] > 1:
            # The rows have been reversed if the knots ascended, and the columns have not.
            for turned in (given.coefs.T, given.coefs[::-1].T[::-1]):
                layouts.append(
                    (Mistakes().and_also("coefs transposed"), given._replace(coefs=turned))
                )
        data = self.question.data
        norms = data.scales * data.squares.safe_norms
        for mistakes, candidate in list(layouts):
            for name, units in (("norm", norms), ("variance", norms / np.sqrt(data.total_weight))):
                if not np.allclose(units, 1.0):
                    words = f"coefs taken back to the original scale, from columns of unit {name}"
                    original = Candidate(given.knots, candidate.coefs / units, None)
                    layouts.append((mistakes.and_also(words), original))
        return layouts

    def _pairings(self, candidate: Candidate) -> list[_Pairing]:
        """Return the rows as given, reversed, and each of those shifted by one knot."""
        every = np.arange(len(candidate.knots))
        pairings = [_Pairing(Mistakes(), every, every)]
        if len(every) > 1:
            reversed_ = Mistakes().and_also("the knots in reverse order")
            pairings.append(_Pairing(reversed_, every, every[::-1]))
        for mistakes, knots, rows in list(pairings) if len(every) > 2 else ():
            shift = "the path shifted by one knot, each row to the next {} value"
            down, up = ("smaller", "larger") if self.trial.lam is None else ("larger", "smaller")
            pairings.append(_Pairing(mistakes.and_also(shift.format(down)), knots[1:], rows[:-1]))
            pairings.append(_Pairing(mistakes.and_also(shift.format(up)), knots[:-1], rows[1:]))
        return pairings

    def _paired(
        self,
        problems: list[tuple[Mistakes, Restated]],
        candidate: Candidate,
        pairings: list[_Pairing],
        more: Mistakes,
    ) -> Iterator[Interpretation]:
        """Yield each combination of a problem and a pairing whose knots suit its rows.

        `more` are the mistakes that have been assumed in order to get `problems` and `candidate`.
        """
        sample = sample_of(self.trial.of(candidate))
        best_lams: dict[tuple[int, int], Array] = {}
        for mistakes, problem in problems:
            deadlines.check()
            if (key := (id(problem.method), id(problem.data))) not in best_lams:
                best_lams[key] = self._best_lams(problem, candidate, sample)
            for pairing in pairings:
                knots = candidate.knots[pairing.knots]
                with np.errstate(all="ignore"):
                    ratios = best_lams[key][pairing.rows] / (problem.factor * knots)
                plain = not pairing.mistakes.cost and candidate is self.trial.candidate
                for found, factor in _factors(ratios, problem, plain, free=not mistakes.cost):
                    paired = candidate.take(pairing.rows)._replace(knots=knots)
                    scaled = dataclasses.replace(problem, factor=problem.factor * factor)
                    trial = dataclasses.replace(self.trial, problem=scaled, candidate=paired)
                    yield Interpretation(
                        mistakes.plus(found).plus(more).plus(pairing.mistakes), trial
                    )

    def _best_lams(self, problem: Restated, candidate: Candidate, sample: Indices) -> Array:
        """Return the best lam of each row in the sample, and NaN for the other rows."""
        lams = np.full(len(candidate.knots), np.nan)
        if self.trial.lam is None:
            method, data = problem.method, problem.data
            best = BestLam(method, data)
            betas = data.from_user(candidate.coefs[sample], method.inflation)
            with suppress(InputError):
                given = problem.factor * candidate.knots[sample]
                lams[sample] = list(map(best, betas, [None] * len(sample), given))
        return lams


def _factors(
    ratios: Array, problem: Restated, plain: bool, free: bool
) -> Iterator[tuple[Mistakes, float]]:
    """Yield the factors in lam that are worth trying, given the ratios of best lams to knots.

    `plain` says that the rows are as the user gave them, and `free` that an unexplained factor may
    be assumed.
    """
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    slack = _ROUGH if plain and not _is_cheap(problem) else LOOSE
    # With no estimate of lam at all, only the rows as the user gave them are worth a check.
    knots_fit = np.median(np.abs(np.log(ratios))) <= slack if len(ratios) else plain
    if knots_fit:
        yield Mistakes(), 1.0
    if free and len(ratios) > (0 if plain else 1):
        factor = float(np.median(ratios))
        if np.median(np.abs(np.log(ratios / factor))) <= LOOSE:
            yield Mistakes((f"the knots multiplied by {factor:.6g}",), _FREE_FACTOR), factor


def _identity(problem: Restated) -> tuple[object, ...]:
    """Return a key that is equal for two conventions which state the same problem."""
    data = problem.data
    form = form_of(problem.method, problem.data)
    point = np.linspace(1.0, 2.0, data.p)
    penalty = None if form is None else form.value(form.project(point), problem.factor)
    return problem.factor, penalty, type(data), data.scales.tobytes(), problem.lists_steps
