"""Match the labels of a user's frame of coefficients to the variables of the data."""

import dataclasses
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..data import Features, numbers
from ..errors import InputError
from ..files.table import listing, simplified

#: The label "(Intercept)", without its punctuation, as it is and as R's read.csv rewrites it.
_INTERCEPTS = ("intercept", "xintercept")
#: The names that R makes up for the columns of a bare matrix.
_MADE_UP = re.compile(r"V\d+")


def by_name(coefs: Any, intercepts: Any, features: Features) -> tuple[Any, Any]:
    """Return the coefficients in the data's order with a row for each knot, and the intercepts.

    A frame may be transposed, and may hold the intercepts, as R's coef(fit) does. Anything that is
    not labelled is returned as it is.
    """
    if features.responses is not None:
        return _by_response(coefs, intercepts, features)
    if numbers.is_pandas(coefs, "Series"):
        coefs = coefs.to_frame().T
    if not numbers.is_pandas(coefs):
        return coefs, intercepts
    if coefs.shape[1] > 1 and all(isinstance(cell, str) for cell in coefs.iloc[:, 0]):
        coefs = coefs.set_index(coefs.columns[0])  # R's row names were read as a column.
    names = list(features.names)
    sides = (coefs, coefs.T)
    for frame in sides if features.labels else ():
        if set(frame.columns) == set(names):
            return frame[names], intercepts
    for frame in sides:
        found = [label for label in frame.columns if _is_intercept(label) and label not in names]
        if len(found) == 1:
            if intercepts is not None:
                raise InputError("coefs already holds intercepts, so leave intercepts out")
            rest = frame.drop(columns=found)
            order = places_among(list(rest.columns), features)
            return rest.iloc[:, order], frame[found[0]].to_numpy()
    return coefs, intercepts


def _by_response(coefs: Any, intercepts: Any, features: Features) -> tuple[Any, Any]:
    """Do the work of `by_name` for several responses or classes.

    The coefficients may come from `Path.to_frame` or `Fit.to_frame`, or be a mapping from each
    response to its table.
    """
    labels = features.responses or ()
    single = dataclasses.replace(features, responses=None)
    if numbers.is_pandas(intercepts) or numbers.is_pandas(intercepts, "Series"):
        intercepts = _in_order(intercepts, labels, features) or intercepts
        intercepts = np.transpose(intercepts) if isinstance(intercepts, list) else intercepts
    if numbers.is_pandas(coefs) and coefs.columns.nlevels == 2:
        coefs = {k: coefs.xs(k, axis=1, level=1) for k in coefs.columns.unique(level=1)}
    if not (isinstance(coefs, Mapping) or numbers.is_pandas(coefs)):
        return coefs, intercepts
    if (tables := _in_order(coefs, labels, features)) is None:
        return coefs, intercepts
    parts, found = zip(*(by_name(table, intercepts, single) for table in tables), strict=True)
    if any(one is not intercepts for one in found):
        intercepts = _stacked(found, "intercepts")
    return _stacked(parts, "coefs"), intercepts


def _in_order(parts: Any, labels: Sequence[Hashable], features: Features) -> list[Any] | None:
    """Return the parts in the order of `labels`, or None for a frame with numbered columns."""
    given = list(parts.keys())
    keys = {str(key): key for key in given}
    if set(keys) == set(map(str, labels)):
        return [parts[keys[str(label)]] for label in labels]
    if not isinstance(parts, Mapping) and given == list(range(len(keys))):
        return None
    raise InputError(
        f"the coefficients must name each {features.response_word} once: they have "
        f"{listing(list(keys))}, and y has {listing(list(map(str, labels)))}"
    )


def _stacked(parts: Sequence[Any], what: str) -> Array:
    """Stack one table for each response along a new last axis."""
    arrays = [part.toarray() if hasattr(part, "toarray") else np.asarray(part) for part in parts]
    if len({array.shape for array in arrays}) > 1:
        raise InputError(f"the tables of {what} have different shapes")
    return np.stack(arrays, axis=-1)


def _is_intercept(label: Hashable) -> bool:
    """Return whether this is R's label for the intercept."""
    return isinstance(label, str) and simplified(label) in _INTERCEPTS


def places_among(labels: Sequence[Hashable], features: Features) -> list[int]:
    """Return each variable's place among the labels, whose punctuation R may have rewritten."""
    for spelling in (str, lambda name: simplified(str(name))):
        places = {spelling(label): j for j, label in enumerate(labels)}
        wanted = list(map(spelling, features.names))
        if len(labels) == len(wanted) == len(places) and set(wanted) == set(places):
            return [places[name] for name in wanted]
    if not features.labels or all(_MADE_UP.fullmatch(str(label)) for label in labels):
        return list(range(len(labels)))
    given, known = list(map(str, labels)), list(map(str, features.names))
    missing = [n for n in known if n not in given]
    unknown = [n for n in given if n not in known]
    raise InputError(
        f"coefs must name each variable of X once: it lacks {listing(missing) or 'none'}, and X "
        f"lacks {listing(unknown) or 'none'}"
    )
