"""Validation of the settings of methods.

Each function takes the setting's `name` for its message, returns the value in a standard type, and
raises InputError if the value cannot be used.
"""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from .arrays import Array, ColumnLists, Indices, PerColumn


class InputError(ValueError):
    """The data or an argument cannot be used. The message names the cause.

    It is a ValueError.

    Examples
    --------
    >>> import penalized as pz
    >>> try:
    ...     pz.Scad(gamma=1)
    ... except pz.InputError as error:
    ...     print(error)
    gamma must be greater than 2, not 1
    """


def number(
    name: str, value: object, low: float = 0.0, high: float = math.inf, *, strict: bool = False
) -> float:
    """Return a finite number in [low, high], or in (low, high) if `strict`, as a float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    value = float(value)
    if not (low < value < high if strict else low <= value <= high):
        if math.isinf(high):
            wanted = f"greater than {low:g}" if strict else f"at least {low:g}"
        else:
            wanted = f"{'strictly ' if strict else ''}between {low:g} and {high:g}"
        raise InputError(f"{name} must be {wanted}, not {value:g}")
    return value


def whole_number(name: str, value: object, low: int = 0) -> int:
    """Return an integer that is at least `low`. A bool does not count as one."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise InputError(f"{name} must be a whole number, at least {low}, not {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return True or False. No other value is taken for either."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def penalty_weights(
    name: str, values: PerColumn, count: int | None = None, of: str = "column"
) -> Array:
    """Return `count` nonnegative weights, which may be inf. None gives ones."""
    if values is None:
        return np.ones(count or 0)
    try:
        weights = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers, one for each {of}") from error
    if weights.ndim != 1 or count not in (None, len(weights)):
        wanted = f"one entry for each {of}" + ("" if count is None else f" ({count})")
        raise InputError(f"{name} must have {wanted}, but has shape {weights.shape}")
    bad = np.flatnonzero(~(weights >= 0))
    if len(bad):
        raise InputError(f"{name} must be 0 or more, but entry {bad[0]} is {weights[bad[0]]}")
    return weights


def group_numbers(groups: PerColumn, p: int) -> tuple[Indices, list[Any]]:
    """Return each column's group as a number from 0, and the sorted labels that they number."""
    if isinstance(groups, str) or not hasattr(groups, "__len__") or len(groups) != p:
        size = len(groups) if hasattr(groups, "__len__") else 0
        raise InputError(f"groups must give one label for each of the {p} columns, not {size}")
    if isinstance(groups, np.ndarray) and groups.ndim == 1 and groups.dtype.kind in "iu":
        distinct, positions = np.unique(groups, return_inverse=True)
        return positions.astype(np.int64), list(distinct)
    if any(label is None or np.ndim(label) > 0 or label != label for label in groups):
        raise InputError("groups must give each column one label, such as [0, 0, 1] or ['a', 'b']")
    labels = sorted(set(groups), key=lambda label: (isinstance(label, str), label))
    numbers = {label: i for i, label in enumerate(labels)}
    return np.array([numbers[label] for label in groups]), labels


def early_weights(values: PerColumn) -> None:
    """Check a plain list of weights at once. Mappings are checked when the data are known."""
    if isinstance(values, list | tuple | np.ndarray | Real | str):
        by_entry = np.asarray(values, object).ndim == 2  # for a matrix of coefficients
        penalty_weights("weights", np.asarray(values).ravel() if by_entry else values)


def column_lists(name: str, lists: ColumnLists, p: int) -> list[Indices]:
    """Return lists of distinct column positions, such as edges or overlapping groups."""
    if isinstance(lists, str) or not hasattr(lists, "__iter__"):
        raise InputError(f"{name} must be a list of lists of columns, not {lists!r}")
    arrays = [np.asarray(entry) for entry in lists]
    for entry in arrays:
        if entry.ndim != 1 or entry.dtype.kind not in "iu" or ((entry < 0) | (entry >= p)).any():
            raise InputError(f"{name} must list columns 0 to {p - 1}, but has {entry.tolist()}")
        if len(set(entry)) < len(entry):
            raise InputError(f"{name} names a column twice in {entry.tolist()}")
    return arrays


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Return a string that is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def estimate(name: str, values: PerColumn, p: int) -> Array:
    """Return a finite coefficient for each of p columns."""
    coefs = np.asarray(values)
    if coefs.shape != (p,) or coefs.dtype.kind not in "iuf" or not np.isfinite(coefs).all():
        raise InputError(f"{name} must hold a finite number for each of the {p} columns")
    return coefs.astype(float)
