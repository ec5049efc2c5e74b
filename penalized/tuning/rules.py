"""The rules: what each measures on a candidate, the score that it makes of that, and its choice."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from penalized_problems.core import checks

from .. import parallel
from ..arrays import TINY, Array
from ..data import Data
from ..errors import InputError
from . import criteria
from .candidates import Candidates, first_best
from .folds import Split, folds, halves
from .resampling import Outcome, Trainer, kappa, mean_and_error
from .settings import Settings
from .surface import Surface

#: Kappa takes the smallest lam whose stability is within this share of the best (Sun et al. 2013).
_KAPPA_SLACK = 0.1
Columns = dict[str, Array]


class Rule(ABC):
    """Within a rule, lower scores are always better."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings

    @abstractmethod
    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        """What is needed of each candidate, whichever others there may be."""

    @abstractmethod
    def _columns(self, candidates: Candidates) -> Columns: ...

    def columns(self, candidates: Candidates) -> Columns:
        """The `score`, which is infinite where there is none, and what goes with it."""
        columns = self._columns(candidates)
        scored = candidates["valid"].astype(bool) & np.isfinite(columns["score"])
        return columns | {"score": np.where(scored, columns["score"], np.inf)}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        return float(candidates["lam"][first_best(columns["score"])])

    def remarks(self, candidates: Candidates) -> list[str]:
        """What the user should be warned of."""
        return []


class Criterion(Rule):
    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        return criteria.measure(self.settings.rule, surface)

    def _columns(self, candidates: Candidates) -> Columns:
        score = criteria.score(self.settings.rule, candidates, self.settings.sigma)
        return {"score": score, "df": candidates["df"]}


class Validation(Rule):
    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        assert self.settings.validation is not None
        scores = surface.losses(self.settings.loss, self.data, self.settings.validation)
        if np.isnan(scores).all():
            raise InputError("the score is not defined on the validation rows, as for one class")
        return {"score": scores}

    def _columns(self, candidates: Candidates) -> Columns:
        return {"score": candidates["score"]}


class OwnFunction(Validation):
    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        assert callable(self.settings.by)
        coefs, intercepts = surface.coefficients()
        coefs = coefs.toarray().reshape(-1, *self.data.features.shape)
        scores = np.asarray(self.settings.by(coefs, intercepts), dtype=float)
        if scores.shape != surface.lams.shape:
            raise InputError("the function given as by must return one score for each row")
        return {"score": scores}


class CrossValidation(Rule):
    @cached_property
    def _repeats(self) -> list[list[Split]]:
        """The splits of each. They are drawn once, so that all candidates meet the same ones."""
        settings, state = self.settings, self.settings.random_state
        seed = state if isinstance(state, int) else parallel.seeds(state, 1)[0]
        cv = "loo" if settings.rule == "loo" else settings.cv
        return [folds(cv, self.data, seed, settings.groups, settings.by_position)]

    @cached_property
    def _splits(self) -> list[Split]:
        return [split for repeat in self._repeats for split in repeat]

    @cached_property
    def _sizes(self) -> Array:
        return np.array([self.data.row_weights[test].sum() for _, test in self._splits])

    def _seeds(self) -> list[int]:
        count = checks.whole_number("repeats", self.settings.repeats, 1)
        return parallel.seeds(self.settings.random_state, count)

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        words = f"Tuning {trainer.method}"
        return self._gathered(parallel.run(trainer, self._splits, self.settings.n_jobs, words))

    def _gathered(self, outcomes: list[Outcome]) -> Columns:
        return {"losses": np.array([outcome.losses for outcome in outcomes])}

    def _columns(self, candidates: Candidates) -> Columns:
        return mean_and_error(candidates["losses"], self._sizes)

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        if not self.settings.one_se:
            return super().chosen_lam(candidates, columns)
        score, best = columns["score"], first_best(columns["score"])
        return float(candidates["lam"][score <= score[best] + columns["se"][best]].max())

    def remarks(self, candidates: Candidates) -> list[str]:
        lost = np.isnan(candidates["losses"]).all(axis=1)
        what = f"{lost.sum()} of {lost.size} folds, as for one class, so they are left out"
        return [f"the score is not defined on {what}"] if lost.any() else []


class Percentile(CrossValidation):
    """Roberts and Nowak (2014)."""

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        count = checks.whole_number("cv", self.settings.cv, 2)
        return [folds(count, self.data, seed, self.settings.groups) for seed in self._seeds()]

    def _columns(self, candidates: Candidates) -> Columns:
        return {"score": super()._columns(candidates)["score"]}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        parts = (np.split(v, len(self._repeats)) for v in (candidates["losses"], self._sizes))
        scores = [mean_and_error(*part)["score"] for part in zip(*parts, strict=True)]
        winners = list(map(first_best, np.where(np.isfinite(columns["score"]), scores, np.inf)))
        lams = candidates["lam"][winners]
        return float(np.quantile(lams, self.settings.percentile, method="higher"))


class Pass(CrossValidation):
    """The agreement of two halves over their error on each other (Fang et al. 2013)."""

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        pairs = (halves(self.data, seed, self.settings.groups) for seed in self._seeds())
        return [[pair, pair[::-1]] for pair in pairs]

    def _gathered(self, outcomes: list[Outcome]) -> Columns:
        pairs = zip(outcomes[::2], outcomes[1::2], strict=True)
        agreement = np.mean([kappa(a.supports, b.supports) for a, b in pairs], axis=0)
        return super()._gathered(outcomes) | {"kappa": agreement}

    def _columns(self, candidates: Candidates) -> Columns:
        agreement, error = candidates["kappa"], super()._columns(candidates)["score"]
        score = np.where(np.isfinite(error), -self._merit(agreement, error), np.inf)
        return {"score": score, "kappa": agreement, "error": error}

    def _merit(self, agreement: Array, error: Array) -> Array:
        return agreement / (error + TINY)


class Kappa(Pass):
    def _merit(self, agreement: Array, error: Array) -> Array:
        return agreement

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        score, best = columns["score"], columns["score"].min()
        return float(candidates["lam"][score <= best + _KAPPA_SLACK * abs(best)].min())


RULES: dict[str, Callable[[Data, Settings], Rule]] = {
    "cv": CrossValidation,
    "loo": CrossValidation,
    "percentile": Percentile,
    "kappa": Kappa,
    "pass": Pass,
    "validation": Validation,
    "score": OwnFunction,
    **dict.fromkeys(criteria.CRITERIA, Criterion),
}
