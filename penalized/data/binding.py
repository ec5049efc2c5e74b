"""Resolve the column names in a method's settings, once the columns of X are known.

A setting says in its dataclass field's metadata how it refers to columns. "per_column" marks one
value for each column, and "column_lists" marks lists of columns, such as edges. A setting whose
metadata has "absent" may name only some columns, and the others get that value.
"""

import dataclasses
from collections.abc import Hashable
from typing import TypeVar

import numpy as np

from penalized_problems import GroupLasso, SparseGroupLasso
from penalized_problems.core import Method, checks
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
            absent = field.metadata.get("absent")
            changes[field.name] = _in_column_order(field.name, value, features, absent)
        elif field.name == "groups" and value is None:
            changes[field.name] = _categorical_groups(features)
        elif field.metadata.get("column_lists") and isinstance(value, list | tuple):
            changes[field.name] = _positions(field.name, value, features)
    if isinstance(method, GroupLasso | SparseGroupLasso) and hasattr(method.weights, "keys"):
        groups = changes.get("groups", method.groups)
        changes["weights"] = _by_group(method.weights, groups, features)
    return dataclasses.replace(method, **changes) if changes else method


def _columns_by_name(features: Features) -> dict[Hashable, list[int]]:
    """Return the positions in the design that each name stands for.

    A categorical column stands for all its indicators. Columns that X did not name may be called
    x0, x1 and so on, even if a series gave them its labels.
    """
    places: dict[Hashable, list[int]] = {}
    if features.labels is None:
        places = {f"x{j}": [j] for j in range(features.inputs)}
    elif features.levels:
        for j, source in enumerate(features.sources):
            places.setdefault(features.labels[source], []).append(j)
    return places | {name: [j] for j, name in enumerate(features.names)}


def _in_column_order(
    setting: str, values: PerColumn, features: Features, absent: float | None
) -> PerColumn:
    """Return the values of a mapping or a Series as a list, in the order of the design's columns.

    A value for a categorical column applies to those of its indicators that have none of their own.
    Columns that are not named get `absent`, and if that is None all must be named.
    """
    keys = list(values.keys())
    places = _columns_by_name(features)
    unknown = [key for key in keys if key not in places]
    is_unlabelled = features.labels is None
    if unknown and numbers.is_pandas(values, "Series"):
        if is_unlabelled or keys == list(range(len(keys))):
            return list(values)
    elif unknown and is_unlabelled and features.index is None:
        places |= {j: [j] for j in range(features.count)}
        unknown = [key for key in keys if key not in places]
    if unknown:
        raise InputError(f"{setting} must name each column as X does, but X lacks {unknown}")
    if len(set(keys)) < len(keys):
        raise InputError(f"{setting} must name each column of X only once")
    # A name that stands for several columns goes first, so that an indicator's own value wins.
    chosen = {
        j: value
        for key, value in sorted(values.items(), key=lambda item: -len(places[item[0]]))
        for j in places[key]
    }
    if absent is None and len(chosen) < features.count:
        missing = [name for j, name in enumerate(features.names) if j not in chosen]
        raise InputError(f"{setting} must name each column of X once: it lacks {missing}")
    ordered: list[PerColumn] = [chosen.get(j, absent) for j in range(features.count)]
    if absent is not None and features.responses and any(map(np.ndim, chosen.values())):
        # Some columns have a value for each response, so a single number stands for a whole row.
        return [value if np.ndim(value) else [value] * len(features.responses) for value in ordered]
    return ordered


def _by_group(weights: PerColumn, groups: PerColumn, features: Features) -> PerColumn:
    """Return group weights by label. A column that is a whole group may stand for its label."""
    group_numbers, labels = checks.group_numbers(groups, features.count)
    if set(weights.keys()) <= set(labels):
        return weights
    places = _columns_by_name(features)
    by_label = {}
    for key, weight in weights.items():
        label = key
        if key not in labels and key in places:
            number = group_numbers[places[key][0]]
            if np.flatnonzero(group_numbers == number).tolist() != places[key]:
                raise InputError(
                    f"weights names the column {key!r}, which is not a whole group: name its "
                    f"group, {labels[number]!r}"
                )
            label = labels[number]
        if label in by_label:
            raise InputError(f"weights names the group {label!r} twice")
        by_label[label] = weight
    return by_label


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
    """Replace each column name in some lists of columns by its position, or its indicators'."""
    entries = [entry for entry in lists if isinstance(entry, list | tuple)]
    if not any(isinstance(item, str) for entry in entries for item in entry):
        return [list(entry) if isinstance(entry, tuple) else entry for entry in lists]
    places = _columns_by_name(features)

    def positions(item: object) -> list:
        if isinstance(item, str) and item not in places:
            raise InputError(f"{setting} names {item!r}, which is not a column of X")
        return places[item] if isinstance(item, str) else [item]

    return [
        [j for item in entry for j in positions(item)] if isinstance(entry, list | tuple) else entry
        for entry in lists
    ]


def _categorical_groups(features: Features) -> list[int]:
    """Return the default groups: one for each column of X, which holds all its indicators."""
    if not features.levels and features.responses is None:
        raise InputError(
            "give groups, a label for each column: X has no categorical columns to group"
        )
    return features.sources
