"""Decide whether a column holds numbers or categories, and convert it."""

import re
from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from .cells import is_missing, is_number, is_word, mark_shown, number
from .table import Cell, Table, as_text, tidy

_TRUTH = {"true": 1.0, "false": 0.0}
_DATE = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}([ T].*)?|\d{1,2}:\d\d(:\d\d)?")
_QUANTITY = re.compile(r"[+-]?[\d.,]+ ?([^\d.,]+)")
_WAYS_OUT = "Leave it out with --drop, or name it in --categorical"


def numbers(table: Table, j: int, advice: str = "") -> Array:
    """A column as numbers, with NaN where one is missing."""
    cells, name = table.columns[j], table.names[j]
    with_point = table.decimal == "." if table.decimal else table.point_is_usual
    plain = _plain(cells) if with_point else None
    if plain is not None:
        return plain
    mark = _mark(table, j)
    values = [np.nan if is_missing(cell) else number(cell, mark) for cell in cells]
    strays = [i for i, value in enumerate(values) if value is None]
    if strays:
        cell, row = cells[strays[0]], table.rows[strays[0]]
        more = f" (and {len(strays) - 1} more)" if len(strays) > 1 else ""
        if is_number(cell):
            advice = f". The decimal mark here is {mark!r}"
        raise InputError(
            f"column {name!r} should hold numbers, but row {row} has {cell!r}{more}{advice}"
        )
    return np.array(values, dtype=float)


def _plain(cells: Sequence[Cell]) -> Array | None:
    """The fast way, for a column that Python reads as it stands."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    # Python would read the code 1_2 as twelve.
    return None if "_" in "".join([cell for cell in cells if isinstance(cell, str)]) else values


def _mark(table: Table, j: int) -> str:
    """The file's decimal mark, or else the one that most of this column shows."""
    if table.decimal:
        return table.decimal
    cells = table.columns[j]
    shown = Counter(filter(None, map(mark_shown, cells)))
    if shown:
        return shown.most_common(1)[0][0]
    for cell, row in zip(cells, table.rows, strict=True):
        unclear = isinstance(cell, str) and number(cell, ".") != number(cell, ",")
        if unclear and ("," in as_text(cell) or not table.point_is_usual):
            raise InputError(
                f"in column {table.names[j]!r}, row {row}, {cell!r} could be "
                f"{number(cell, '.'):g} or {number(cell, ','):g}: give --decimal . or --decimal ,"
            )
    return "."


def categories(table: Table, j: int) -> pd.Categorical:
    """A column as categories: in the file's own order if it has one, and otherwise sorted."""
    cells = table.columns[j]
    spelled = {cell: None if is_missing(cell, False) else tidy(cell) for cell in set(cells)}
    labels = [spelled[cell] for cell in cells]
    present = {label for label in labels if label is not None}
    levels = table.levels.get(j) or sorted(present, key=_numbers_first)
    return pd.Categorical(labels, [level for level in levels if level in present])


def _numbers_first(label: str) -> tuple[bool, float, str]:
    value = number(label, ".")
    return value is None, value or 0.0, label.casefold() + label


def typed(table: Table, j: int) -> Array | pd.Categorical:
    """Categories only if no cell is a number, so that a stray word is never taken for one."""
    cells = table.columns[j]
    if j in table.levels:
        return categories(table, j)
    distinct = cells[:1] if is_number(cells[0]) else set(cells)
    if any(map(is_number, distinct)) or not any(map(is_word, distinct)):
        return numbers(table, j, ". Correct it, or if these are categories use --categorical")
    if all(as_text(cell).lower() in _TRUTH or is_missing(cell) for cell in distinct):
        return np.array([_TRUTH.get(as_text(cell).lower(), np.nan) for cell in cells])
    column = categories(table, j)
    _require_true_categories(column, table.names[j], table.rows)
    return column


def _require_true_categories(column: pd.Categorical, name: str, rows: list[int]) -> None:
    levels = list(column.categories)
    units = {match[1] if (match := _QUANTITY.fullmatch(level)) else None for level in levels}
    if all(map(_DATE.fullmatch, levels)):
        raise InputError(f"column {name!r} holds dates or times, as {levels[0]!r}. {_WAYS_OUT}")
    if len(units) == 1 and None not in units and len(levels) > 1:
        raise InputError(
            f"column {name!r} holds numbers with a unit, as {levels[0]!r}. "
            "Remove the unit, or name the column in --categorical"
        )
    if len(levels) == column.notna().sum() > 2:
        raise InputError(f"column {name!r} has different text in every row. {_WAYS_OUT}")
    spellings: dict[str, str] = {}
    for level in column.value_counts().sort_values(ascending=False, kind="stable").index:
        usual = spellings.setdefault(normalize("NFKC", level).casefold().rstrip("."), level)
        if usual != level:
            raise InputError(
                f"column {name!r} has {level!r} in row {rows[list(column).index(level)]}, and "
                f"{usual!r} elsewhere. Spell them alike, or keep both with --categorical"
            )
