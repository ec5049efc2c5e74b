"""Fits and paths as the JSON objects that docs/file-formats.md describes, and back."""

import dataclasses
from typing import Any, cast

import numpy as np

import penalized_problems
from penalized_problems.core import Method

from ..data import Data, Features
from ..data.families import family_named
from ..paths import Track
from ..results import Event, Fit, Path
from ..results.fit import read_only
from ..results.loaded import LoadedPath, Record
from ..results.recorded import RecordedMethod, RecordedScale
from ..verification.report import Failure, Report
from .values import Unsavable, decode, encode

Document = dict[str, Any]


class UnknownMethod(LookupError):
    """A sound file names a method or a setting that this release does not have."""


def _fields(item: Any, *without: str) -> Document:
    names = (field.name for field in dataclasses.fields(item))
    return {name: encode(getattr(item, name)) for name in names if name not in without}


def _decoded(document: Document, *without: str) -> Document:
    return {name: decode(value) for name, value in document.items() if name not in without}


def _numbers(values: Any, count: int) -> Any:
    return np.array(decode(values), dtype=float).reshape(count)


def _write_method(method: Method) -> Document:
    name = type(method).__name__
    if getattr(penalized_problems, name, None) is type(method):
        try:
            return {"name": name, "settings": _fields(method)}
        except Unsavable:
            pass  # it holds functions
    return {"description": repr(method), "inflation": float(method.inflation)}


def _read_method(document: Document) -> Method:
    if "description" in document:
        return RecordedMethod(document["description"], document["inflation"])
    name, settings = document["name"], _decoded(document["settings"])
    if name not in penalized_problems.__all__:
        raise UnknownMethod(f"the method {name}")
    kind = getattr(penalized_problems, name)
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    for setting, value in list(settings.items()):
        if setting not in defaults:
            raise UnknownMethod(f"the setting {setting} of {name}")
        # A method prints the settings that it was given, so defaults are not given again.
        if type(value) is type(defaults[setting]) and value == defaults[setting]:
            del settings[setting]
    return kind(**settings)


def _write_report(report: Report) -> Document:
    return {**_fields(report, "failures"), "failures": [_fields(f) for f in report.failures]}


def _read_report(document: Document) -> Report:
    failures = tuple(Failure(**_decoded(failure)) for failure in document["failures"])
    return Report(**_decoded(document, "failures"), failures=failures)


def write_fit(fit: Fit) -> Document:
    return {
        "method": _write_method(fit.method),
        "family": fit.family,
        "columns": _fields(fit._features),
        "certificate": _write_report(fit.certificate),
        "lam": encode(fit.lam),
        "s": encode(fit.s),
        "coef": encode(fit.coef.tolist()),
        "intercept": encode(fit.intercept),
        "objective": encode(fit.objective),
        "solver": fit.solver,
        "clusters": fit._cluster_labels.tolist(),
    }


def read_fit(document: Document) -> Fit:
    features = Features(**_decoded(document["columns"]))
    return Fit(
        _read_method(document["method"]),
        **{name: float(decode(document[name])) for name in ("lam", "s", "intercept", "objective")},
        coef=read_only(_numbers(document["coef"], features.count)),
        certificate=_read_report(document["certificate"]),
        solver=document["solver"],
        family=family_named(document["family"]).name,
        _features=features,
        _cluster_labels=_numbers(document["clusters"], features.count).astype(np.int64),
    )


def write_path(path: Path) -> Document:
    data, track, record = path._data, path._track, Record.of(path)
    return {
        "method": _write_method(path.method),
        "family": data.family.name,
        "columns": _fields(data.features),
        "certificate": _write_report(path.certificate),
        "lam": encode(path.lam),
        "exact": bool(track.exact),
        "flat_before": bool(track.flat_before),
        "knots": encode(track.knots.tolist()),
        "betas": encode(track.betas),
        "levels": encode(track.levels.tolist()),
        "has_intercept": bool(data.intercept),
        "standardized": bool(data.standardized),
        "centres": encode(data.centres.tolist()),
        "scales": encode(data.scales.tolist()),
        "y_centre": encode(data.y_centre),
        "events": [[int(e.knot), encode(e.at), e.kind, list(e.indices)] for e in record.events],
        "objectives": encode(record.objectives.tolist()),
        "ties": record.ties,
        "ties_between": record.ties_between,
    }


def read_path(document: Document) -> Path:
    features = Features(**_decoded(document["columns"]))
    k, p = len(document["knots"]), features.count
    scale = RecordedScale(
        features,
        family_named(document["family"]),
        document["has_intercept"],
        document["standardized"],
        _numbers(document["centres"], p),
        _numbers(document["scales"], p),
        float(document["y_centre"]),
    )
    track = Track(
        _numbers(document["knots"], k),
        decode(document["betas"]),
        _numbers(document["levels"], k),
        _read_report(document["certificate"]),
        exact=document["exact"],
        flat_before=document["flat_before"],
    )
    if track.betas.shape != (k, p):
        raise ValueError(f"betas must be {k} by {p}")
    events = [
        Event(knot, decode(at), kind, tuple(columns), tuple(map(features.name, columns)))
        for knot, at, kind, columns in document["events"]
    ]
    objectives = _numbers(document["objectives"], k)
    record = Record(events, objectives, document["ties"], document["ties_between"])
    method = _read_method(document["method"])
    return LoadedPath(method, document["lam"], cast(Data, scale), track, record)
