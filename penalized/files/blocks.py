"""Split whole lines of text into cells with pyarrow, and convert the plain numbers among them."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from ..arrays import Array, Indices, Mask

#: Stands in a cell of its own at the end of each line. No text holds it, or the other.
LINE_END, _NO_DELIMITER = "\x01", "\x02"
#: With more columns than this, pyarrow spends longer on each column than on its cells.
_MOST_TYPED_COLUMNS = 1000
_THREADS = 2
#: A byte for each column: whether it has held text, and whether it has shown the decimal mark.
Types = tuple[bytes, bytes]
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?$"
#: A quote after a blank opens a quoted cell, but not for pyarrow.
_PADDED_QUOTE = '^ +"'
_FIRST_BYTES, _LAST_BYTES = (
    np.isin(np.arange(256), list(allowed)) for allowed in (b"0123456789.,-", b"0123456789.,")
)


class Tangled(Exception):
    """The lines cannot be read one by one, as when a quoted cell runs over several."""


class Block(NamedTuple):
    """Whole lines: the position of the first in the file, their bytes, and where each ends."""

    start: int
    raw: bytes
    ends: Indices


class Numbers(NamedTuple):
    """Each matrix has a row for each column, and a column for each of the `lines`."""

    lines: Indices
    values: Array
    is_text: Mask
    is_filled: Mask


class Parser:
    """Reads the blocks of one file. A cell that is no plain number gets its place in `words`.

    `marked` are the columns in which a plain number has had the decimal mark.
    """

    def __init__(self, delimiter: str, width: int, mark: str) -> None:
        self.delimiter, self.width, self.mark = delimiter, width, mark
        self.words: list[str] = []
        self.marked = np.zeros(width, bool)
        self._has_text = np.zeros(width, bool)
        self._deceptive = np.zeros(width, bool)  # columns, such as dates, that only look plain

    def parse(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, Numbers]]:
        """In order. Other threads read a few blocks ahead, on the guess that no type changes."""
        waiting: deque[tuple[Block, Types, Future[Any]]] = deque()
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

    def _numbers(self, block: Block, table: Any) -> Numbers:
        numbers = self._as_before(block, table)
        if numbers is None:
            text, lines = self.split(block)
            numbers = Numbers(lines, *self._converted(text, np.arange(self.width)))
            self._has_text |= (numbers.is_text & ~numbers.is_text.all(axis=0)).any(axis=1)
        return numbers

    def _as_before(self, block: Block, table: Any) -> Numbers | None:
        """The fast way, for a block in which each column is of the type that it has been."""
        if table is None or len(table) != len(block.ends):
            return None
        shape, loose = (self.width, len(table)), np.flatnonzero(self._has_text)
        values, is_text, is_filled = np.zeros(shape), np.zeros(shape, bool), np.ones(shape, bool)
        for j in np.flatnonzero(~self._has_text).tolist():
            values[j] = table.column(j).to_numpy()
        if not np.isfinite(values).all():
            return None
        if len(loose):
            text = pa.concat_arrays([table.column(j).combine_chunks() for j in loose.tolist()])
            if self._may_be_split_wrongly(text, block):
                return None
            by_row = text.take(np.arange(len(text)).reshape(len(loose), -1).T.ravel())
            parts = self._converted(compute.ascii_trim(by_row, " \t"), loose)
            values[loose], is_text[loose], is_filled[loose] = parts
        return Numbers(np.arange(len(table)), values, is_text, is_filled)

    def _types(self) -> Types:
        return self._has_text.tobytes(), self.marked.tobytes()

    def _typed_table(self, block: Block, seen: Types) -> Any:
        raw = block.raw
        tabs_as_blanks = self.delimiter == " " and b"\t" in raw
        hexadecimal = any(x in raw and b"0" + x in raw for x in (b"x", b"X"))
        if self.width > _MOST_TYPED_COLUMNS or tabs_as_blanks or hexadecimal:
            return None
        # A column is read as integers until it shows a mark, which then does not go unnoticed.
        types = {
            str(j): pa.string() if text else pa.float64() if marked else pa.int64()
            for j, (text, marked) in enumerate(zip(*seen, strict=True))
        }
        try:
            return _read(raw, types, self.delimiter, self.mark, skip_empty=False)
        except ValueError:
            return None

    def _may_be_split_wrongly(self, text: Any, block: Block) -> bool:
        signs = [_PADDED_QUOTE, "\n"] * (b'"' in block.raw) + ["^$"] * (self.delimiter == " ")
        return bool(signs and _mask(compute.match_substring_regex(text, "|".join(signs))).any())

    def split(self, block: Block) -> tuple[Any, Indices]:
        """The cells, row by row, of the lines that have the usual width; and those lines.

        Cells are parsed as one long column, so that lines may have any length.
        """
        quoted, blanks = b'"' in block.raw, self.delimiter == " "
        flat = block.raw.replace(b"\t", b" ") if blanks else block.raw
        flat = flat.replace(b"\n", f"\n{LINE_END}\n".encode())
        flat = flat.replace(self.delimiter.encode(), b"\n")
        try:
            table = _read(flat, {"cell": pa.string()}, _NO_DELIMITER, ".", skip_empty=blanks)
        except pa.ArrowInvalid:
            raise Tangled from None
        text = table.column(0).combine_chunks()
        ends = np.flatnonzero(_mask(compute.equal(text, LINE_END)))
        if len(ends) != len(block.ends):
            raise Tangled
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

    def _converted(self, text: Any, columns: Indices) -> tuple[Array, Mask, Mask]:
        """The matrices of `Numbers`, for cells that run row by row over these columns."""
        shape = -1, len(columns)
        plain = _looks_plain(text, self.mark).reshape(shape) & ~self._deceptive[columns]
        try:
            numbers = self._pointed(text, plain).cast(pa.float64())
        except pa.ArrowInvalid:
            misfit, pointed = plain.copy(), self._pointed(text, plain)
            misfit[plain] = ~_mask(compute.match_substring_regex(pointed, _PLAIN))
            self._deceptive[columns] |= misfit.mean(axis=0) > 0.5
            plain &= ~misfit
            numbers = self._pointed(text, plain).cast(pa.float64())
        values, filled = np.empty(plain.shape), plain.copy()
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

    def _pointed(self, text: Any, chosen: Mask) -> Any:
        text = text if chosen.all() else text.filter(pa.array(chosen.ravel()))
        return compute.replace_substring(text, ",", ".") if self.mark == "," else text


def _read(raw: bytes, types: dict[str, Any], delimiter: str, mark: str, skip_empty: bool) -> Any:
    quote = '"' if b'"' in raw else False  # looking for quotes slows the parser
    return csv.read_csv(
        pa.BufferReader(raw),
        csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=list(types)),
        csv.ParseOptions(delimiter=delimiter, quote_char=quote, ignore_empty_lines=skip_empty),
        csv.ConvertOptions(
            check_utf8=False, column_types=types, null_values=[], decimal_point=mark
        ),
    )


def _looks_plain(text: Any, mark: str) -> Mask:
    """The cells that start and end as numbers do."""
    _, offsets, content = text.buffers()
    offsets = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    lengths = np.diff(offsets)
    plain = lengths > 0
    if plain.any():
        content = np.frombuffer(content, np.uint8)
        first, last = (content.take(at, mode="clip") for at in (offsets[:-1], offsets[1:] - 1))
        plain &= _FIRST_BYTES[first] & _LAST_BYTES[last] & ((lengths > 1) | (first >= ord("0")))
    return plain & ~_mask(compute.match_substring(text, ".")) if mark == "," else plain


def _mask(booleans: Any) -> Mask:
    return booleans.to_numpy(zero_copy_only=False)
