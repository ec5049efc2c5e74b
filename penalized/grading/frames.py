"""Coefficients in a frame, matched to the data by name."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

from ..data import Features, numbers
from ..errors import InputError
from ..files.table import listing, loose

_INTERCEPTS = ("intercept", "xintercept")
#: The names that R makes up for the columns of a bare matrix.
_MADE_UP = re.compile(r"V\d+")


def by_name(coefs: Any, intercepts: Any, features: Features) -> tuple[Any, Any]:
    """Coefficients with a row for each knot, and the intercepts if the frame holds them."""
    if numbers.is_pandas(coefs, "Series"):
        coefs = coefs.to_frame().T
    if not numbers.is_pandas(coefs):
        return coefs, intercepts
    if coefs.shape[1] > 1 and all(isinstance(cell, str) for cell in coefs.iloc[:, 0]):
        coefs = coefs.set_index(coefs.columns[0])  # R's row names, read as a column
    names, sides = list(features.names), (coefs, coefs.T)
    for frame in sides if features.labels else ():
        if set(frame.columns) == set(names):
            return frame[names], intercepts
    for frame in sides:
        levels = [label for label in frame.columns if _is_intercept(label) and label not in names]
        if len(levels) == 1:
            if intercepts is not None:
                raise InputError("coefs already holds intercepts, so leave intercepts out")
            rest = frame.drop(columns=levels)
            return rest.iloc[:, _places(list(rest.columns), features)], frame[levels[0]].to_numpy()
    return coefs, intercepts


def _is_intercept(label: Hashable) -> bool:
    return isinstance(label, str) and loose(label) in _INTERCEPTS


def _places(labels: Sequence[Hashable], features: Features) -> list[int]:
    """Each variable's place among the labels, whose punctuation R may have rewritten."""
    for spelling in (str, lambda name: loose(str(name))):
        places = {spelling(label): j for j, label in enumerate(labels)}
        wanted = list(map(spelling, features.names))
        if len(labels) == len(wanted) == len(places) and set(wanted) == set(places):
            return [places[name] for name in wanted]
    if not features.labels or all(_MADE_UP.fullmatch(str(label)) for label in labels):
        return list(range(len(labels)))
    given, known = list(map(str, labels)), list(map(str, features.names))
    missing, unknown = [n for n in known if n not in given], [n for n in given if n not in known]
    raise InputError(
        f"coefs must name each variable of X once: it lacks {listing(missing) or 'none'}, and X "
        f"lacks {listing(unknown) or 'none'}"
    )
