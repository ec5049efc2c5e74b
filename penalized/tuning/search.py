"""Grid search: score every candidate by a rule, and pick the best.

There is one grid of (lam, s) for each combination of the method's own settings.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from penalized_problems.core import Convex, LeastAngleMethod, Method
from penalized_solvers import deadlines
from penalized_solvers.tolerances import AGREEMENT

from .. import limits
from ..arguments import Setting
from ..arrays import Array
from ..attempts import Attempt, recording
from ..data import Data, bind
from ..errors import InputError, SolveError
from ..restating import restated
from ..results import Fit
from ..solving.drivers import Driver, driver_for
from ..solving.paths import ScaledPath
from ..solving.preparation import suited
from ..solving.preparation.growth import lam_growth
from .alo import ApproximateLeaveOneOut
from .axes import Axis, at_fractions, at_package_lams, at_scaled_lams
from .chunked import ChunkedCrossValidation, require_rule_for_chunks
from .criteria import Criterion
from .cross_validation import CrossValidation, Percentile
from .extension import GridExtension, starting_grid
from .pilots import has_pilot, learn
from .resampling import Trainer
from .rules import CRITERIA, RESAMPLING, OwnFunction, Rule, Settings, Validation
from .stability import Kappa, Pass
from .surface import (
    Candidates,
    are_best,
    first_best,
    surface_on_grid,
    surface_with_knots,
    whole_path_of_series,
)

#: The default numbers of lams for a method without s and with s, and of steps in s in each stage.
#: Every lam is tried with every s, so a method with s has fewer.
_LAMS, _LAMS_WITH_S, _STEPS_IN_S = 100, 40, 5
#: The least memory that a candidate takes, as Python objects and as a row of the table.
_BYTES_PER_CANDIDATE = 200
#: The class of each rule, by its name in `Settings.rule`.
_RULES: dict[str, type[Rule]] = {
    "cv": CrossValidation,
    "loo": CrossValidation,
    "alo": ApproximateLeaveOneOut,
    "validation": Validation,
    **dict.fromkeys(CRITERIA, Criterion),
    "percentile": Percentile,
    "kappa": Kappa,
    "pass": Pass,
    "score": OwnFunction,
}


class Choice(NamedTuple):
    """The chosen candidate: its grid in `Search.grids`, its row there, and its solution.

    `fit` is on our scale, whatever the convention. `beta` holds its standardised coefficients.
    """

    grid: int
    row: int
    fit: Fit
    beta: Array


def learned_driver(method: Method, data: Data, solver: str | None = None) -> Driver:
    """Return the method's driver, once any pilot estimates have been fitted to these data."""
    data = dataclasses.replace(data, gave_pilot=True) if has_pilot(method) else data
    method = learn(method, data, _cross_validated)
    return driver_for(method, suited(method, data), solver)


def _cross_validated(method: Method, data: Data) -> Array:
    """Return the standardised coefficients at the lam that 5-fold cross-validation chooses."""
    return Search(method, data, Settings(cv=5, random_state=0)).best().beta


def _size(grid: int | Array | None, default: int) -> int:
    """Return the number of values in a grid that is given as its values or as their count."""
    return len(grid) if isinstance(grid, np.ndarray) else grid or default


