"""Find the table among rows of cells: under titles, above footnotes, between empty columns.

The last rows show which columns hold numbers. The first row that has numbers in those columns
starts the body, and the header is sought above it. Text and workbooks share these rules.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

from ..errors import InputError
from .cells import is_missing, is_number, is_word
from .table import Cell, Dialect, ParsedColumn, Table, TableRow, as_text, tidy

#: The first two numbers say how many of the last rows and of the first columns are sampled to find
#: the numeric columns. The third says how many evenly spaced rows are sampled for the usual width.
_ROWS_SAMPLED, _COLUMNS_SAMPLED, _WIDTHS_SAMPLED = 50, 40, 1000
_COMMENT = re.compile(r"[#%]+( (?!of )|$)|#[A-Za-z][a-z]")
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)


class HeaderOnly(InputError):
    """The file has one row of words. That is not a table, but a caller may take it as a list."""

    def __init__(self, words: list[str]) -> None:
        super().__init__("it has a header, but no rows of data")
        self.words = words


class Unseen(NamedTuple):
    """The number and width of the rows of data that the shortcut for large text has withheld."""

    rows: int = 0
    width: int = 0


class TableLayout(NamedTuple):
    """The header, the rows of data, and the `positions` of the table's columns in a file's row.

    The rows of the body are already cut down to those columns.
    """

    header: list[str] | None
    body: list[TableRow]
    positions: list[int]


def arrange(rows: list[TableRow], dialect: Dialect) -> Table:
    """Return the table that lies among all the rows of a file."""
    header, body, _ = find_layout(rows, dialect, Unseen())
    columns = zip(*(row.cells for row in body), strict=True)
    return as_table(header, list(columns), [row.number for row in body], dialect)


def find_layout(rows: list[TableRow], dialect: Dialect, unseen: Unseen) -> TableLayout:
    """Return the header and the body, and note each row that is passed over."""
    rows = _without_empty_rows(rows)
    if not rows:
        raise InputError("it is empty")
    rows, left, width = _without_margins(rows, unseen)
    numeric = _NumericColumns(rows, width, dialect.na or ())
    start, header = _find_header(rows, numeric, dialect.header)
    for row in rows[:start]:
        dialect.note(f"skipped row {row.number}, above the table: {_quote(row)}")
    if header and _is_counting(rows[start].cells) and not dialect.header:
        dialect.note(f"took row {rows[start].number}, which counts from 0, as the header")
    body = _body(rows[start + (header is not None) :], header, width, numeric.first, dialect)
    if not body:
        raise HeaderOnly(header or [])
    kept = [j for j in range(width) if (header and header[j]) or not _is_empty_column(body, j)]
    if len(kept) < width:
        body = [TableRow(row.number, [row.cells[j] for j in kept]) for row in body]
    return TableLayout(header and [header[j] for j in kept], body, [left + j for j in kept])


def as_table(
    header: list[str] | None, columns: list[Sequence[Cell]], rows: Sequence[int], dialect: Dialect
) -> Table:
    """Return the columns as a table. Raises InputError if the last row holds totals."""
    labels = columns[0].texts if isinstance(columns[0], ParsedColumn) else columns[0]
    ends_in_text = not isinstance(columns[0], ParsedColumn) or columns[0].is_text[-1]
    last = as_text(labels[-1]) if ends_in_text else ""
    if len(rows) > 2 and _SUMMARY.fullmatch(last) and last not in labels[:-1]:
        raise InputError(f"row {rows[-1]} is a summary ({last!r}): delete it")
    if len(columns) == 1 and (gaps := rows[-1] - rows[0] + 1 - len(rows)):
        dialect.note(f"skipped {gaps} of the rows between values. Write NA for a missing value")
    return Table(header, columns, rows, indexed=header is not None and header[0] == "")


def has_number(row: TableRow) -> bool:
    """Return whether one of a row's first cells is a number."""
    return any(map(is_number, row.cells[:_COLUMNS_SAMPLED]))


def _filled(row: TableRow) -> int:
    """Return the number of cells that are not empty."""
    return len(row.cells) - row.cells.count("")


