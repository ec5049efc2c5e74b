"""The shortcut for large text: convert the plain numbers in a block of lines with pyarrow.

A plain number is one such as -12, 0.5 or 1e-3, which pyarrow reads just as `cells.number` does. No
other cell is interpreted here. Its text is kept for the general rules, and a line that pyarrow
might split differently from `text.rows_of` is left out.

A block is parsed in one of two ways. If each column has the type that it has had so far, pyarrow
converts the columns as it parses them. Otherwise the block is split into one long column of
strings, which takes about twice as long.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from ..arrays import Array, Indices, Mask

#: Two control characters, which `text` refuses in any file. The first is added as a cell of its own
#: to mark the end of each line, and the second is a delimiter that never occurs.
LINE_END, _NO_DELIMITER = "\x01", "\x02"
#: With more columns than this, pyarrow spends longer on each column than on its cells.
_MOST_TYPED_COLUMNS = 1000
_THREADS = 2
#: Two strings with a byte for each column: whether it has held text, and whether it has shown the
#: decimal mark.
Types = tuple[bytes, bytes]
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
#: For `text.rows_of` a quote after blanks opens a quoted cell, but for pyarrow it does not.
_PADDED_QUOTE = '^ +"'
#: For each value of a byte, whether a plain number can start with it, and end with it.
_FIRST_BYTES, _LAST_BYTES = (
    np.isin(np.arange(256), list(allowed)) for allowed in (b"0123456789.,-", b"0123456789.,")
)


class NeedsAllRows(Exception):
    """The shortcut does not apply, as when a quoted cell runs over several lines."""


class TextBlock(NamedTuple):
    """Whole lines: the number of the first (from 0), how many there are, and their bytes."""

    start: int
    size: int
    raw: bytes

    def ends(self) -> Indices:
        """Return the offset of each line's end. That is slow, and few blocks need it."""
        return np.flatnonzero(np.frombuffer(self.raw, np.uint8) == ord("\n"))


class ParsedBlock(NamedTuple):
    """The cells of those `lines` of a block that have the usual width.

    Each matrix has a row for each column of the file, and a column for each line. `values` holds a
    plain number, or where `is_text`, the position of the cell's text in `BlockParser.words`.
    `is_filled` marks the cells that are not empty.
    """

    lines: Indices
    values: Array
    is_text: Mask
    is_filled: Mask


