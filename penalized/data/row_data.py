"""Read `row_data`: the arrays with an entry for each row, which a user's function asks for."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from penalized_problems.core import Method

from ..arguments import Design, Response
from ..arrays import Indices, Mask
from ..errors import InputError
from . import design, numbers

#: Arrays by name. They keep their types, so that labels and masks stay what they are.
RowData: TypeAlias = Mapping[str, np.ndarray]

#: These names already have a meaning as arguments of a user's function.
_RESERVED = "X", "y", "b", "sample_weight"


def read_row_data(given: Any, X: Design, y: Response, n: int, what: str = "row_data") -> RowData:
    """Return checked copies of the arrays in a mapping or a frame. X and y give the row labels."""
    given = numbers.as_pandas(given)
    if given is None:
        return {}
    if not (isinstance(given, Mapping) or numbers.is_pandas(given)):
        raise InputError(
            f"{what} must map names to arrays, as in {{'group': group}}, or be a DataFrame"
        )
    columns = {name: numbers.as_pandas(values) for name, values in given.items()}
    if len(columns) < len(given.keys()):
        raise InputError(f"{what} has two columns of the same name")
    for name in columns:
        if name in _RESERVED:
            raise InputError(f"{what} may not have {name!r}, which has a meaning of its own")
    numbers.require_aligned(X, y=y, **{what: columns})
    return {name: _array(values, f"{what}[{name!r}]", n) for name, values in columns.items()}


def _array(values: Any, what: str, n: int) -> np.ndarray:
    import pandas as pd

    array = design.dense(values) if sparse.issparse(values) else numbers.as_array(values, what)
    if array.ndim == 0:
        raise InputError(
            f"{what} must have an entry for each row. Make a single value a setting, by giving the "
            "function's argument a default"
        )
    if len(array) != n:
        raise InputError(f"{what} has {len(array)} rows, but X has {n}")
    if len(missing := np.nonzero(pd.isna(array))[0]):
        raise InputError(f"{what} has a missing value in row {missing[0]}")
    return array.copy()


def take(row_data: RowData | None, rows: Indices | Mask | None) -> RowData:
    """Return these rows of each array, or all of them if `rows` is None."""
    return {name: v if rows is None else v[rows] for name, v in (row_data or {}).items()}


def require_no_defaults(method: Method, row_data: RowData) -> None:
    """Raise InputError if an argument would keep its default, although row data have its name."""
    for name in row_data.keys() & method._default_names() if row_data else ():
        raise InputError(
            f"row_data has {name!r}, but that argument of {method} has a default, which makes it a "
            "setting. Remove the default to have it filled from row_data"
        )


def refuse_for_dask(given: object) -> None:
    """Raise InputError if row data were given with a Dask X, whose rows are not kept."""
    if given is not None:
        raise InputError("row_data needs the rows. Call .compute() on the Dask X and y first")
