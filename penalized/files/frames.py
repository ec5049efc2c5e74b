"""Find a table's columns by name, convert them, and deal with rows that have missing values."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..arrays import Array, Mask
from ..errors import InputError
from . import columns
from .table import Dialect, Table, as_text, find, listing, tidy

#: A function that converts the column at a position to numbers or to categories.
Reader = Callable[[Table, int], Array | pd.Categorical]
#: The converted columns, by name.
Values = dict[str, Array | pd.Categorical]
_COLUMNS_LISTED = 5


def position(name: str, table: Table) -> int:
    """Return a column's position, as `find` does, with advice if the header was read as data."""
    try:
        return find(name, table.names)
    except InputError as error:
        if table.header is None and any(tidy(cells[0]) == tidy(name) for cells in table.columns):
            raise InputError(
                f"{error}. If row {table.rows[0]} holds the names, give --header"
            ) from None
        raise


def positions(table: Table, lists: Sequence[str]) -> list[int]:
    """Return the positions of some columns. Each entry is a name, or several with commas."""
    names = [n for entry in lists for n in ([entry] if entry in table.names else entry.split(","))]
    return list(dict.fromkeys(position(name, table) for name in names))


def one_or_several(entry: str, table: Table) -> list[int]:
    """Return the position of the column so named, or else those of a list with commas."""
    try:
        return [position(entry, table)]
    except InputError:
        if "," not in entry:
            raise
    return [position(name, table) for name in entry.split(",")]


def converted(table: Table, readers: dict[int, Reader], dialect: Dialect) -> Values:
    """Convert each column that has a reader. Those read as numbers decide the decimal mark."""
    numeric = [j for j, reader in readers.items() if reader is not columns.categories]
    table = columns.with_decimal(table, numeric, dialect)
    values: Values = {}
    for j, reader in readers.items():
        name = table.names[j]
        if not name:
            raise InputError(f"column {j + 1} has values but no name: give it one")
        if name in values:
            raise InputError(f"more than one column is named {name!r}: rename one")
        values[name] = reader(table, j)
    return values


def as_frame(values: Values, table: Table, kept: Mask | None = None) -> pd.DataFrame:
    """Return the kept rows as a frame indexed by row number, without a copy if all are kept."""
    frame = pd.DataFrame(values, index=table.rows, copy=False)
    return frame if kept is None or kept.all() else frame[kept]


def complete_rows(values: Values, table: Table, drop: bool, dialect: Dialect) -> Mask:
    """Return which rows have no missing value. Without `drop`, any such value is an error."""
    gaps = {name: column for name, column in values.items() if pd.isna(column).any()}
    if not gaps:
        return np.ones(len(table.rows), bool)
    frame = as_frame(gaps, table)
    missing = frame.isna()
    names = list(gaps)
    incomplete = missing.any(axis=1).to_numpy()
    if missing.all().any():
        raise InputError(f"column {missing.all().idxmax()!r} has no values: use --drop for it")
    places = [f"column {n!r}, {_rows(frame.index[missing[n]])}" for n in names[:_COLUMNS_LISTED]]
    more = len(names) - _COLUMNS_LISTED
    where = "; ".join(places + [f"{more} more columns"] * (more > 0))
    count = f"{incomplete.sum()} of {len(frame)} rows"
    advice = _if_a_category(frame, table)
    if incomplete.all():
        raise InputError(f"every row has a missing value ({where}){advice}")
    if not drop:
        remedy = f"Use --drop-missing to leave out {count}"
        raise InputError(f"missing values in {where}. {remedy}{advice}")
    dialect.note(f"left out {count} with missing values ({where}){advice}")
    return ~incomplete


def _rows(index: pd.Index) -> str:
    return f"{'row' if len(index) == 1 else 'rows'} {listing(index.tolist(), 5)}"


def _if_a_category(frame: pd.DataFrame, table: Table) -> str:
    """Return advice if a missing value may be a category: NA may be North America or Namibia."""
    for name in frame.select_dtypes("category") if table.na is None else ():
        cells = table.columns[table.names.index(name)]
        for i in np.flatnonzero(frame[name].isna()).tolist():
            if word := as_text(cells[i]):
                return f'. If {word!r} is a category of {name!r}, keep it with --na ""'
    return ""
