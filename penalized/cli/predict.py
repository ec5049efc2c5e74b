"""`penalized predict`."""

from pathlib import Path

from ..errors import InputError
from ..files.new_rows import Wanted, read_new_rows
from ..loading import load
from ..results import Fit
from .job import as_dialect, aside
from .layout import aligned
from .options import NewData, Output, TableOutput
from .output import Destination, Views

_HEADER = "row", "prediction"


def run_predict(
    model: Path, data: Path | None, source: NewData, out: TableOutput, at: float | None, kind: str
) -> None:
    destination = Destination(Output(out.json, out.csv, out.output), None)
    destination.check(inputs=[model, *filter(None, [data])])
    with aside():
        fit = _fit(model, at)
        labels, predictions = _predictions(fit, data, source, kind)
    rows = list(zip(labels, predictions, strict=True))
    views = Views(
        text=lambda: aligned(_HEADER, rows),
        json=lambda: {"kind": kind, "rows": labels, "predictions": predictions},
        table=lambda: (_HEADER, rows),
    )
    destination.send(views)


def _fit(file: Path, at: float | None) -> Fit:
    saved = load(file)
    if isinstance(saved, Fit):
        if at is not None:
            raise InputError(f"--at is for a path, but {file} holds a fit, at lam = {saved.lam:g}")
        return saved
    if at is None:
        ends = f"from {saved.knots[0]:g} to {saved.knots[-1]:g}"
        raise InputError(f"{file} holds a path: choose {saved.parameter}, {ends}, with --at")
    return saved.at(at)


def _predictions(fit: Fit, data: Path | None, source: NewData, kind: str) -> tuple[list, list]:
    features = fit._features
    if features.identity != (data is None):
        raise InputError(
            "the fit smooths a series and has no predictors, so leave DATA out"
            if features.identity
            else "give the file of rows to predict for, as in: penalized predict MODEL DATA"
        )
    if data is None:
        return list(range(features.inputs)), fit.predict(kind=kind).tolist()
    wanted = Wanted(features.inputs, features.labels, dict(features.levels))
    roles = source.offset, source.drop or (), source.drop_missing
    X, offset, labels = read_new_rows(data, wanted, as_dialect(source), *roles)
    return labels, fit.predict(X, offset, kind=kind).tolist()
