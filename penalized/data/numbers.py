"""Convert what the user passed to finite float64 arrays, or say what is wrong with it.

`what` is the argument's name in a message, and `rows` are the row labels to quote there.
"""

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from penalized_solvers import threads

from ..arguments import Column, Design, Numbers
from ..arrays import Array, Matrix
from ..errors import InputError
from .tables import as_pandas as as_pandas
from .tables import is_pandas as is_pandas
from .tables import require_aligned as require_aligned

#: Beyond these magnitudes, sums of squares overflow or underflow.
LARGEST, SMALLEST = 1e100, 1e-100
#: Threads share out the check of a matrix in blocks of about this many entries.
_BLOCK_ENTRIES = 1_000_000
#: With fewer entries than this, setting up the blocks would cost more than a second pass does.
_MANY_ENTRIES = 100_000
#: Threads share out the copying of a frame's columns, if they have at least this many rows.
_LONG_COLUMN = 20_000


def floats(values: Column, what: str, rows: Sequence[Hashable] | None = None) -> Array:
    """Return a vector as real numbers, with NaN for missing values. Text is an error."""
    if is_pandas(values, "Series"):
        rows = values.index
        if values.dtype.kind in "biuf":
            return values.to_numpy(dtype=float, na_value=np.nan)
        values = values.to_numpy(dtype=object, na_value=np.nan)
    values = np.asarray(values)
    if values.dtype.kind in "biuf":
        return values.astype(float, copy=False)
    cells = values.tolist() if values.dtype.kind not in "mM" else list(values)
    non_numbers = [i for i, cell in enumerate(cells) if not _is_number(cell)]
    if non_numbers:
        i = next((i for i in non_numbers if not _looks_numeric(cells[i])), non_numbers[0])
        raise InputError(
            f"{what} is not numeric: row {i if rows is None else rows[i]} holds {cells[i]!r}"
        )
    return np.array([np.nan if cell is None else float(cell) for cell in cells])


def _is_number(cell: object) -> bool:
    unreal = str | bytes | complex | np.datetime64 | np.timedelta64
    return cell is None or (not isinstance(cell, unreal) and hasattr(cell, "__float__"))


