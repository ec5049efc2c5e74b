"""Match the variables and the classes of a fit from R to those of the user's data."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..arguments import Design, Response
from ..arrays import Array, Indices
from ..data import Features, numbers
from ..errors import InputError
from ..files.r_fits import RFit
from ..files.table import listing, tidy
from ..grading.frames import places_among
from .stated import StatedFit


def matched_columns(X: Design, names: list[str] | None, p: int) -> tuple[Design, Indices]:
    """Return the columns of X that the fit used, and the place of each among its p variables.

    Columns are matched by name if both sides have names, and otherwise by position.
    """
    if names and len(set(names)) < p:
        names = None
    if names and numbers.is_pandas(X) and set(names) <= {tidy(str(name)) for name in X.columns}:
        X = X[[name for name in X.columns if tidy(str(name)) in names]]
    features = Features.learn(X)[0]
    places = places_among(names, features) if names else range(p)
    if len(features.names) != p:
        raise InputError(f"the fit has {p} variables, but X has {len(features.names)}")
    return X, np.array(places)


def require_rows(fit: RFit, part: str, X: Design) -> None:
    """Raise InputError if the count of rows in the fit's field `part` differs from that of X."""
    if fit.fit.get(part) is not None and (n := int(fit.vector(part)[0])) != np.shape(X)[0]:
        raise InputError(f"the fit was made from {n} rows, but X has {np.shape(X)[0]}")


def class_columns(y: Response, classes: Sequence[str]) -> Array:
    """Return a column of indicators or counts for each of the fit's classes, or for each response.

    If y's labels are not those of the fit, they are matched in sorted order. If y has columns whose
    names are not those of the fit, they keep their order.
    """
    values = np.asarray(y)
    if values.shape[1:] in ((), (1,)):
        labels, codes = np.unique(values.ravel(), return_inverse=True)
        values = 1.0 * (codes[:, None] == np.arange(len(labels)))
    else:
        labels = getattr(y, "columns", np.arange(values.shape[1]))
    words = list(map(_as_in_r, labels))
    if len(words) != len(classes):
        raise InputError(
            f"the fit has the classes or responses {listing(classes)}, but y has {listing(words)}"
        )
    order = [words.index(name) for name in classes] if set(words) == set(classes) else slice(None)
    return np.asarray(values[:, order], float)


def with_either_class(stated: StatedFit, y: Response) -> StatedFit:
    """Return a binomial fit that does not name its classes, with either label as the event.

    R models the second level of a factor. The order of the levels is set by the user, or else by
    the locale, so the words alone do not show it.
    """
    values = np.asarray(y).ravel()
    if len(values) != len(y) or not all(isinstance(value, str) for value in values):
        return stated
    if len(labels := np.unique(values)) != 2:
        return stated
    is_second = 1.0 * (values == labels[1])
    note = f"The fit names no classes. It suits {str(labels[0])!r} as the one that is modelled."
    return dataclasses.replace(stated, y=is_second, alternatives=[({"y": 1 - is_second}, note)])


def _as_in_r(label: object) -> str:
    """Return a label as R prints it."""
    if isinstance(label, bool | np.bool_):
        return str(label).upper()
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def labelled(columns: Array, names: Sequence[str], *others: object) -> Response:
    """Return the columns as a frame with the row labels of any pandas object in `others`."""
    import pandas as pd

    index = next(
        (getattr(other, "index", None) for other in others if hasattr(other, "iloc")), None
    )
    return pd.DataFrame(columns, index, list(names))
