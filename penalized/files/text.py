"""From the bytes of a text file to rows of cells: the encoding, the delimiter and the quoting."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, takewhile

import numpy as np

from penalized_solvers import deadlines

from .. import limits
from ..errors import InputError
from .cells import is_number, is_word
from .formats import Content
from .table import Dialect, TableRow

#: The byte-order marks. UTF-32 comes first, since its little-endian mark starts with that of
#: UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *(f"cp{n}" for n in (*range(1250, 1259), 874, 932, 949, 950)),
    "gb18030",
    "mac_roman",
]
#: The delimiters that are detected, in order of preference. A space stands for any run of blanks.
_DELIMITERS = "\t;|, "
#: The delimiter is detected from this many rows.
_ROWS_SAMPLED = 60
_UTF8_NAMES = "utf-8", "utf8", "UTF-8", "utf-8-sig"
_BLOCK_BYTES = 1 << 20
_FIRST_BLOCK_BYTES = 1 << 15
#: Decoding a file in memory takes about this many times its size.
_BYTES_TO_DECODE = 4
#: If lines are very long, this many rows are enough once they hold this many characters.
_FEWEST_ROWS, _CHARACTERS_SAMPLED = 5, 1 << 20


@dataclass(frozen=True)
class TextLines:
    """A text in UTF-8 of at most `count` lines, of which the first `skipped` are passed over."""

    content: Content
    count: int
    skipped: int

    @classmethod
    def of(cls, content: Content, dialect: Dialect) -> "TextLines":
        """Return the lines of a file. Clean UTF-8 stays on disk, and other text is decoded."""
        count = None if dialect.encoding not in (None, *_UTF8_NAMES) else _clean_lines(content)
        if count is not None:
            return cls(content, count, dialect.skip)
        limits.require_memory(_BYTES_TO_DECODE * content.size, "decoding it", "Save it as UTF-8")
        raw = _decode(content.read(), dialect).encode(errors="replace")
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return cls(Content.of(raw), raw.count(b"\n") + 1, dialect.skip)

    def blocks(self) -> Iterator[bytes]:
        """Yield the text in blocks of whole lines, each of which ends in a line feed.

        Skipped lines and Markdown's code fences are made empty, so that the others keep their
        numbers.
        """
        to_skip = self.skipped
        for block in _blocks(self.content):
            if not block.isascii():
                block = block.replace("\ufeff".encode(), b"").replace("\u200b".encode(), b"")
            block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
            block = block if block.endswith(b"\n") else block + b"\n"
            if to_skip:
                hidden = min(to_skip, block.count(b"\n"))
                block = b"\n" * hidden + block.split(b"\n", hidden)[-1]
                to_skip = to_skip - hidden
            yield re.sub(rb"(?m)^```.*", b"", block) if b"`" in block else block


def _blocks(content: Content) -> Iterator[bytes]:
    """Yield the raw bytes in blocks of whole lines.

    The first block is short, since it is parsed slowly, before the columns' types are known. A
    short last block is joined to the one before, so that it shows how the table ends.
    """
    size = min(_FIRST_BLOCK_BYTES, _BLOCK_BYTES)
    with content.open() as stream:
        while block := stream.read(size) + stream.readline():
            deadlines.check()
            yield block + stream.read() if content.size - stream.tell() < size else block
            size = _BLOCK_BYTES


def _clean_lines(content: Content) -> int | None:
    """Return an upper bound on the number of lines, or None if the text needs `_decode`."""
    count = 1
    for block in _blocks(content):
        codes = np.frombuffer(block, np.uint8)
        ends = int(np.count_nonzero(codes == ord("\n")))
        if np.count_nonzero(codes < ord(" ")) > ends and _has_odd_controls(block):
            return None
        try:
            block.isascii() or block.decode()
        except UnicodeError:
            return None
        count += ends
    return count


def _has_odd_controls(block: bytes) -> bool:
    """Return whether there are binary bytes, a DOS end-of-file mark, or lone carriage returns."""
    codes = np.frombuffer(block, np.uint8)
    controls = np.bincount(codes[codes < ord(" ")], minlength=ord(" "))
    lone_returns = controls[ord("\r")] and controls[ord("\r")] != block.count(b"\r\n")
    return bool(controls[: ord("\t")].any() or controls[0x1A] or lone_returns)


def _decode(raw: bytes, dialect: Dialect) -> str:
    """Return the text, in the given encoding or in the one that is detected."""
    encoding = dialect.encoding or _unicode_form(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding named {encoding!r}") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"it is not valid {encoding}: give the right --encoding") from None
        text = _from_code_page(raw, dialect)
    text = text.rstrip("\x1a\0").replace("\ufeff", "").replace("\u200b", "")
    if control := re.search("[\0-\x08]", text):
        row = len(re.findall("\r\n?|\n", text[: control.start()])) + 1
        raise InputError(
            "it is not a CSV, TSV, text, xlsx or Parquet file, or another known format. If it is "
            f"meant to be text, remove the control character {control[0]!r} in row {row}"
        )
    return text


def _unicode_form(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's pattern of zero bytes, shows."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def _from_code_page(raw: bytes, dialect: Dialect) -> str:
    """Decode text that is not UTF-8, by guessing its code page.

    A wrong guess can change names but no number, so it is only noted.
    """
    from charset_normalizer import from_bytes

    mixed = raw.decode("utf-8", "surrogateescape")
    strays = re.findall("[\udc80-\udcff]", mixed)
    if len(re.findall("[^\0-\x7f]", mixed)) > 3 * len(strays):
        dialect.note("UTF-8 with a few stray bytes, which were read as cp1252")
        return re.sub("[\udc80-\udcff]", _as_western, mixed)

    words = re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", raw)[:500]
    sample = b" ".join(words)
    # Detectors misjudge a few accents in short words, which in Western text never come in runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        encoding = "cp1252"
    else:
        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "cp1252"
    try:
        text, word = raw.decode(encoding), words[0].decode(encoding, "replace")
    except UnicodeError:
        raise InputError("it is not UTF-8, and its code page is unclear: give --encoding") from None
    dialect.note(f"not UTF-8, so read as {encoding}. If {word!r} is wrong, give --encoding")
    return text


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def find_delimiter(lines: TextLines, dialect: Dialect) -> tuple[TextLines, str, list[TableRow]]:
    """Return the lines without any "sep=" line of Excel's, the delimiter, and the first rows."""
    first = _first_lines(lines)
    declared = re.fullmatch(r'"?sep=(.)"?\n', first[0], re.IGNORECASE) if first else None
    if declared:
        lines = replace(lines, skipped=1)
        first[0] = "\n"
    delimiter = dialect.delimiter or (declared[1] if declared else _detect(first))
    return lines, delimiter, list(islice(rows_of(first, delimiter), _ROWS_SAMPLED))