class Search:
    """One run of tuning. The grids are scored when they are first needed."""

    def __init__(self, method: Method, data: Data, settings: Settings) -> None:
        self.method, self.data, self.settings = method, data, settings
        rules = _RULES
        if data.chunks is not None:
            require_rule_for_chunks(data, settings)
            rules = _RULES | {"cv": ChunkedCrossValidation}
        self.rule = rules[settings.rule](data, settings)

    @cached_property
    def grids(self) -> list["ScoredGrid"]:
        """The scored grid of each combination of the method's own settings."""
        params = self._params()
        self._require_memory(math.prod(map(len, params.values())))
        choices = (dict(zip(params, values, strict=True)) for values in product(*params.values()))
        return [ScoredGrid(self.method, choice, self.rule) for choice in choices]

    def best(self) -> Choice:
        """Return the candidate that was asked for: the rule's, or with `one_se` a sparser one."""
        return (self.one_se if self.settings.one_se else None) or self.least

    @cached_property
    def least(self) -> Choice:
        """The candidate that the rule chooses: first the settings, then lam, then s."""
        number = first_best(np.array([grid.columns["score"].min() for grid in self.grids]))
        grid = self.grids[number]
        if not np.isfinite(grid.columns["score"]).any():
            raise SolveError(
                f"{self.settings.rule!r} can score no candidate: there are too few rows, or the "
                "classes are separated at every one"
            )
        return self._choice_at(number, self.rule.chosen_lam(grid.candidates, grid.columns))

    @cached_property
    def one_se(self) -> Choice | None:
        """The one-standard-error choice at the settings of `least`, or None if there is no se."""
        grid = self.grids[self.least.grid]
        lam = self.rule.one_se_lam(grid.candidates, grid.columns)
        if lam == grid.candidates["lam"][self.least.row]:
            return self.least
        return None if lam is None else self._choice_at(self.least.grid, lam)

    def _choice_at(self, number: int, lam: float) -> Choice:
        """Return the candidate with the best s at this lam of one grid."""
        candidates = self.grids[number].candidates
        columns = self.grids[number].columns
        score = columns["score"]
        at_lam = np.flatnonzero(candidates["lam"] == lam)
        tied = at_lam[are_best(score[at_lam])]
        # The stability rules break a tie in s by the error of prediction.
        row = int(tied[first_best(columns.get("error", score)[tied])])
        fit = candidates.fit(row)
        return Choice(number, row, fit, self.data.from_user(fit.coef.ravel(), fit.method.inflation))

    def warnings(self, choice: Choice) -> list[str]:
        """Return the warnings about a choice, such as that it lies at an edge of the grid."""
        grid = self.grids[choice.grid]
        lams, score = grid.candidates["lam"], grid.columns["score"]
        best, scorable = lams[first_best(score)], lams[np.isfinite(score)]
        ends = dict(grid.open_ends)
        if scorable[-1] > lams[-1]:
            ends["smallest"] = "those below it cannot be scored, being too near a perfect fit"
        edges = {"largest": scorable[0], "smallest": scorable[-1]}
        return self.rule.warnings(grid.candidates) + [
            f"the best score is at the edge of the grid, at its {end} lam: {why}"
            for end, why in ends.items()
            if edges[end] in (best, lams[choice.row])
        ]

    def _require_memory(self, combinations: int) -> None:
        """Refuse a search that is too large for memory, before any grid is made."""
        settings = self.settings
        stages = self.method.stages
        lams = settings.lams if settings.fractions is None else settings.fractions
        in_lam = _size(lams, _LAMS_WITH_S if stages else _LAMS)
        in_s = _size(settings.s_fractions, _STEPS_IN_S * stages + 1) if stages else 1
        count = combinations * in_lam * in_s
        limits.require_memory(
            count * (_BYTES_PER_CANDIDATE + 8 * self.rule.numbers_per_candidate / combinations),
            f"scoring {count:,} candidates",
            "Give fewer lams, s_fractions or params",
        )

    def _params(self) -> Mapping[str, Sequence[Setting]]:
        """Return the checked values to try for each of the method's own settings."""
        params = self.settings.params
        known = self.method.settings()
        if params is None:
            return self.method._open_settings
        if not hasattr(params, "keys"):
            raise InputError("params must map each setting's name to a list of values to try")
        # If `params` replaces one of the method's functions, the new one may have settings that are
        # not known yet. `_with` then checks each combination.
        may_add_settings = set(params.keys()) & set(self.method._function_fields)
        for name, values in params.items():
            if name not in known and not may_add_settings:
                raise InputError(f"params names {name!r}, but {self.method} has only {list(known)}")
            if not np.iterable(values) or not len(values):
                raise InputError(f"params[{name!r}] must be a list of values to try")
        return params