def _quote(row: TableRow) -> str:
    return repr(" ".join(as_text(cell) for cell in row.cells if cell != "")[:60])


def _without_empty_rows(rows: list[TableRow]) -> list[TableRow]:
    """Drop the empty rows, except inside a single column, where they are missing values."""
    if all(len(row.cells) == 1 for row in rows) and any(map(_filled, rows)):
        filled = [i for i, row in enumerate(rows) if _filled(row)]
        return rows[filled[0] : filled[-1] + 1]
    return [row for row in rows if _filled(row)]


def _is_empty_column(rows: list[TableRow], j: int) -> bool:
    return all(j >= len(row.cells) or row.cells[j] == "" for row in rows)


def _without_margins(rows: list[TableRow], unseen: Unseen) -> tuple[list[TableRow], int, int]:
    """Return the rows without empty columns at either side, the left margin, and the width."""
    left = 0
    longest = max(len(row.cells) for row in rows)
    right = longest
    while _is_empty_column(rows, left):
        left += 1
    while _is_empty_column(rows, right - 1):
        right -= 1
    if (left, right) != (0, longest):
        rows = [TableRow(row.number, row.cells[left:right]) for row in rows]
    step = len(rows) // _WIDTHS_SAMPLED + 1
    numeric = [row for row in rows[::step] if has_number(row)]
    widths = Counter(len(row.cells) for row in numeric or rows)
    widths[min(unseen.width, right) - left] += unseen.rows // step
    return rows, left, max(widths, key=lambda width: (widths[width], width))


class _NumericColumns:
    """Which columns hold numbers, judged by the last rows.

    `first` lists the numeric ones among the first `_COLUMNS_SAMPLED` columns.
    """

    def __init__(self, rows: list[TableRow], width: int, na: Collection[str]) -> None:
        self.width, self.na = width, na
        self.sample = [row.cells for row in rows if len(row.cells) == width][-_ROWS_SAMPLED:]
        self.first = list(filter(self._is_numeric, range(min(width, _COLUMNS_SAMPLED))))

    def _is_word(self, cell: Cell) -> bool:
        return is_word(cell) and as_text(cell).lower() not in self.na

    def _is_numeric(self, j: int) -> bool:
        numbers = sum(is_number(row[j]) for row in self.sample)
        if 2 * numbers > len(self.sample):
            return True
        # A column with many missing values is numeric if its numbers are as many as its words.
        words = sum(self._is_word(row[j]) for row in self.sample[1:])
        return numbers > 0 and numbers >= words

    def is_data(self, row: TableRow) -> bool:
        """Return whether a row has numbers, and no word, in the numeric columns.

        All columns are searched, since a header of wavelengths or years may have just one word.
        """
        cells = [row.cells[j] for j in self.first] if len(row.cells) == self.width else []
        if not any(map(is_number, cells)) or any(map(self._is_word, cells)):
            return False
        later = range(_COLUMNS_SAMPLED, self.width)
        return not any(self._is_word(row.cells[j]) and self._is_numeric(j) for j in later)


def _find_header(
    rows: list[TableRow], numeric: _NumericColumns, wanted: bool | None
) -> tuple[int, list[str] | None]:
    """Return where the table starts, and its header or None. `wanted` overrides the guess."""
    first = next((i for i, row in enumerate(rows) if numeric.is_data(row)), None)
    start, header = _likely_header(rows, numeric.width, first)
    if wanted and header is None:
        return start, [tidy(cell) for cell in rows[start].cells]
    return start, None if wanted is False else header


