"""`tune`: check the arguments, run the search, and make its result."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np

from penalized_problems.core import Method, checks
from penalized_solvers import deadlines

from ..arguments import Column, Design, Folds, Numbers, Response, Scorer, Seed, Setting, documented
from ..arrays import Array
from ..calls import public_call
from ..data import Options, numbers, read
from ..errors import InputError
from .folds import read_labels
from .losses import loss_name, scores_per_event
from .result import Tuning
from .rules import PREDICTING, RESAMPLING, ScoreFunction, Settings
from .scorers import Scoring
from .search import Choice, ScoredGrid, Search
from .validation import read_holdout

#: The printed names of the scores that are not losses. Any other is the rule's name in capitals.
_RULE_NAMES = {"cp": "Cp", "aicc": "AICc", "mbic": "mBIC", "kappa": "kappa", "score": "score"}


@documented
def tune(
    method: Method,
    X: Design,
    y: Response,
    by: str | ScoreFunction = "cv",
    *,
    cv: Folds = 10,
    one_se: bool = False,
    lams: int | Sequence[float] | None = None,
    s_fractions: int | Sequence[float] | None = None,
    fractions: int | Sequence[float] | None = None,
    convention: str | None = None,
    params: Mapping[str, Sequence[Setting]] | None = None,
    validation: Sequence[Design | Column] | None = None,
    exact: bool = False,
    loss: str | None = None,
    scoring: Scorer = None,
    sigma: float | None = None,
    repeats: int = 20,
    percentile: float = 0.95,
    groups: Column = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Tuning:
    """Choose lam, s and the method's own settings, by cross-validation or another rule.

    The candidates are read off whole certified paths. A warning says when the best score is at an
    edge of the grid. With ``by="validation", exact=True`` there is no grid: the least validation
    error is found exactly, over the plane of two parameters. docs/tuning.md gives the formulas.

    Parameters
    ----------
    {method}
    {X}
    {y}
    by : str or callable, default "cv"
        The rule. "cv", "loo" (leave one out) and "validation" minimise the loss on held-out rows.
        "alo" approximates "loo" from the fits to all the rows, for a smooth loss.
        "percentile" takes a high percentile of the lams that repeated cross-validations choose.
        "kappa" and "pass" favour selections that agree between random halves of the rows. "gcv",
        "cp", "aic", "aicc", "bic", "mbic" and "gic" are information criteria. A function is given
        the coefficients, of shape (m, p), and the intercepts of m candidates, and returns m scores
        to minimise.
    cv : int, array-like of shape (n,), splitter or list, default 10
        The number of folds, or the fold of each row, or a scikit-learn splitter, or a list of
        (train, test) positions. Rows in the fold -1 are never held out.
    one_se : bool, default False
        Whether to take the largest lam whose score is within one standard error of the best. The
        result has both fits in either case, as `least` and `one_se`.
    lams : int or sequence of float, optional
        The values of lam to try, or how many. Unless values are given, the grid is widened until
        the best one is well inside it.
    s_fractions : int or sequence of float, optional
        For a two-stage method, the values of s / lam to try, or how many.
    fractions : int or sequence of float, optional
        In place of `lams`, the fractions of each path's final l1 norm to try, or how many.
    {convention}
    params : mapping of str to sequence, optional
        The values of the method's own settings to try, such as ``{"psi": [0.01, 0.1]}``. By default
        none are varied, except that ``Flash()`` tries five values of delta.
    validation : tuple, optional
        The held-out rows for ``by="validation"``: (X, y), which may be followed by their
        sample_weight, offset and row_data. Any of those three may be None.
    exact : bool, default False
        With ``by="validation"``, whether to find the least squared error over the whole plane of
        two parameters, as `surface` does, and not on a grid. They are lam and s, or lam and the one
        setting in `params`. `lams` and `params` then give only ranges.
    loss : {"deviance", "absolute", "misclassification", "auc", "concordance"}, optional
        The loss on held-out rows. "auc" is 1 - AUC, and "concordance" is 1 - C for Cox's model. The
        default is the method's own loss if it has one, and otherwise the deviance: squared error
        for the Gaussian family, and for Cox's the cross-validated partial likelihood per event.
    scoring : str or callable, optional
        In place of `loss`, a scikit-learn scorer to maximise, or its name, such as "roc_auc".
    sigma : float, optional
        The standard deviation of the noise, for the information criteria, if it is known.
    repeats : int, default 20
        How many times "percentile", "kappa" and "pass" split the rows.
    percentile : float, default 0.95
        The quantile, from 0 to 1, that ``by="percentile"`` takes.
    groups : array-like of shape (n,), optional
        A label for each row. Rows with the same label stay together in folds and halves.
    {random_state}
    {n_jobs}
    time_limit : float, optional
        The seconds that the whole call may take. When they have passed, `SolveError` is raised. No
        choice is ever made from only some of the folds or candidates.
    {options}

    Returns
    -------
    Tuning
        The chosen `lam`, `s` and `params`, the certified `fit` there on the whole data, and a
        `table` with the score of every candidate.

    Raises
    ------
    {raises}

    Examples
    --------
    >>> import penalized as pz
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> best = pz.tune(pz.Lasso(), X, y, by="bic")
    >>> best.fit.support
    array([1, 2, 3, 4, 6, 8, 9])
    >>> best.predict(X).shape
    (442,)

    The exact best (lam, s) of a two-stage method:

    >>> held_out = None, [4.5, 0]
    >>> best = pz.tune(pz.VisaD(), None, [5, 1], by="validation", validation=held_out, exact=True)
    >>> best.fit.coef.round(6)
    array([4.5, 0. ])
    """
    with public_call("Tuning", time_limit, goal="all the candidates were scored"):
        method, data = read(method, X, y, options, takes_chunks=True)
        if data.chunks is None:  # Dask input has its row labels compared chunk by chunk.
            numbers.require_aligned(X, groups=groups, cv=cv)
            numbers.require_aligned(None, y=y, groups=groups, cv=cv)
        elif groups is not None:
            raise InputError("groups needs the rows. For Dask input, give cv a label for each row")
        if loss is not None and scoring is not None:
            raise InputError("give loss or scoring, but not both")
        holdout = None if validation is None else read_holdout(data, validation, options)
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
        if checks.flag("exact", exact):
            from .plane.choosing import least_over_plane  # Few calls need its many modules.

            chosen, fit, table, draw = least_over_plane(method, data, settings)
            return Tuning(settings.rule, chosen, fit, table, 0, _draw=draw)
        search = Search(method, data, settings)
        choice = search.best()
        _ = search.one_se  # This may trace a path in s, so it runs within the time limit.
        # The search stops widening its grid at a lam that it cannot solve. If the clock caused that
        # failure, the choice was made from too few candidates, so it must not be returned.
        deadlines.check()
    return _as_result(search, choice)


def _as_result(search: Search, choice: Choice) -> Tuning:
    """Give the search's warnings, and return its result."""
    import pandas as pd

    settings = search.settings
    for message in (*_ignored_arguments(settings), *search.warnings(choice)):
        warnings.warn(message, stacklevel=3)
    frames = [pd.DataFrame(_columns(grid, settings.maximises)) for grid in search.grids]
    grid = search.grids[choice.grid]
    first_row = sum(map(len, frames[: choice.grid]))
    least, one_se = search.least, search.one_se
    return Tuning(
        settings.rule,
        grid.params,
        choice.fit._on_our_scale(grid.convention),
        pd.concat(frames, ignore_index=True),
        first_row + choice.row,
        settings.convention,
        settings.loss.name if isinstance(settings.loss, Scoring) else None,
        least=least.fit._on_scale_of(grid.convention),
        one_se=one_se and one_se.fit._on_scale_of(grid.convention),
        _score_name=_score_name(grid),
        _least_row=first_row + least.row,
        _one_se_row=one_se and first_row + one_se.row,
    )


