"""Read y as its family needs it."""

import warnings
from typing import Any

import numpy as np

from penalized_problems.core.losses import Family

from ..arrays import Array
from ..errors import InputError
from . import numbers

Classes = tuple[Any, Any]


def read_response(
    family: Family, y: Any, n: int | None, weighted: bool
) -> tuple[Array, Classes | None]:
    """The response as numbers, and its two labels if it has any."""
    if family.has_classes:
        return _read_classes(y, n, weighted)
    family.check(values := numbers.vector(y, "y", n))
    return values, None


def _read_classes(y: Any, n: int | None, weighted: bool) -> tuple[Array, Classes | None]:
    """Of two labels, the later in sorted order is the event, whatever the type of y.

    With weights, which are then the numbers of trials, fractions are proportions and not labels.
    """
    y = numbers.one_column(y, "y", n)
    if y.dtype.kind in "biuf":
        numbers.vector(y, "y")
    labels = np.unique(np.asarray(y)).tolist() if y.dtype.kind in "biuf" else sorted_labels(y)
    amounts = [_amount(label) for label in labels]
    are_shares = all(0 <= amount <= 1 for amount in amounts)
    if are_shares and any(amount % 1 for amount in amounts):
        if weighted or len(labels) == 1:
            return np.asarray(y).astype(float), None
        advice = "give the numbers of trials as sample_weight"
        if len(labels) > 2:
            raise InputError(f"y holds proportions: {advice}")
        doubt = f"y holds only {labels[0]} and {labels[1]}, which are taken as two labels"
        warnings.warn(f"{doubt}. If they are proportions, {advice}", stacklevel=2)
    if len(labels) == 2:
        classes = _event_last(labels, amounts)
        return 1.0 * (np.asarray(y) == classes[1]), classes
    if are_shares and len(labels) == 1:
        return np.asarray(y).astype(float), None
    raise InputError(
        f"family='binomial' needs y with two values, but it has {len(labels)}: {labels[:5]}"
        + ". For more classes, use family='multinomial'" * (len(labels) > 2)
    )


def _amount(label: Any) -> float:
    """The number that a label is or spells, or NaN."""
    try:
        return float(label)
    except (TypeError, ValueError):
        return np.nan


def _event_last(labels: list[Any], amounts: list[float]) -> Classes:
    """`labels` are in the order of y's categories, if it has any."""
    first, second = plain = sorted(labels, key=_plain_order)
    if amounts[0] != amounts[1] and not np.isnan(amounts).any():
        first, second = labels[:: 1 if amounts[0] < amounts[1] else -1]
    if labels not in (plain, [first, second]):
        warnings.warn(
            f"the event is {second!r}, which sorts last, though y lists it as its first category. "
            f"For the other, pass y == {first!r}",
            stacklevel=2,
        )
    return first, second


def _plain_order(label: Any) -> tuple[bool, Any]:
    return isinstance(label, str), label


def sorted_labels(y: Any) -> list[Any]:
    import pandas as pd

    missing = np.flatnonzero(pd.isna(y))
    if len(missing):
        raise InputError(f"y has a missing value in row {missing[0]}")
    present = set(np.asarray(y).tolist())
    if isinstance(y.dtype, pd.CategoricalDtype):
        return [label for label in y.dtype.categories if label in present]
    return sorted(present, key=_plain_order)
