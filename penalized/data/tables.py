"""Convert a table of any library to pandas, and check that the row labels of arguments agree.

narwhals converts polars, pyarrow and the like. Column names, categories and row labels are kept.
"""

import sys
import warnings
from collections.abc import Hashable
from itertools import combinations
from typing import Any

from ..arguments import Column, Design
from ..errors import InputError

#: The objects of these libraries need no conversion, so narwhals is not imported for them.
_PLAIN = ("builtins", "numpy", "pandas", "scipy")


def is_pandas(value: object, kind: str = "DataFrame") -> bool:
    """Return whether a value is a pandas object of this kind, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_dask_table(value: object) -> bool:
    return _library(value).startswith("dask") and hasattr(value, "index")


def as_pandas(table: Any) -> Any:
    """Return a table or a column as a pandas object, computed if lazy. Others are unchanged."""
    if _library(table) in _PLAIN or is_pandas(table) or is_pandas(table, "Series"):
        return table
    if is_dask_table(table):
        return _with_sorted_categories(table.compute(), unordered_categories(table))
    import narwhals.stable.v2 as nw

    wrapped = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if not hasattr(wrapped, "to_pandas"):
        return table
    # Arrow keeps what pandas declared. Elsewhere categories are in the order of the rows.
    schema = getattr(table, "schema", None) if _library(table) == "pyarrow" else None
    is_declared = getattr(schema, "pandas_metadata", None) is not None
    return _with_sorted_categories(wrapped.to_pandas(), [] if is_declared else None)


def unordered_categories(table: Any) -> list[Hashable]:
    """Return the columns of a Dask table whose categories are known only once it is read."""
    columns = [table[name] for name in table.columns] if table.ndim == 2 else [table]
    return [c.name for c in columns if c.dtype.name == "category" and not c.cat.known]


def _with_sorted_categories(table: Any, names: list[Hashable] | None) -> Any:
    """Sort the categories of the named columns (None for all), unless they are ordinal."""

    def tidy(column: Any) -> Any:
        wanted = column.dtype.name == "category" and (names is None or column.name in names)
        if not wanted or column.cat.ordered:
            return column
        return column.cat.reorder_categories(column.cat.categories.sort_values())

    if is_pandas(table, "Series"):
        return tidy(table)
    for j, dtype in enumerate(table.dtypes if is_pandas(table) else ()):
        if dtype.name == "category":
            table.isetitem(j, tidy(table.iloc[:, j]))
    return table


def require_aligned(X: Design, **others: Column) -> None:
    """Check the row labels of arguments, whose rows are always matched by position.

    The same labels in another order raise InputError. Different labels give a warning.
    """
    given = {"X": X, **others}
    for name, value in others.items():
        if isinstance(value, dict):  # Cox's y may be a mapping of columns.
            given |= {f"{name}[{key!r}]": column for key, column in value.items()}
    tables = {name: v for name, v in given.items() if v is not None and _has_labels(v)}
    if len(tables) < 2:
        return
    labels = {n: v.index.compute() if is_dask_table(v) else v.index for n, v in tables.items()}
    for (first, order), (name, index) in combinations(labels.items(), 2):
        if len(order) == len(index) and not order.equals(index):
            _compare(first, order, name, index)


def _has_labels(value: object) -> bool:
    return is_pandas(value) or is_pandas(value, "Series") or is_dask_table(value)


def _compare(first: str, order: Any, name: str, index: Any) -> None:
    """Raise or warn for two unequal indexes, unless one only counts rows and shares no label."""
    first_labels, second_labels = set(order), set(index)
    if first_labels == second_labels:
        refuse_order(first, name)
    only_counts = any(list(labels) == list(range(len(labels))) for labels in (order, index))
    if first_labels & second_labels or not only_counts:
        warn_of_labels(first, name)


def warn_of_labels(first: str, name: str) -> None:
    """Warn that two arguments have different row labels."""
    warnings.warn(
        f"{first} and {name} have different row labels, and are matched by position. If that is "
        f"meant, pass {name}.to_numpy()",
        stacklevel=2,
    )


def refuse_order(first: str, name: str) -> None:
    """Raise InputError for two arguments that have the same row labels in different orders."""
    raise InputError(
        f"{first} and {name} have the same row labels in a different order. "
        f"Pass {name}.loc[{first}.index], or {name}.to_numpy() to match them by position"
    )