def _looks_numeric(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def require_finite(values: Array, what: str, rows: Sequence[Hashable] | None = None) -> None:
    """Raise InputError for the first value that is NaN, infinite or too large to square."""
    bad = (~(np.abs(values) <= LARGEST)).ravel().nonzero()[0]
    if len(bad):
        value = values[bad[0]]
        row = bad[0] if rows is None else rows[bad[0]]
        problem = "NaN (a missing value)" if np.isnan(value) else f"{value:g}"
        more = f", and {len(bad) - 1} more like it" if len(bad) > 1 else ""
        advice = "; rescale it" if np.isfinite(value) else ""
        raise InputError(f"{what} has {problem} in row {row}{more}{advice}")


def as_array(values: Numbers, what: str) -> Any:
    """Return a numpy array of any dtype, with NaN for masked entries."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} has rows of different lengths") from error


def one_column(values: Column, what: str, n: int | None) -> Column:
    """Return a Series or a vector of any dtype, with n entries unless n is None."""
    values = as_pandas(values)
    if is_pandas(values) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if not is_pandas(values, "Series"):
        values = as_array(values, what)
        values = values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values
    if values.ndim != 1:
        raise InputError(f"{what} must be one column of values, but has shape {values.shape}")
    if n is not None and len(values) != n:
        raise InputError(f"{what} has {len(values)} rows, but X has {n}")
    return values


def vector(values: Column, what: str, n: int | None = None) -> Array:
    """Return a finite vector of floats, with n entries unless n is None."""
    values = one_column(values, what, n)
    numbers = floats(values, what)
    require_finite(numbers, what, values.index if is_pandas(values, "Series") else None)
    return numbers


def in_days(values: Column) -> Column:
    """Return a column of durations as numbers of days. Any other is returned as it is."""
    column = as_pandas(values)
    column = column if hasattr(column, "dtype") else as_array(column, "a column of times")
    first = next(iter(np.ravel(column)[:1]), None) if column.dtype.kind == "O" else None
    if column.dtype.kind != "m" and not isinstance(first, datetime.timedelta):
        return values
    import pandas as pd

    try:
        durations = pd.to_timedelta(column if column.ndim == 1 else np.ravel(column))
    except (TypeError, ValueError) as error:
        raise InputError(f"a column of durations holds something else: {error}") from None
    return durations / pd.Timedelta(days=1)


def matrix(X: Design, what: str = "X") -> Matrix:
    """Return a finite matrix, dense or in CSC format. It may share memory with the argument."""
    if sparse.issparse(X):
        return _sparse_matrix(X, what)
    X = as_pandas(X)
    rows = X.index if is_pandas(X) else None
    X = X if is_pandas(X) else as_array(X, what)
    if X.ndim != 2:
        raise InputError(
            f"{what} must have two dimensions, rows by columns, but has shape {X.shape}. "
            f"Reshape it with {what}.reshape(-1, 1) for one column, or (1, -1) for one row"
        )
    names = list(X.columns) if is_pandas(X) else range(X.shape[1])
    values = _dense_floats(X, names, what)
    if not _is_in_range(values):
        j = int(np.argmin((np.abs(values) <= LARGEST).all(axis=0)))
        require_finite(values[:, j], f"column {names[j]!r} of {what}", rows)
    return values


def _is_in_range(values: Array) -> bool:
    """Return whether no entry is NaN or beyond LARGEST. A sum of squares shows it in one pass."""
    if values.size > _MANY_ENTRIES and values.flags.forc:
        entries = values.ravel("K")
        blocks = np.array_split(entries, len(entries) // _BLOCK_ENTRIES + 1)
        with np.errstate(all="ignore"):
            if sum(threads.each(lambda block: np.dot(block, block), blocks)) < LARGEST**2:
                return True
    return bool(values.max(initial=0.0) <= LARGEST and values.min(initial=0.0) >= -LARGEST)


def _dense_floats(X: Design, names: Sequence[Hashable], what: str) -> Array:
    if is_pandas(X):
        if all(dtype.kind in "biuf" for dtype in X.dtypes):
            return _numeric_frame(X)
        columns = [X.iloc[:, j] for j in range(X.shape[1])]
    elif X.dtype.kind in "biuf" or X.size == 0:
        return X.astype(float, copy=False)
    else:
        columns = list(X.T)
    labelled = zip(names, columns, strict=True)
    return np.column_stack([floats(x, f"column {name!r} of {what}") for name, x in labelled])


def _numeric_frame(X: Design) -> Array:
    """Return a view of a frame's numbers if they are in one array, and otherwise a copy."""
    if len(X) < _LONG_COLUMN or X.shape[1] < 2:
        return X.to_numpy(dtype=float, na_value=np.nan)
    first_column = X.iloc[:, 0].to_numpy()
    if first_column.dtype == float and np.may_share_memory(X.iloc[:1].to_numpy(), first_column):
        return X.to_numpy()
    columns = [column.to_numpy(float, na_value=np.nan) for _, column in X.items()]
    values = np.empty(X.shape, order="F")
    threads.each(lambda j: np.copyto(values[:, j], columns[j]), range(len(columns)))
    return values


def _sparse_matrix(X: Design, what: str) -> sparse.csc_array:
    if X.ndim != 2 or X.dtype.kind not in "biuf":
        raise InputError(f"{what} must be a matrix of real numbers")
    X = sparse.csc_array(X, dtype=float, copy=True)
    X.sum_duplicates()
    bad = np.flatnonzero(~(np.abs(X.data) <= LARGEST))
    if len(bad):
        j = np.searchsorted(X.indptr, bad[0], side="right") - 1
        require_finite(X[:, [j]].toarray()[:, 0], f"column {j} of {what}")
    return X


def grid(values: Numbers, name: str) -> Array:
    """Return the distinct values of a grid in ascending order. None may be negative."""
    values = np.unique(vector(values, name))
    if len(values) == 0 or values[0] < 0:
        raise InputError(f"{name} must hold at least one value, and none that is negative")
    return values
