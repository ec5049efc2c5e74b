"""Write a table of results, in such a way that no spreadsheet takes a name for a formula."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from . import atomic

Rows = Sequence[Sequence[Any]]
SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_SHEET_SIZE = 1_048_576, 16_384


def as_csv(header: Sequence[str], rows: Rows, delimiter: str = ",") -> str:
    """Return a table as delimited text."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(_shielded, row) for row in (header, *rows))
    return stream.getvalue()


def _shielded(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell


def write_table(file: Path, header: Sequence[str], rows: Rows) -> None:
    """Write a table in the format of the file's extension, which is one of SUFFIXES."""
    suffix = file.suffix.lower()
    if suffix == ".xlsx":
        content = _workbook(header, rows)
    elif suffix == ".parquet":
        content = pd.DataFrame(list(rows), columns=list(header)).to_parquet(index=False)
    else:
        text = as_csv(header, rows, "\t" if suffix == ".tsv" else ",")
        content = text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark
    atomic.write_bytes(file, content)


def _workbook(header: Sequence[str], rows: Rows) -> bytes:
    import openpyxl

    if len(rows) >= _SHEET_SIZE[0] or len(header) > _SHEET_SIZE[1]:
        raise InputError("the table is too large for a sheet: write CSV or Parquet")
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for i, row in enumerate((header, *rows), 1):
        for j, value in enumerate(row, 1):
            cell = book.active.cell(i, j)
            if isinstance(value, str):
                cell.value, cell.data_type = re.sub("[\0-\x1f]", " ", value), "s"
            else:
                cell.value = value
    book.save(stream)
    return stream.getvalue()
