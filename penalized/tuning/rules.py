"""The settings of a search, the interface of a tuning rule, and the two simplest rules.

Those two are hold-out validation and a function of the user's. The others are in
`cross_validation`, `alo`, `stability` and `criteria`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from penalized_problems.core import checks

from ..arguments import Folds, Seed, Setting
from ..arrays import Array, Indices
from ..data import Data
from ..errors import InputError
from .losses import LOSSES
from .resampling import Trainer
from .scorers import Holdout, Scoring
from .surface import Candidates, Surface, first_best

#: Arrays by name, whose last axis runs over the candidates.
Columns = dict[str, Array]
#: A function from the candidates' coefficients and intercepts to a score to minimise for each.
ScoreFunction = Callable[[Array, Array], Array]
#: The information criteria.
CRITERIA = ("gcv", "cp", "aic", "aicc", "bic", "mbic", "gic")
#: The rules that fit the candidates to parts of the rows.
RESAMPLING = ("cv", "loo", "percentile", "kappa", "pass")
#: The rules that choose by how well some rows are predicted, and by nothing else.
PREDICTING = ("cv", "loo", "alo", "validation", "percentile")
_RULES = ("cv", "loo", "alo", "validation", *CRITERIA, "percentile", "kappa", "pass")


@dataclass(frozen=True)
class Settings:
    """The checked arguments of `tune`, whose docstring describes them."""

    by: str | ScoreFunction = "cv"
    cv: Folds = 10
    lams: int | Array | None = None
    s_fractions: int | Array | None = None
    fractions: int | Array | None = None
    convention: str | None = None
    params: Mapping[str, Sequence[Setting]] | None = None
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
        if self.one_se and self.rule not in ("cv", "loo", "alo"):
            raise InputError("one_se=True needs by='cv', by='loo' or by='alo'")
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
        return "score" if callable(self.by) else checks.one_of("by", self.by, _RULES)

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
        """Return the rule's measures of each candidate. They do not depend on other candidates."""

    def _columns(self, candidates: Candidates) -> Columns:
        """Turn the measures into a "score" and any other columns. A subclass overrides this."""
        return {"score": candidates["score"]}

    def columns(self, candidates: Candidates) -> Columns:
        """Return each candidate's "score", infinite if it has none, and other columns to show."""
        columns = self._columns(candidates)
        scored = candidates["valid"].astype(bool) & np.isfinite(columns["score"])
        return columns | {"score": np.where(scored, columns["score"], np.inf)}

    def chosen_lam(self, candidates: Candidates, columns: Columns) -> float:
        """Return the lam that the rule picks. By default it is the largest with the best score."""
        return float(candidates["lam"][first_best(columns["score"])])

    def one_se_lam(self, candidates: Candidates, columns: Columns) -> float | None:
        """Return the largest lam within one standard error of the best, if there are errors."""
        if "se" not in columns:
            return None
        score = columns["score"]
        best = first_best(columns["score"])
        return float(candidates["lam"][score <= score[best] + columns["se"][best]].max())

    def warnings(self, candidates: Candidates) -> list[str]:
        """Return any warnings for the user."""
        return []


class Validation(Rule):
    """Hold-out validation: the mean loss on a separate set of rows."""

    @property
    def numbers_per_candidate(self) -> int:
        assert self.settings.validation is not None
        return self.settings.validation.y.size

    def measure(self, surface: Surface, trainer: Trainer) -> Columns:
        assert self.settings.validation is not None
        scores = surface.losses(self.settings.loss, self.data, self.settings.validation)
        if np.isnan(scores).all():
            raise InputError(
                "the score is not defined on the validation rows. The AUC, for example, needs "
                "both classes"
            )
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
