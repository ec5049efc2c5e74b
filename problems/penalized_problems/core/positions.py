"""The positions of a trend filter's coefficients: numbers, dates or durations."""

import datetime
from numbers import Real
from typing import Any

import numpy as np

from .arrays import Array, PerColumn
from .checks import InputError

_DAY = np.timedelta64(1, "D")
_NOT_A_LIST = "positions must be one list of numbers, of dates or of durations"


def increasing(values: PerColumn) -> np.ndarray:
    """Return the positions as numbers, datetime64 or timedelta64, if they strictly increase."""
    places = _typed(values)
    if len(gaps := np.flatnonzero(~np.isfinite(places))):
        raise InputError(f"positions must be finite, but entry {gaps[0]} is {places[gaps[0]]}")
    if len(falls := np.flatnonzero(places[1:] < places[:-1])):
        raise InputError(
            f"positions must increase, but entry {falls[0] + 1} is {places[falls[0] + 1]}, after "
            f"{places[falls[0]]}: sort the data by position"
        )
    if len(ties := np.flatnonzero(places[1:] == places[:-1])):
        raise InputError(
            f"positions has a tie: entries {ties[0]} and {ties[0] + 1} are both {places[ties[0]]}. "
            "Average y at each position, and give the counts as sample_weight"
        )
    return places


def spans(places: np.ndarray, lag: int) -> Array:
    """Return the distance from each position to the one `lag` further on. Times are in days."""
    differences = places[lag:] - places[:-lag]  # exact for times and integers, however large
    return differences / _DAY if differences.dtype.kind == "m" else differences.astype(float)


def _typed(values: PerColumn) -> np.ndarray:
    """Return the positions as one array of numbers, of dates or of durations."""
    try:
        places = np.array(values)
    except ValueError:
        raise InputError(_NOT_A_LIST) from None
    if places.dtype.kind in "OU" and places.ndim == 1:
        scalars = [_scalar(value) for value in values]
        if len({isinstance(scalar, Real) for scalar in scalars}) > 1:
            raise InputError(_NOT_A_LIST)
        places = np.array(scalars)
    if places.ndim != 1 or places.dtype.kind not in "iufMm":
        raise InputError(_NOT_A_LIST)
    if places.dtype.name in ("timedelta64[M]", "timedelta64[Y]"):
        raise InputError("positions cannot be durations in months or years, whose lengths vary")
    if places.dtype.kind in "Mm":
        return places + 0 * _DAY  # a month or a year becomes its first day
    return places.astype(float if places.dtype.kind == "f" else np.int64)


def _scalar(value: Any) -> Any:
    """Convert one position to a number or a numpy time. Dates with a zone are put in UTC."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        raise InputError(f"positions must be finite, but one is {value}")
    if isinstance(value, str):
        value = _from_text(value)
    if hasattr(value, "to_numpy"):  # a pandas time, which keeps its nanoseconds this way
        return value.to_numpy()
    if isinstance(value, datetime.datetime) and value.tzinfo:
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(value, datetime.date):
        return np.datetime64(value)
    return np.timedelta64(value) if isinstance(value, datetime.timedelta) else value


def _from_text(text: str) -> datetime.datetime:
    try:
        return datetime.datetime.fromisoformat(text if "-" in text else "")
    except ValueError:
        raise InputError(
            f"positions has the text {str(text)!r}, which is not a date such as 2024-01-31"
        ) from None
