"""Read a data file as the arguments of `solve`: X, y, sample weights and an offset."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .. import limits
from ..arrays import Array, Mask
from ..errors import InputError
from . import columns
from .cells import is_number
from .frames import (
    Reader,
    Values,
    as_frame,
    complete_rows,
    converted,
    one_or_several,
    position,
    positions,
)
from .reading import read_cells, reading
from .response_file import response_table
from .row_names import has_row_names, note_row_names
from .table import Dialect, Table, listing, simplified

#: The roles that are part of Cox's response, and those that may list several columns.
_SURVIVAL = "event", "start", "stratum"
_SEVERAL = "response", "offset"
_OTHER_ROLES = "sample_weight", "offset", "exposure", "positions", "labels", "folds", *_SURVIVAL


@dataclass(frozen=True)
class Roles:
    """What the columns are for. By default every column without another role is a predictor.

    With `smooth`, or if there is no such column, X is None. With `response_file`, `response` is
    a column of that file. `response` and `offset` may each list several, with commas between.
    """

    response: str | None = None
    predictors: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    sample_weight: str | None = None
    offset: str | None = None
    smooth: bool = False
    drop_missing: bool = False
    response_file: Path | None = None
    positions: str | None = None
    #: With an `event`, the response is a time, by default the column of that name, and y a frame.
    event: str | None = None
    start: str | None = None
    stratum: str | None = None
    folds: str | None = None
    #: Columns for a method's own functions. They are predictors only if `predictors` says so.
    row_data: Sequence[str] = ()
    exposure: str | None = None
    #: The column that names the rows of a series.
    labels: str | None = None


class FileData(NamedTuple):
    """The data that a file holds. The index is its row numbers, so that errors name its rows."""

    X: pd.DataFrame | None
    y: pd.Series | pd.DataFrame
    sample_weight: pd.Series | None
    offset: pd.Series | pd.DataFrame | None
    positions: pd.Series | None = None
    folds: pd.Series | None = None
    row_data: pd.DataFrame | None = None
    exposure: pd.Series | None = None
    labels: pd.Series | None = None

    def as_series(self) -> "FileData":
        """Return data without predictors under their labels, or else numbered from 0."""
        names = self.labels
        index = (
            pd.RangeIndex(len(self.y))
            if names is None
            else pd.Index(names.tolist(), name=names.name)
        )
        if index.dtype.kind == "f" and (index == index.to_numpy().round().clip(-1e15, 1e15)).all():
            index = index.astype(int)
        if index.has_duplicates:
            raise InputError(
                f"--labels must differ, but {index[index.duplicated()][0]} is repeated"
            )
        return FileData(*(None if part is None else part.set_axis(index) for part in self))


def read_dataset(file: Path, roles: Roles, dialect: Dialect) -> FileData:
    """Read a file, and convert each column as its role requires."""
    with reading(file, dialect) as file_dialect:
        table = read_cells(file, file_dialect)
        if table.header is None:
            file_dialect.note(f"no header, so the columns are V1 to V{len(table.columns)}")
        labels = [0] if has_row_names(table) else []
        special = _special_columns(table, roles, labels)
        taken = [j for places in special.values() for j in places]
        by_row = positions(table, roles.row_data)
        predictors = _predictors(table, roles, taken, [*labels, *by_row])
        if by_row:
            special["row_data"] = by_row
            taken += by_row
        if labels and 0 not in (*predictors, *taken):
            note_row_names(table, file_dialect)
        values = converted(
            table, _readers(table, special, predictors, roles, file_dialect), file_dialect
        )
        complete = complete_rows(values, table, roles.drop_missing, file_dialect)
        X = {table.names[j]: values[table.names[j]] for j in predictors}
        _require_memory_for_indicators(X)
    names = {role: [table.names[j] for j in places] for role, places in special.items()}
    parts = {role: {name: values[name] for name in names[role]} for role in names}
    if roles.response_file is not None:
        with reading(roles.response_file, dialect.for_other_files()) as file_dialect:
            parts["response"], has_response = _separate_response(
                roles.response_file, table, X, roles, file_dialect
            )
            if not (complete := complete & has_response).any():
                raise InputError("no row has both a response and all of its predictors")
    frames = {role: as_frame(part, table, complete) for role, part in parts.items()}
    series: dict[str, pd.Series] = {
        role: frame.squeeze("columns") for role, frame in frames.items()
    }
    y = series["response"] if roles.event is None else _survival(series, X, dialect)
    others = {role: series.get(role) for role in FileData._fields[2:]}
    others["row_data"] = frames.get("row_data")
    return FileData(as_frame(X, table, complete) if X else None, y, **others)


def _survival(series: dict[str, pd.Series], X: Values, dialect: Dialect) -> pd.DataFrame:
    """Return the y of Cox's model, and note any predictor that looks like a part of it."""
    for role in ("start", "stratum"):
        if role in X and role not in series:
            dialect.note(f"the column {role!r} is a predictor. If it is not, give --{role} {role}")
    if series["response"].ndim > 1:
        raise InputError("for --family cox, --response is the one column of times")
    parts = {role: series[role] for role in _SURVIVAL if role in series}
    return pd.DataFrame({"time": series["response"], **parts})


