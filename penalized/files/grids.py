"""A file as a matrix of numbers, with whatever labels its rows and columns have."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import columns
from .cells import is_number, is_word
from .dataset import counts_rows, has_row_names
from .reading import read_table, reading
from .table import Dialect, Table, tidy


class Grid(NamedTuple):
    values: Array
    row_names: list[str] | None
    column_names: list[str] | None

    @property
    def T(self) -> "Grid":
        return Grid(self.values.T, self.column_names, self.row_names)


def read_grid(file: Path, dialect: Dialect) -> Grid:
    with reading(file, dialect) as dialect:
        return as_grid(read_table(file, dialect), dialect)


def as_grid(table: Table, dialect: Dialect) -> Grid:
    """Leading columns of words or of row numbers are labels. The last of them is kept."""
    first, row_names = 0, None
    while first < len(table.columns) - 1 and _labels_rows(table, first):
        first, row_names = first + 1, [tidy(cell) for cell in table.columns[first]]
    kept = [first]
    for j in range(first + 1, len(table.columns)):
        cells = table.columns[j]
        if table.header and not any(map(is_number, cells)) and sum(map(is_word, cells)) > 1:
            dialect.note(f"ignored the column {table.names[j]!r}, which holds only words")
        else:
            kept.append(j)
    values = np.column_stack([columns.numbers(table, j) for j in kept])
    for i, j in np.argwhere(np.isnan(values))[:1]:
        raise InputError(f"row {table.rows[i]} has no value in column {table.names[kept[j]]!r}")
    return Grid(values, row_names, table.header and [table.header[j] for j in kept])


def _labels_rows(table: Table, j: int) -> bool:
    cells = table.columns[j]
    if 2 * sum(map(is_word, cells)) >= len(cells):
        return True
    # Other unnamed numbers stay, since pandas writes knots as an index.
    return j == 0 and has_row_names(table) and counts_rows([tidy(cell) for cell in cells])


def read_vector(file: Path, dialect: Dialect) -> Array:
    values = read_grid(file, dialect).values
    if 1 not in values.shape:
        rows, width = values.shape
        raise InputError(f"{file}: expected one row or one column, but it is {rows} by {width}")
    return values.ravel()