def _score_name(grid: ScoredGrid) -> str:
    """Return what the scores are called in print and in plots."""
    rule = grid.settings.rule
    loss = grid.settings.loss
    driver = grid.driver
    if rule not in PREDICTING:
        return _RULE_NAMES.get(rule, rule.upper())
    is_per_event = rule in RESAMPLING and scores_per_event(driver.data, loss)
    return loss_name(loss, driver.method, driver.data) + " per event" * is_per_event


def _columns(grid: ScoredGrid, maximises: bool) -> dict[str, Column]:
    """Return a grid's columns of `Tuning.table`, with lam, s and scores as the user reads them."""
    candidates = grid.candidates
    score = grid.columns["score"]
    columns: dict[str, Column] = {name: [value] * len(score) for name, value in grid.params.items()}
    if "fraction" in candidates.measures:
        columns["fraction"] = candidates["fraction"]
    columns |= {name: grid.convention.from_ours(candidates[name]) for name in ("lam", "s")}
    columns |= grid.columns
    if maximises:
        columns["score"] = np.where(np.isfinite(score), -score, np.inf)
    return columns | {"nonzero": candidates["nonzero"]}


def _ignored_arguments(settings: Settings) -> list[str]:
    """Return a warning for each argument that was given and that the rule ignores."""
    rule = settings.rule
    ignored = {
        "groups": settings.groups is not None and rule not in RESAMPLING,
        "loss": settings.loss is not None and rule not in (*PREDICTING, *RESAMPLING),
    }
    return [f"{name} has no effect with by={rule!r}" for name, unused in ignored.items() if unused]


def _fractions(values: Numbers) -> int | Array | None:
    values = _grid("fractions", values, descending=False)
    if isinstance(values, np.ndarray) and values[-1] > 1:
        raise InputError(f"fractions must be between 0 and 1, not {values[-1]:g}")
    return values


def _grid(name: str, values: Numbers, descending: bool) -> int | Array | None:
    """Return a checked count, or the checked values in order, or None if neither was given."""
    if values is None or np.ndim(values) == 0:
        return values if values is None else checks.whole_number(name, values, 1)
    return numbers.grid(values, name)[:: -1 if descending else 1]
