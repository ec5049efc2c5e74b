"""Score every candidate by a rule, and pick one."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from penalized_problems.core import Method, checks

from .. import parallel
from ..arrays import Array
from ..data import Data, bind
from ..declarations import suited
from ..declarations.growth import lam_growth
from ..errors import InputError, SolveError
from ..paths import join
from ..paths.spacing import default_grid
from ..results import Fit
from ..routes import Route, route_for
from .criteria import CRITERIA, criterion
from .pilots import learn
from .resampling import Split, Trainer, folds, halves, kappa, mean_and_error
from .scoring import Holdout, mean_losses
from .surface import Surface, first_stage, surface_from, surface_on_grid

#: Takes the candidates' coefficients and intercepts, and returns a score to minimise for each.
Scorer = Callable[[Array, Array], Array]
RULES = ("cv", "loo", "validation", *CRITERIA, "percentile", "kappa", "pass")
_RESAMPLING = ("cv", "loo", "percentile", "kappa", "pass")
#: Default numbers of lams for methods without and with s, and of steps in s within a stage.
_LAMS, _LAMS_WITH_S, _STEPS_IN_S = 100, 40, 5
#: A longer path is scored on the grid alone.
_MOST_KNOTS = 1000
#: Kappa takes the smallest lam whose stability is within this share of the best (Sun et al. 2013).
_KAPPA_SLACK = 0.1


@dataclass(frozen=True)
class Settings:
    """See `tune`."""

    by: str | Scorer = "cv"
    cv: Any = 10
    lams: int | Array | None = None
    s_fractions: int | Array | None = None
    params: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    one_se: bool = False
    validation: Holdout | None = None
    loss: str | None = None
    sigma: float | None = None
    repeats: int = 20
    percentile: float = 0.95
    groups: Any = None
    random_state: Any = None
    n_jobs: int | None = None


class Scored(NamedTuple):
    """The candidates for one choice of the method's own settings."""

    params: dict[str, Any]
    lams: Array
    s: Array
    columns: dict[str, Array]
    fit: Callable[[int], Fit]
    #: For repeated cross-validation, the scores of each repeat.
    repeats: Array | None = None


class Choice(NamedTuple):
    block: int
    row: int
    fit: Fit
    beta: Array


def learned_route(method: Method, data: Data, solver: str | None = None) -> Route:
    """The method's route, once its pilots have been fitted to these data."""
    method = learn(method, data, _cross_validated)
    return route_for(method, suited(method, data), solver)


def _cross_validated(method: Method, data: Data) -> Array:
    return Search(method, data, Settings(cv=5, random_state=0)).best().beta


