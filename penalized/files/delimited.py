"""The reader of delimited text: CSV, TSV and tables aligned with blanks.

The syntax is that of RFC 4180, as Python's csv module reads it, with any of several delimiters.
Every file goes through the same steps, and each rule is in one place:

1. `text` finds the encoding and the delimiter, and splits lines into cells.
2. `layout` finds the header and the body among the rows.
3. `columns` converts the cells, by the rules of `cells`, once their roles are known.

A large file takes one shortcut, which makes it about ten times as fast to read. A line that has the
usual number of cells and holds a plain number can only be data. `_Scan` has pyarrow put such lines
straight into a matrix, and hands on to step 2 only the other lines, with enough plain ones around
them to show the layout. A cell that is not a plain number stays text until step 3. Wherever the
shortcut cannot be sure of giving the same table, it raises `NeedsAllRows` and is not used.
"""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, pairwise, takewhile

import numpy as np

from .. import limits
from ..arrays import Array, Indices, Mask
from ..errors import InputError
from . import text
from .cells import is_number, is_word
from .columns import commonest_mark, rows_searched
from .formats import Content
from .layout import TableLayout, Unseen, arrange, as_table, find_layout, has_number
from .plain_numbers import LINE_END, BlockParser, NeedsAllRows, ParsedBlock, TextBlock
from .table import Cell, Dialect, ParsedColumn, Table, TableRow
from .text import TextLines

#: A file of fewer bytes than this takes no shortcut, since the layout needs most of its rows.
_SMALL = 1 << 18
#: The memory that a byte of text takes when every cell is a Python string.
_BYTES_PER_BYTE = 12
#: The memory for a cell in the shortcut: its value, a flag, and its copy in the solver's matrix.
_BYTES_PER_CELL = 17
#: The layout decides which columns are numeric from this many rows at the end of the file.
_LAST_ROWS = 50


def read(content: Content, dialect: Dialect) -> Table:
    """Return the table in a text file. Its decimal mark is not yet decided."""
    lines, delimiter, first_rows = text.find_delimiter(TextLines.of(content, dialect), dialect)
    table = None
    if content.size >= _SMALL:
        with contextlib.suppress(NeedsAllRows):
            table = _Scan(lines, delimiter, first_rows, dialect.decimal).table(dialect)
    if table is None:
        advice = "Save it as Parquet, or without line breaks in its cells"
        limits.require_memory(_BYTES_PER_BYTE * content.size, "reading it cell by cell", advice)
        table = arrange(text.all_rows(lines, delimiter), dialect)
    # Semicolons are the custom where the decimal mark is a comma, so there 1.234 may mean 1234.
    return dataclasses.replace(table, point_is_usual=delimiter != ";" or len(table.columns) == 1)


