"""The rules of `tune`: what each measures of a candidate, how it scores it, and which it picks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from penalized_problems.core import checks

from .. import parallel
from ..arguments import Folds, Seed
from ..arrays import TINY, Array, Indices
from ..data import Data
from ..errors import InputError
from . import criteria
from .folds import Split, folds, halves, require_room_for_splits
from .resampling import FoldResult, Trainer, kappa, mean_and_error
from .scorers import Holdout, Scoring
from .scoring import LOSSES
from .surface import Candidates, Surface, first_best

#: Kappa takes the smallest lam whose stability is within this fraction of the best.
_KAPPA_SLACK = 0.1
#: Arrays by name, whose last axis runs over the candidates.
Columns = dict[str, Array]
#: Takes the candidates' coefficients and intercepts, and returns a score to minimise for each.
ScoreFunction = Callable[[Array, Array], Array]
#: The rules that fit the candidates to parts of the rows.
RESAMPLING = ("cv", "loo", "percentile", "kappa", "pass")
#: The rules that choose by how well some rows are predicted, and by nothing else.
PREDICTING = ("cv", "loo", "validation", "percentile")


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `tune`, whose docstring describes them."""

    by: str | ScoreFunction = "cv"
    cv: Folds = 10
    lams: int | Array | None = None
    s_fractions: int | Array | None = None
    fractions: int | Array | None = None
    convention: str | None = None
    params: Mapping[str, Sequence[Any]] | None = None
    one_se: bool = False
    validation: Holdout | None = None
    loss: str | Scoring | None = None
    sigma: float | None = None
    repeats: int = 20
    percentile: float = 0.95
    #: A number for each of the user's rows, the same within a group.
    groups: Indices | None = None
    random_state: Seed = None
    n_jobs: int | None = None
    #: Whether `cv` folds are drawn as scikit-learn draws them, which depends on the rows' order.
    by_position: bool = False

    def __post_init__(self) -> None:
        if self.one_se and self.rule not in ("cv", "loo"):
            raise InputError("one_se=True needs by='cv' or by='loo'")
        if (self.rule == "validation") != (self.validation is not None):
            raise InputError("by='validation' and validation=(X, y) go together")
        if isinstance(self.loss, Scoring):
            if self.rule not in PREDICTING:
                raise InputError(f"scoring needs one of the rules {PREDICTING}, not {self.rule!r}")
        elif self.loss is not None:
            checks.one_of("loss", self.loss, LOSSES)
        if self.fractions is not None and (self.lams is not None or self.convention is not None):
            raise InputError("fractions take the place of lams, so give no lams and no convention")

    @property
    def rule(self) -> str:
        """The name of the rule, or "score" for a function of the user's."""
        return "score" if callable(self.by) else checks.one_of("by", self.by, tuple(_RULES))

    def rule_on(self, data: Data) -> "Rule":
        return _RULES.get(self.rule, OwnFunction)(data, self)

    @property
    def maximises(self) -> bool:
        """Whether the scores that the user sees are negated, so that higher is better."""
        return self.rule in ("kappa", "pass") or isinstance(self.loss, Scoring)


class Rule(ABC):
    """A way to score candidates and choose among them. Here, lower scores are always better.

    Measuring is the costly part, and is done once for each candidate. Scores are computed from the
    measures again whenever the grid grows, since some depend on which other candidates there are.
    """

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings

    @property
    def numbers_per_candidate(self) -> int:
        """How many floats are held at once for each candidate while it is scored."""
        return 1

    @abstractmethod
    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        """Return what the rule needs to know of each candidate, apart from all the others."""

    def _columns(self, candidates: Candidates) -> Columns:
        return {"score": candidates["score"]}

    def columns(self, candidates: Candidates) -> Columns:
        """Return each candidate's "score", infinite if it has none, and other columns to show."""
        columns = self._columns(candidates)
        scored = candidates["valid"].astype(bool) & np.isfinite(columns["score"])
        return columns | {"score": np.where(scored, columns["score"], np.inf)}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        """Return the lam that the rule picks. By default it is the largest with the best score."""
        return float(candidates["lam"][first_best(columns["score"])])

    def remarks(self, candidates: Candidates) -> list[str]:
        """Return any warnings for the user."""
        return []


class Criterion(Rule):
    """An information criterion, such as AIC or BIC."""

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        return criteria.measure(self.settings.rule, surface)

    def _columns(self, candidates: Candidates) -> Columns:
        score = criteria.score(self.settings.rule, candidates, self.settings.sigma)
        return {"score": score, "df": candidates["df"]}


