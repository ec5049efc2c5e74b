"""`penalized intervals`: selective or bootstrap intervals for the coefficients."""

import dataclasses

import pandas as pd

from penalized_problems import Lasso
from penalized_problems.core.losses import family_named

from ..errors import InputError
from ..files.documents import Document
from ..inference import bootstrap, selective_intervals
from ..results.convention import Place
from .job import Job
from .messages import aligned
from .methods import kebab
from .options import BootstrapOptions, IntervalOptions
from .output import Views

#: The default of --seed. A fixed seed makes the same command give the same intervals.
_SEED = 0


def check_options(asked: IntervalOptions, resampled: BootstrapOptions, has_plot: bool) -> None:
    """Refuse options that belong to the other kind of interval, before any data are read."""
    if resampled.bootstrap is not None:
        if asked.noise_level is not None or asked.signs is not None:
            raise InputError("--noise-level and --signs are not for --bootstrap")
        if asked.lam is not None and (resampled.rule or resampled.cv is not None):
            raise InputError("--rule and --cv are for choosing lam, so leave out --lam")
        if asked.lam is None and resampled.s is not None:
            raise InputError("--s needs --lam. Without either, the rule chooses both")
        if asked.lam is not None and resampled.retune:
            raise InputError("--retune chooses lam in each resample, so leave out --lam")
        return
    given = [name for name, value in vars(resampled).items() if value is not None]
    if given or has_plot:
        raise InputError(f"--{kebab(given[0]) if given else 'plot'} needs --bootstrap N")
    if asked.lam is None:
        raise InputError(
            "selective intervals need a --lam that was fixed before the response was seen. To "
            "have lam chosen from the data, use --bootstrap N"
        )


def run_intervals(job: Job, asked: IntervalOptions, resampled: BootstrapOptions) -> None:
    """Compute the intervals, and write them."""
    with job.clock.working("all the intervals were found"):
        if resampled.bootstrap is None:
            views = _selective(job, asked)
        else:
            views = _resampled(job, asked, resampled, resampled.bootstrap)
    job.destination.send(views)


def _selective(job: Job, asked: IntervalOptions) -> Views:
    method, X, y = job.problem
    assert asked.lam is not None
    signs = asked.signs
    if signs is None:  # These are the defaults of the library, where the lasso need not be named.
        signs = method == Lasso() or not family_named(job.options["family"]).is_squares
    table = selective_intervals(
        X,
        y,
        asked.lam,
        method=method,
        signs=signs,
        sigma=asked.noise_level,
        level=asked.level,
        convention=asked.convention,
        **job.options,
    )
    lines = [
        Place(str(method), asked.lam, 0.0, asked.convention).heading(f"{len(table)} selected"),
        f"Selective {100 * asked.level:g}% intervals, given the selected set"
        + " and its signs" * signs
        + ".",
    ]
    record = {"kind": "selective", "method": repr(method), "lam": asked.lam, "signs": signs}
    return _views(table, lines, record, asked)


def _resampled(job: Job, asked: IntervalOptions, resampled: BootstrapOptions, count: int) -> Views:
    seed = _SEED if resampled.seed is None else resampled.seed
    folds: Document = {} if resampled.cv is None else {"cv": resampled.cv}
    result = bootstrap(
        *job.problem,
        (resampled.rule or "cv") if asked.lam is None else asked.lam,
        resampled.s or 0.0,
        resamples=count,
        retune=bool(resampled.retune),
        level=asked.level,
        groups=None if job.folds is None else job.folds.cat.codes,
        random_state=seed,
        convention=asked.convention,
        **folds,
        **job.options,
    )
    fit = result.fit
    units = "rows" if job.folds is None else "groups"
    lines = [
        fit._heading,
        f"Percentile {100 * asked.level:g}% intervals from resampling the {units} (seed {seed}).",
        *result._notes,
    ]
    record = {"kind": "bootstrap", "method": repr(fit.method), "lam": fit.lam, "s": fit.s}
    record |= {"seed": seed, "resamples": len(result.samples), "failures": result.failures}
    record["errors"] = result.errors.to_dict()
    return dataclasses.replace(_views(result.table, lines, record, asked), draw=result.plot)


def _views(
    table: pd.DataFrame, lines: list[str], record: Document, asked: IntervalOptions
) -> Views:
    """Return the views of a table, under these lines of text or with these keys of JSON."""
    header = [*map(str, table.index.names), *table.columns]
    labels = table.index.to_frame().astype(str).to_numpy().tolist()
    rows = [(*label, *row) for label, row in zip(labels, table.to_numpy().tolist(), strict=True)]
    classes = table.attrs.get("classes")
    if "odds_ratio" in table and classes:
        lines = [*lines, f"The odds are those of {classes[1]}, against {classes[0]}."]
    record = record | {"convention": asked.convention, "level": asked.level, "classes": classes}
    return Views(
        lambda: "\n".join([*lines, "", aligned(header, rows)]),
        lambda: record | {"intervals": [dict(zip(header, row, strict=True)) for row in rows]},
        lambda: (header, rows),
    )
