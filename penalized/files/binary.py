"""Read the formats that are not delimited text.

Each is parsed by its usual library, and only converted to a `Table` here: xlsx (ECMA-376) by
openpyxl, Apache Parquet and Feather by pyarrow, .npy and .npz by numpy, Matrix Market (Boisvert,
Pozo and Remington 1996) by scipy, and LIBSVM's format (Chang and Lin 2011) by scikit-learn.
"""

import io
import zipfile
from collections.abc import Callable, Sequence
from typing import IO

import numpy as np
import pandas as pd
from scipy import sparse

from .. import limits
from ..arrays import Matrix
from ..errors import InputError
from .cells import is_number
from .formats import Content, Format
from .table import Cell, Dialect, Table, TableRow, find, listing, tidy

#: Each entry takes 8 bytes in the matrix, and 8 more in its copy in a frame.
_BYTES_PER_ENTRY = 16


def _cell(value: object) -> Cell:
    """Return a stored value as a cell: a float, or text, which is empty for a missing value."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).strip()


def workbook_rows(raw: bytes, dialect: Dialect) -> list[TableRow]:
    """Return the rows of the named sheet, or of the only sheet that holds numbers."""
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
    return [TableRow(row.number, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _holds_data(rows: list[TableRow]) -> bool:
    return sum(any(map(is_number, row.cells)) for row in rows[:100]) > 1


def _sheets(raw: bytes) -> dict[str, list[TableRow]]:
    import openpyxl

    sheets = {}
    try:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record the dimensions wrongly.
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            sheets[sheet.title] = [TableRow(i, list(map(_cell, cells))) for i, cells in rows]
    except Exception as error:  # openpyxl lets zip, XML and lookup errors through
        raise InputError(f"it is damaged, or is not an xlsx workbook ({error})") from None
    return sheets


def arrow_table(content: Content, kind: Format) -> Table:
    """Return the table in a Parquet or Feather file."""
    try:
        with content.open() as stream:
            frame = (pd.read_parquet if kind is Format.PARQUET else pd.read_feather)(stream)
    except (ValueError, OSError, NotImplementedError) as error:
        raise InputError(f"it is a damaged {kind.value} file ({error})") from None
    return frame_table(frame)


def frame_table(frame: pd.DataFrame) -> Table:
    """Return a frame as a table. An index other than the default becomes the first column."""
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
    names = [tidy(str(part.name)) for part in parts]
    rows = range(1, len(frame) + 1)
    return Table(names, list(map(_column, parts)), rows, indexed=indexed, levels=levels)


def _column(part: pd.Series) -> Sequence[Cell]:
    if part.dtype.kind in "iuf":
        return part.to_numpy(float, na_value=float("nan"))
    return list(map(_cell, part.tolist()))


def _npy(stream: IO[bytes]) -> Matrix:
    return np.load(stream, allow_pickle=False)


def _npz(stream: IO[bytes]) -> Matrix:
    with np.load(stream, allow_pickle=False) as archive:
        names = list(archive)
    if not {"format", "shape", "data"} <= set(names):
        raise InputError(f"it is an .npz of the arrays {listing(names)}: save each as .npy")
    stream.seek(0)
    return sparse.load_npz(stream)


def _matrix_market(stream: IO[bytes]) -> Matrix:
    from scipy.io import mmread

    return mmread(stream)


def _libsvm(stream: IO[bytes]) -> Matrix:
    """Read a LIBSVM file as a matrix whose first column is the label."""
    from sklearn.datasets import load_svmlight_file

    X, y = load_svmlight_file(stream)
    return sparse.hstack([sparse.csr_array(y[:, None]), X])


READERS: dict[Format, Callable[[IO[bytes]], Matrix]] = {
    Format.NPY: _npy,
    Format.NPZ: _npz,
    Format.MATRIX_MARKET: _matrix_market,
    Format.LIBSVM: _libsvm,
}


def matrix_table(content: Content, kind: Format) -> Table:
    """Return a file that holds one matrix as a table. A sparse matrix is made dense."""
    try:
        matrix = READERS[kind](io.BytesIO(content.read()))
    except InputError:
        raise
    except (ValueError, EOFError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a valid {kind.value} file of numbers ({error})") from None
    if matrix.dtype.names and matrix.ndim == 1:
        return frame_table(pd.DataFrame(matrix))
    if matrix.ndim not in (1, 2) or matrix.dtype.kind not in "biufU":
        held = f"{matrix.dtype} values in the shape {matrix.shape}"
        raise InputError(f"it is a {kind.value} file of {held}, not a matrix of real numbers")
    if 0 in matrix.shape:
        raise InputError("it is empty")
    size = _BYTES_PER_ENTRY * np.prod(matrix.shape, dtype=float)
    advice = "The library takes a sparse X as it is"
    limits.require_memory(size, f"this {kind.value} file, as a dense table,", advice)
    matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
    by_column = matrix.reshape(len(matrix), -1).T
    is_text = matrix.dtype.kind == "U"
    columns = by_column.tolist() if is_text else by_column.astype(float, copy=False)
    return Table(None, list(columns), range(1, len(matrix) + 1))
