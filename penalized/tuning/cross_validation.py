"""K-fold cross-validation, with the one-standard-error rule, and the percentile lasso.

Each candidate is fitted to all folds but the k-th, and has the mean loss L_k on that fold. With v_k
the fold's fraction of the total weight of the rows,

    score = sum_k v_k L_k,        se = sqrt(sum_k v_k (L_k - score)^2 / (K - 1)).

For Cox's deviance, L_k is per event and v_k is the fold's fraction of the events, since a fold's
deviance grows with its events and not with its rows.

The least score wins. The one-standard-error rule takes instead the largest lam whose score is
within one se of the least. Leave-one-out is the case K = n. The percentile lasso repeats the whole
procedure on new random folds, and takes a high quantile of the lams that won.

References
----------
Stone (1974), "Cross-validatory choice and assessment of statistical predictions", JRSS B 36.
Hastie, Tibshirani and Friedman (2009), The Elements of Statistical Learning, section 7.10.
Roberts and Nowak (2014), "Stabilizing the lasso against cross-validation variability",
Computational Statistics and Data Analysis 70.
"""

from functools import cached_property

import numpy as np

from penalized_problems.core import checks

from .. import limits, parallel
from ..arrays import Array
from ..data import design
from ..declarations import is_built_in
from ..errors import InputError
from ..solving.drivers import Driver
from ..solving.paths.steppers import suits_proximal_newton
from ..solving.preparation import form_on
from .folds import Split, folds, require_memory_for_splits
from .losses import scores_per_event
from .resampling import FoldResult, Trainer
from .rules import Columns, Rule
from .scorers import Scoring
from .surface import Candidates, Surface, first_best

#: With fewer entries in X, a fold holds the GIL for most of its time, so threads gain nothing.
_LEAST_ENTRIES = 200_000
#: The memory that a fold takes for each entry of X, in its copies of the training rows.
_BYTES_PER_ENTRY = 32


class CrossValidation(Rule):
    """K-fold or leave-one-out cross-validation."""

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
    def _fold_weights(self) -> Array:
        """The total weight of the test rows of each split."""
        return np.array([self.data.row_weights[test].sum() for _, test in self._splits])

    @property
    def numbers_per_candidate(self) -> int:
        return len(self._splits) + max(len(test) for _, test in self._splits)

    def _seeds(self, splits_per_repeat: int) -> list[int]:
        """Return a seed for each repeat. Raises InputError if the splits would exhaust memory."""
        count = checks.whole_number("repeats", self.settings.repeats, 1)
        require_memory_for_splits(count * splits_per_repeat, len(self.data.y))
        return parallel.seeds(self.settings.random_state, count)

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        description, most = f"Tuning {trainer.method}", self._most_threads(trainer, surface.driver)
        return self._combined(
            parallel.run(trainer, self._splits, self.settings.n_jobs, description, most)
        )

    def _most_threads(self, trainer: Trainer, driver: Driver) -> int:
        """Return how many folds it is safe, and worth while, to fit at once on threads.

        No code of the user's may run on them, and cvxpy's work would hold the GIL.
        """
        method, data = driver.method, self.data
        if design.stored(data.X) < _LEAST_ENTRIES or isinstance(self.settings.loss, Scoring):
            return 1
        if not (is_built_in(trainer.method) and data.family.is_built_in()):
            return 1
        if not suits_proximal_newton(method, form_on(method, driver.data), data):
            return 1
        return int(limits.memory() / (_BYTES_PER_ENTRY * design.stored(data.X)))

    def _combined(self, results: list[FoldResult]) -> Columns:
        """Return the measures. "losses" has a row for each split."""
        return {"losses": np.array([result.losses for result in results])}

    def _columns(self, candidates: Candidates) -> Columns:
        if not scores_per_event(self.data, self.settings.loss):
            return mean_and_error(candidates["losses"], self._fold_weights)
        events = self.data.row_weights * self.data.y
        fold_events = np.array([events[test].sum() for _, test in self._splits])
        return per_event(candidates["losses"] * self._fold_weights[:, None], fold_events)

    def warnings(self, candidates: Candidates) -> list[str]:
        unscored = np.isnan(candidates["losses"]).all(axis=1)
        what = f"{unscored.sum()} of {unscored.size} folds, so they are left out"
        cause = "The AUC, for example, needs both classes in a fold"
        return [f"the score is not defined on {what}. {cause}"] if unscored.any() else []


class Percentile(CrossValidation):
    """The percentile lasso: a high quantile of the lams that repeated cross-validations choose."""

    @cached_property
    def _repeats(self) -> list[list[Split]]:
        count = checks.whole_number("cv", self.settings.cv, 2)
        return [folds(count, self.data, seed, self.settings.groups) for seed in self._seeds(count)]

    def _columns(self, candidates: Candidates) -> Columns:
        return {"score": super()._columns(candidates)["score"]}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        parts = (
            np.split(v, len(self._repeats)) for v in (candidates["losses"], self._fold_weights)
        )
        scores = [mean_and_error(*part)["score"] for part in zip(*parts, strict=True)]
        winners = list(map(first_best, np.where(np.isfinite(columns["score"]), scores, np.inf)))
        lams = candidates["lam"][winners]
        return float(np.quantile(lams, self.settings.percentile, method="higher"))


def mean_and_error(losses: Array, fold_weights: Array) -> dict[str, Array]:
    """Return each candidate's mean loss over the folds, as "score", and its standard error, "se".

    `losses` has a row for each fold, and `fold_weights` an entry. A fold on which no candidate can
    be scored is left out.
    """
    scored = ~np.isnan(losses).all(axis=1)
    if not scored.any():
        raise InputError(
            "the score is defined on no fold. AUC needs both classes in one, and the concordance "
            "an event and a survivor, so use fewer folds"
        )
    losses, fold_weights = losses[scored], fold_weights[scored]
    finite = np.isfinite(losses).all(axis=0)
    losses = np.where(finite, losses, 0.0)
    mean = np.average(losses, axis=0, weights=fold_weights)
    spread = np.average((losses - mean) ** 2, axis=0, weights=fold_weights)
    variance = spread / max(len(losses) - 1, 1)
    errors = np.where(finite, np.sqrt(variance), np.nan)
    return {"score": np.where(finite, mean, np.inf), "se": errors}


def per_event(deviances: Array, events: Array) -> dict[str, Array]:
    """Return "score" and "se" for Cox's model, from each fold's deviances and weight of events.

    A fold without events has no deviance per event, though its rows add to the total. The standard
    error is then that of a ratio of two sums, which is the same if all folds have equal events.
    """
    if events.all():
        return mean_and_error(deviances / events[:, None], events)
    if not events.any():
        raise InputError("no held-out row has an event, so cv cannot score Cox's model")
    equal_weights = np.ones(len(events))
    score = mean_and_error(deviances / events.mean(), equal_weights)["score"]
    residuals = deviances - np.outer(events, np.where(np.isfinite(score), score, 0.0))
    return {"score": score, "se": mean_and_error(residuals / events.mean(), equal_weights)["se"]}
