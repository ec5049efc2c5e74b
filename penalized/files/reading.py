"""Open a table of any supported kind. Its content says which, whatever its extension."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from .. import limits, progress
from ..errors import InputError
from . import binary, bulk, formats, marks, text
from .formats import Content, Format
from .layout import arrange
from .table import Dialect, Table

#: Text of fewer bytes than this is read cell by cell, as the layout is worked out.
_SMALL = 1 << 18
#: What a byte of text takes when every cell is a Python string.
_BYTES_PER_BYTE = 12


@contextlib.contextmanager
def reading(file: Path, dialect: Dialect) -> Iterator[Dialect]:
    """Put the file's name before every error, and before the notes of the dialect yielded."""
    try:
        with progress.task(f"Reading {file}"):
            yield dataclasses.replace(dialect, note=lambda words: dialect.note(f"{file}: {words}"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def read_table(file: Path, dialect: Dialect) -> Table:
    """For a caller that uses every column of numbers, so that each may show the decimal mark."""
    table = read_cells(file, dialect)
    return marks.with_decimal(table, range(len(table.columns)), dialect)


def read_cells(file: Path, dialect: Dialect) -> Table:
    """A table whose decimal mark is still open."""
    content, kind = formats.opened(file)
    if kind in binary.READERS:
        table = binary.matrix_table(content, kind)
    elif kind in (Format.PARQUET, Format.FEATHER):
        table = binary.arrow_table(content, kind)
    elif kind is Format.WORKBOOK:
        table = arrange(binary.workbook_rows(content.read(), dialect), dialect)
    else:
        own = _for_arff(content, dialect) if kind is Format.ARFF else dialect
        table = _text_table(content, own)
    return dataclasses.replace(table, na=dialect.na)


def _text_table(content: Content, dialect: Dialect) -> Table:
    lines, table = text.Lines.of(content, dialect), None
    if content.size >= _SMALL:
        with contextlib.suppress(bulk.Tangled):
            table, delimiter = bulk.read(lines, dialect)
    if table is None:
        way_out = "Save it as Parquet, or without line breaks in its cells"
        limits.require_memory(_BYTES_PER_BYTE * content.size, "reading it cell by cell", way_out)
        rows, delimiter = text.split(b"".join(lines.blocks()).decode(), dialect)
        table = arrange(rows, dialect)
    return dataclasses.replace(table, point_is_usual=delimiter != ";" or len(table.columns) == 1)


def _for_arff(content: Content, dialect: Dialect) -> Dialect:
    """Under its declarations, it is a CSV without a header."""
    raw = content.read()
    start = re.search(rb"(?im)^@data\s*$(?!\s*\{)", raw)
    if start is None or re.search(rb"(?m)^\{", raw):
        raise InputError("it is an ARFF file without plain rows of data: export it as CSV")
    dialect.note("it is an ARFF file, whose names are not read")
    skip = max(dialect.skip, raw.count(b"\n", 0, start.start()) + 1)
    return dataclasses.replace(dialect, skip=skip, delimiter=dialect.delimiter or ",")
