"""What a search is asked to do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from penalized_problems.core import checks

from ..arrays import Array, Indices
from ..errors import InputError
from .criteria import CRITERIA
from .scorers import Holdout, Scoring
from .scoring import LOSSES

#: Takes the candidates' coefficients and intercepts, and returns a score to minimise for each.
Scorer = Callable[[Array, Array], Array]
_NAMES = ("cv", "loo", "validation", *CRITERIA, "percentile", "kappa", "pass")
RESAMPLING = ("cv", "loo", "percentile", "kappa", "pass")
#: The rules that choose by how well some rows are predicted, and by nothing else.
PREDICTING = ("cv", "loo", "validation", "percentile")


@dataclass(frozen=True)
class Settings:
    """See `tune`."""

    by: str | Scorer = "cv"
    cv: Any = 10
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
    random_state: Any = None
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
        return "score" if callable(self.by) else checks.one_of("by", self.by, _NAMES)

    @property
    def maximises(self) -> bool:
        return self.rule in ("kappa", "pass") or isinstance(self.loss, Scoring)
