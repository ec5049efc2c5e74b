"""Read the response of Cox's model: censored times, with optional entry times and strata."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from penalized_problems.core import checks
from penalized_problems.core.losses import Cox
from penalized_problems.core.losses.risk_sets import Times

from ..arguments import Column, Response
from ..arrays import Array, Indices
from ..errors import InputError
from . import numbers
from .response import Label, sorted_labels

#: The role of a column of y, by its name. The names that R's survival package uses are accepted.
_ROLES = {"stop": "time", "status": "event", "strata": "stratum"} | {
    role: role for role in ("time", "event", "start", "stratum")
}
#: These only choose the example in a message.
_WORDS_FOR_AN_EVENT = "yes", "true", "dead", "died", "death", "event", "failed"
_BY_POSITION = {2: ("time", "event"), 3: ("start", "time", "event")}
_LAYOUT = (
    "family='cox' needs y with the columns time and event, and optionally start and stratum, "
    "or an array with the columns (time, event) or (start, time, event)"
)


def read_survival(family: Cox, y: Response, event: Label = None) -> tuple[Cox, Array]:
    """Return the family bound to the times in y, and the event indicator.

    `event` is the status that means an event, if that is not 1. Durations are counted in days.
    """
    columns = survival_columns(y)
    if len(lengths := {np.size(column) for column in columns.values()}) > 1:
        raise InputError(f"the columns of y have different lengths: {sorted(lengths)}")
    stop = _times(columns, "time")
    rows = (
        columns["time"].index if numbers.is_pandas(columns["time"], "Series") else range(len(stop))
    )
    indicator = _indicator(
        numbers.one_column(columns["event"], "the event of y", None), event, rows
    )
    start = np.full(len(stop), -np.inf)
    if "start" in columns:
        start = _times(columns, "start")
    for row in np.flatnonzero(start >= stop)[:1]:
        raise InputError(
            f"each start must be before its stop time, but row {rows[row]} of y has start "
            f"{start[row]:g} and time {stop[row]:g}"
        )
    strata, labels = _strata(columns.get("stratum"), len(stop))
    return family.at(Times(start.copy(), stop.copy(), strata), labels), indicator


def _times(columns: dict[str, Column], role: str) -> Array:
    """Return a column of times as numbers."""
    if getattr(getattr(columns[role], "dtype", None), "kind", "") == "M":
        raise InputError(
            f"the {role} of y holds dates, but must hold durations: subtract the date on which "
            "each row's clock started"
        )
    return numbers.vector(numbers.in_days(columns[role]), f"the {role} of y")


def _indicator(status: Column, event: Label, rows: Sequence[Hashable]) -> Array:
    """Return 1 for each row whose status is `event`, or by default 1, and 0 for a censored one."""
    if status.dtype.kind in "biuf":
        labels = np.unique(numbers.vector(status, "the event of y")).tolist()
    else:
        labels = sorted_labels(status)
    cells = np.asarray(status)
    if event is not None:
        if event not in labels:
            raise InputError(f"event={event!r} is not a status in y, which holds {labels[:8]}")
        return 1.0 * (cells == event)
    for row in np.flatnonzero((cells != 0) & (cells != 1))[:1]:
        raise InputError(
            "the event of y must be 1 for an observed time and 0 for a censored one, but row "
            f"{rows[row]} has {_spelled(cells[row])}. {_how_to_name_the_event(labels)}"
        )
    return cells.astype(float)


def _how_to_name_the_event(labels: list[Label]) -> str:
    if set(labels) <= {1, 2}:
        return "If 1 is censored and 2 is an event, as in R's Surv, pass event=2"
    likely = [label for label in labels if str(label).lower() in _WORDS_FOR_AN_EVENT]
    return f"Name the status that means an event, as in event={_spelled((likely or labels)[-1])}"


def _spelled(label: Label) -> str:
    return repr(str(label)) if isinstance(label, str) else f"{label}".removesuffix(".0")


def survival_columns(y: Response) -> dict[str, Column]:
    """Return the columns of y under their roles: time, event, and any start and stratum."""
    y = numbers.as_pandas(y)
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        # This is scikit-survival's array, whose field names vary.
        if len(fields) == 2 and y.dtype[0].kind == "b":
            return {"event": y[fields[0]], "time": y[fields[1]]}
        y = {name: y[name] for name in fields}
    if not (numbers.is_pandas(y) or isinstance(y, Mapping)):
        y = numbers.as_array(y, "y")
        if y.ndim != 2 or y.shape[1] not in _BY_POSITION:
            raise InputError(f"{_LAYOUT}, but y has shape {y.shape}")
        return dict(zip(_BY_POSITION[y.shape[1]], y.T, strict=True))
    names = list(y.keys())
    columns = {_ROLES.get(str(name).lower(), ""): y[name] for name in names}
    if len(columns) < len(names) or "" in columns or not {"time", "event"} <= set(columns):
        raise InputError(f"{_LAYOUT}, but y has the columns {names}")
    return columns


def _strata(values: Column, n: int) -> tuple[Indices, tuple[Hashable, ...]]:
    """Return each row's stratum as a number from 0, and the strata's labels."""
    if values is None:
        return np.zeros(n, np.int64), ()
    import pandas as pd

    values = numbers.one_column(values, "the stratum of y", n)
    for row in np.flatnonzero(pd.isna(values))[:1]:
        raise InputError(f"the stratum of y has a missing value in row {row}")
    strata, labels = checks.group_numbers(values.tolist(), n)
    return strata.astype(np.int64), tuple(labels)
