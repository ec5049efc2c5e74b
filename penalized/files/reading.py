"""Open a table of any supported kind. Its content says which, whatever its extension."""

import dataclasses
import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from . import binary, text
from .cells import mark_shown
from .layout import arrange
from .table import Dialect, Table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CELLS_SAMPLED = 20_000


@contextmanager
def reading(file: Path, dialect: Dialect) -> Iterator[Dialect]:
    """Put the file's name before every error, and before the notes of the dialect yielded."""
    try:
        yield dataclasses.replace(dialect, note=lambda message: dialect.note(f"{file}: {message}"))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def read_table(file: Path, dialect: Dialect) -> Table:
    raw, delimiter = _unpacked(file.read_bytes()), None
    if raw.startswith(_OLD_EXCEL):
        raise InputError("it is an old or a password-protected workbook: save it as xlsx or CSV")
    if raw.startswith(b"PAR1") and b"\0" in raw:
        table = binary.parquet_table(raw)
    elif raw.startswith(b"PK\x03\x04"):
        table = arrange(binary.workbook_rows(raw, dialect), dialect)
    else:
        rows, delimiter = text.split(text.decode(raw, dialect), dialect)
        table = arrange(rows, dialect)
    given, shown = dialect.decimal, _decimal_mark(table)
    return dataclasses.replace(
        table,
        decimal=(shown or given) if dialect.prefers_evidence else (given or shown),
        point_is_usual=delimiter != ";" or len(table.columns) == 1,
    )


def _unpacked(raw: bytes) -> bytes:
    try:
        return gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is a damaged gzip file ({error})") from None


def _decimal_mark(table: Table) -> str | None:
    """The mark, if the cells that show one agree."""
    depth = _CELLS_SAMPLED // len(table.columns) + 1
    marks = {mark_shown(cell) for column in table.columns for cell in column[:depth]} - {None}
    return marks.pop() if len(marks) == 1 else None
