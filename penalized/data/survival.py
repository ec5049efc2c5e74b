"""Read the response of Cox's model: censored times, with optional entry times and strata."""

from collections.abc import Hashable, Mapping

import numpy as np

from penalized_problems.core import checks
from penalized_problems.core.losses import Cox
from penalized_problems.core.losses.risk_sets import Times

from ..arguments import Column, Response
from ..arrays import Array, Indices
from ..errors import InputError
from . import numbers

#: The role of a column of y, by its name. The names that R's survival package uses are accepted.
_ROLES = {"stop": "time", "status": "event", "strata": "stratum"} | {
    role: role for role in ("time", "event", "start", "stratum")
}
_BY_POSITION = {2: ("time", "event"), 3: ("start", "time", "event")}
_LAYOUT = (
    "family='cox' needs y with the columns time and event, and optionally start and stratum, "
    "or an array with the columns (time, event) or (start, time, event)"
)


def read_survival(family: Cox, y: Response) -> tuple[Cox, Array]:
    """Return the family bound to the times in y, and the event indicator."""
    columns = survival_columns(y)
    if len(lengths := {np.size(column) for column in columns.values()}) > 1:
        raise InputError(f"the columns of y have different lengths: {sorted(lengths)}")
    stop, event = (numbers.vector(columns[role], f"the {role} of y") for role in ("time", "event"))
    rows = (
        columns["time"].index if numbers.is_pandas(columns["time"], "Series") else range(len(stop))
    )
    for row in np.flatnonzero((event != 0) & (event != 1))[:1]:
        raise InputError(
            f"the event of y must be 1 for an observed time and 0 for a censored one, but row "
            f"{rows[row]} has {event[row]:g}"
        )
    start = np.full(len(stop), -np.inf)
    if "start" in columns:
        start = numbers.vector(columns["start"], "the start of y")
    for row in np.flatnonzero(start >= stop)[:1]:
        raise InputError(
            f"each start must be before its stop time, but row {rows[row]} of y has start "
            f"{start[row]:g} and time {stop[row]:g}"
        )
    strata, labels = _strata(columns.get("stratum"), len(stop))
    return family.at(Times(start.copy(), stop.copy(), strata), labels), event


def survival_columns(y: Response) -> dict[str, Column]:
    """Return the columns of y under their roles: time, event, and any start and stratum."""
    y = numbers.as_pandas(y)
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        if len(fields) == 2 and y.dtype[0].kind == "b":  # scikit-survival's array, whose names vary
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
