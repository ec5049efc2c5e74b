"""`penalized path`: trace a path, and print its knots and events."""

import pathlib
from functools import partial

import numpy as np

from .. import api
from ..arguments import Numbers
from ..data.features import entry_names
from ..errors import InputError
from ..files.documents import Document, write_family
from ..files.grids import read_vector
from ..files.settings import scalar
from ..results import Path
from .job import Job
from .messages import aligned
from .output import Views, report_json, report_text, responses_json
from .settings import is_file


def run_path(
    job: Job,
    lam: float | None,
    grid: str | None,
    lam_min: float,
    max_knots: int | None,
    convention: str | None,
) -> None:
    """Trace the path, in the time that reading the data has left, and write it."""
    values = None if grid is None else _grid(job, grid)
    with job.clock.working(api.PATH_GOAL, grace=np.inf):
        driver, deadline = api.setup_for_path(*job.problem, job.options, job.clock.seconds_left())
        path = api.trace_path(driver, lam, lam_min, values, max_knots, deadline, convention)
    text = partial(_text, path)
    json = partial(_json, path)
    table = partial(_table, path)
    job.destination.send(Views(text, json, table, path.plot, path.save))


def _grid(job: Job, text: str) -> Numbers:
    """Return the count or the values that --grid gives.

    A whole number is a count, so a single value must be written with a point or a comma.
    """
    if is_file(text):
        return read_vector(pathlib.Path(text), job.dialect)
    values = [scalar(word) for word in text.removesuffix(",").split(",")]
    if any(isinstance(value, str) for value in values):
        raise InputError(f"--grid must be a count, numbers as in 3,2,1, or a file, not {text!r}")
    return values[0] if "," not in text and isinstance(values[0], int) else values


def _table(path: Path) -> tuple[list[str], list[list[float]]]:
    """Return a header, and a row for each knot with its value, intercept and coefficients."""
    names = ["(intercept)", *map(str, path.names)]
    responses = path._scale.features.responses
    names = names if responses is None else entry_names(path.names, responses)
    knots = f"({path.parameter})" if path.parameter in names else path.parameter
    rows = np.column_stack([path.knots, path.intercepts, path.coefs.reshape(len(path), -1)])
    return [knots, *names], rows.tolist()


def _text(path: Path) -> str:
    table = aligned((path.parameter, "nonzero", "l1 norm", "events"), path._knot_rows())
    heading = "\n".join([path._heading, *path._scale.features.event_line])
    return "\n\n".join([heading, table, report_text(path.certificate)])


def _json(path: Path) -> Document:
    return {
        "method": repr(path.method),
        "family": write_family(path._data.family),
        "classes": path.classes,
        "parameter": path.parameter,
        "lam": path.lam,
        "convention": path.convention,
        "exact": path.exact,
        "engine": path.engine,
        "form": path.form,
        "names": path.names,
        "knots": path.knots,
        "coefs": path.coefs,
        "intercepts": path.intercepts,
        "events": [
            {"knot": event.knot, "at": event.at, "kind": event.kind, "names": event.names}
            for event in path.events
        ],
        "certificate": report_json(path.certificate),
    } | responses_json(path._scale.features)
