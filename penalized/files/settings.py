"""Read the lists and matrices that a method takes as settings, from files of their own."""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..errors import InputError
from . import columns, text
from .binary import READERS
from .cells import is_number, is_word
from .formats import Content, Format
from .grids import read_grid
from .layout import HeaderOnly
from .reading import read_table, reading
from .row_names import has_row_names
from .table import Cell, Dialect, Table, find, simplified, tidy

#: Formats that hold an array or a structure, and so need no layout worked out.
STRUCTURED = (".json", ".npy", ".mtx")


class NotAList(InputError):
    """The file holds a matrix."""


def scalar(word: str) -> int | float | str:
    """Return a word as an int or a float if it spells one, and otherwise as it is."""
    if re.fullmatch(r"[+-]?\d+", word.strip()):
        return int(word)
    try:
        return word.strip() if "_" in word else float(word)
    except ValueError:
        return word.strip()


def read_structured(file: Path) -> Any:
    """Return the content of a JSON, .npy or Matrix Market file."""
    raw = file.read_bytes()
    suffix = file.suffix.lower()
    try:
        if suffix == ".json":
            return json.loads(raw)
        return READERS[Format.NPY if suffix == ".npy" else Format.MATRIX_MARKET](io.BytesIO(raw))
    except (ValueError, EOFError, RecursionError) as error:
        raise InputError(f"{file}: it is not a valid {suffix} file ({error})") from None


def read_matrix(file: Path, names: Sequence[str], dialect: Dialect) -> Array:
    """Read a matrix. Rows or columns with the variables' `names` are put in their order."""
    grid = read_grid(file, dialect)
    values = grid.values
    for axis, labels in enumerate((grid.row_names, grid.column_names)):
        if labels and sorted(map(simplified, labels)) == sorted(map(simplified, names)):
            values = values.take([find(name, labels) for name in names], axis)
    return values


def read_values(file: Path, names: Sequence[str], dialect: Dialect) -> list[Any] | dict[Any, Any]:
    """Read a row or a column of values as a list, or as a mapping if each has a label."""
    simplified_names = set(map(simplified, names))
    with reading(file, dialect) as dialect:
        try:
            table = read_table(file, dialect)
        except HeaderOnly as only:
            return list(map(scalar, only.words))
    width = len(table.columns)
    header = table.header
    fractions = width == 2 and any("." in tidy(c) and is_number(c) for c in table.columns[0])
    if len(table.rows) > 1 and (width > 2 or fractions):
        raise NotAList(f"{file}: expected one row or column of values, with or without names")
    with reading(file, dialect):
        if (
            len(table.rows) == 1
            and width > 1
            and not (width == 2 and _is_pair(table, simplified_names))
        ):
            row = [_values(table, j)[0] for j in range(width)]
            return dict(zip(header, row, strict=True)) if header else row
        if width == 1 or (width == 2 and has_row_names(table) and is_number(table.columns[0][0])):
            return _values(table, width - 1)
        pairs = list(zip(map(tidy, table.columns[0]), _values(table, 1), strict=True))
        # If the values are words too, the first pair was taken for a header.
        if header and simplified(header[0]) in simplified_names:
            pairs.insert(0, (header[0], scalar(header[1])))
        if len(dict(pairs)) < len(pairs):
            raise InputError("it gives a name more than once")
        return dict(pairs)


def _is_pair(table: Table, simplified_names: set[str]) -> bool:
    """Return whether a single row starts with a variable's name, and so gives its value."""
    return simplified(tidy(table.columns[0][0])) in simplified_names


def _values(table: Table, j: int) -> list[Any]:
    cells: Sequence[Cell] = table.columns[j]
    if any(map(is_word, cells)):
        return [scalar(tidy(cell)) for cell in cells]
    return [int(x) if x.is_integer() else x for x in columns.numbers(table, j).tolist()]


def read_lists(file: Path, names: Sequence[str], dialect: Dialect) -> list[list[Any]]:
    """Read a list of columns from each line of a text file. The lines may differ in length."""
    with reading(file, dialect) as dialect:
        lines = text.TextLines.of(Content.of(file.read_bytes()), replace(dialect, skip=0))
        content = b"".join(lines.blocks()).decode()
        delimiter = next((mark for mark in "\t;," if mark in content), " ")
        lines, delimiter, _ = text.find_delimiter(lines, Dialect(delimiter=delimiter))
        rows = text.all_rows(lines, delimiter)
        lists = [[scalar(tidy(cell)) for cell in row.cells if cell != ""] for row in rows]
        lists = list(filter(None, lists))
        simplified_names = set(map(simplified, names))
        if len(lists) > 1 and all(
            isinstance(x, str) and simplified(x) not in simplified_names for x in lists[0]
        ):
            dialect.note(f"took {lists.pop(0)} as a header")
        return lists
