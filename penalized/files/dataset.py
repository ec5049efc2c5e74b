"""A data file as the arguments of `solve`: X, y, sample weights and an offset."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError
from . import columns
from .cells import is_number, number
from .reading import read_table, reading
from .table import Dialect, Table, as_text, find, listing, loose

#: What R, pandas and MATLAB call a column of row names, on writing it or on reading it back.
_ROW_NAMES = ("rownames", "unnamed0", "row")
_ROW_COUNTERS = ("X", "...1", "index", "#")


@dataclass(frozen=True)
class Roles:
    """What the columns are for. By default every column without another role is a predictor.

    With `smooth`, or if there is no such column, X is None.
    """

    response: str | None = None
    predictors: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    sample_weight: str | None = None
    offset: str | None = None
    smooth: bool = False
    drop_missing: bool = False


class Dataset(NamedTuple):
    """Its index is the file's row numbers, so that later errors name the right row."""

    X: pd.DataFrame | None
    y: pd.Series
    sample_weight: pd.Series | None
    offset: pd.Series | None


def read_dataset(file: Path, roles: Roles, dialect: Dialect) -> Dataset:
    with reading(file, dialect) as dialect:
        table = read_table(file, dialect)
        if table.header is None:
            dialect.note(f"no header, so the columns are V1 to V{len(table.columns)}")
        labels = [0] if has_row_names(table) else []
        special = _special_columns(table, roles, labels)
        predictors = _predictors(table, roles, list(special.values()), labels)
        if labels and 0 not in (*predictors, *special.values()):
            _note_row_names(table, dialect)
        frame = _frame(table, [*special.values(), *predictors], special, roles)
        frame = _complete_rows(frame, roles.drop_missing, dialect)
    parts: dict[str, Any] = {role: frame[table.names[j]] for role, j in special.items()}
    X = frame.iloc[:, len(special) :] if predictors else None
    return Dataset(X, parts["response"], parts.get("sample_weight"), parts.get("offset"))


def has_row_names(table: Table) -> bool:
    """Whether the first column labels the rows. Labels are never fractions."""
    name, cells = table.names[0], table.columns[0]
    if len(table.columns) == 1:
        return False
    if name in _ROW_COUNTERS:
        return counts_rows([as_text(cell) for cell in cells])
    whole = all((number(cell, ".") or 0) % 1 == 0 for cell in cells if is_number(cell))
    named = loose(name) in _ROW_NAMES and len(set(cells)) == len(cells)
    return whole and (table.indexed or named)


def _note_row_names(table: Table, dialect: Dialect) -> None:
    """A column that has no name and only counts the rows is no loss."""
    name, labels = table.names[0], [as_text(cell) for cell in table.columns[0]]
    if name or not counts_rows(labels):
        dialect.note(f"took the first column ({name or listing(labels, 2)}) as row names")


def counts_rows(labels: Sequence[str]) -> bool:
    return any(list(labels) == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _positions(table: Table, lists: Sequence[str]) -> list[int]:
    """Each entry is a name, or several with commas between."""
    names = [n for entry in lists for n in ([entry] if entry in table.names else entry.split(","))]
    return list(dict.fromkeys(find(name, table.names) for name in names))


def _special_columns(table: Table, roles: Roles, labels: list[int]) -> dict[str, int]:
    names, response = table.names[len(labels) :], roles.response
    if response is None and len(names) > 1:
        raise InputError(f"name the response with --response. There are {listing(names)}")
    given = {
        "response": names[0] if response is None else response,
        "sample_weight": roles.sample_weight,
        "offset": roles.offset,
    }
    return {role: find(name, table.names) for role, name in given.items() if name is not None}


def _predictors(table: Table, roles: Roles, special: list[int], labels: list[int]) -> list[int]:
    chosen, dropped = _positions(table, roles.predictors), _positions(table, roles.drop)
    for j, uses in Counter([*special, *chosen, *dropped]).items():
        if uses > 1:
            raise InputError(f"column {table.names[j]!r} is given two roles")
    if roles.smooth and chosen:
        raise InputError("--smooth uses no predictors, so leave --predictors out")
    others = {*special, *dropped, *labels}
    return [] if roles.smooth else chosen or [j for j in range(len(table.names)) if j not in others]


def _frame(table: Table, used: list[int], special: dict[str, int], roles: Roles) -> pd.DataFrame:
    categorical = _positions(table, roles.categorical)
    values: dict[str, Any] = {}
    for j in used:
        name = table.names[j]
        if not name:
            raise InputError(f"column {j + 1} has values but no name: give it one")
        if name in values:
            raise InputError(f"more than one column is named {name!r}: rename one")
        if j in (special.get("sample_weight"), special.get("offset")):
            values[name] = columns.numbers(table, j)
        else:
            values[name] = (columns.categories if j in categorical else columns.typed)(table, j)
    return pd.DataFrame(values, index=table.rows)


def _complete_rows(frame: pd.DataFrame, drop: bool, dialect: Dialect) -> pd.DataFrame:
    missing = frame.isna()
    incomplete = missing.any(axis=1)
    if not incomplete.any():
        return frame
    if missing.all().any():
        raise InputError(f"column {missing.all().idxmax()!r} has no values: use --drop for it")
    names = list(frame.columns[missing.any()])
    places = [f"column {n!r}, {_rows(frame.index[missing[n]])}" for n in names[:5]]
    where = "; ".join(places + [f"{len(names) - 5} more columns"] * (len(names) > 5))
    share = f"{incomplete.sum()} of {len(frame)} rows"
    if incomplete.all():
        raise InputError(f"every row has a missing value ({where})")
    if not drop:
        raise InputError(f"missing values in {where}. Use --drop-missing to leave out {share}")
    dialect.note(f"left out {share} with missing values ({where})")
    return frame[~incomplete]


def _rows(index: pd.Index) -> str:
    return f"{'row' if len(index) == 1 else 'rows'} {listing(index.tolist(), 5)}"
