"""`tune`, and what it returns."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from penalized_problems.core import Method, checks
from penalized_problems.core.losses import Cox
from penalized_solvers import deadlines

from ..arguments import documented
from ..calls import public_call
from ..data import Data, Options, numbers, read
from ..data.response import read_response
from ..data.several import read_several
from ..data.survival import read_survival
from ..errors import InputError
from ..results import Fit
from .folds import read_labels
from .rules import PREDICTING, RESAMPLING, Scorer, Settings
from .scorers import Holdout, Scoring
from .search import Block, Choice, Search

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Tuning:
    """The choice, and the evidence for it.

    Attributes
    ----------
    lam, s, params : what was chosen, for the whole data. With a `convention`, lam and s are on
        that package's scale here and in `table`, and on ours in `fit`.
    fit : the certified solution there.
    table : a row for each candidate, with its `score`. Lower is better, except for kappa, PASS and
        a `scoring`. A candidate that could not be scored, as under separation, has an infinite one.
    row : the chosen row's label in `table`.
    """

    by: str
    params: dict[str, Any]
    fit: Fit
    table: "pd.DataFrame"
    row: int
    convention: str | None = None
    scoring: str | None = None

    @property
    def lam(self) -> float:
        return self._chosen("lam")

    @property
    def s(self) -> float:
        return self._chosen("s")

    @property
    def score(self) -> float:
        return self._chosen("score")

    def _chosen(self, column: str) -> float:
        return float(self.table[column].to_numpy()[self.row])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The score against lam, or over (lam, s)."""
        from ..drawing.tuning import Scores, draw_tuning

        maximises = self.scoring is not None or self.by in ("kappa", "pass")
        rule = " ".join(filter(None, [self.by, self.scoring]))
        method, choice = str(self.fit.method), (self.lam, self.s, self.score)
        return draw_tuning(Scores(method, rule, self.table, self.params, *choice, maximises), ax)

    def __repr__(self) -> str:
        choice = f"Chosen by {self.by} from {len(self.table)} candidates"
        scale = f", at {self.lam:.6g} on the scale of {self.convention}" * bool(self.convention)
        return f"{choice}, with {self.scoring or 'score'} {self.score:.6g}{scale}:\n{self.fit!r}"


