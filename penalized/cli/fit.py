"""`penalized fit`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from penalized_problems import LeastSquares
from penalized_problems.core.losses import family_named

from ..api import solve
from ..errors import InputError
from ..files.documents import write_family
from ..results import Fit
from .job import Job, aside
from .layout import aligned
from .output import Views, report_json, report_text

_FOLDS, _SEED = 10, 0
_HEADER = "variable", "coef"


@dataclass(frozen=True)
class Choice:
    """Where to solve, or how to find out."""

    lam: float | None
    s: float | None
    bound: float | None
    solver: str | None
    cv: int | None
    seed: int | None


def run_fit(job: Job, choice: Choice) -> None:
    fixed = (choice.lam, choice.bound) != (None, None) or isinstance(job.method, LeastSquares)
    with aside():
        fit, tuning = (_solved(job, choice), None) if fixed else _tuned(job, choice)
    text, json = partial(_text, fit, tuning), partial(_json, fit, tuning)
    _, X, y = job.problem
    series = y.to_numpy() if X is None and y.ndim == 1 and fit.family != "binomial" else None
    draw = partial(fit.plot, y=series)
    job.destination.send(Views(text, json, partial(_table, fit), draw, fit.save))


def _solved(job: Job, choice: Choice) -> Fit:
    if (choice.cv, choice.seed) != (None, None):
        raise InputError("--cv and --seed are for choosing lam, and here there is none to choose")
    where = choice.lam, choice.s or 0.0
    return solve(*job.problem, *where, bound=choice.bound, solver=choice.solver, **job.options)


def _tuned(job: Job, choice: Choice) -> tuple[Fit, dict[str, Any]]:
    from .. import tune

    if choice.s is not None:
        raise InputError("--s needs --lam. Without either, cross-validation chooses both")
    folds = _FOLDS if choice.cv is None else choice.cv
    seed = _SEED if choice.seed is None else choice.seed
    best = tune(*job.problem, by="cv", cv=folds, random_state=seed, **job.options)
    fit = best.fit
    if choice.solver is not None:
        fit = solve(*job.problem, best.lam, best.s, solver=choice.solver, **job.options)
    return fit, {"by": "cv", "folds": folds, "seed": seed}


def _table(fit: Fit) -> tuple[tuple[str, str], list[tuple[str, float]]]:
    terms = zip(map(str, fit.names), fit.coef.tolist(), strict=True)
    return _HEADER, [("(intercept)", fit.intercept), *terms]


def _text(fit: Fit, tuning: dict[str, Any] | None) -> str:
    lines = [fit._heading]
    if tuning:
        lines.append("Chosen by {folds}-fold cross-validation (seed {seed}).".format(**tuning))
    if fit.classes:
        lines.append("Log-odds of {1!r} against {0!r}.".format(*fit.classes))
    return "\n".join([*lines, "", aligned(_HEADER, fit._terms()), "", report_text(fit.certificate)])


def _json(fit: Fit, tuning: dict[str, Any] | None) -> dict[str, Any]:
    return {
        "coef": dict(zip(fit.names, fit.coef, strict=True)),
        "intercept": fit.intercept,
        "method": repr(fit.method),
        "family": write_family(family_named(fit.family)),
        "classes": fit.classes,
        "lam": fit.lam,
        "s": fit.s,
        "tuning": tuning,
        "support": [fit._features.name(j) for j in fit.support],
        "objective": fit.objective,
        "solver": fit.solver,
        "certificate": report_json(fit.certificate),
    }
