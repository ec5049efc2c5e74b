"""`penalized predict`: predict for new rows from a saved fit or path."""

from collections.abc import Sequence
from pathlib import Path

from ..arrays import Array
from ..errors import InputError
from ..files.new_rows import NewRows, read_new_rows
from ..files.settings import scalar
from ..loading import load
from ..results import Fit
from .job import as_dialect, stdout_to_stderr
from .messages import aligned
from .options import NewData, PredictionOptions, TableOutput
from .output import Destination, Views, responses_json
from .user_code import user_family

_HEADER = "row", "prediction"


def run_predict(
    model: Path, data: Path | None, source: NewData, out: TableOutput, asked: PredictionOptions
) -> None:
    destination = Destination(out)
    destination.check(inputs=[model, *filter(None, [data])])
    if asked.kind != "survival" and (asked.times or source.stratum):
        raise InputError("--times and --stratum are for --kind survival")
    with stdout_to_stderr():
        if asked.family is not None:
            user_family(asked.family)
        fit = _fit(model, asked.at)
        new = _rows(fit, data, source)
        views = (_curves if asked.kind == "survival" else _predictions)(fit, new, asked)
    destination.send(views)


def _predictions(fit: Fit, new: NewRows, asked: PredictionOptions) -> Views:
    values = fit.predict(new.X, new.offset, kind=asked.kind)
    header = _HEADER if values.ndim == 1 else ("row", *fit._header[1:])
    content = {"predictions": values.tolist()} | responses_json(fit._features)
    return _views(header, values, new, asked.kind, content)


def _curves(fit: Fit, new: NewRows, asked: PredictionOptions) -> Views:
    """Return the survival probabilities of the new rows, with a column for each time."""
    times = asked.times and list(map(scalar, asked.times.split(",")))
    curves = fit.survival(new.X, times, stratum=new.stratum, offset=new.offset)
    header, probabilities = ["row", *(f"{t:.15g}" for t in curves.columns)], curves.to_numpy()
    content = {"times": curves.columns.tolist(), "predictions": probabilities.tolist()}
    return _views(header, probabilities, new, asked.kind, content)


def _views(header: Sequence[str], values: Array, new: NewRows, kind: str, more: dict) -> Views:
    cells = values.reshape(len(values), -1).tolist()
    rows = [(label, *row) for label, row in zip(new.labels, cells, strict=True)]
    content = {"kind": kind, "rows": new.labels, **more}
    return Views(lambda: aligned(header, rows), lambda: content, lambda: (header, rows))


def _fit(file: Path, at: float | None) -> Fit:
    """Return the saved fit, or the fit at the value `at` of a saved path."""
    saved = load(file)
    if isinstance(saved, Fit):
        if at is not None:
            raise InputError(f"--at is for a path, but {file} holds a fit, at lam = {saved.lam:g}")
        return saved
    if at is None:
        ends = f"from {saved.knots[0]:g} to {saved.knots[-1]:g}"
        raise InputError(f"{file} holds a path: choose {saved.parameter}, {ends}, with --at")
    return saved.at(at)


def _rows(fit: Fit, data: Path | None, source: NewData) -> NewRows:
    """Read the rows to predict for. A fit that smooths a series predicts its own rows."""
    features = fit._features
    if features.identity != (data is None):
        raise InputError(
            "the fit smooths a series and has no predictors, so leave DATA out"
            if features.identity
            else "give the file of rows to predict for, as in: penalized predict MODEL DATA"
        )
    if data is None:
        return NewRows(None, None, list(range(features.inputs)))
    strata = () if fit._baseline is None else fit._baseline.labels
    if source.stratum is not None and not strata:
        raise InputError("the fit has no strata, so leave --stratum out")
    stratum = None if source.stratum is None else (source.stratum, strata)
    roles = source.offset, source.drop or (), source.drop_missing, stratum
    return read_new_rows(data, features, as_dialect(source), *roles)