@documented
def tune(
    method: Method,
    X: Any,
    y: Any,
    by: str | Scorer = "cv",
    *,
    cv: Any = 10,
    one_se: bool = False,
    lams: int | Sequence[float] | None = None,
    s_fractions: int | Sequence[float] | None = None,
    fractions: int | Sequence[float] | None = None,
    convention: str | None = None,
    params: Mapping[str, Sequence[Any]] | None = None,
    validation: Sequence[Any] | None = None,
    loss: str | None = None,
    scoring: Any = None,
    sigma: float | None = None,
    repeats: int = 20,
    percentile: float = 0.95,
    groups: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Tuning:
    """Choose lam, s and the method's own settings, from whole certified paths.

    Parameters
    ----------
    by : "cv", "loo", "validation", "gcv", "cp", "aic", "aicc", "bic", "mbic", "gic", "percentile",
        "kappa" or "pass". docs/tuning.md gives their formulas. Or a function that takes some
        candidates' coefs and intercepts, and returns a score to minimise for each.
    cv : a number of folds, a fold number for each row, a scikit-learn splitter, or a list of
        (train, test) positions.
    groups : a label for each row. Rows with one label stay together in folds and halves.
    one_se : take the largest lam within one standard error of the best.
    lams, s_fractions : the values of lam and of s / lam to try, or how many. Unless lams are given,
        they reach as far as the best one needs. A best one at an edge brings a warning.
    fractions : in place of lams, the shares of each path's final l1 norm to try, or how many.
    convention : the package on whose scale lams are given and reported, as in `verify`.
    params : the method's settings to try, such as {"psi": [0.01, 0.1]}. By default there are none,
        except that `Flash()` tries five values of delta.
    validation : (X, y), or (X, y, sample_weight), or (X, y, sample_weight, offset).
    loss : "deviance", "absolute", "misclassification", "auc" for 1 - AUC, or for Cox's model
        "concordance" for 1 - C. The default is the deviance (for the Gaussian family, squared
        error; for Cox's, of the cross-validated partial likelihood), or the method's own loss.
    scoring : in place of loss, a scikit-learn scorer to maximise, or its name, such as "roc_auc".
    sigma : the noise level for the information criteria, if it is known.
    repeats, percentile : for "percentile", "kappa" and "pass".
    n_jobs : workers for joblib. The result does not depend on it.
    **options : family, intercept, standardize, sample_weight, offset.

    Examples
    --------
    >>> import penalized as pz
    >>> from sklearn.datasets import load_diabetes
    >>> pz.tune(pz.Lasso(), *load_diabetes(return_X_y=True), by="bic").fit.support
    array([1, 2, 3, 4, 6, 8, 9])
    """
    with public_call("Tuning", time_limit, goal="all the candidates were scored"):
        method, data = read(method, X, y, options)
        numbers.require_aligned(X, groups=groups, cv=cv)
        numbers.require_aligned(None, y=y, groups=groups, cv=cv)
        if loss is not None and scoring is not None:
            raise InputError("give loss or scoring, but not both")
        has_offset = options.get("offset") is not None
        holdout = None if validation is None else read_holdout(data, validation, has_offset)
        scored_rows = X if validation is None else validation[0]
        settings = Settings(
            by=by,
            cv=cv,
            lams=_grid("lams", lams, descending=True),
            s_fractions=_grid("s_fractions", s_fractions, descending=False),
            fractions=_fractions(fractions),
            convention=convention,
            params=params,
            one_se=checks.flag("one_se", one_se),
            validation=holdout,
            loss=loss if scoring is None else Scoring.of(scoring, scored_rows),
            sigma=None if sigma is None else checks.number("sigma", sigma, strict=True),
            repeats=repeats,
            percentile=checks.number("percentile", percentile, 0, 1),
            groups=None if groups is None else read_labels(groups, "groups", data),
            random_state=random_state,
            n_jobs=n_jobs,
            by_position=True,
        )
        deadlines.check()
        search = Search(method, data, settings)
        choice = search.best()
        # The search takes a failure at an end of its grid for that end. If the clock caused such a
        # failure, the choice was made from too few candidates.
        deadlines.check()
    return _summary(search, choice)


def _summary(search: Search, choice: Choice) -> Tuning:
    import pandas as pd

    settings = search.settings
    for remark in (*_unused(settings), *search.remarks(choice)):
        warnings.warn(remark, stacklevel=3)
    frames = [pd.DataFrame(_columns(block, settings.maximises)) for block in search.blocks]
    row = sum(map(len, frames[: choice.block])) + choice.row
    return Tuning(
        settings.rule,
        search.blocks[choice.block].params,
        choice.fit,
        pd.concat(frames, ignore_index=True),
        row,
        settings.convention,
        settings.loss.name if isinstance(settings.loss, Scoring) else None,
    )


def _columns(block: Block, maximises: bool) -> dict[str, Any]:
    candidates, score = block.candidates, block.columns["score"]
    columns: dict[str, Any] = {name: [value] * len(score) for name, value in block.params.items()}
    if "fraction" in candidates.measures:
        columns["fraction"] = candidates["fraction"]
    columns |= {name: candidates[name] / block.factor for name in ("lam", "s")} | block.columns
    if maximises:
        columns["score"] = np.where(np.isfinite(score), -score, np.inf)
    return columns | {"nonzero": candidates["nonzero"]}


def _unused(settings: Settings) -> list[str]:
    rule = settings.rule
    idle = {
        "groups": settings.groups is not None and rule not in RESAMPLING,
        "loss": settings.loss is not None and rule not in (*PREDICTING, *RESAMPLING),
    }
    return [f"{name} has no effect with by={rule!r}" for name, unused in idle.items() if unused]


def _fractions(values: Any) -> Any:
    values = _grid("fractions", values, descending=False)
    if np.ndim(values) and values[-1] > 1:
        raise InputError(f"fractions must be between 0 and 1, not {values[-1]:g}")
    return values


def _grid(name: str, values: Any, descending: bool) -> Any:
    if values is None or np.ndim(values) == 0:
        return values if values is None else checks.whole_number(name, values, 1)
    return numbers.grid(values, name)[:: -1 if descending else 1]


def read_holdout(data: Data, given: Sequence[Any], needs_offset: bool) -> Holdout:
    """Validation rows on the user's scale."""
    if not isinstance(given, tuple | list) or not 2 <= len(given) <= 4:
        raise InputError("validation must be (X, y), optionally with sample_weight and offset")
    X, y, weights, offset = (*given, None, None)[:4]
    if needs_offset and offset is None:
        raise InputError(
            "the fit has an offset, so validation must be (X, y, sample_weight, offset)"
        )
    numbers.require_aligned(X, y=y, sample_weight=weights, offset=offset)
    values, classes = data.features.match(X), data.features.classes
    n, times = values.shape[0], None
    if isinstance(data.family, Cox):
        times, y = read_survival(data.family, y)
    totals = None
    if (responses := data.features.responses) is not None:
        response, _, totals = read_several(data.family, y, n, responses, "the validation y")
    elif classes is None:
        response = read_response(data.family, y, n, weighted=True)[0]
    else:
        labels = np.asarray(numbers.one_column(y, "the validation y", n))
        if not np.isin(labels, classes).all():
            raise InputError(f"the validation y must hold only the labels {list(classes)}")
        response = 1.0 * (labels == classes[1])
    what = "the validation weights"
    weights = np.ones(n) if weights is None else numbers.vector(weights, what, n)
    weights = weights if totals is None else weights * totals
    if n == 0 or weights.min() < 0 or not weights.any():
        raise InputError("validation needs at least one row of positive weight, and none negative")
    offset = data.features.read_offset(offset, n, "the validation offset")
    if times is None:
        return Holdout(values, response, weights, offset)
    kept = np.flatnonzero(weights)
    if not response[kept].any():
        raise InputError("the validation y has no events")
    values, response, weights, offset = (part[kept] for part in (values, response, weights, offset))
    return Holdout(values, response, weights, offset, times=times.take(kept))
