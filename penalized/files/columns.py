"""Decide whether a column holds numbers or categories, and convert it.

The decimal mark, a point or a comma, is decided first for the whole table (`with_decimal`). If its
columns disagree or show none, each column is read by the mark that its own cells show.
"""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from ..arrays import Array, Indices
from ..errors import InputError
from .categories import require_true_categories
from .cells import is_ambiguous, is_missing, is_number, is_word, mark_shown, marks_shown, number
from .table import Cell, Dialect, ParsedColumn, Table, as_text, tidy

TRUTH = {"true": 1.0, "false": 0.0}
#: A duration as pandas, R or a clock writes it: "3 days 12:00:00", "3.5 days" or "12:00:00".
_DURATION = re.compile(r"[\d.]+ days?,?( \d+:\d\d:[\d.]+)?|\d+:\d\d:[\d.]+")
#: The number of cells that are searched for a mark, and of rows that show a column to be numeric.
_CELLS_SAMPLED, _ROWS_JUDGED = 20_000, 20


def rows_searched(width: int) -> int:
    """Return how many rows of a table of this width are searched for the mark."""
    return _CELLS_SAMPLED // width + 1


def commonest_mark(rows: Iterable[Sequence[Cell]]) -> str:
    """Return the mark that more cells show, or the point if neither does."""
    shown = Counter(map(mark_shown, islice(chain.from_iterable(rows), 2 * _CELLS_SAMPLED)))
    return "," if shown[","] > shown["."] else "."


def with_decimal(table: Table, numeric: Iterable[int], dialect: Dialect) -> Table:
    """Return the table with the mark that was given, or on which the `numeric` columns agree.

    Other columns are not consulted, since a category such as "1,3" is not a fraction.
    """
    if dialect.decimal and not dialect.prefers_evidence:
        return dataclasses.replace(table, decimal=dialect.decimal)
    samples = {j: table.columns[j][: rows_searched(len(table.columns))] for j in numeric}
    shown = {j: _marks_of_column(cells) for j, cells in samples.items()}
    marks = set().union(*shown.values())
    if marks == {","} and table.point_is_usual:
        source = table.names[next(j for j in shown if shown[j])]
        unclear = ((j, c) for j in shown if not shown[j] for c in samples[j] if is_ambiguous(c))
        for j, cell in islice(unclear, 1):  # One example is enough.
            dialect.note(
                f"read {cell!r} in column {table.names[j]!r} with a decimal comma, as in column "
                f"{source!r}. If that is wrong, give --decimal ."
            )
    return dataclasses.replace(table, decimal=marks.pop() if len(marks) == 1 else dialect.decimal)


def _marks_of_column(cells: Sequence[Cell]) -> set[str]:
    """Return the marks that a column shows: none if its first cells are mostly words."""
    marks = marks_shown(cells)
    top = cells[:_ROWS_JUDGED]
    return set() if marks and 2 * sum(map(is_word, top)) > len(top) else marks


def numbers(table: Table, j: int, advice: str = "") -> Array:
    """Return column j as numbers, with NaN for missing values. `advice` ends any error."""
    cells = table.columns[j]
    if isinstance(cells, np.ndarray):
        values = cells
    elif isinstance(cells, ParsedColumn) and _parsed_with_right_mark(cells, table):
        values = _completed(cells, table, j, advice)
    else:
        values = _converted(table, j, advice)
    codes = _missing_numbers(table)
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def elapsed_times(table: Table, j: int) -> Array:
    """Return column j as numbers, or as numbers of days if it is written as durations."""
    first_cells = table.columns[j][:_ROWS_JUDGED]
    if not any(isinstance(c, str) and _DURATION.fullmatch(tidy(c)) for c in first_cells):
        return numbers(table, j)
    texts = [None if is_missing(c, na=table.na) else tidy(c) for c in table.columns[j]]
    for text, row in zip(texts, table.rows, strict=True):
        if text is not None and not _DURATION.fullmatch(text):
            raise InputError(
                f"column {table.names[j]!r} should hold durations, but row {row} has {text!r}"
            )
    return np.asarray(pd.to_timedelta(np.array(texts, object)) / pd.Timedelta(days=1))


def _missing_numbers(table: Table) -> list[float]:
    """Return the values of the --na codes that are numbers, so that -999 matches -999.0 too."""
    values = (number(word, table.decimal or ".") for word in table.na or ())
    return [value for value in values if value is not None]


def _parsed_with_right_mark(cells: ParsedColumn, table: Table) -> bool:
    """Return whether the decimal mark that the shortcut assumed holds for this column."""
    if cells.mark in (None, table.decimal):
        return True
    usual = table.decimal is None and table.point_is_usual and cells.mark == "."
    return usual and not any("," in as_text(cell) for cell in cells.texts)


