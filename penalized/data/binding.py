"""Resolve the column names in a method's settings, once the columns of X are known.

A setting says in its dataclass field's metadata how it refers to columns. "per_column" marks one
value for each column, and "column_lists" marks lists of columns, such as edges.
"""

import dataclasses
from typing import TypeVar

from penalized_problems.core import Method
from penalized_problems.core.arrays import Array, ColumnLists, PerColumn
from penalized_problems.dantzig import DantzigBased

from ..errors import InputError
from . import numbers
from .features import Features

_Method = TypeVar("_Method", bound=Method)


def penalizes_intercept(method: Method) -> bool:
    """Return whether the method treats the intercept as one more penalised column."""
    return isinstance(method, DantzigBased) and method.penalize_intercept


def bind(method: _Method, features: Features) -> _Method:
    """Return the method with each setting in the order of the columns, and names as positions."""
    if isinstance(method, DantzigBased) and method.penalize_intercept != features.constant:
        raise InputError("penalize_intercept changes the columns, so tune each choice by itself")
    changes: dict[str, PerColumn] = {}
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        if field.metadata.get("per_column") and features.responses and numbers.is_pandas(value):
            changes[field.name] = _by_row_and_column(field.name, value, features)
        elif field.metadata.get("per_column") and hasattr(value, "keys"):
            if "absent" in field.metadata and set(value.keys()) < set(features.names):
                value = dict.fromkeys(features.names, field.metadata["absent"]) | dict(value)
            changes[field.name] = _in_column_order(field.name, value, features)
        elif field.name == "groups" and value is None:
            changes[field.name] = _categorical_groups(features)
        elif field.metadata.get("column_lists") and isinstance(value, list | tuple):
            changes[field.name] = _positions(field.name, value, features)
    return dataclasses.replace(method, **changes) if changes else method


def _in_column_order(setting: str, values: PerColumn, features: Features) -> PerColumn:
    """Return the values of a mapping or a Series as a list, in the order of the design's columns.

    A value for a categorical column applies to all its indicators.
    """
    keys = list(values.keys())
    if set(keys) == set(features.names) and len(keys) == features.count:
        return [values[name] for name in features.names]
    if features.levels and set(keys) == set(features.labels or ()):
        return [values[(features.labels or ())[j]] for j in features.sources]
    if numbers.is_pandas(values, "Series") and (
        features.labels is None or keys == list(range(len(keys)))
    ):
        return list(values)
    missing = [name for name in features.names if name not in keys]
    unknown = [key for key in keys if key not in features.names]
    raise InputError(
        f"{setting} must name each column of X once: it lacks {missing}, and X lacks {unknown}"
    )


def _by_row_and_column(setting: str, frame: PerColumn, features: Features) -> Array:
    """Return as an array a frame that is laid out as `Fit.to_frame` is.

    An axis with labels is put in the order of the coefficients. One that is only numbered is taken
    as it stands.
    """
    for axis, labels in enumerate((features.names, features.responses or ())):
        given = list(frame.axes[axis])
        if len(given) == len(labels) and set(given) == set(labels):
            frame = frame.reindex(list(labels), axis=axis)
        elif given != list(range(len(given))):
            raise InputError(f"{setting} must name each of {list(labels)} once, but has {given}")
    return frame.to_numpy()


def _positions(setting: str, lists: ColumnLists, features: Features) -> ColumnLists:
    """Replace each column name in some lists of columns by its position."""
    places = {name: j for j, name in enumerate(features.names)}

    def position(item: object) -> object:
        if isinstance(item, str) and item not in places:
            raise InputError(f"{setting} names {item!r}, which is not a column of X")
        return places[item] if isinstance(item, str) else item

    return [
        [position(item) for item in entry] if isinstance(entry, list | tuple) else entry
        for entry in lists
    ]


def _categorical_groups(features: Features) -> list[int]:
    """Return the default groups: one for each column of X, which holds all its indicators."""
    if not features.levels and features.responses is None:
        raise InputError(
            "give groups, a label for each column: X has no categorical columns to group"
        )
    return features.sources
