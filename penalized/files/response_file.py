"""Read a response from a file of its own, whose rows match those of the predictors."""

import dataclasses
from pathlib import Path

from ..errors import InputError
from .cells import is_word
from .frames import one_or_several
from .layout import HeaderOnly
from .reading import read_cells
from .row_names import has_row_names, own_labels
from .table import Dialect, Table, as_text, listing, tidy

_UNNAMED = "y"


def response_table(file: Path, name: str | None, data: Table, dialect: Dialect) -> Table:
    """Return the named columns, or the only one, with a row for each row of `data`."""
    count = len(data.rows)
    table = _as_column(_table(file, dialect), count)
    if table.header is None and len(table.rows) == count + 1 and _starts_with_a_name(table):
        table = read_cells(file, dataclasses.replace(dialect, header=True))
        dialect.note(f"took {table.names[-1]!r} as a header")
    if len(table.rows) != count:
        headless = data.header is None and len(table.rows) == count - 1
        advice = ". If the first of those holds names, give --header" if headless else ""
        raise InputError(f"it has {len(table.rows)} rows, but the predictors have {count}{advice}")
    _require_same_order(table, data)
    places = _response_positions(table, name)
    return dataclasses.replace(
        table,
        header=[table.names[j] if table.header or len(places) > 1 else _UNNAMED for j in places],
        columns=[table.columns[j] for j in places],
        indexed=False,
        levels={k: table.levels[j] for k, j in enumerate(places) if j in table.levels},
    )


def _table(file: Path, dialect: Dialect) -> Table:
    try:
        return read_cells(file, dialect)
    except HeaderOnly as only:
        return Table(None, [[word] for word in only.words], [1], na=dialect.na)


def _as_column(table: Table, count: int) -> Table:
    """Turn one row of `count` values into a column. MATLAB and numpy write vectors as rows."""
    if len(table.rows) > 1 or len(table.columns) != count or count == 1:
        return table
    values = [cells[0] for cells in table.columns]
    return dataclasses.replace(table, header=None, columns=[values], rows=[*table.rows] * count)


def _starts_with_a_name(table: Table) -> bool:
    """Return whether the first value is a name: a word that never recurs, or pandas' 0."""
    first, *rest = map(as_text, table.columns[-1])
    under_an_index = len(table.columns) == 2 and table.columns[0][0] == ""
    is_alone = (is_word(first) or first == "0") and first not in rest
    return is_alone or (first == "0" and under_an_index)


def _require_same_order(table: Table, data: Table) -> None:
    """Raise InputError if both files label their rows, and the labels differ."""
    ours, theirs = own_labels(table), own_labels(data)
    if ours is None and table.header and len(table.columns) > 1 and table.names[0] == data.names[0]:
        ours, theirs = (list(map(tidy, one.columns[0])) for one in (table, data))
    for row, one, other in zip(table.rows, ours or (), theirs or (), strict=False):
        if one != other:
            raise InputError(
                f"row {row} is labelled {one!r}, but the predictors have {other!r} in its place. "
                "Put both files in the same order"
            )


def _response_positions(table: Table, name: str | None) -> list[int]:
    if name is not None:
        return one_or_several(name, table)
    names = table.names[has_row_names(table) :]
    if len(names) > 1:
        raise InputError(f"name the response with --response. There are {listing(names)}")
    return [len(table.names) - 1]