class Search:
    def __init__(self, method: Method, data: Data, settings: Settings) -> None:
        self.method, self.data, self.settings = method, data, settings
        self.by = "score" if callable(settings.by) else checks.one_of("by", settings.by, RULES)
        if settings.one_se and self.by not in ("cv", "loo"):
            raise InputError("one_se=True needs by='cv' or by='loo'")
        if (self.by == "validation") != (settings.validation is not None):
            raise InputError("by='validation' and validation=(X, y) go together")

    @cached_property
    def blocks(self) -> list[Scored]:
        names, known = list(self.settings.params), self.method.settings()
        for name in names:
            if name not in known:
                raise InputError(f"params names {name!r}, but {self.method} has only {list(known)}")
            if not np.iterable(self.settings.params[name]) or not len(self.settings.params[name]):
                raise InputError(f"params[{name!r}] must be a list of values to try")
        choices = product(*self.settings.params.values())
        return [self._score(dict(zip(names, values, strict=True))) for values in choices]

    def best(self) -> Choice:
        sense = -1 if self.by in ("kappa", "pass") else 1
        scores = [
            np.where(np.isfinite(b.columns["score"]), sense * b.columns["score"], np.inf)
            for b in self.blocks
        ]
        number = int(np.argmin([score.min() for score in scores]))
        block, score = self.blocks[number], scores[number]
        if not np.isfinite(score).any():
            raise SolveError(
                f"{self.by!r} can score no candidate: there are too few rows, or all separate"
            )
        at_lam = np.flatnonzero(block.lams == self._chosen_lam(block, score))
        row = int(at_lam[np.lexsort((block.columns.get("error", score)[at_lam], score[at_lam]))[0]])
        fit = block.fit(row)
        return Choice(number, row, fit, self.data.from_user(fit.coef, fit.method.inflation))

    def _chosen_lam(self, block: Scored, score: Array) -> float:
        lowest = int(score.argmin())
        if self.settings.one_se:
            return float(block.lams[score <= score[lowest] + block.columns["se"][lowest]].max())
        if self.by == "kappa":
            return float(
                block.lams[score <= score[lowest] + _KAPPA_SLACK * abs(score[lowest])].min()
            )
        if block.repeats is not None:
            winners = block.lams[np.where(np.isfinite(score), block.repeats, np.inf).argmin(axis=1)]
            return float(np.quantile(winners, self.settings.percentile, method="higher"))
        return float(block.lams[lowest])

    def _score(self, params: dict[str, Any]) -> Scored:
        method = bind(dataclasses.replace(self.method, **params), self.data.features)
        route = learned_route(method, self.data)
        lams, shares = self._lams(route), self._shares(method)
        if self.by not in _RESAMPLING:
            surface = self._whole_surface(route, lams, shares)
            columns = self._direct_scores(surface)
            columns["score"] = np.where(surface.valid, columns["score"], np.inf)
            columns["nonzero"] = np.diff(surface.betas.indptr)
            return Scored(params, surface.lams, surface.s, columns, surface.fit)
        whole = surface_on_grid(route, lams, shares)
        growth = lam_growth(method, route.method, route.data)
        columns, repeats = self._resampled_scores(
            Trainer(learned_route, method, self.data, lams, shares, growth, self.settings.loss)
        )
        columns["score"] = np.where(whole.valid, columns["score"], np.inf)
        columns["nonzero"] = np.diff(whole.betas.indptr)
        return Scored(params, whole.lams, whole.s, columns, whole.fit, repeats)

    def _lams(self, route: Route) -> Array:
        given = self.settings.lams
        if isinstance(given, np.ndarray):
            return given
        count = given or (_LAMS_WITH_S if route.method.stages else _LAMS)
        return default_grid(route.top(), self.data, count, 0.0, route.method)

    def _shares(self, method: Method) -> Array:
        given = self.settings.s_fractions
        if not isinstance(given, np.ndarray):
            return np.linspace(
                0, method.stages, (given or _STEPS_IN_S * method.stages + 1) if method.stages else 1
            )
        if given.max() > method.stages:
            raise InputError(f"s_fractions are s / lam, at most {method.stages} for {method}")
        return given

    def _whole_surface(self, route: Route, lams: Array, shares: Array) -> Surface:
        """Where one data set is scored, the knots are candidates too: optima tend to lie there."""
        data, staged = self.data, route.method.stages > 0
        track = None
        if self.settings.lams is None and isinstance(data.X, np.ndarray):
            track = first_stage(route).exact_path(
                0.0 if data.n > data.p + 1 and not staged else lams[-1]
            )
        if track is None or len(track.knots) > _MOST_KNOTS:
            return surface_on_grid(route, lams, shares)
        if track.exact and not staged:
            others = np.setdiff1d(lams, track.knots)
            track = join([track, track.sampled(others)], track.report) if len(others) else track
            track = track.take(np.argsort(-track.knots, kind="stable"))
            # The far side of a jump is not what `solve` gives there, so a later twin stands in.
            repeats = (np.diff(track.knots, prepend=np.inf)[:-1] == 0) & (
                abs(track.betas[1:] - track.betas[:-1]).sum(axis=1) == 0
            )
            track = track.take(np.flatnonzero(~np.append(repeats, False)))
        return surface_from(route, track, shares)

    def _direct_scores(self, surface: Surface) -> dict[str, Array]:
        settings, data = self.settings, self.data
        if callable(settings.by):
            coefs, intercepts = surface.coefficients()
            scores = np.asarray(settings.by(coefs.toarray(), intercepts), dtype=float)
            if scores.shape != intercepts.shape:
                raise InputError("the function given as by must return one score for each row")
            return {"score": scores}
        if settings.validation is None:
            return criterion(self.by, surface, settings.sigma)
        rows, method = settings.validation, surface.route.method
        return {"score": mean_losses(settings.loss, method, data, rows, *surface.coefficients())}

    @cached_property
    def _splits(self) -> list[list[Split]]:
        """For each repeat. They are drawn once, so that all settings meet the same ones."""
        settings, data = self.settings, self.data
        if self.by in ("cv", "loo"):
            state = settings.random_state
            seed = state if isinstance(state, int) else parallel.seeds(state, 1)[0]
            return [
                folds(
                    "loo" if self.by == "loo" else settings.cv,
                    data,
                    seed,
                    settings.groups,
                )
            ]
        seeds = parallel.seeds(
            settings.random_state, checks.whole_number("repeats", settings.repeats, 1)
        )
        if self.by == "percentile":
            return [folds(checks.whole_number("cv", settings.cv, 2), data, seed) for seed in seeds]
        return [[pair, pair[::-1]] for pair in (halves(data, seed) for seed in seeds)]

    def _resampled_scores(self, trainer: Trainer) -> tuple[dict[str, Array], Array | None]:
        splits = [split for repeat in self._splits for split in repeat]
        outcomes = parallel.run(trainer, splits, self.settings.n_jobs, f"Tuning {trainer.method}")
        losses = np.array([outcome.losses for outcome in outcomes])
        sizes = np.array([self.data.row_weights[test].sum() for _, test in splits])
        columns = mean_and_error(losses, sizes)
        if self.by in ("cv", "loo"):
            return columns, None
        if self.by == "percentile":
            parts = zip(
                *(np.split(values, len(self._splits)) for values in (losses, sizes)), strict=True
            )
            return {"score": columns["score"]}, np.array(
                [mean_and_error(*part)["score"] for part in parts]
            )
        pairs = zip(outcomes[::2], outcomes[1::2], strict=True)
        agreement, error = (
            np.mean([kappa(a.supports, b.supports) for a, b in pairs], axis=0),
            columns["score"],
        )
        score = agreement if self.by == "kappa" else agreement / (error + np.finfo(float).tiny)
        return {
            "score": np.where(np.isfinite(error), score, np.inf),
            "kappa": agreement,
            "error": error,
        }, None
