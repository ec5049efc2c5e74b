"""Read the response as numbers.

`read_response` takes one column: numbers, or the labels or proportions of a binomial family.
`read_several` takes several Gaussian responses, or the labels or counts of any number of classes.
"""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from penalized_problems.core.losses import Family, MatrixFamily, SeveralGaussian
from penalized_solvers.tolerances import AGREEMENT, TIE_TOL

from ..arguments import Response
from ..arrays import Array
from ..errors import InputError
from . import design, numbers

#: The name of a class: a number, a string or any other value that can be sorted.
Label: TypeAlias = Any
#: The two labels of a binary response, with the event second.
Classes = tuple[Label, Label]
#: The names of the columns of a matrix response.
Labels = tuple[Hashable, ...]
_LABELS_SHOWN = 8


def read_response(
    family: Family, y: Response, n: int | None, weighted: bool, event: Label = None
) -> tuple[Array, Classes | None]:
    """Return the response as numbers, and its two class labels if it has any."""
    if family.has_classes:
        values, classes = _read_classes(y, n, weighted, event)
        if event is not None and classes is None:
            raise InputError("event needs y to hold two labels, not proportions or one label")
        return values, classes
    y = numbers.one_column(y, "y", n)
    try:
        values = numbers.vector(y, "y")
    except InputError as error:
        labels = set(np.asarray(y).tolist()) if y.dtype.kind in "OUT" else set()
        if 2 <= len(labels) <= _LABELS_SHOWN and all(isinstance(one, str) for one in labels):
            name = "binomial" if len(labels) == 2 else "multinomial"
            raise InputError(f"{error}. For classes, use family={name!r}") from None
        raise
    family.check(values)
    return values, None


