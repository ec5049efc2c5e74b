"""Decide whether a table's first column labels its rows."""

from collections.abc import Sequence

import numpy as np

from .cells import is_number, number
from .table import Cell, Dialect, ParsedColumn, Table, as_text, listing, simplified, tidy

#: What R, pandas and MATLAB call a column of row names, on writing it or on reading it back.
_ROW_NAMES = ("rownames", "unnamed0", "row")
_ROW_COUNTERS = ("X", "...1", "index", "#")


def has_row_names(table: Table) -> bool:
    """Return whether the first column holds row names. A column with fractions never does."""
    name, cells = table.names[0], table.columns[0]
    if len(table.columns) == 1:
        return False
    if name in _ROW_COUNTERS:
        return _is_counter(cells)
    named = table.indexed or (simplified(name) in _ROW_NAMES and len(set(cells)) == len(cells))
    if named and isinstance(cells, ParsedColumn) and cells.mark is None:
        return bool((cells.values == np.floor(cells.values)).all()) and _are_whole(cells.texts)
    return named and _are_whole(cells)


def _are_whole(cells: Sequence[Cell]) -> bool:
    return all((number(cell, ".") or 0) % 1 == 0 for cell in cells if is_number(cell))


def counts_rows(labels: Sequence[str]) -> bool:
    """Return whether the labels are consecutive whole numbers from 0 or from 1."""
    return any(list(labels) == [str(i + start) for i in range(len(labels))] for start in (0, 1))


def _is_counter(cells: Sequence[Cell]) -> bool:
    if isinstance(cells, ParsedColumn):
        if not _is_counter(cells.head):
            return False
        if not cells.is_text.any():
            return cells.mark is None and bool((np.diff(cells.values) == 1).all())
    return counts_rows(list(map(as_text, cells)))


def own_labels(table: Table) -> list[str] | None:
    """Return the row names, or None if there are none or they only count the rows."""
    named = has_row_names(table) and not _is_counter(table.columns[0])
    return list(map(tidy, table.columns[0])) if named else None


def note_row_names(table: Table, dialect: Dialect) -> None:
    """Note that the first column was taken as row names, unless it is an unnamed counter."""
    name, cells = table.names[0], table.columns[0]
    if name or not _is_counter(cells):
        shown = name or listing(list(map(as_text, cells)), 2)
        dialect.note(f"took the first column ({shown}) as row names")