def _likely_header(
    rows: list[TableRow], width: int, first: int | None
) -> tuple[int, list[str] | None]:
    """Guess where the table starts, and its header. `first` is the first row of data."""
    if width == 1:
        return _lone_header(rows, first)
    for i, row in enumerate(rows[:first]):
        last = first is None or i == first - 1
        names = [tidy(cell) for cell in row.cells]
        if _is_comment(row) and not last and _filled(rows[i + 1]) > width / 2:
            continue
        names = _without_comment_sign(names, width)
        if len(names) == width and (_filled(row) > width / 2 or (names[-1] and not names[0])):
            return i, names
        if last and len(names) == width - 1 and all(names) and not _is_comment(row):
            return i, ["", *names]  # R writes no name above its row names.
    if first is None:
        raise InputError("it holds no table of numbers: check the delimiter, or give --delimiter")
    if _is_counting(rows[first].cells) and first + 1 < len(rows):
        return first, [tidy(cell) for cell in rows[first].cells]
    above = rows[first - 1]
    if first and _filled(above) > max(width / 2, 1) and not _is_comment(above):
        raise InputError(
            f"row {above.number} has {len(above.cells)} cells, but the rows under it have {width}. "
            "Quote names and numbers that contain the delimiter, or pass over a title with --skip"
        )
    return first, None


def _lone_header(rows: list[TableRow], first: int | None) -> tuple[int, list[str] | None]:
    """Guess the header of a single column. A blank row or a comment sign sets a title apart."""
    if first is None and len(rows) > 1:
        return 0, None  # A column with no numbers is a list of labels, and has no header.
    words = [i for i, row in enumerate(rows[:first]) if is_word(row.cells[0])]
    if not words:
        return 0, None
    start = words[0]
    for before, i in pairwise(words):
        if rows[i].number > rows[before].number + 1 or _is_comment(rows[before]):
            start = i
    return start, [_without_comment_sign([tidy(" ".join(map(as_text, rows[start].cells)))], 1)[0]]


def _is_comment(row: TableRow) -> bool:
    """Return whether a row starts with a comment sign. #DIV/0! and "# of rooms" do not."""
    return bool(_COMMENT.match(as_text(row.cells[0])))


def _is_units(row: TableRow, numeric: list[int], na: Collection[str]) -> bool:
    """Return whether a row has no number, and words or dashes over several numeric columns."""
    cells = [row.cells[j] for j in numeric if j < len(row.cells) and row.cells[j] != ""]
    are_words = all((is_word(c) or c == "-") and as_text(c).lower() not in na for c in cells)
    return len(cells) > 1 and are_words and not any(map(is_number, row.cells))


def _without_comment_sign(names: list[str], width: int) -> list[str]:
    """Remove the comment sign with which numpy.savetxt starts its header."""
    if names[0] in ("#", "%") and len(names) != width:
        return names[1:] if len(names) == width + 1 else []
    return [re.sub(r"^# (?!of )", "", names[0]), *names[1:]]


def _is_counting(cells: list[Cell]) -> bool:
    """Return whether the cells are 0, 1, 2, ..., which is pandas' default header."""
    after_index = cells[1:] if cells[0] == "" else cells
    names = [as_text(cell) for cell in after_index]
    return len(cells) > 2 and names == [str(j) for j in range(len(names))]


def _body(
    rows: list[TableRow], header: list[str] | None, width: int, numeric: list[int], dialect: Dialect
) -> list[TableRow]:
    """Return the rows of data, without comments, units, repeated headers or footnotes."""
    end = len(rows)
    while end > 1 and _is_footnote(rows[end - 1], width, numeric):
        end -= 1
    body = []
    for i, row in enumerate(rows):
        repeated = header and row.cells == header and any(map(is_word, header))
        comment = _is_comment(row) and (len(row.cells) != width or _filled(row) == 1)
        is_units = header and i == 0 and _is_units(row, numeric, dialect.na or ())
        if i >= end or repeated or comment or is_units:
            dialect.note(f"skipped row {row.number}, which is not data: {_quote(row)}")
        elif len(row.cells) < width or any(cell != "" for cell in row.cells[width:]):
            raise InputError(f"row {row.number} has {len(row.cells)} cells, but most have {width}")
        else:
            body.append(TableRow(row.number, row.cells[:width]))
    return body


def _is_footnote(row: TableRow, width: int, numeric: list[int]) -> bool:
    """Return whether a row holds only words, and cannot be data with missing values."""
    first, rest = row.cells[0], row.cells[1:]
    if width == 1 or not is_word(first):
        return False
    if len(row.cells) != width:
        return not any(map(is_number, rest)) or as_text(first).endswith(":")
    return _filled(row) == 1 and not is_missing(first) and (0 in numeric or " " in as_text(first))