class Validation(Rule):
    """The loss on a separate set of rows."""

    @property
    def numbers_per_candidate(self) -> int:
        assert self.settings.validation is not None
        return self.settings.validation.y.size

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        assert self.settings.validation is not None
        scores = surface.losses(self.settings.loss, self.data, self.settings.validation)
        if np.isnan(scores).all():
            raise InputError("the score is not defined on the validation rows, as for one class")
        return {"score": scores}


class OwnFunction(Rule):
    """The scores of a function that the user gave as `by`."""

    @property
    def numbers_per_candidate(self) -> int:
        return self.data.p

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        assert callable(self.settings.by)
        coefs, intercepts = surface.coefficients()
        coefs = coefs.toarray().reshape(-1, *self.data.features.shape)
        scores = np.asarray(self.settings.by(coefs, intercepts), dtype=float)
        if scores.shape != surface.lams.shape:
            raise InputError("the function given as by must return one score for each row")
        return {"score": scores}


class CrossValidation(Rule):
    """K-fold or leave-one-out cross-validation, with the optional one-standard-error rule."""

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        """The splits of each repeat. They are drawn once, so all candidates meet the same ones."""
        settings, state = self.settings, self.settings.random_state
        seed = state if isinstance(state, int) else parallel.seeds(state, 1)[0]
        cv = "loo" if settings.rule == "loo" else settings.cv
        return [folds(cv, self.data, seed, settings.groups, settings.by_position)]

    @cached_property
    def _splits(self) -> list[Split]:
        return [split for repeat in self._repeats for split in repeat]

    @cached_property
    def _sizes(self) -> Array:
        """The total weight of the test rows of each split."""
        return np.array([self.data.row_weights[test].sum() for _, test in self._splits])

    @property
    def numbers_per_candidate(self) -> int:
        return len(self._splits) + max(len(test) for _, test in self._splits)

    def _seeds(self, splits_per_repeat: int) -> list[int]:
        """Return a seed for each repeat, unless all their splits would not fit in memory."""
        count = checks.whole_number("repeats", self.settings.repeats, 1)
        require_room_for_splits(count * splits_per_repeat, len(self.data.y))
        return parallel.seeds(self.settings.random_state, count)

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        words = f"Tuning {trainer.method}"
        return self._gathered(parallel.run(trainer, self._splits, self.settings.n_jobs, words))

    def _gathered(self, outcomes: list[FoldResult]) -> Columns:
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
    """The percentile lasso: a high quantile of the lams that repeated cross-validations choose.

    Roberts and Nowak (2014).
    """

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        count = checks.whole_number("cv", self.settings.cv, 2)
        return [folds(count, self.data, seed, self.settings.groups) for seed in self._seeds(count)]

    def _columns(self, candidates: Candidates) -> Columns:
        return {"score": super()._columns(candidates)["score"]}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        parts = (np.split(v, len(self._repeats)) for v in (candidates["losses"], self._sizes))
        scores = [mean_and_error(*part)["score"] for part in zip(*parts, strict=True)]
        winners = list(map(first_best, np.where(np.isfinite(columns["score"]), scores, np.inf)))
        lams = candidates["lam"][winners]
        return float(np.quantile(lams, self.settings.percentile, method="higher"))


class Pass(CrossValidation):
    """Prediction and stability selection (PASS) of Fang, Wang and Sun (2013).

    It maximises the agreement (Cohen's kappa) of the supports on two random halves of the rows,
    divided by the error of each half's fit on the other half.
    """

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        pairs = (halves(self.data, seed, self.settings.groups) for seed in self._seeds(1))
        return [[pair, pair[::-1]] for pair in pairs]

    def _gathered(self, outcomes: list[FoldResult]) -> Columns:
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
    """Selection stability: the smallest lam whose supports on two halves agree nearly best.

    Sun, Wang and Fang (2013).
    """

    def _merit(self, agreement: Array, error: Array) -> Array:
        return agreement

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        score, best = columns["score"], columns["score"].min()
        return float(candidates["lam"][score <= best + _KAPPA_SLACK * abs(best)].min())


_RULES: dict[str, Callable[[Data, Settings], Rule]] = {
    "cv": CrossValidation,
    "loo": CrossValidation,
    "validation": Validation,
    **dict.fromkeys(criteria.CRITERIA, Criterion),
    "percentile": Percentile,
    "kappa": Kappa,
    "pass": Pass,
}
