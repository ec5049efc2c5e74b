"""Read a response of one column: numbers, or the labels or proportions of a binomial family."""

import warnings
from typing import Any

import numpy as np

from penalized_problems.core.losses import Family

from ..arguments import Response
from ..arrays import Array
from ..errors import InputError
from . import numbers

Classes = tuple[Any, Any]


def read_response(
    family: Family, y: Response, n: int | None, weighted: bool
) -> tuple[Array, Classes | None]:
    """Return the response as numbers, and its two class labels if it has any."""
    if family.has_classes:
        return _read_classes(y, n, weighted)
    family.check(values := numbers.vector(y, "y", n))
    return values, None


def _read_classes(y: Response, n: int | None, weighted: bool) -> tuple[Array, Classes | None]:
    """Return a binomial y as numbers in [0, 1], and its labels unless it holds proportions.

    Of two labels, the later in sorted order is the event, whatever the type of y. If there are
    weights, they are the numbers of trials, and fractions in y are proportions.
    """
    y = numbers.one_column(y, "y", n)
    if y.dtype.kind in "biuf":
        numbers.vector(y, "y")
    labels = np.unique(np.asarray(y)).tolist() if y.dtype.kind in "biuf" else sorted_labels(y)
    values = [_as_number(label) for label in labels]
    are_proportions = all(0 <= value <= 1 for value in values)
    if are_proportions and any(value % 1 for value in values):
        if weighted or len(labels) == 1:
            return np.asarray(y).astype(float), None
        advice = "give the numbers of trials as sample_weight"
        if len(labels) > 2:
            raise InputError(f"y holds proportions: {advice}")
        doubt = f"y holds only {labels[0]} and {labels[1]}, which are taken as two labels"
        warnings.warn(f"{doubt}. If they are proportions, {advice}", stacklevel=2)
    if len(labels) == 2:
        classes = _event_last(labels, values)
        return 1.0 * (np.asarray(y) == classes[1]), classes
    if are_proportions and len(labels) == 1:
        return np.asarray(y).astype(float), None
    raise InputError(
        f"family='binomial' needs y with two values, but it has {len(labels)}: {labels[:5]}"
        + ". For more classes, use family='multinomial'" * (len(labels) > 2)
    )


def _as_number(label: Any) -> float:
    """Return the number that a label is or spells, or NaN."""
    try:
        return float(label)
    except (TypeError, ValueError):
        return np.nan


def _event_last(labels: list[Any], values: list[float]) -> Classes:
    """Order two labels so that the event is last, and warn if y's categories say otherwise.

    Labels that spell numbers are ordered as numbers. `labels` are in the order of y's categories,
    if it has any.
    """
    first, second = plain = sorted(labels, key=_plain_order)
    if values[0] != values[1] and not np.isnan(values).any():
        first, second = labels[:: 1 if values[0] < values[1] else -1]
    if labels not in (plain, [first, second]):
        warnings.warn(
            f"the event is {second!r}, which sorts last, though y lists it as its first category. "
            f"For the other, pass y == {first!r}",
            stacklevel=2,
        )
    return first, second


def _plain_order(label: Any) -> tuple[bool, Any]:
    return isinstance(label, str), label


def sorted_labels(y: Response) -> list[Any]:
    """Return the labels that occur in y: in the order of its categories, or else sorted."""
    import pandas as pd

    missing = np.flatnonzero(pd.isna(y))
    if len(missing):
        raise InputError(f"y has a missing value in row {missing[0]}")
    present = set(np.asarray(y).tolist())
    if isinstance(y.dtype, pd.CategoricalDtype):
        return [label for label in y.dtype.categories if label in present]
    return sorted(present, key=_plain_order)
