"""Decide whether a column holds numbers or categories, and convert it."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import InputError
from .cells import is_ambiguous, is_missing, is_number, mark_shown, number
from .doubts import require_true_categories
from .table import Cell, Parsed, Table, as_text, tidy

TRUTH = {"true": 1.0, "false": 0.0}


def numbers(table: Table, j: int, advice: str = "") -> Array:
    """A column as numbers, with NaN where one is missing."""
    cells = table.columns[j]
    if isinstance(cells, np.ndarray):
        values = cells
    elif isinstance(cells, Parsed) and _was_parsed_rightly(cells, table):
        values = _completed(cells, table, j, advice)
    else:
        values = _converted(table, j, advice)
    codes = _missing_numbers(table)
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def _missing_numbers(table: Table) -> list[float]:
    """So that -999 also stands for -999.0."""
    values = (number(word, table.decimal or ".") for word in table.na or ())
    return [value for value in values if value is not None]


def _was_parsed_rightly(cells: Parsed, table: Table) -> bool:
    if cells.mark in (None, table.decimal):
        return True
    usual = table.decimal is None and table.point_is_usual and cells.mark == "."
    return usual and not any("," in as_text(cell) for cell in cells.texts)


def _completed(cells: Parsed, table: Table, j: int, advice: str) -> Array:
    """The plain numbers, and the other cells converted as a column by themselves."""
    places = np.flatnonzero(cells.is_text)
    if len(places) == 0:
        return cells.values
    rows = [table.rows[i] for i in places.tolist()]
    rest = dataclasses.replace(table, header=[table.names[j]], columns=[cells.texts], rows=rows)
    values = cells.values.copy()
    values[places] = _converted(rest, 0, advice)
    return values


def _converted(table: Table, j: int, advice: str) -> Array:
    cells, name = table.columns[j], table.names[j]
    with_point = table.decimal == "." if table.decimal else table.point_is_usual
    plain = _plain(cells) if with_point else None
    if plain is not None:
        return plain
    mark = _mark(table, j)
    known = {c: np.nan if is_missing(c, na=table.na) else number(c, mark) for c in set(cells)}
    values = [known[cell] for cell in cells]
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
        values = np.array(list(cells), dtype=float)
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
        if is_ambiguous(cell) and ("," in as_text(cell) or not table.point_is_usual):
            raise InputError(
                f"in column {table.names[j]!r}, row {row}, {cell!r} could be "
                f"{number(cell, '.'):g} or {number(cell, ','):g}: give --decimal . or --decimal ,"
            )
    return "."


def categories(table: Table, j: int) -> pd.Categorical:
    """A column as categories: in the file's own order if it has one, and otherwise sorted."""
    (cells, inverse), codes = _distinct(table.columns[j]), _missing_numbers(table)
    spelled = {
        cell: tidy(cell)
        for cell in cells
        if not is_missing(cell, False, table.na) and not (codes and number(cell, ".") in codes)
    }
    present = set(spelled.values())
    levels = table.levels.get(j) or sorted(present, key=_numbers_first)
    places = {level: k for k, level in enumerate(level for level in levels if level in present)}
    coded = np.array([places.get(spelled[cell], -1) if cell in spelled else -1 for cell in cells])
    return pd.Categorical.from_codes(coded[inverse], list(places))


def _distinct(cells: Sequence[Cell]) -> tuple[list[Cell], Indices]:
    """Cells with few repeats, and where in them each of the column's is."""
    if isinstance(cells, Parsed) and cells.is_text.all():
        inverse, codes = pd.factorize(cells.values)
        return [cells.words[int(code)] for code in codes], inverse
    places: dict[Cell, int] = {}
    inverse = np.array([places.setdefault(cell, len(places)) for cell in cells])
    return list(places), inverse


def _numbers_first(label: str) -> tuple[bool, float, str]:
    value = number(label, ".")
    return value is None, value or 0.0, label.casefold() + label


def _words(table: Table, j: int) -> set[Cell]:
    """The column's words, if it holds no number. So a stray word is never taken for a category."""
    cells = table.columns[j]
    if isinstance(cells, np.ndarray):
        return set()
    if isinstance(cells, Parsed) and not cells.is_text.all():
        codes = _missing_numbers(table)
        if not (codes and np.isin(cells.values[~cells.is_text], codes).all()):
            return set()
    elif is_number(cells[0]) and not is_missing(cells[0], na=table.na):
        return set()
    words = {cell for cell in _distinct(cells)[0] if not is_missing(cell, na=table.na)}
    return set() if any(map(is_number, words)) else words


def quantities(table: Table, j: int, advice: str = "") -> Array:
    """Numbers, or truth values as 1 and 0."""
    words = _words(table, j)
    if not (words and _are_truth_values(words)):
        return numbers(table, j, advice)
    cells, inverse = _distinct(table.columns[j])
    return np.array([TRUTH[as_text(c).lower()] if c in words else np.nan for c in cells])[inverse]


def _are_truth_values(words: set[Cell]) -> bool:
    return all(as_text(word).lower() in TRUTH for word in words)


def typed(table: Table, j: int, note: Callable[[str], None]) -> Array | pd.Categorical:
    """Numbers or categories, whichever the column holds."""
    if j in table.levels:
        return categories(table, j)
    if _are_truth_values(_words(table, j)):
        advice = ". Correct it, name it in --na, or if these are categories use --categorical"
        return quantities(table, j, advice)
    column = categories(table, j)
    require_true_categories(column, table.names[j], table.rows, note)
    return column
