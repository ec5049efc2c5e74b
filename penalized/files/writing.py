"""Write files: atomically, and tables in such a way that no name is taken for a formula.

A file is written under a temporary name and then renamed, so a reader sees the old content or the
new, and never a part. Tables are written as CSV or TSV (RFC 4180), xlsx or Parquet.
"""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

TableRows = Sequence[Sequence[object]]
SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
#: The most rows and columns that a sheet of a workbook can hold.
_SHEET_SIZE = 1_048_576, 16_384


def write_bytes(file: str | os.PathLike[str], content: bytes) -> None:
    """Replace a file's content, so that an interruption leaves the old file as it was.

    Symbolic links are followed, and permissions are kept.
    """
    given = Path(file)
    if given.exists() and not given.is_file():
        given.write_bytes(content)  # A pipe or a device must not be replaced.
        return
    target = given.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        draft.unlink(missing_ok=True)


def as_csv(header: Sequence[str], rows: TableRows, delimiter: str = ",") -> str:
    """Return a table as delimited text."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(_escaped, row) for row in (header, *rows))
    return stream.getvalue()


def _escaped(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell


def write_table(file: Path, header: Sequence[str], rows: TableRows) -> None:
    """Write a table in the format of the file's extension, which is one of SUFFIXES."""
    suffix = file.suffix.lower()
    if suffix == ".xlsx":
        content = _workbook(header, rows)
    elif suffix == ".parquet":
        import pandas as pd  # It is imported here, so that saving a fit does not load it.

        content = pd.DataFrame(list(rows), columns=list(header)).to_parquet(index=False)
    else:
        text = as_csv(header, rows, "\t" if suffix == ".tsv" else ",")
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        content = text.encode("ascii" if text.isascii() else "utf-8-sig")
    write_bytes(file, content)


def _workbook(header: Sequence[str], rows: TableRows) -> bytes:
    import openpyxl

    if len(rows) >= _SHEET_SIZE[0] or len(header) > _SHEET_SIZE[1]:
        raise InputError("the table is too large for a sheet: write CSV or Parquet")
    book = openpyxl.Workbook()
    stream = io.BytesIO()
    for i, row in enumerate((header, *rows), 1):
        for j, value in enumerate(row, 1):
            cell = book.active.cell(i, j)
            if isinstance(value, str):
                cell.value = re.sub("[\0-\x1f]", " ", value)
                cell.data_type = "s"
            else:
                cell.value = value
    book.save(stream)
    return stream.getvalue()
