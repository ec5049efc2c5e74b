"""Open a table in any supported format. The content decides which, whatever the extension."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from .. import progress
from ..errors import InputError
from . import binary, columns, delimited, formats
from .formats import Content, Format
from .layout import arrange
from .table import Dialect, Table


@contextlib.contextmanager
def reading(file: Path, dialect: Dialect) -> Iterator[Dialect]:
    """Put the file's name before every error, and before the notes of the dialect yielded."""
    try:
        with progress.task(f"Reading {file}"):
            yield dataclasses.replace(dialect, note=lambda words: dialect.note(f"{file}: {words}"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def read_table(file: Path, dialect: Dialect) -> Table:
    """Read a table, and decide its decimal mark from all its columns."""
    table = read_cells(file, dialect)
    return columns.with_decimal(table, range(len(table.columns)), dialect)


def read_cells(file: Path, dialect: Dialect) -> Table:
    """Read a table without deciding its decimal mark, for a caller that uses only some columns."""
    content, kind = formats.opened(file)
    if kind in binary.READERS:
        table = binary.matrix_table(content, kind)
    elif kind in (Format.PARQUET, Format.FEATHER):
        table = binary.arrow_table(content, kind)
    elif kind is Format.WORKBOOK:
        table = arrange(binary.workbook_rows(content.read(), dialect), dialect)
    else:
        text_dialect = _for_arff(content, dialect) if kind is Format.ARFF else dialect
        table = delimited.read(content, text_dialect)
    return dataclasses.replace(table, na=dialect.na)


def _for_arff(content: Content, dialect: Dialect) -> Dialect:
    """Return the dialect that reads an ARFF file as a CSV without a header, after @data."""
    raw = content.read()
    start = re.search(rb"(?im)^@data\s*$(?!\s*\{)", raw)
    if start is None or re.search(rb"(?m)^\{", raw):
        raise InputError("it is an ARFF file without plain rows of data: export it as CSV")
    dialect.note("it is an ARFF file, whose names are not read")
    skip = max(dialect.skip, raw.count(b"\n", 0, start.start()) + 1)
    return dataclasses.replace(dialect, skip=skip, delimiter=dialect.delimiter or ",")