def _separate_response(
    file: Path, data: Table, X: Values, roles: Roles, dialect: Dialect
) -> tuple[Values, Mask]:
    """Return the response from a file of its own, and which rows have one."""
    table = response_table(file, roles.response, data, dialect)
    typed: Reader = partial(columns.typed, note=dialect.note)
    values = converted(table, dict.fromkeys(range(len(table.names)), typed), dialect)
    for name in table.names:
        if name in X and pd.Series(X[name]).equals(pd.Series(values[name])):
            raise InputError(f"{name!r} is among the predictors too: leave it out with --drop")
    return values, complete_rows(values, table, roles.drop_missing, dialect)


def _special_columns(table: Table, roles: Roles, labels: list[int]) -> dict[str, list[int]]:
    """Return the positions of the columns that have each role other than predictor."""
    names = table.names[len(labels) :]
    response = roles.response
    if roles.response_file is not None:
        response = None
    elif response is None and roles.event is not None and "time" in map(simplified, names):
        response = "time"
    elif response is None and len(names) > 1:
        raise InputError(f"name the response with --response. There are {listing(names)}")
    elif response is None:
        response = names[0]
    column_of = {"response": response} | {role: getattr(roles, role) for role in _OTHER_ROLES}
    if roles.event == "event" and "event" not in map(simplified, names):
        raise InputError(f"name the event indicator with --event. There are {listing(names)}")
    return {
        role: one_or_several(name, table) if role in _SEVERAL else [position(name, table)]
        for role, name in column_of.items()
        if name is not None
    }


def _predictors(table: Table, roles: Roles, special: list[int], labels: list[int]) -> list[int]:
    """Return the positions of the predictors. `labels` are left out unless they are chosen."""
    chosen = positions(table, roles.predictors)
    dropped = positions(table, roles.drop)
    for j, uses in Counter([*special, *chosen, *dropped]).items():
        if uses > 1:
            raise InputError(f"column {table.names[j]!r} is given two roles")
    if roles.smooth and chosen:
        raise InputError("--smooth uses no predictors, so leave --predictors out")
    others = {*special, *dropped, *labels}
    return [] if roles.smooth else chosen or [j for j in range(len(table.names)) if j not in others]


def _readers(
    table: Table,
    special: dict[str, list[int]],
    predictors: list[int],
    roles: Roles,
    dialect: Dialect,
) -> dict[int, Reader]:
    """Return the function that converts each column that is used, by its position."""
    typed = partial(columns.typed, note=dialect.note)
    categorical = positions(table, roles.categorical)
    readers: dict[int, Reader] = {
        j: columns.categories if j in categorical else typed
        for places in (*special.values(), predictors)
        for j in places
    }
    reader_of_role: dict[str, Reader] = {
        "sample_weight": columns.numbers,
        "offset": columns.numbers,
        "exposure": columns.elapsed_times,
        "positions": _read_positions,
        "labels": _read_positions,
        "start": columns.elapsed_times,
        "stratum": columns.categories,
        "folds": columns.categories,
    }
    if roles.event is not None:
        reader_of_role["response"] = columns.elapsed_times
    for role, places in special.items():
        if role in reader_of_role:
            readers |= dict.fromkeys(places, reader_of_role[role])
    return readers


def _read_positions(table: Table, j: int) -> Array | pd.Categorical:
    """Return a series' positions or labels as numbers, or as text if they are dates or names."""
    words = columns.categories(table, j)
    return columns.numbers(table, j) if any(map(is_number, words.categories)) else words


def _require_memory_for_indicators(X: Values) -> None:
    for name, column in X.items():
        if isinstance(column, pd.Categorical):
            count = len(column.categories)
            what = f"indicators for the {count:,} categories of column {name!r}"
            limits.require_memory(8.0 * count * len(column), what, "Leave it out with --drop")