class _Scan:
    """One pass over a large file, which stores its plain lines as numbers.

    Attributes
    ----------
    values, is_text
        As in `ParsedBlock`, with a column for each line of the file.
    plain
        Which lines have the usual width and hold a plain number, and so are in the matrices.
    sample
        The rows from which the layout is found: every line that is not plain or blank, and some
        plain ones.
    unseen
        Which plain lines are not in the sample.
    """

    def __init__(
        self, lines: TextLines, delimiter: str, first_rows: list[TableRow], decimal: str | None
    ) -> None:
        widths = Counter(len(row.cells) for row in first_rows if has_number(row))
        if not widths:
            raise NeedsAllRows
        width = widths.most_common(1)[0][0]
        mark = decimal or commonest_mark([row.cells for row in first_rows])
        size = _BYTES_PER_CELL * width * lines.count
        limits.require_memory(size, "its table", "Use fewer rows or columns")
        self.lines, self.delimiter, self.width = lines, delimiter, width
        self.parser = BlockParser(delimiter, width, mark)
        self.values: Array = np.empty((width, lines.count))
        self.is_text: Mask = np.zeros((width, lines.count), bool)
        self.plain = np.zeros(lines.count, bool)
        self.unseen = np.zeros(lines.count, bool)
        self._was_filled = np.zeros(width, bool)
        self.sample: list[TableRow] = []
        # The first rows are always sampled: enough to show the header and the decimal mark.
        self._first_rows = rows_searched(width) + 2
        self._plain_so_far = 0
        self._after_odd = False
        for parsed, following in pairwise(chain(self.parser.parse(self._blocks()), [None])):
            assert parsed is not None
            self._take(*parsed, is_last=following is None)

    def _blocks(self) -> Iterator[TextBlock]:
        start = 0
        for raw in self.lines.blocks():
            size = int(np.count_nonzero(np.frombuffer(raw, np.uint8) == ord("\n")))
            if start + size > self.lines.count:
                raise InputError("it changed while it was being read")
            yield TextBlock(start, size, raw)
            start += size

    def _take(self, block: TextBlock, numbers: ParsedBlock, is_last: bool) -> None:
        """Store one block's numbers, and add to the sample those of its lines that belong there."""
        span = slice(block.start, block.start + block.size)
        places = span if len(numbers.lines) == block.size else block.start + numbers.lines
        self.values[:, places] = numbers.values
        if numbers.is_text.any():
            self.is_text[:, places] = numbers.is_text
        self.plain[places] = ~numbers.is_text.all(axis=0)
        plain = self.plain[span]
        is_not_empty = plain if plain.all() else np.diff(block.ends(), prepend=-1) > 1
        wanted = np.zeros(block.size, bool)
        wanted[is_not_empty] = self._to_sample(plain[is_not_empty], is_last)
        wanted[self._first_filled(numbers, plain & ~wanted)] = True
        self.unseen[span] = plain & ~wanted
        if wanted.any():
            starts = np.append(0, block.ends() + 1)
            chosen = {
                block.start + i + 1: block.raw[starts[i] : starts[i + 1]].decode()
                for i in np.flatnonzero(wanted).tolist()
            }
            self.sample += _rows(chosen, self.delimiter)

    def _to_sample(self, plain: Mask, is_last: bool) -> Mask:
        """Return which lines to sample: the first, the last, and those at or beside an odd one.

        An odd line is one that is not plain.
        """
        odd = np.concatenate([[self._after_odd], ~plain, [False]])
        wanted = odd[:-2] | odd[1:-1] | odd[2:]
        wanted |= self._plain_so_far + np.cumsum(plain) <= self._first_rows
        if is_last:
            wanted[-min(_LAST_ROWS, self._first_rows) :] = True
        self._plain_so_far = self._plain_so_far + plain.sum()
        self._after_odd = odd[-2]
        return wanted

    def _first_filled(self, numbers: ParsedBlock, unseen: Mask) -> Indices:
        """Return the unseen lines that first have a value in some column.

        They must be sampled, or the layout would drop a nearly empty column as empty.
        """
        still_empty = np.flatnonzero(~self._was_filled)
        filled = numbers.is_filled[still_empty] & unseen[numbers.lines]
        new = filled.any(axis=1)
        self._was_filled[still_empty] = new
        return numbers.lines[filled[new].argmax(axis=1)] if new.any() else np.arange(0)

    def table(self, dialect: Dialect) -> Table:
        """Return the table. The matrices are overwritten, so this can be called only once."""
        # Notes are held back, since they would be given twice if the file had to be read again.
        notes: list[str] = []
        try:
            quiet = dataclasses.replace(dialect, note=notes.append)
            layout = find_layout(self.sample, quiet, Unseen(int(self.unseen.sum()), self.width))
            columns, rows = self._columns(layout)
        except NeedsAllRows:
            notes.clear()
            raise
        finally:
            for note in notes:
                dialect.note(note)
        return as_table(layout.header, columns, rows, dialect)

    def _columns(self, layout: TableLayout) -> tuple[list[Sequence[Cell]], Sequence[int]]:
        """Return the table's columns, and the numbers of its rows."""
        kept = self.unseen.copy()
        if kept[: layout.body[0].number].any() or layout.positions[-1] >= self.width:
            raise NeedsAllRows
        for row in layout.body:
            kept[row.number - 1] = True
            if not self.plain[row.number - 1]:
                self._store(row, layout.positions)
        self._require_header_once(layout)
        values = _kept_only(self.values, kept)
        is_text = _kept_only(self.is_text, kept)
        first_unseen = self.unseen.argmax() if self.unseen.any() else len(kept)
        top = takewhile(lambda row: row.number <= first_unseen, layout.body)
        heads = list(zip(*(row.cells for row in top), strict=True))
        columns: list[Sequence[Cell]] = []
        for j, head in zip(layout.positions, heads, strict=True):
            mark = self.parser.mark if self.parser.marked[j] else None
            read_text = partial(self._original_text, j, kept, is_text[j])
            columns.append(
                ParsedColumn(values[j], is_text[j], self.parser.words, mark, head, read_text)
            )
        span = _span(kept)
        if span.stop - span.start == values.shape[1]:
            return columns, range(span.start + 1, span.stop + 1)
        return columns, (np.flatnonzero(kept) + 1).tolist()

    def _store(self, row: TableRow, positions: list[int]) -> None:
        """Store as text a row that is not plain, but that the layout has found to be data."""
        words = self.parser.words
        self.values[positions, row.number - 1] = len(words) + np.arange(len(positions))
        self.is_text[positions, row.number - 1] = True
        words.extend(map(str, row.cells))

    def _require_header_once(self, layout: TableLayout) -> None:
        """Raise NeedsAllRows if a header that holds numbers may be repeated on a plain line."""
        names = layout.header or []
        k = next((k for k, name in enumerate(names) if is_word(name)), None)
        if k is not None:
            j = layout.positions[k]
            codes = np.unique(self.values[j, self.unseen & self.is_text[j]]).astype(int)
            found = any(self.parser.words[code] == names[k] for code in codes.tolist())
            if found and any(map(is_number, names)):
                raise NeedsAllRows

    def _original_text(self, j: int, kept: Mask, is_text: Mask) -> list[str]:
        """Read the file again for the original text of column j's plain numbers.

        It is needed if they turn out to be categories, among which 01 and 1 differ.
        """
        wanted = kept.copy()
        wanted[kept] = ~is_text
        texts: list[str] = []
        for block in self._blocks():
            cells, lines = self.parser.split(block)
            places = np.flatnonzero(wanted[block.start + lines]) * self.width + j
            texts += cells.take(places).to_pylist()
        if len(texts) != wanted.sum():
            raise InputError("it changed while it was being read")
        return texts


def _rows(lines: dict[int, str], delimiter: str) -> list[TableRow]:
    """Split lines, given by their numbers, into rows. Raises NeedsAllRows if a row spans lines."""
    numbered = [(number, line) for number, line in lines.items() if line.strip()]
    try:
        *rows, _ = text.rows_of([*(line for _, line in numbered), LINE_END], delimiter)
    except InputError:
        raise NeedsAllRows from None
    if len(rows) != len(numbered):
        raise NeedsAllRows
    return [TableRow(number, row.cells) for (number, _), row in zip(numbered, rows, strict=True)]


def _span(kept: Mask) -> slice:
    return slice(int(kept.argmax()), len(kept) - int(kept[::-1].argmax()))


def _kept_only(matrix: np.ndarray, kept: Mask) -> np.ndarray:
    """Return the kept columns of a matrix. They are moved in place, to spare memory."""
    span = _span(kept)
    if kept[span].all():
        return matrix[:, span]
    places = np.flatnonzero(kept)
    for row in matrix:
        row[: len(places)] = row[places]
    return matrix[:, : len(places)]