def _read_classes(
    y: Response, n: int | None, weighted: bool, event: Label
) -> tuple[Array, Classes | None]:
    """Return a binomial y as numbers in [0, 1], and its labels unless it holds proportions.

    Of two labels, the event is by default the later in sorted order, whatever the type of y. If
    there are weights, they are the numbers of trials, and fractions in y are proportions.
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
        warning = f"y holds only {labels[0]} and {labels[1]}, which are taken as two labels"
        warnings.warn(f"{warning}. If they are proportions, {advice}", stacklevel=2)
    if len(labels) == 2:
        classes = _event_last(labels, values) if event is None else _with_event(labels, event)
        return 1.0 * (np.asarray(y) == classes[1]), classes
    if are_proportions and len(labels) == 1:
        return np.asarray(y).astype(float), None
    raise InputError(
        f"family='binomial' needs y with two values, but it has {len(labels)}: {labels[:5]}"
        + ". For more classes, use family='multinomial'" * (len(labels) > 2)
    )


def _with_event(labels: list[Label], event: Label) -> Classes:
    """Order two labels so that the one which the user chose is last."""
    if np.ndim(event) or event not in labels:
        raise InputError(f"event={event!r} is not a class of y, which holds {labels}")
    position = labels.index(event)
    return labels[1 - position], labels[position]


def _as_number(label: Label) -> float:
    """Return the number that a label is or spells, or NaN."""
    try:
        return float(label)
    except (TypeError, ValueError):
        return np.nan


def _event_last(labels: list[Label], values: list[float]) -> Classes:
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
            f"For the other, pass event={first!r}",
            stacklevel=2,
        )
    return first, second


def _plain_order(label: Label) -> tuple[bool, Label]:
    return isinstance(label, str), label


def sorted_labels(y: Response) -> list[Label]:
    """Return the labels that occur in y: in the order of its categories, or else sorted."""
    import pandas as pd

    missing = np.flatnonzero(pd.isna(y))
    if len(missing):
        raise InputError(f"y has a missing value in row {missing[0]}")
    present = set(np.asarray(y).tolist())
    if isinstance(y.dtype, pd.CategoricalDtype):
        return [label for label in y.dtype.categories if label in present]
    return sorted(present, key=_plain_order)


class MatrixResponse(NamedTuple):
    """An n by K response, and the labels of its columns.

    If the user gave counts of each class, y holds their proportions and `totals` holds each row's
    total, which acts as a weight.
    """

    y: Array
    labels: Labels
    totals: Array | None = None


def family_of(family: Family, y: Response) -> Family:
    """Return the family, or its matrix form if it is Gaussian and y has two columns or more."""
    shape = y.shape if hasattr(y, "shape") else numbers.as_array(y, "y").shape
    if not family.is_squares or len(shape) != 2 or shape[1] < 2:
        return family
    return family if isinstance(family, MatrixFamily) else SeveralGaussian()


def read_several(
    family: Family, y: Response, n: int | None, labels: Labels | None = None, what: str = "y"
) -> MatrixResponse:
    """Return y as a matrix. To score an existing fit, pass its `labels` to fix the columns."""
    y = numbers.as_pandas(y)
    if not (sparse.issparse(y) or numbers.is_pandas(y) or numbers.is_pandas(y, "Series")):
        y = numbers.as_array(y, what)
    if family.has_classes and (y.ndim != 2 or y.shape[1] == 1):
        return _from_labels(numbers.one_column(y, what, n), labels, what)
    values = read_columns(y, what, n, labels)
    names = labels or _names(y, values.shape[1], family)
    return (
        _from_counts(values, names, what) if family.has_classes else MatrixResponse(values, names)
    )


def read_columns(
    given: Response, what: str, n: int | None, labels: Sequence[Hashable] | None
) -> Array:
    """Return a matrix with a column for each label. A frame is matched by name if it can be."""
    given = numbers.as_pandas(given)
    if labels and numbers.is_pandas(given) and set(given.columns) == set(labels):
        given = given[list(labels)]
    if labels and np.shape(given)[1:] != (len(labels),):
        raise InputError(
            f"{what} must have a column for each of {_shown(labels)}, but has shape "
            f"{np.shape(given)}"
        )
    values = design.dense(numbers.matrix(given, what))
    if n is not None and len(values) != n:
        raise InputError(f"{what} has {len(values)} rows, but X has {n}")
    return np.array(values, order="C")


def _names(y: Response, count: int, family: Family) -> Labels:
    if not numbers.is_pandas(y):
        return tuple(k if family.has_classes else f"y{k}" for k in range(count))
    if y.columns.has_duplicates:
        raise InputError(
            f"y has more than one column named {y.columns[y.columns.duplicated()][0]!r}"
        )
    return tuple(y.columns.tolist())


def _from_labels(y: Response, labels: Labels | None, what: str) -> MatrixResponse:
    """Return the indicator matrix of a column of class labels."""
    present = sorted_labels(y)
    if y.dtype.kind == "f":
        numbers.vector(y, what)
        for label in present:
            if label % 1 and len(present) > len(y) / 2:
                raise InputError(
                    f"family='multinomial' needs y to hold classes, but it has {len(present)} "
                    f"different values in {len(y)} rows, such as {label:g}"
                )
    if labels and (unknown := [label for label in present if label not in labels]):
        raise InputError(f"{what} holds {unknown[0]!r}, but the classes are {_shown(labels)}")
    labels = labels or tuple(present)
    if len(labels) == 1:
        raise InputError(f"y has one class only, {labels[0]!r}, so there is nothing to fit")
    places = {label: k for k, label in enumerate(labels)}
    indicators = np.zeros((len(y), len(labels)))
    indicators[np.arange(len(y)), [places[label] for label in np.asarray(y).tolist()]] = 1.0
    return MatrixResponse(indicators, labels)


def _from_counts(counts: Array, labels: Labels, what: str) -> MatrixResponse:
    """Return the proportions for a matrix of counts with a column for each class."""
    for row, k in np.argwhere(counts < 0)[:1]:
        raise InputError(
            "family='multinomial' needs labels, or a column of counts or proportions for each "
            f"class, but {what} has {counts[row, k]:g} in row {row}"
        )
    totals = counts.sum(axis=1)
    proportions = counts / np.where(totals > 0, totals, 1.0)[:, None]
    return MatrixResponse(
        proportions, labels, None if (np.abs(totals - 1) <= AGREEMENT).all() else totals
    )


def require_classes(y: Array, weights: Array | None, labels: Labels, least: int) -> None:
    """Raise InputError unless each class has `least` rows. Whole weights count as copies."""
    weights = np.ones(len(y)) if weights is None else weights
    copies = weights[:, None] * y
    is_whole = np.allclose(copies, copies.round(), rtol=TIE_TOL, atol=0)
    rows = (copies.round() if is_whole else copies > 0).sum(axis=0)
    for k in np.flatnonzero(rows < least)[:1]:
        if rows[k] == 0:
            raise InputError(
                f"class {labels[k]!r} of y has no row of positive weight, so its intercept would "
                "be infinite"
            )
        raise InputError(
            f"class {labels[k]!r} of y has only one row, and a class needs two to be fitted: "
            "drop it, or merge it with another"
        )


def _shown(labels: Sequence[Hashable]) -> str:
    more = f" and {len(labels) - _LABELS_SHOWN} more" * (len(labels) > _LABELS_SHOWN)
    return f"{list(labels[:_LABELS_SHOWN])}{more}"
