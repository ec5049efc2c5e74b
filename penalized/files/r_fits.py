"""Read the parts of a fit that R has saved: its arrays, and the arguments of its call.

An argument is read only if it is a constant that was written out, such as -1 or c(0, rep(1, 7)).
No R code is run, and no variable is looked up. `penalized.models` says what the parts mean.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from .rds import RObject, parse_rds
from .table import listing, tidy

#: The parts by which each package's fits are known. The first package that matches is taken.
_PARTS = {
    "glmnet": {"beta", "lambda", "nulldev"},
    "lars": {"beta", "lambda", "meanx", "mu"},
    "grpreg": {"beta", "lambda", "penalty", "group"},
    "ncvreg": {"beta", "lambda", "penalty", "gamma"},
    "gglasso": {"beta", "lambda", "b0", "group"},
    "quantreg": {"coefficients", "tau", "lambda"},
}
#: Where the result of a cross-validation keeps its fit to all the data.
_INNER_FITS = "glmnet.fit", "gglasso.fit", "fit"
#: No setting has more entries than this. The cap stops a range in a damaged file from using memory.
_LONGEST_SETTING = 10**7
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Unread(NamedTuple):
    """A setting whose value the fit does not hold. `reason` says so in words."""

    reason: str


class RMatrix(NamedTuple):
    """A matrix, with any names of its rows and of its columns."""

    values: Array
    rows: list[str] | None
    columns: list[str] | None


@dataclass(frozen=True)
class RFit:
    """A fitted object of the named R package."""

    package: str
    fit: RObject

    def part(self, name: str) -> RObject:
        """Return a member of the fit. Raises InputError if it has none of that name."""
        if (part := self.fit.get(name)) is None:
            raise InputError(f"the fit of {self.package} lacks its part {name!r}")
        return part

    def vector(self, name: str) -> Array:
        """Return the numbers in a member of the fit."""
        return np.array(self.part(name).values, float)

    def word(self, name: str) -> str:
        """Return the text in a member of the fit."""
        return str(self.part(name).values[0])

    def arguments(self, formals: Sequence[str]) -> dict[str, Any]:
        """Return the arguments of the fit's call, by name. R lets a name in `formals` be shortened.

        Each is an array, a string, None for NULL, or `Unread`.
        """
        call = self.fit.get("call")
        found = {}
        if call is None:
            return {}
        for name, value in zip(call.names[1:], call.values[1:], strict=True):
            if not name:
                raise InputError(f"the call of {self.package} has an argument without a name")
            longer = [formal for formal in formals if formal.startswith(name)]
            name = longer[0] if name not in formals and len(longer) == 1 else name
            found[name] = _argument(name, value) if name in formals else None
        return found


def read_r_fit(file: Path) -> RFit:
    """Return the fit in an .rds file. Raises InputError if it holds anything else."""
    try:
        return _recognised(parse_rds(file.read_bytes()))
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _recognised(fit: RObject | None) -> RFit:
    """Return the one fit that an R object is, or holds. Raises InputError otherwise."""
    known = ", ".join(_PARTS)
    if fit is None or fit.kind != "list":
        raise InputError(f"it holds no fit of {known}: save the fit itself, or write CSV")
    if found := _fit_in(fit):
        return found
    # A file from save() is a list of the objects that were saved.
    members = {name: _fit_in(fit.get(name)) for name in fit.names}
    fits = {name: member for name, member in members.items() if member}
    if len(fits) > 1:
        raise InputError(f"it holds the fits {listing(list(fits))}: save one with saveRDS()")
    if not fits:
        raise InputError(f"it holds a list of {listing(fit.names)}, not a {known} fit")
    return next(iter(fits.values()))


def _fit_in(value: RObject | None) -> RFit | None:
    """Return the value as a fit, or the fit that it keeps if it is a cross-validation."""
    if value is None or value.kind != "list":
        return None
    for package, parts in _PARTS.items():
        if parts <= set(value.names):
            return RFit(package, value)
    return next(filter(None, (_fit_in(value.get(name)) for name in _INNER_FITS)), None)


def as_matrix(value: RObject) -> RMatrix:
    """Return R's dense or sparse (dgCMatrix) matrix as an array, with its names."""
    slots: dict[str, Any] = value.attributes
    if "Dim" in slots:
        rows, starts, shape = (slots[name].values.astype(int) for name in ("i", "p", "Dim"))
        matrix = sparse.csc_array((slots["x"].values, rows, starts), shape=tuple(shape))
        matrix.check_format()
        values = matrix.toarray()
    else:
        values = np.reshape(value.values, slots["dim"].values.astype(int), order="F")
    if values.ndim != 2:
        raise InputError("a fit of several responses is read only for glmnet")
    names = slots.get("Dimnames", slots.get("dimnames"))
    sides = names.values if names else (None, None)
    row_names, column_names = (side and list(map(tidy, side.values)) for side in sides)
    return RMatrix(values, row_names, column_names)


class _NotConstant(Exception):
    """An argument is not a constant that was written out."""


def _argument(name: str, value: RObject | None) -> Any:
    """Return one argument of a call, in one of the forms that `RFit.arguments` lists."""
    if value is None:
        return None
    if value.kind == "strings" and len(value.values):
        return value.values[0]
    try:
        with np.errstate(all="ignore"):
            return _constant(value)
    except (_NotConstant, ValueError, TypeError, OverflowError):
        written = value.values[0] if value.kind == "symbol" else "an expression"
        return Unread(f"its call has {name} = {written}")


def _constant(value: RObject | None) -> Array:
    """Return the numbers that are written with literals, c, rep, a colon and arithmetic signs."""
    if value is not None and value.kind == "numbers":
        return value.values
    if value is not None and value.kind == "symbol" and value.values[0] in ("T", "F"):
        return np.array([float(value.values[0] == "T")])
    if value is None or value.kind != "call" or getattr(value.values[0], "kind", "") != "symbol":
        raise _NotConstant
    function = value.values[0].values[0]
    parts = list(map(_constant, value.values[1:]))
    if function in ("c", "("):
        return np.concatenate([np.empty(0), *parts])
    if function in _ARITHMETIC:
        return _ARITHMETIC[function](*[np.zeros(1), *parts][-2:])  # -x is read as 0 - x.
    if function == ":":
        first, last = (part.item() for part in parts)
        return first + np.sign(last - first) * np.arange(_capped(abs(last - first) + 1))
    if function != "rep" or len(parts) != 2 or value.names[1] not in ("", "x"):
        raise _NotConstant
    if value.names[2] not in ("", "times", "each"):
        raise _NotConstant
    entries, counts = parts
    _capped(len(entries) * counts.max())
    if value.names[2] == "each" or len(counts) > 1:
        return np.repeat(entries, counts.astype(int))
    return np.tile(entries, int(counts.item()))


def _capped(length: float) -> int:
    if not length <= _LONGEST_SETTING:
        raise _NotConstant
    return int(length)
