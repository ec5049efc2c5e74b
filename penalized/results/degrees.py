"""The degrees of freedom of a result, which are computed when they are first read.

They are Stein's unbiased estimate, sum_i d(fit_i) / d(y_i), which `solving.sensitivity` computes
(Zou, Hastie and Tibshirani 2007). Most results are never asked for them. A result keeps a reference
to its data until they have been computed, or until it is pickled.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from penalized_problems.core import L1, Method, Refit, Selector, Staged, Subset

from ..arrays import Array
from ..data import Data, design
from ..declarations import is_built_in, penalty_asks, stated
from ..errors import InputError
from ..files.documents import Document
from ..files.values import decode, encode
from ..solving.preparation import form_of
from ..solving.run import optional
from ..solving.sensitivity import Derivative

#: Saving or pickling a result waits at most this long for degrees of freedom that were not read.
_SECONDS = 10.0
#: An X with more stored entries than this is large.
_LARGE = 250_000
#: A product of matrices with this many operations for each entry of X takes about one pass over X.
_PASSES = 16
BOUND_NOTE = (
    "the degrees of freedom are those of the penalised problem at this lam, though y decides which "
    "lam meets the bound. So they may be too large"
)
_NOT_SAVED = (
    "the degrees of freedom were not saved with this result, and need the data. Solve again, and "
    "read df before saving"
)


class Degrees:
    """The values, a function that computes them, or the reason why they are not known.

    `notes` name the ways in which the fit depends on y that the values do not count.
    """

    def __init__(
        self, source: Array | Callable[[], Array] | str = _NOT_SAVED, notes: Sequence[str] = ()
    ) -> None:
        self._source = source
        self.notes = tuple(notes)

    def read(self) -> Array:
        """Return the values, with a warning for each note. Raises InputError if there are none."""
        if isinstance(values := self._computed(), str):
            raise InputError(values)
        for note in self.notes:
            warnings.warn(note, stacklevel=3)
        return values

    def _computed(self) -> Array | str:
        """Return the values, computing them only once, or the reason why there are none."""
        if callable(source := self._source):
            try:
                source = np.array(source(), float)
                source.setflags(write=False)
            except InputError as error:
                source = str(error)
            self._source = source
        return source

    def compute_within(self, seconds: float = _SECONDS) -> Array | str:
        """Return the values if they can be computed in time, and otherwise the reason why not."""
        with optional(seconds), warnings.catch_warnings(action="ignore"):
            return self._computed()
        return _NOT_SAVED

    def noting(self, note: str) -> "Degrees":
        """Return the same values, with one more note."""
        return Degrees(self._source, (*self.notes, note))

    def entry(self, k: int) -> "Degrees":
        """Return the degrees of freedom at one position of a saved path."""
        values = self._computed()
        return Degrees(values if isinstance(values, str) else np.array(values[k]), self.notes)

    def write(self) -> Document:
        """Return the values, or the reason for their absence, as `of_document` reads them."""
        if isinstance(values := self.compute_within(), str):
            return {"unknown": values}
        return {"values": encode(values.tolist()), "notes": list(self.notes)}

    @classmethod
    def of_document(cls, document: Document | None, shape: tuple[int, ...]) -> "Degrees":
        if document is None or "unknown" in document:
            return cls() if document is None else cls(str(document["unknown"]))
        values = np.array(decode(document["values"]), float).reshape(shape)
        values.setflags(write=False)
        return cls(values, list(map(str, document["notes"])))

    def __reduce__(self) -> tuple[Any, ...]:
        return Degrees, (self.compute_within(), self.notes)


def derivative_of(method: Method, problem: Method, data: Data, is_between: bool) -> Derivative:
    """Return the derivative of `problem`, which is the last that the method solves.

    `is_between` says that a fit is only a part of the way from its selection to its refit. It then
    has the degrees of freedom of the refit only if the selector's, too, are its number of nonzeros.
    """
    if is_between and isinstance(method, Refit) and not is_built_in(method):
        form = form_of(method.selector(data.p), data)
        is_lasso = isinstance(form, L1) and not np.any(form.ridges(1.0))
        if not (is_lasso or isinstance(form, Selector)):
            raise InputError(f"the degrees of freedom of {method} are known only at its two ends")
    return Derivative(problem, data)


def degrees_at(
    method: Method, problem: Method, data: Data, solution: tuple[float, Array, float], s: float
) -> Degrees:
    """Return the degrees of freedom of one solution (lam, beta, intercept) of `problem`."""
    try:
        derivative = derivative_of(method, problem, data, s > 0)
    except InputError as error:
        return Degrees(str(error))
    degrees = Degrees(
        lambda: np.array(derivative.degrees_of_freedom(*solution)), uncounted(method, data, s > 0)
    )
    # A fit should not keep a large X alive for a number that costs about one pass over it.
    if design.stored(data.X) > _LARGE and (form := form_of(problem, data)) is not None:
        is_cheap = np.count_nonzero(solution[1]) ** 2 <= _PASSES * data.p
        if is_cheap and form.is_sparse and data.family.is_smooth:
            degrees.compute_within()
    return degrees


def uncounted(method: Method, data: Data, is_relaxed: bool) -> list[str]:
    """Return a note for each way in which the fit depends on y that its derivative leaves out."""
    has_selected = isinstance(method, Subset) or (
        isinstance(method, Refit | Staged) and (is_relaxed or not method.stages)
    )
    causes = {
        "the selected columns as fixed, though y chose them": has_selected,
        "its weights as fixed, though a first fit to y gave them": data.gave_pilot,
        "its penalty and constraints as fixed, though they read y": "y" in penalty_asks(method),
    }
    return [
        f"the degrees of freedom of {stated(method)} take {cause}. So they may be too small"
        for cause, applies in causes.items()
        if applies
    ]