def _first_lines(lines: TextLines) -> list[str]:
    """Return the lines of as many blocks as it takes to hold the rows that are sampled."""
    first: list[str] = []
    for block in lines.blocks():
        first += io.StringIO(block.decode())
        lengths = [len(line) for line in first if not line.isspace()]
        enough = _FEWEST_ROWS if sum(lengths) > _CHARACTERS_SAMPLED else _ROWS_SAMPLED
        if len(lengths) >= enough:
            break
    return first


def all_rows(lines: TextLines, delimiter: str) -> list[TableRow]:
    """Return every row that is not blank. Raises InputError for a quote that is never closed."""
    every = [line for block in lines.blocks() for line in io.StringIO(block.decode())]
    rows = list(rows_of(every, delimiter))
    # An open quote swallows the rest of the file into one last row.
    tail = every[rows[-1].number - 1 :] if rows else []
    if any(map(str.strip, tail[1:])) and sum(line.count('"') for line in tail) % 2:
        raise InputError(f"row {rows[-1].number} opens a quote that is never closed")
    return rows


def rows_of(lines: list[str], delimiter: str) -> Iterator[TableRow]:
    """Split lines into rows of stripped cells, and leave out the blank ones.

    This defines the syntax of every text table: that of Python's csv module.
    """
    source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if cells and lines[start - 1].strip():
                yield TableRow(start, [cell.strip() for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} cannot be read ({error}): check its quotes") from None


def _detect(lines: list[str]) -> str:
    """Return the delimiter under which the first rows look most like a table of numbers.

    For a file of one column it returns a semicolon, which does not split a number such as 1,5.
    """
    scores = {delimiter: _delimiter_score(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0] < 0.5 and not scores[best][1]:
        return ";"  # The file has only one column.
    # Under a header of one name, "1,5" is one number and not a row name with a value.
    filled = list(islice(filter(None, map(str.strip, lines)), _ROWS_SAMPLED))
    top = list(takewhile(lambda line: not is_number(line), filled)) if best == "," else []
    rest = filled[len(top) :]
    if top and rest and "," not in top[-1] and not any(map(is_word, rest)):
        return ";"
    return best


def _delimiter_score(lines: list[str], delimiter: str) -> tuple[float, float]:
    """Return the fraction of rows that have the usual width, and of numbers in their cells."""
    try:
        rows = [row.cells for row in islice(rows_of(lines, delimiter), _ROWS_SAMPLED)]
    except InputError:
        return 0.0, 0.0
    widths = Counter(len(cells) for cells in reversed(rows) if len(cells) > 1)
    if not widths:
        return 0.0, 0.0
    width, count = widths.most_common(1)[0]
    cells = [cell for row in rows if len(row) == width for cell in row[:20]]
    # R leaves out the name of its row names, so its header is one short.
    count += width > 2 and len(rows[0]) == width - 1
    numbers = sum(map(is_number, cells)) / len(cells)
    lone_numbers = sum(len(row) == 1 and is_number(row[0]) for row in rows)
    return (0.0, 0.0) if lone_numbers > count else (count / len(rows), numbers)
