"""`penalized predict`: predict for new rows from a saved fit or path."""

from collections.abc import Sequence
from pathlib import Path

from .. import results
from ..arrays import Array
from ..errors import InputError
from ..files.new_rows import NewRows, read_new_rows
from ..files.settings import scalar
from ..loading import load
from ..results import Fit
from ..tuning import Tuning
from .job import as_dialect, stdout_to_stderr
from .messages import aligned
from .options import NewData, PredictionOptions, TableOutput
from .output import Destination, Views, responses_json
from .user_code import user_family

_HEADER = "row", "prediction"


def run_predict(
    model: Path,
    data: Path | None,
    read_options: NewData,
    out: TableOutput,
    options: PredictionOptions,
) -> None:
    """Load the saved result, predict for the rows of `data`, and write the predictions."""
    destination = Destination(out)
    destination.check(inputs=[model, *filter(None, [data])])
    if options.kind != "survival" and (options.times or read_options.stratum):
        raise InputError("--times and --stratum are for --kind survival")
    with stdout_to_stderr():
        if options.family is not None:
            user_family(options.family)
        fit = _fit(model, options.at)
        new_rows = _rows(fit, data, read_options)
        predict = _curves if options.kind == "survival" else _predictions
        views = predict(fit, new_rows, options)
    destination.send(views)


def _predictions(fit: Fit, new_rows: NewRows, options: PredictionOptions) -> Views:
    values = fit.predict(new_rows.X, new_rows.offset, kind=options.kind, exposure=new_rows.exposure)
    header = _HEADER if values.ndim == 1 else ("row", *fit._header[1:])
    content = {"predictions": values.tolist()} | responses_json(fit._features)
    return _views(header, values, new_rows, options.kind, content)


def _curves(fit: Fit, new_rows: NewRows, options: PredictionOptions) -> Views:
    """Return the survival probabilities of the new rows, with a column for each time."""
    if new_rows.exposure is not None:
        raise InputError("survival curves take no --exposure")
    times = options.times and list(map(scalar, options.times.split(",")))
    curves = fit.survival(new_rows.X, times, stratum=new_rows.stratum, offset=new_rows.offset)
    header = ["row", *(f"{t:.15g}" for t in curves.columns)]
    probabilities = curves.to_numpy()
    content = {"times": curves.columns.tolist(), "predictions": probabilities.tolist()}
    return _views(header, probabilities, new_rows, options.kind, content)


def _views(
    header: Sequence[str], values: Array, new_rows: NewRows, kind: str, extra_json: dict
) -> Views:
    cells = values.reshape(len(values), -1).tolist()
    rows = [(label, *row) for label, row in zip(new_rows.labels, cells, strict=True)]
    content = {"kind": kind, "rows": new_rows.labels, **extra_json}
    return Views(
        text=lambda: aligned(header, rows), json=lambda: content, table=lambda: (header, rows)
    )


def _fit(file: Path, at: float | None) -> Fit:
    """Return the saved fit, or the fit at the value `at` of a saved path."""
    saved = load(file)
    saved = saved.fit if isinstance(saved, Tuning) else saved
    if isinstance(saved, Fit):
        if at is not None:
            raise InputError(f"--at is for a path, but {file} holds a fit, at lam = {saved.lam:g}")
        return saved
    if not isinstance(saved, results.Path):
        kind = type(saved).__name__
        raise InputError(f"{file} holds a {kind}, not a fit or a path: read it with penalized.load")
    if at is None:
        ends = f"from {saved.knots[0]:g} to {saved.knots[-1]:g}"
        raise InputError(f"{file} holds a path: choose {saved.parameter}, {ends}, with --at")
    return saved.at(at)


def _rows(fit: Fit, data: Path | None, read_options: NewData) -> NewRows:
    """Read the rows to predict for. A fit that smooths a series predicts its own rows."""
    features = fit._features
    if features.identity and data is not None:
        raise InputError("the fit smooths a series and has no predictors, so leave DATA out")
    if data is None and not features.identity:
        raise InputError(
            "give the file of rows to predict for, as in: penalized predict MODEL DATA"
        )
    if data is None:
        return NewRows(None, None, list(range(features.inputs)))
    strata = () if fit._baseline is None else fit._baseline.labels
    if read_options.stratum is not None and not strata:
        raise InputError("the fit has no strata, so leave --stratum out")
    stratum = None if read_options.stratum is None else (read_options.stratum, strata)
    return read_new_rows(
        data,
        features,
        as_dialect(read_options),
        read_options.offset,
        read_options.drop or (),
        read_options.drop_missing,
        stratum,
        read_options.exposure,
    )