def _completed(cells: ParsedColumn, table: Table, j: int, advice: str) -> Array:
    """Return the plain numbers, with the other cells converted as a column by themselves."""
    places = np.flatnonzero(cells.is_text)
    if len(places) == 0:
        return cells.values
    rows = [table.rows[i] for i in places.tolist()]
    rest = dataclasses.replace(table, header=[table.names[j]], columns=[cells.texts], rows=rows)
    values = cells.values.copy()
    values[places] = _converted(rest, 0, advice)
    return values


def _converted(table: Table, j: int, advice: str) -> Array:
    """Convert each cell of a column. Raises InputError for the first that is not a number."""
    cells, name = table.columns[j], table.names[j]
    with_point = table.decimal == "." if table.decimal else table.point_is_usual
    plain = _plain(cells) if with_point else None
    if plain is not None:
        return plain
    mark = _mark(table, j)
    value_of = {c: np.nan if is_missing(c, na=table.na) else number(c, mark) for c in set(cells)}
    values = [value_of[cell] for cell in cells]
    non_numbers = [i for i, value in enumerate(values) if value is None]
    if non_numbers:
        cell, row = cells[non_numbers[0]], table.rows[non_numbers[0]]
        more = f" (and {len(non_numbers) - 1} more)" if len(non_numbers) > 1 else ""
        if is_number(cell):
            advice = f". The decimal mark here is {mark!r}"
        raise InputError(
            f"column {name!r} should hold numbers, but row {row} has {cell!r}{more}{advice}"
        )
    return np.array(values, dtype=float)


def _plain(cells: Sequence[Cell]) -> Array | None:
    """Return the column as Python's float reads it, which is fast, or None if that fails."""
    try:
        values = np.array(list(cells), dtype=float)
    except ValueError:
        return None
    # Python would read the code 1_2 as twelve.
    return None if "_" in "".join([cell for cell in cells if isinstance(cell, str)]) else values


def _mark(table: Table, j: int) -> str:
    """Return the file's decimal mark, or else the one that most of this column shows."""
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
    """Return a column as categories: in the file's own order if it has one, or else sorted."""
    cells, inverse = _distinct(table.columns[j])
    codes = _missing_numbers(table)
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
    """Return a list of the distinct cells, which may have repeats, and each row's place in it."""
    if isinstance(cells, ParsedColumn) and cells.is_text.all():
        inverse, codes = pd.factorize(cells.values)
        return [cells.words[int(code)] for code in codes], inverse
    places: dict[Cell, int] = {}
    inverse = np.array([places.setdefault(cell, len(places)) for cell in cells])
    return list(places), inverse


def _numbers_first(label: str) -> tuple[bool, float, str]:
    value = number(label, ".")
    return value is None, value or 0.0, label.casefold() + label


def _words(table: Table, j: int) -> set[Cell]:
    """Return the column's words, or the empty set if it holds any number.

    So a stray word among numbers is an error, and does not turn the column into categories.
    """
    cells = table.columns[j]
    if isinstance(cells, np.ndarray):
        return set()
    if isinstance(cells, ParsedColumn) and not cells.is_text.all():
        codes = _missing_numbers(table)
        if not (codes and np.isin(cells.values[~cells.is_text], codes).all()):
            return set()
    elif is_number(cells[0]) and not is_missing(cells[0], na=table.na):
        return set()
    words = {cell for cell in _distinct(cells)[0] if not is_missing(cell, na=table.na)}
    return set() if any(map(is_number, words)) else words


def quantities(table: Table, j: int, advice: str = "") -> Array:
    """Return a column of numbers, or of TRUE and FALSE as 1 and 0."""
    words = _words(table, j)
    if not (words and _are_truth_values(words)):
        return numbers(table, j, advice)
    cells, inverse = _distinct(table.columns[j])
    return np.array([TRUTH[as_text(c).lower()] if c in words else np.nan for c in cells])[inverse]


def _are_truth_values(words: set[Cell]) -> bool:
    return all(as_text(word).lower() in TRUTH for word in words)


def typed(table: Table, j: int, note: Callable[[str], None]) -> Array | pd.Categorical:
    """Return a column as numbers or as categories, whichever it holds."""
    if j in table.levels:
        return categories(table, j)
    if _are_truth_values(_words(table, j)):
        advice = ". Correct it, name it in --na, or if these are categories use --categorical"
        return quantities(table, j, advice)
    column = categories(table, j)
    require_true_categories(column, table.names[j], table.rows, note)
    return column
