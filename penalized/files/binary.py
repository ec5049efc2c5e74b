"""Workbooks, and Parquet and Feather files."""

import io
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..errors import InputError
from .cells import is_number
from .formats import Content, Format
from .table import Cell, Dialect, Row, Table, find, listing, tidy


def _cell(value: Any) -> Cell:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()


def workbook_rows(raw: bytes, dialect: Dialect) -> list[Row]:
    """The rows of the named sheet, or of the only one that holds numbers."""
    sheets = _sheets(raw)
    if dialect.sheet is not None:
        names = [list(sheets)[find(dialect.sheet, list(sheets), "sheet")]]
    else:
        names = [name for name, rows in sheets.items() if _holds_data(rows)] or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(f"the sheets {listing(names)} all hold data: choose one with --sheet")
    if len(sheets) > 1 and dialect.sheet is None:
        dialect.note(f"read the sheet {names[0]!r}, the only one with data")
    rows = sheets[names[0]][dialect.skip :]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _holds_data(rows: list[Row]) -> bool:
    return sum(any(map(is_number, row.cells)) for row in rows[:100]) > 1


def _sheets(raw: bytes) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            sheets[sheet.title] = [Row(i, list(map(_cell, cells))) for i, cells in rows]
    except Exception as error:  # openpyxl lets zip, XML and lookup errors through
        raise InputError(f"it is damaged, or is not an xlsx workbook ({error})") from None
    return sheets


def arrow_table(content: Content, kind: Format) -> Table:
    try:
        with content.open() as stream:
            frame = (pd.read_parquet if kind is Format.PARQUET else pd.read_feather)(stream)
    except (ValueError, OSError, NotImplementedError) as error:
        raise InputError(f"it is a damaged {kind.value} file ({error})") from None
    return frame_table(frame)


def frame_table(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError("it is empty")
    parts = [part for _, part in frame.items()]
    indexed = not isinstance(frame.index, pd.RangeIndex)
    if indexed:
        parts.insert(0, frame.index.to_flat_index().to_series(name=frame.index.name or ""))
    levels = {
        j: [tidy(_cell(level)) for level in part.cat.categories.tolist()]
        for j, part in enumerate(parts)
        if part.dtype.name == "category"
    }
    names, rows = [tidy(str(part.name)) for part in parts], range(1, len(frame) + 1)
    return Table(names, list(map(_column, parts)), rows, indexed=indexed, levels=levels)


def _column(part: pd.Series) -> Sequence[Cell]:
    if part.dtype.kind in "iuf":
        return part.to_numpy(float, na_value=float("nan"))
    return list(map(_cell, part.tolist()))
