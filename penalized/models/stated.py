"""The input and the output of each package's reader: `Supplied` and `StatedFit`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from penalized_problems import ElasticNet, Lasso
from penalized_problems.core import Method

from ..arguments import Design, Numbers, Response
from ..arrays import Array
from ..data import numbers
from ..errors import InputError
from ..files.r_fits import Unread


@dataclass(frozen=True)
class StatedFit:
    """The arguments of `verify` for a fit. By default it is a grid, with no standardisation."""

    method: Method
    X: Design
    y: Response
    knots: Numbers
    coefs: Array
    intercepts: Numbers
    options: dict[str, Any]
    #: The settings that the object does not hold, and for which its package's default was taken.
    assumed: dict[str, Any] = field(default_factory=dict)
    #: Other options, or another y, that the object leaves possible. Each has a note that says so.
    alternatives: Sequence[tuple[dict[str, Any], str]] = ()
    #: A note for a report that calls the fit wrong, on what else the object does not show.
    caveat: str = ""
    #: Further fits that the object holds, each with its name. They must pass too.
    refits: Sequence[tuple[str, "StatedFit"]] = ()


@dataclass
class Supplied:
    """The user's data and settings. It records which settings were read, and which are missing."""

    X: Design
    y: Response
    settings: dict[str, Any]
    read: set[str] = field(default_factory=set)
    #: The settings that the user must still give, each with the reason.
    missing: dict[str, str] = field(default_factory=dict)

    def setting(self, name: str, held: Any = None, default: Any = None) -> Any:
        """Return the user's value, or else the one that the object has `held`, or else `default`.

        If `held` is `Unread`, the setting is recorded as missing and the default is returned. The
        reader can then go on, and one error asks for all the missing settings.
        """
        self.read.add(name)
        if self.settings.get(name) is not None:
            return self.settings[name]
        if isinstance(held, Unread):
            self.missing[name] = held.reason
            return default
        return default if held is None else held

    def number(self, name: str, held: Any, default: float) -> float:
        """Return a `setting` that is one number."""
        return float(self.vector(name, held, default, 1)[0])

    def vector(self, name: str, held: Any, default: Numbers, length: int | None) -> Array:
        """Return a `setting` that has `length` numbers, or one for all. None allows any length."""
        try:
            values = np.array(self.setting(name, held, default), float).ravel()
            return values if length is None else np.broadcast_to(values, length).copy()
        except (TypeError, ValueError):
            wanted = {None: "numbers", 1: "a number"}.get(length, f"one number, or {length}")
            raise InputError(f"{name} must be {wanted}") from None


def class_name(thing: object) -> str:
    """Return "package.Class" for the exact class, since a subclass may solve another problem."""
    if isinstance(thing, type):
        raise InputError(f"give a fitted estimator, not the class {thing.__name__}")
    return f"{type(thing).__module__.partition('.')[0]}.{type(thing).__name__}"


def require_fitted(model: object, attribute: str = "coef_") -> None:
    """Raise InputError unless the estimator has the attribute that its `fit` sets."""
    if getattr(model, attribute, None) is None:
        raise InputError(f"{class_name(model)} is not fitted: call its fit first")


def as_fitted(model: object, X: Design, p: int) -> Design:
    """Return X with its columns in the fitted order, and with any categories as numbers."""
    if numbers.is_pandas(X):
        names = list(getattr(model, "feature_names_in_", X.columns))
        if missing := [name for name in names if name not in X.columns]:
            raise InputError(f"X lacks the column {missing[0]!r}, which the model was fitted on")
        X = X[names]
        X = X.astype(dict.fromkeys(X.select_dtypes("category"), float))
    if np.shape(X)[1:] != (p,):
        raise InputError(f"the model has {p} coefficients, but X has shape {np.shape(X)}")
    return X


def with_constant(X: Design, value: float = 1.0) -> Design:
    """Return X with one more column at its end, which holds `value` in every row."""
    column = np.full((np.shape(X)[0], 1), float(value))
    if numbers.is_pandas(X):
        return X.assign(**{"(Intercept)": column[:, 0]})
    return sparse.hstack([X, column]) if sparse.issparse(X) else np.hstack([X, column])


def elastic_net(l1_ratio: float, weights: Numbers = None, **limits: Any) -> Method:
    """Return the lasso or the elastic net. Weights that are all 1 are left out of its name."""
    weights = None if weights is None or np.all(np.equal(weights, 1)) else weights
    if l1_ratio == 1:
        return Lasso(weights, **limits)
    return ElasticNet(l1_ratio=l1_ratio, weights=weights, **limits)


def indicators(y: Response, classes: Sequence[Any]) -> Response:
    """Return labels as numbers: 0 and 1 for two classes, and a column for each of more."""
    values, labels = np.asarray(y), np.asarray(classes)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if not (is_known := np.isin(values, labels)).all():
        raise InputError(
            f"y holds {values[~is_known].tolist()[0]!r}, which is not a class of the model"
        )
    columns = 1.0 * (values[:, None] == labels)
    return columns[:, -1] if len(labels) == 2 else columns
