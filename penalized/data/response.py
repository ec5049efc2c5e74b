"""Read y as its family needs it."""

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
    """Of two labels, the later in sorted or categorical order is the event.

    With weights, which are then the numbers of trials, fractions are proportions and not labels.
    """
    y = numbers.one_column(y, "y", n)
    if y.dtype.kind in "biuf":
        values = numbers.vector(y, "y")
        labels = np.unique(np.asarray(y)).tolist()
    else:
        labels = sorted_labels(y)
    are_shares = weighted and y.dtype.kind == "f" and all(0 <= label <= 1 for label in labels)
    if len(labels) == 2 and not (are_shares and labels != [0, 1]):
        return 1.0 * (np.asarray(y) == labels[1]), (labels[0], labels[1])
    if y.dtype.kind in "biuf" and values.size and values.min() >= 0 and values.max() <= 1:
        if weighted or len(labels) == 1:
            return values, None
        raise InputError("y holds proportions: give the numbers of trials as sample_weight")
    raise InputError(
        f"family='binomial' needs y with two values, but it has {len(labels)}: {labels[:5]}"
        + ". For more classes, use family='multinomial'" * (len(labels) > 2)
    )


def sorted_labels(y: Any) -> list[Any]:
    import pandas as pd

    missing = np.flatnonzero(pd.isna(y))
    if len(missing):
        raise InputError(f"y has a missing value in row {missing[0]}")
    present = set(np.asarray(y).tolist())
    if isinstance(y.dtype, pd.CategoricalDtype):
        return [label for label in y.dtype.categories if label in present]
    return sorted(present, key=lambda label: (isinstance(label, str), label))