class ScoredGrid:
    """The scored candidates for one combination of the method's own settings.

    The candidates are on our scale, and `convention` converts to the user's. `open_ends` has a
    reason for each end of the grid, "largest" or "smallest", beyond which a better lam may lie.
    """

    def __init__(self, method: Method, params: dict[str, Setting], rule: Rule) -> None:
        self.params = params
        self.rule = rule
        self.data = rule.data
        self.settings = rule.settings
        self.method = bind(method._with(**params), self.data.features)
        learned = learned_driver(self.method, self.data)
        self.driver, self.convention = restated(learned, self.settings.convention)
        if isinstance(self.settings.lams, np.ndarray):
            self.convention = self.convention.knowing(self.settings.lams)
        self.resamples = self.settings.rule in RESAMPLING
        self.candidates, self.open_ends = self._searched(self.settings.lams)
        self.columns = rule.columns(self.candidates)

    def _searched(self, lams: int | Array | None) -> tuple[Candidates, dict[str, str]]:
        """Return the measured candidates, and the `open_ends`."""
        if self.settings.fractions is not None:
            return self._at_fractions(self.settings.fractions), {}
        if not isinstance(lams, np.ndarray):
            return self._on_default_grid(lams)
        candidates = self._evaluate(self.convention.to_ours(lams))
        return candidates, self._open_ends(candidates)

    def _scores(self, candidates: Candidates) -> Array:
        return self.rule.columns(candidates)["score"]

    def _on_default_grid(self, count: int | None) -> tuple[Candidates, dict[str, str]]:
        """Search a geometric grid of `count` lams, and extend it as far as the best one needs."""
        lams = starting_grid(self.driver, count or (_LAMS_WITH_S if self.method.stages else _LAMS))
        extension = GridExtension(lams, self._evaluate, self._scores, self.resamples)
        first = extension.candidates
        extension.extend()
        has_jumps = not (isinstance(self.method, Convex | LeastAngleMethod) or self.method.stages)
        if has_jumps and count is None and self.settings.rule in ("cv", "loo"):
            extension.refine()
        if count is None or extension.candidates is first:
            return extension.candidates, extension.open_ends
        # The user's number of lams is kept. They are spread wider if the best lies beyond them.
        tried = extension.candidates["lam"]
        best = tried[first_best(extension.scores)]
        ends = tried[0] if best > lams[0] else lams[0], tried[-1] if best <= lams[-1] else lams[-1]
        if ends == (lams[0], lams[-1]):
            return first, extension.open_ends
        return self._evaluate(np.geomspace(*ends, count)), extension.open_ends

    def _at_fractions(self, given: int | Array) -> Candidates:
        """Measure the candidates at some fractions of the path's final l1 norm."""
        values = given if isinstance(given, np.ndarray) else np.linspace(0, 1, given)
        candidates = self._evaluate(values)
        candidates.measures["fraction"] = np.repeat(values, len(self._s_ratios))
        return candidates

    def _open_ends(self, candidates: Candidates) -> dict[str, str]:
        """Return the ends of a user's grid at which the score is still changing."""
        lams = candidates["lam"]
        scores = self._scores(candidates)
        # The best score over s at each lam, from the smallest lam to the largest.
        profile = np.array([scores[lams == lam].min() for lam in np.unique(lams)])
        if len(profile) < 2:
            return {}
        changing = ~np.isclose(profile[1:], profile[:-1], rtol=AGREEMENT, atol=0)
        # Nothing lies beyond the empty model at the top, or beyond lam = 0 at the bottom.
        ends = {
            "largest": changing[-1] and candidates["nonzero"][0],
            "smallest": changing[0] and lams[-1],
        }
        return {end: "widen lams, or leave it out" for end, is_open in ends.items() if is_open}

    def _evaluate(self, values: Array, below: float | None = None) -> Candidates:
        """Solve at these lams, or fractions, and take the measures that the rule needs.

        If `below` is given, the path's knots under that lam may be added to the candidates.
        """
        settings = self.settings
        s_ratios = self._s_ratios
        axis = self._axis_for_folds
        deadlines.check()
        with recording() as attempts_made:
            if settings.fractions is not None:
                surface = at_fractions(self.driver, values, s_ratios)
            elif below is not None and self._scores_knots:
                whole, earlier_attempts = self._whole_path
                surface = surface_with_knots(self.driver, values, s_ratios, below, whole)
                attempts_made = attempts_made or earlier_attempts
            else:
                surface = surface_on_grid(self.driver, values, s_ratios)
        surface = dataclasses.replace(surface, attempts=tuple(attempts_made))
        trainer = Trainer(
            learned_driver, self.method, self.data, axis, values, s_ratios, settings.loss
        )
        return Candidates.of(surface, self.rule.measure(surface, trainer))

    @cached_property
    def _whole_path(self) -> tuple[ScaledPath | None, list[Attempt]]:
        """The path that serves every extension of the grid, if any, and the attempts it took."""
        with recording() as attempts_made:
            return whole_path_of_series(self.driver), attempts_made

    @property
    def _scores_knots(self) -> bool:
        """Whether the knots of an exact path are candidates too.

        ALO jumps at each knot, and scoring them all would cost many times the path.
        """
        return not self.resamples and self.settings.lams is None and self.settings.rule != "alo"

    @cached_property
    def _axis_for_folds(self) -> Axis:
        """The function by which a fold finds its own version of each candidate."""
        if self.settings.fractions is not None:
            return at_fractions
        if self.settings.convention not in (None, "penalized"):
            return partial(at_package_lams, str(self.settings.convention), self.convention.factor)
        if not self.resamples:
            return surface_on_grid
        growth = lam_growth(self.method, self.driver.method, self.driver.data)
        return partial(at_scaled_lams, growth, self.data.total_weight)

    @cached_property
    def _s_ratios(self) -> Array:
        """The values of s / lam to try. For a method without s, there is only zero."""
        given = self.settings.s_fractions
        stages = self.method.stages
        if not isinstance(given, np.ndarray):
            return np.linspace(0, stages, (given or _STEPS_IN_S * stages + 1) if stages else 1)
        if given.max() > stages:
            raise InputError(f"s_fractions are s / lam, at most {stages} for {self.method}")
        return given
