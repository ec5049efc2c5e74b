"""`tune`, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from penalized_problems.core import Method, checks

from .. import progress
from ..data import Data, Options, numbers, read
from ..data.response import read_response
from ..errors import InputError
from ..results import Fit
from .scoring import Holdout
from .search import Scorer, Search, Settings

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Tuning:
    """The choice, and the evidence for it.

    Attributes
    ----------
    lam, s, params : what was chosen, for the whole data.
    fit : the certified solution there.
    table : a row for each candidate, with its `score`. Lower is better, except for kappa and PASS.
        A candidate that could not be scored, as under separation, has an infinite one.
    row : the chosen row's label in `table`.
    """

    by: str
    params: dict[str, Any]
    fit: Fit
    table: "pd.DataFrame"
    row: int

    @property
    def lam(self) -> float:
        return self.fit.lam

    @property
    def s(self) -> float:
        return self.fit.s

    @property
    def score(self) -> float:
        return float(self.table["score"].to_numpy()[self.row])

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The score against lam, or over (lam, s)."""
        from ..drawing.tuning import Scores, draw_tuning

        method = str(self.fit.method)
        return draw_tuning(
            Scores(method, self.by, self.table, self.params, self.lam, self.s, self.score), ax
        )

    def __repr__(self) -> str:
        choice = f"Chosen by {self.by} from {len(self.table)} candidates"
        return f"{choice}, with score {self.score:.6g}:\n{self.fit!r}"


@progress.task("Tuning")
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
    params: Mapping[str, Sequence[Any]] | None = None,
    validation: Sequence[Any] | None = None,
    loss: str | None = None,
    sigma: float | None = None,
    repeats: int = 20,
    percentile: float = 0.95,
    groups: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    **options: Unpack[Options],
) -> Tuning:
    """Choose lam, s and the method's own settings, from whole certified paths.

    Parameters
    ----------
    by : "cv", "loo", "validation", "gcv", "cp", "aic", "aicc", "bic", "mbic", "percentile",
        "kappa" or "pass". docs/tuning.md gives their formulas. Or a function that takes the
        candidates' coefs and intercepts, and returns a score to minimise for each.
    cv : a number of folds, a fold number for each row, a scikit-learn splitter (with `groups` if
        it needs them), or a list of (train, test) positions.
    one_se : take the largest lam within one standard error of the best.
    lams, s_fractions : the values of lam and of s / lam to try, or how many.
    params : the method's settings to try, such as {"psi": [0.01, 0.1]}.
    validation : (X, y), or (X, y, sample_weight), or (X, y, sample_weight, offset).
    loss : "deviance", "absolute" or "misclassification". The default is the deviance (for the
        Gaussian family, squared error), or the method's own loss.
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
    method, data = read(method, X, y, options)
    numbers.require_aligned(X, y=y, groups=groups, cv=cv)
    settings = Settings(
        by=by,
        cv=cv,
        lams=_grid("lams", lams, descending=True),
        s_fractions=_grid("s_fractions", s_fractions, descending=False),
        params=params or {},
        one_se=checks.flag("one_se", one_se),
        validation=None
        if validation is None
        else read_holdout(data, validation, options.get("offset") is not None),
        loss=loss,
        sigma=None if sigma is None else checks.number("sigma", sigma, strict=True),
        repeats=repeats,
        percentile=checks.number("percentile", percentile, 0, 1),
        groups=groups,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    return summarise(Search(method, data, settings))


def summarise(search: Search) -> Tuning:
    import pandas as pd

    choice, frames = search.best(), []
    for block in search.blocks:
        settings = {name: [value] * len(block.lams) for name, value in block.params.items()}
        frames.append(pd.DataFrame({**settings, "lam": block.lams, "s": block.s, **block.columns}))
    row = sum(map(len, frames[: choice.block])) + choice.row
    table = pd.concat(frames, ignore_index=True)
    return Tuning(search.by, search.blocks[choice.block].params, choice.fit, table, row)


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
    n = values.shape[0]
    if classes is None:
        response = read_response(data.family, y, n, weighted=True)[0]
    else:
        labels = np.asarray(numbers.one_column(y, "the validation y", n))
        if not np.isin(labels, classes).all():
            raise InputError(f"the validation y must hold only the labels {list(classes)}")
        response = 1.0 * (labels == classes[1])
    weights = (
        np.ones(n) if weights is None else numbers.vector(weights, "the validation weights", n)
    )
    if n == 0 or weights.min() < 0 or not weights.any():
        raise InputError("validation needs at least one row of positive weight, and none negative")
    return Holdout(
        values,
        response,
        weights,
        np.zeros(n) if offset is None else numbers.vector(offset, "the validation offset", n),
    )