class BlockParser:
    """Parses the blocks of one file, whose lines usually have `width` cells.

    Attributes
    ----------
    words
        The texts of the cells that are not plain numbers.
    marked
        The columns in which a plain number has had the decimal mark.
    """

    def __init__(self, delimiter: str, width: int, mark: str) -> None:
        self.delimiter, self.width, self.mark = delimiter, width, mark
        self.words: list[str] = []
        self.marked = np.zeros(width, bool)
        self._has_text = np.zeros(width, bool)
        # These columns, such as dates, start and end like plain numbers but are not numbers.
        self._only_look_plain = np.zeros(width, bool)

    def parse(self, blocks: Iterator[TextBlock]) -> Iterator[tuple[TextBlock, ParsedBlock]]:
        """Yield each block with its cells, in order.

        Other threads parse a few blocks ahead, on the guess that no column's type changes. If one
        has changed, the block is parsed again. The first block gives the first guess.
        """
        for first in islice(blocks, 1):
            yield first, self._numbers(first, None)
        waiting: deque[tuple[TextBlock, Types, Future[pa.Table | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as pool:
            for block in chain(blocks, [None]):
                if block is not None:
                    types = self._types()
                    waiting.append((block, types, pool.submit(self._typed_table, block, types)))
                while len(waiting) > (0 if block is None else _THREADS):
                    first, guessed, future = waiting.popleft()
                    is_right = guessed == (types := self._types())
                    table = future.result() if is_right else self._typed_table(first, types)
                    yield first, self._numbers(first, table)

    def _numbers(self, block: TextBlock, table: pa.Table | None) -> ParsedBlock:
        numbers = self._from_typed_table(block, table)
        if numbers is None:
            text, lines = self.split(block)
            numbers = ParsedBlock(lines, *self._converted(text, np.arange(self.width)))
            self._has_text |= (numbers.is_text & ~numbers.is_text.all(axis=0)).any(axis=1)
        return numbers

    def _from_typed_table(self, block: TextBlock, table: pa.Table | None) -> ParsedBlock | None:
        """Return the cells from `_typed_table`'s result, or None if that cannot be relied on."""
        if table is None or len(table) != block.size:
            return None
        shape = (self.width, len(table))
        textual = np.flatnonzero(self._has_text)
        values = np.empty(shape)
        is_text = np.zeros(shape, bool)
        is_filled = np.ones(shape, bool)
        for j in np.flatnonzero(~self._has_text).tolist():
            values[j] = table.column(j).to_numpy()
        values[textual] = 0.0
        if not np.isfinite(values).all():
            return None
        if len(textual):
            text = pa.concat_arrays([table.column(j).combine_chunks() for j in textual.tolist()])
            if self._may_be_split_wrongly(text, block):
                return None
            by_row = text.take(np.arange(len(text)).reshape(len(textual), -1).T.ravel())
            parts = self._converted(compute.ascii_trim(by_row, " \t"), textual)
            values[textual], is_text[textual], is_filled[textual] = parts
        return ParsedBlock(np.arange(len(table)), values, is_text, is_filled)

    def _types(self) -> Types:
        return self._has_text.tobytes(), self.marked.tobytes()

    def _typed_table(self, block: TextBlock, seen: Types) -> pa.Table | None:
        """Parse a block with the types seen so far. Return None if some cell is not of its type."""
        raw = block.raw
        tabs_as_blanks = self.delimiter == " " and b"\t" in raw
        hexadecimal = any(x in raw and b"0" + x in raw for x in (b"x", b"X"))
        if self.width > _MOST_TYPED_COLUMNS or tabs_as_blanks or hexadecimal:
            return None
        # A column is read as integers until that fails, so that its first decimal mark is noticed.
        types = {
            str(j): pa.string() if text else pa.float64() if marked else pa.int64()
            for j, (text, marked) in enumerate(zip(*seen, strict=True))
        }
        try:
            return _read(raw, types, self.delimiter, self.mark, skip_empty=False)
        except ValueError:
            return None

    def _may_be_split_wrongly(self, text: pa.Array, block: TextBlock) -> bool:
        """Return whether some text cell suggests that `text.rows_of` would split differently."""
        signs = [_PADDED_QUOTE, "\n"] * (b'"' in block.raw) + ["^$"] * (self.delimiter == " ")
        return bool(signs and _mask(compute.match_substring_regex(text, "|".join(signs))).any())

    def split(self, block: TextBlock) -> tuple[pa.Array, Indices]:
        """Return the cells, row by row, of the lines that have the usual width; and those lines.

        Each delimiter is replaced by a line feed, so that pyarrow sees one long column. The lines
        may then have any number of cells.
        """
        quoted, blanks = b'"' in block.raw, self.delimiter == " "
        flat = block.raw.replace(b"\t", b" ") if blanks else block.raw
        flat = flat.replace(b"\n", f"\n{LINE_END}\n".encode())
        flat = flat.replace(self.delimiter.encode(), b"\n")
        try:
            table = _read(flat, {"cell": pa.string()}, _NO_DELIMITER, ".", skip_empty=blanks)
        except pa.ArrowInvalid:
            raise NeedsAllRows from None
        text = table.column(0).combine_chunks()
        ends = np.flatnonzero(_mask(compute.equal(text, LINE_END)))
        if len(ends) != block.size:
            raise NeedsAllRows
        usual = np.diff(ends, prepend=-1) == self.width + 1
        if quoted:
            text = compute.replace_substring(text, "\n", self.delimiter)
        if b" " in flat or b"\t" in flat:
            if quoted:
                padded = np.flatnonzero(_mask(compute.match_substring_regex(text, _PADDED_QUOTE)))
                usual[np.searchsorted(ends, padded)] = False
            text = compute.ascii_trim(text, " \t")
        places = ends[usual, None] + np.arange(-self.width, 0)
        return text.take(places.ravel()), np.flatnonzero(usual)

    def _converted(self, text: pa.Array, columns: Indices) -> tuple[Array, Mask, Mask]:
        """Return the matrices of `ParsedBlock`, for cells that run row by row over `columns`."""
        shape = -1, len(columns)
        plain = _looks_plain(text, self.mark).reshape(shape) & ~self._only_look_plain[columns]
        try:
            numbers = self._with_points(text, plain).cast(pa.float64())
        except pa.ArrowInvalid:
            not_plain = plain.copy()
            pointed = self._with_points(text, plain)
            not_plain[plain] = ~_mask(compute.match_substring_regex(pointed, _PLAIN))
            self._only_look_plain[columns] |= not_plain.mean(axis=0) > 0.5
            plain &= ~not_plain
            numbers = self._with_points(text, plain).cast(pa.float64())
        values = np.empty(plain.shape)
        filled = plain.copy()
        values[plain] = numbers.to_numpy()
        if not plain.all():
            others = text.filter(pa.array(~plain.ravel())).dictionary_encode()
            words = [word.strip() for word in others.dictionary.to_pylist()]
            codes = others.indices.to_numpy()
            values[~plain] = codes + len(self.words)
            filled[~plain] = np.array(list(map(bool, words)))[codes]
            self.words += words
        if plain.any() and not self.marked[columns].all():
            marked = _mask(compute.match_substring(text, self.mark)).reshape(shape)
            self.marked[columns] |= (marked & plain).any(axis=0)
        return values.T, ~plain.T, filled.T

    def _with_points(self, text: pa.Array, chosen: Mask) -> pa.Array:
        """Return the chosen cells, with any decimal commas replaced by points."""
        text = text if chosen.all() else text.filter(pa.array(chosen.ravel()))
        return compute.replace_substring(text, ",", ".") if self.mark == "," else text


def _read(
    raw: bytes, types: dict[str, pa.DataType], delimiter: str, mark: str, skip_empty: bool
) -> pa.Table:
    quote = '"' if b'"' in raw else False  # Looking for quotes slows the parser.
    return csv.read_csv(
        pa.BufferReader(raw),
        csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=list(types)),
        csv.ParseOptions(delimiter=delimiter, quote_char=quote, ignore_empty_lines=skip_empty),
        csv.ConvertOptions(
            check_utf8=False, column_types=types, null_values=[], decimal_point=mark
        ),
    )


def _looks_plain(text: pa.Array, mark: str) -> Mask:
    """Return which cells start and end as plain numbers do. This is cheaper than a regex."""
    _, offsets, content = text.buffers()
    offsets = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    lengths = np.diff(offsets)
    plain = lengths > 0
    if plain.any():
        content = np.frombuffer(content, np.uint8)
        first, last = (content.take(at, mode="clip") for at in (offsets[:-1], offsets[1:] - 1))
        plain &= _FIRST_BYTES[first] & _LAST_BYTES[last] & ((lengths > 1) | (first >= ord("0")))
    return plain & ~_mask(compute.match_substring(text, ".")) if mark == "," else plain


def _mask(booleans: pa.Array) -> Mask:
    return booleans.to_numpy(zero_copy_only=False)
