"""Read a large text table in blocks, with the same result as reading it cell by cell.

A line of the usual width that holds a plain number can only be data, and goes straight into a
matrix. The layout is worked out from the other lines, with enough plain ones round them.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, pairwise, takewhile

import numpy as np

from .. import limits
from ..arrays import Array, Indices, Mask
from ..errors import InputError
from . import marks, text
from .blocks import LINE_END, Block, Numbers, Parser, Tangled
from .cells import is_number, is_word
from .layout import Layout, Unseen, as_table, find_layout
from .table import Cell, Dialect, Parsed, Row, Table
from .text import Lines

#: A cell's value and flag, and its copy in the matrix that a solver is given.
_BYTES_PER_CELL = 17
_LAST_ROWS = 50


def read(lines: Lines, dialect: Dialect) -> tuple[Table, str]:
    """The table and its delimiter. Raises Tangled, before any note, if it needs another way."""
    delimiter, skipped, first_rows = text.opening(lines, dialect)
    widths = Counter(len(row.cells) for row in first_rows if any(map(is_number, row.cells[:40])))
    if not widths:
        raise Tangled
    mark = dialect.decimal or marks.commonest([row.cells for row in first_rows])
    scan = _Scan(lines, delimiter, skipped, widths.most_common(1)[0][0], mark)
    notes: list[str] = []
    try:
        unseen = Unseen(int(scan.unseen.sum()), scan.width)
        layout = find_layout(scan.sample, dataclasses.replace(dialect, note=notes.append), unseen)
        columns, rows = scan.columns(layout)
    except Tangled:
        notes.clear()
        raise
    finally:
        for note in notes:
            dialect.note(note)
    return as_table(layout.header, columns, rows, dialect), delimiter


class _Scan:
    """One pass over the file. Its matrices have a row for each column and a column for each line.

    Attributes
    ----------
    plain : the lines that are in the matrices.
    sample : every other line that is not blank, and some plain ones. `unseen` marks the rest.
    """

    def __init__(self, lines: Lines, delimiter: str, skipped: int, width: int, mark: str) -> None:
        size = _BYTES_PER_CELL * width * lines.count
        limits.require_memory(size, "its table", "Use fewer rows or columns")
        self.lines, self.delimiter, self.skipped, self.width = lines, delimiter, skipped, width
        self.parser = Parser(delimiter, width, mark)
        self.values: Array = np.empty((width, lines.count))
        self.is_text: Mask = np.zeros((width, lines.count), bool)
        self.plain, self.unseen = np.zeros(lines.count, bool), np.zeros(lines.count, bool)
        self._was_filled = np.zeros(width, bool)
        self.sample: list[Row] = []
        self._depth = marks.depth(width) + 2
        self._plain_so_far, self._after_odd = 0, False
        for parsed, following in pairwise(chain(self.parser.parse(self._blocks()), [None])):
            assert parsed is not None
            self._take(*parsed, is_last=following is None)

    def _blocks(self) -> Iterator[Block]:
        start = 0
        for raw in self.lines.blocks():
            if start < self.skipped:
                hidden = min(self.skipped - start, raw.count(b"\n"))
                raw = b"\n" * hidden + raw.split(b"\n", hidden)[-1]
            if b"`" in raw and b"```" in raw:
                raise Tangled
            ends = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord("\n"))
            if start + len(ends) > self.lines.count:
                raise InputError("it changed while it was being read")
            yield Block(start, raw, ends)
            start += len(ends)

    def _take(self, block: Block, numbers: Numbers, is_last: bool) -> None:
        start, raw, ends = block
        span, lengths = slice(start, start + len(ends)), np.diff(ends, prepend=-1) - 1
        places = span if len(numbers.lines) == len(ends) else start + numbers.lines
        self.values[:, places] = numbers.values
        if numbers.is_text.any():
            self.is_text[:, places] = numbers.is_text
        self.plain[places] = ~numbers.is_text.all(axis=0)
        wanted = np.zeros(len(ends), bool)
        wanted[lengths > 0] = self._to_sample(self.plain[span][lengths > 0], is_last)
        wanted[self._first_filled(numbers, self.plain[span] & ~wanted)] = True
        self.unseen[span] = self.plain[span] & ~wanted
        chosen = {
            start + i + 1: raw[ends[i] - lengths[i] : ends[i] + 1].decode()
            for i in np.flatnonzero(wanted).tolist()
        }
        self.sample += _rows(chosen, self.delimiter)

    def _to_sample(self, plain: Mask, is_last: bool) -> Mask:
        """The first and last lines, and each odd one with its neighbours."""
        odd = np.concatenate([[self._after_odd], ~plain, [False]])
        wanted = odd[:-2] | odd[1:-1] | odd[2:]
        wanted |= self._plain_so_far + np.cumsum(plain) <= self._depth
        if is_last:
            wanted[-min(_LAST_ROWS, self._depth) :] = True
        self._plain_so_far, self._after_odd = self._plain_so_far + plain.sum(), odd[-2]
        return wanted

    def _first_filled(self, numbers: Numbers, unseen: Mask) -> Indices:
        """Of the lines that would go unseen, those that first show a column not to be empty."""
        doubtful = np.flatnonzero(~self._was_filled)
        filled = numbers.is_filled[doubtful] & unseen[numbers.lines]
        new = filled.any(axis=1)
        self._was_filled[doubtful] = new
        return numbers.lines[filled[new].argmax(axis=1)] if new.any() else np.arange(0)

    def columns(self, layout: Layout) -> tuple[list[Sequence[Cell]], Sequence[int]]:
        """The table's columns and its rows' numbers. This uses up the scan."""
        kept = self.unseen.copy()
        if kept[: layout.body[0].number].any() or layout.positions[-1] >= self.width:
            raise Tangled
        for row in layout.body:
            kept[row.number - 1] = True
            if not self.plain[row.number - 1]:
                self._store(row, layout.positions)
        self._require_header_once(layout)
        values, is_text = _kept_only(self.values, kept), _kept_only(self.is_text, kept)
        first_unseen = self.unseen.argmax() if self.unseen.any() else len(kept)
        top = takewhile(lambda row: row.number <= first_unseen, layout.body)
        heads = list(zip(*(row.cells for row in top), strict=True))
        columns: list[Sequence[Cell]] = []
        for j, head in zip(layout.positions, heads, strict=True):
            mark = self.parser.mark if self.parser.marked[j] else None
            spell = partial(self._spell, j, kept, is_text[j])
            columns.append(Parsed(values[j], is_text[j], self.parser.words, mark, head, spell))
        span = _span(kept)
        if span.stop - span.start == values.shape[1]:
            return columns, range(span.start + 1, span.stop + 1)
        return columns, (np.flatnonzero(kept) + 1).tolist()

    def _store(self, row: Row, positions: list[int]) -> None:
        words = self.parser.words
        self.values[positions, row.number - 1] = len(words) + np.arange(len(positions))
        self.is_text[positions, row.number - 1] = True
        words.extend(map(str, row.cells))

    def _require_header_once(self, layout: Layout) -> None:
        """A header with numbers among its names would pass for data where it is repeated."""
        names = layout.header or []
        k = next((k for k, name in enumerate(names) if is_word(name)), None)
        if k is not None:
            j = layout.positions[k]
            codes = np.unique(self.values[j, self.unseen & self.is_text[j]]).astype(int)
            found = any(self.parser.words[code] == names[k] for code in codes.tolist())
            if found and any(map(is_number, names)):
                raise Tangled

    def _spell(self, j: int, kept: Mask, is_text: Mask) -> list[str]:
        wanted = kept.copy()
        wanted[kept] = ~is_text
        spelled: list[str] = []
        for block in self._blocks():
            cells, lines = self.parser.split(block)
            places = np.flatnonzero(wanted[block.start + lines]) * self.width + j
            spelled += cells.take(places).to_pylist()
        if len(spelled) != wanted.sum():
            raise InputError("it changed while it was being read")
        return spelled


def _rows(lines: dict[int, str], delimiter: str) -> list[Row]:
    """Lines by their numbers, each of which must be a row by itself."""
    numbered = [(number, line) for number, line in lines.items() if line.strip()]
    try:
        *rows, _ = text.rows_of([*(line for _, line in numbered), LINE_END], delimiter)
    except InputError:
        raise Tangled from None
    if len(rows) != len(numbered):
        raise Tangled
    return [Row(number, row.cells) for (number, _), row in zip(numbered, rows, strict=True)]


def _span(kept: Mask) -> slice:
    return slice(int(kept.argmax()), len(kept) - int(kept[::-1].argmax()))


def _kept_only(matrix: np.ndarray, kept: Mask) -> np.ndarray:
    """Closes the gaps in place, since a copy would double the memory."""
    span = _span(kept)
    if kept[span].all():
        return matrix[:, span]
    places = np.flatnonzero(kept)
    for row in matrix:
        row[: len(places)] = row[places]
    return matrix[:, : len(places)]
