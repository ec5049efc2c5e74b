"""From the bytes of a text file to rows of cells: the encoding, then the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from .. import limits
from ..errors import InputError
from .cells import is_number, is_word
from .formats import Content
from .table import Dialect, Row

#: UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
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
#: In order of preference. A space stands for any run of blanks.
_DELIMITERS = "\t;|, "
_ROWS_SAMPLED = 60
_UTF8_NAMES = "utf-8", "utf8", "UTF-8", "utf-8-sig"
_BLOCK_BYTES, _BYTES_TO_DECODE = 1 << 20, 4
#: Of very long lines, only this many are sampled once they have this many characters.
_FEWEST_ROWS, _CHARACTERS_SAMPLED = 5, 1 << 20


@dataclass(frozen=True)
class Lines:
    """A text in UTF-8, and how many lines it has."""

    content: Content
    count: int

    @classmethod
    def of(cls, content: Content, dialect: Dialect) -> "Lines":
        """Clean UTF-8 stays on disk. Anything else is decoded in memory."""
        count = None if dialect.encoding not in (None, *_UTF8_NAMES) else _clean_lines(content)
        if count is not None:
            return cls(content, count)
        limits.require_memory(_BYTES_TO_DECODE * content.size, "decoding it", "Save it as UTF-8")
        raw = decode(content.read(), dialect).encode(errors="replace")
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return cls(Content.of(raw), raw.count(b"\n") + 1)

    def blocks(self) -> Iterator[bytes]:
        """Whole lines, each ending in a line feed."""
        for block in _blocks(self.content):
            if not block.isascii():
                block = block.replace("\ufeff".encode(), b"").replace("\u200b".encode(), b"")
            block = block.replace(b"\r\n", b"\n") if b"\r" in block else block
            yield block if block.endswith(b"\n") else block + b"\n"


def _blocks(content: Content) -> Iterator[bytes]:
    """The last is not much shorter than the others, so that it shows how the table ends."""
    with content.open() as stream:
        while block := stream.read(_BLOCK_BYTES) + stream.readline():
            yield block + stream.read() if content.size - stream.tell() < _BLOCK_BYTES else block


def _clean_lines(content: Content) -> int | None:
    """At least the number of lines, unless `decode` would have more to do than drop marks."""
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
    codes = np.frombuffer(block, np.uint8)
    controls = np.bincount(codes[codes < ord(" ")], minlength=ord(" "))
    lone_returns = controls[ord("\r")] and controls[ord("\r")] != block.count(b"\r\n")
    return bool(controls[: ord("\t")].any() or controls[0x1A] or lone_returns)


def decode(raw: bytes, dialect: Dialect) -> str:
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
    if re.search("[\0-\x08]", text):
        raise InputError(
            "it is not a CSV, TSV, text, xlsx or Parquet file, or another known format"
        )
    return text


def _unicode_form(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2], raw[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else None


def _from_code_page(raw: bytes, dialect: Dialect) -> str:
    """A code page is not marked. It changes names but no number, so the guess is only noted."""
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


def opening(lines: Lines, dialect: Dialect) -> tuple[str, int, list[Row]]:
    """The delimiter of a long text, how many lines to pass over, and the first rows after them."""
    first: list[str] = []
    filled = size = 0
    for line in (line for block in lines.blocks() for line in io.StringIO(block.decode())):
        first.append(line)
        if len(first) > dialect.skip and line.strip():
            filled, size = filled + 1, size + len(line)
        if filled > _ROWS_SAMPLED + 1 or (filled >= _FEWEST_ROWS and size > _CHARACTERS_SAMPLED):
            break
    first, delimiter, skipped = _prepared(first, dialect)
    return delimiter, skipped, list(rows_of(first, delimiter))


def _prepared(lines: list[str], dialect: Dialect) -> tuple[list[str], str, int]:
    """The lines with blanks for those to pass over, the delimiter, and how many at the top are."""
    lines = ["\n" if line.startswith("```") else line for line in lines]
    lines[: dialect.skip] = ["\n"] * min(dialect.skip, len(lines))
    declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = dialect.delimiter or (declared[1] if declared else _detect(lines))
    return lines, delimiter, 1 if declared else dialect.skip


def split(text: str, dialect: Dialect) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter."""
    lines, delimiter, _ = _prepared(io.StringIO(text, newline=None).readlines(), dialect)
    rows = list(rows_of(lines, delimiter))
    # An open quote swallows the rest of the file into one last row.
    tail = lines[rows[-1].number - 1 :] if rows else []
    if any(map(str.strip, tail[1:])) and sum(line.count('"') for line in tail) % 2:
        raise InputError(f"row {rows[-1].number} opens a quote that is never closed")
    return rows, delimiter


def rows_of(lines: list[str], delimiter: str) -> Iterator[Row]:
    source = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    reader, start = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if cells and lines[start - 1].strip():
                yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {start} cannot be read ({error}): check its quotes") from None


def _detect(lines: list[str]) -> str:
    merits = {delimiter: _merit(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(merits, key=merits.__getitem__)
    if merits[best][0] < 0.5 and not merits[best][1]:
        return ";"  # one column
    # Under a single name, "1,5" is one number and not a row name with a value.
    filled = list(islice(filter(None, map(str.strip, lines)), _ROWS_SAMPLED))
    top = list(takewhile(lambda line: not is_number(line), filled)) if best == "," else []
    rest = filled[len(top) :]
    if top and rest and "," not in top[-1] and not any(map(is_word, rest)):
        return ";"
    return best


def _merit(lines: list[str], delimiter: str) -> tuple[float, float]:
    """The share of rows that have the usual width, then the share of numbers in those rows."""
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
