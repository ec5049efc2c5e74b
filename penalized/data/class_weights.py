"""Apply `class_weight`, which multiplies the weight of each row by that of its class."""

from collections.abc import Hashable, Sequence

import numpy as np

from penalized_problems.core import checks

from ..arguments import ClassWeights
from ..arrays import Array
from ..errors import InputError


def with_class_weights(
    class_weight: ClassWeights, y: Array, weights: Array | None, classes: Sequence[Hashable] | None
) -> tuple[Array, Array]:
    """Return y and the rows' weights, after each class's part of a row has been weighted.

    y holds the proportion of the event, or has a column for each class. A row of proportions stands
    for several trials, so its proportions change too. Without `classes` the labels are 0 and 1.
    """
    proportions = y if y.ndim == 2 else np.column_stack([1 - y, y])
    weights = np.ones(len(y)) if weights is None else weights
    weighted = proportions * _factors(class_weight, classes or (0, 1), weights @ proportions)
    totals = weighted.sum(axis=1, keepdims=True)
    proportions = np.divide(weighted, totals, out=proportions.copy(), where=totals > 0)
    return proportions if y.ndim == 2 else proportions[:, 1], weights * totals[:, 0]


def _factors(class_weight: ClassWeights, classes: Sequence[Hashable], totals: Array) -> Array:
    """Return the weight of each class. `totals` are the classes' sums of sample weights."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        return totals.sum() / len(totals) / np.where(totals > 0, totals, np.inf)
    if not hasattr(class_weight, "keys"):
        raise InputError(
            f"class_weight must be 'balanced', or map classes to weights as in "
            f"{{{classes[-1]!r}: 5}}, not {class_weight!r}"
        )
    given = dict(class_weight)
    for label in given:
        if label not in classes:
            raise InputError(f"class_weight names {label!r}, but the classes are {list(classes)}")
    return np.array(
        [checks.number(f"class_weight[{label!r}]", given.get(label, 1.0)) for label in classes]
    )
