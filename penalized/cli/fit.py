"""`penalized fit`: solve at one lam, or tune, and print the fit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from penalized_problems import LeastSquares
from penalized_problems.core import Method
from penalized_problems.core.losses import family_named

from ..api import setup, solve, solve_in_our_terms
from ..calls import public_call
from ..errors import InputError
from ..files.documents import Document, write_family
from ..results import Fit
from ..tuning import Tuning, tune
from ..tuning.losses import LOSSES
from .job import Job
from .messages import aligned
from .methods import kebab
from .options import PointOptions, TuningOptions
from .output import Views, report_json, report_text, responses_json

#: The defaults of --cv and --seed. A fixed seed makes the same command give the same fit.
_FOLDS, _SEED = 10, 0


def fold_column(tuned: TuningOptions) -> str | None:
    """Return the name of the column that assigns rows to folds or groups, if one was given."""
    if tuned.fold_numbers and (tuned.fold_groups or tuned.cv or tuned.rule not in (None, "cv")):
        raise InputError("--fold-numbers fixes the folds: leave out --cv, --fold-groups, --rule")
    return tuned.fold_numbers or tuned.fold_groups


def run_fit(job: Job, choice: PointOptions, tuned: TuningOptions) -> None:
    """Solve if the options fix a point, and otherwise tune. Then write the result."""
    fixed = (choice.lam, choice.bound) != (None, None) or isinstance(job.method, LeastSquares)
    with job.clock.working(
        "an answer was certified" if fixed else "all the candidates were scored"
    ):
        fit, tuning = (_solved(job, choice, tuned), None) if fixed else _tuned(job, choice, tuned)
    text, json = partial(_text, fit, tuning), partial(_json, fit, tuning)
    _, X, y = job.problem
    is_series = X is None and y.ndim == fit.coef.ndim and not family_named(fit.family).has_classes
    series = y.to_numpy() if is_series else None
    draw = partial(fit.plot, y=series)
    job.destination.send(Views(text, json, partial(_table, fit), draw, fit.save))


def _solved(job: Job, choice: PointOptions, tuned: TuningOptions) -> Fit:
    """Return the fit at the given lam or bound. Options for tuning are refused."""
    for name, value in vars(tuned).items():
        if value is not getattr(TuningOptions, name):
            flags = "--cv and --seed are" if name in ("cv", "seed") else f"--{kebab(name)} is"
            raise InputError(f"{flags} for choosing lam, and here there is none to choose")
    if choice.lam is not None and choice.bound is None:
        return _solved_at(job, job.method, choice.lam, choice.s or 0.0, choice)
    if choice.convention is not None and choice.lam is None:
        raise InputError("--convention is the scale of lam, and here there is none")
    lam = choice.lam
    s = choice.s or 0.0
    return solve(*job.problem, lam, s, bound=choice.bound, solver=choice.solver, **job.options)


def _solved_at(job: Job, method: Method, lam: float, s: float, choice: PointOptions) -> Fit:
    """Return the fit at a lam and s on the scale of --convention, as --solver finds it."""
    _, X, y = job.problem
    with public_call("Solving"):
        driver = setup(method, X, y, job.options, choice.solver)
        return solve_in_our_terms(driver, lam, s, choice.convention, choice.solver)


def _tuned(job: Job, choice: PointOptions, tuned: TuningOptions) -> tuple[Fit, Document]:
    """Return the tuned fit, and a record of how it was chosen, for the output."""
    if choice.s is not None:
        raise InputError("--s needs --lam. Without either, cross-validation chooses both")
    record: Document = {"by": tuned.rule or "cv"}
    if tuned.rule == "validation":
        raise InputError("for validation, mark its rows 1 and the rest -1 in --fold-numbers")
    if record["by"] in ("cv", "percentile") and not tuned.fold_numbers:
        record["folds"] = _FOLDS if tuned.cv is None else tuned.cv
    elif tuned.cv is not None:
        raise InputError(f"--rule {tuned.rule} takes no --cv")
    if "folds" in record or tuned.rule in ("kappa", "pass"):
        record["seed"] = _SEED if tuned.seed is None else tuned.seed
    settings = _settings(job, tuned, record)
    best = tune(*job.problem, convention=choice.convention, **settings, **job.options)
    fit = best.fit
    if choice.solver is not None:
        fit = _solved_at(job, best.least.method, best.lam, best.s, choice)
    details = {name: v for name, v in vars(tuned).items() if name not in ("rule", "cv", "seed")}
    if best.one_se is not None:
        details["choices"] = {
            name: _candidate(best, row) for name, row in best._marked_rows.items()
        }
    if choice.convention is not None:
        details |= {"convention": choice.convention, "lam": best.lam, "s": best.s}
    record |= {name: v for name, v in details.items() if v is not None and v is not False}
    return fit, record


def _candidate(best: Tuning, row: int) -> Document:
    """Return the figures of one candidate, with lam and s on the scale of the convention."""
    return {name: best.table[name][row].item() for name in ("lam", "s", "score", "se", "nonzero")}


def _settings(job: Job, tuned: TuningOptions, record: Document) -> dict[str, Any]:
    """Return the keyword arguments of `tune`."""
    settings = {
        "by": record["by"],
        "cv": record.get("folds", _FOLDS),
        "random_state": record.get("seed"),
        "loss" if tuned.scoring in LOSSES else "scoring": tuned.scoring,
        "one_se": tuned.one_se,
        "fractions": tuned.fractions,
        "sigma": tuned.noise_level,
    }
    if job.folds is None:
        return settings
    if tuned.fold_groups:
        return settings | {"groups": job.folds.cat.codes}
    return settings | {"cv": job.folds.cat.codes.where(job.folds != "-1", -1)}


def _tuning_lines(tuning: Document) -> list[str]:
    """Return the lines of text that say how lam was chosen."""
    rule = tuning["by"]
    if rule == "cv":
        rule = f"{tuning['folds']}-fold " if "folds" in tuning else ""
        rule += "cross-validation"
    shown = [name for name in ("seed", "fold_numbers", "fold_groups", "scoring") if name in tuning]
    details = [f"{name.replace('_', ' ')} {tuning[name]}" for name in shown]
    details += ["within one standard error"] * ("one_se" in tuning)
    lines = [f"Chosen by {rule}" + f" ({', '.join(details)})" * bool(details) + "."]
    if "convention" in tuning:
        lines.append("On the scale of {convention}, lam = {lam:.6g}.".format(**tuning))
    for name, words in (("least", "Best score"), ("one_se", "Within one standard error")):
        if figures := tuning.get("choices", {}).get(name):
            lam, score, count = figures["lam"], figures["score"], figures["nonzero"]
            lines.append(f"{words}: {score:.6g} at lam = {lam:.6g}, with {count} nonzero.")
    return lines


def _table(fit: Fit) -> tuple[Sequence[str], list[tuple[object, ...]]]:
    """Return a header, and a row for the intercept and for each variable."""
    rows = np.vstack([np.ravel(fit.intercept), fit.coef.reshape(len(fit.coef), -1)]).tolist()
    names = "(intercept)", *map(str, fit.names)
    return fit._header, [(name, *row) for name, row in zip(names, rows, strict=True)]


def _text(fit: Fit, tuning: Document | None) -> str:
    lines = [fit._heading, *(_tuning_lines(tuning) if tuning else ()), *fit._remarks]
    table = aligned(*fit._table())
    return "\n".join([*lines, "", table, "", report_text(fit.certificate)])


def _json(fit: Fit, tuning: Document | None) -> Document:
    return {
        "coef": dict(zip(fit.names, fit.coef, strict=True)),
        "intercept": fit.intercept,
        "method": repr(fit.method),
        "family": write_family(family_named(fit.family)),
        "classes": fit.classes,
        "lam": fit.lam,
        "s": fit.s,
        "convention": fit.convention,
        "as_given": (fit._as_given or fit._place)._asdict(),
        "tuning": tuning,
        "support": [fit._features.names[j] for j in fit.support],
        "objective": fit.objective,
        "solver": fit.solver,
        "engine": fit.engine,
        "form": fit.form,
        "certificate": report_json(fit.certificate),
    } | responses_json(fit._features)
