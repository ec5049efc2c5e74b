"""Encode settings, labels and arrays as strict JSON (RFC 8259), and decode them with their types.

A value of a type that JSON lacks becomes an object with one key, which names the type.
"""

import dataclasses
import datetime
import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from penalized_problems import Adaptive

from ..data.numbers import is_pandas
from ..errors import InputError


class Unsavable(InputError):
    """A value of a type that the format has no place for."""


def encode(value: Any) -> Any:
    """Return a value in JSON's own types. Raises Unsavable if its type has no encoding."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    for tag, (matches, parts, _) in _TYPES.items():
        if matches(value):
            return {tag: encode(parts(value))}
    raise Unsavable(f"cannot save {value!r}, a {type(value).__name__}: use text or a number")


def decode(value: Any) -> Any:
    """Return the value that `encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, parts),) = value.items()
    return float(parts) if tag == "float" else _TYPES[tag][2](decode(parts))


def _sparse_parts(matrix: Any) -> list[Any]:
    rows = sparse.csr_array(matrix)
    return [list(rows.shape), rows.indptr.tolist(), rows.indices.tolist(), rows.data.tolist()]


def _sparse(parts: list[Any]) -> sparse.csr_array:
    shape, starts, columns, values = parts
    matrix = sparse.csr_array((np.array(values, dtype=float), columns, starts), tuple(shape))
    matrix.check_format()
    return matrix


def _is(*kinds: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kinds)


def _pandas(kind: str) -> Any:
    """Return a class of pandas, which is imported only when a file needs it."""
    return getattr(import_module("pandas"), kind)


#: For each tag: which values take it, their parts, and the value from its parts.
_TYPES: dict[str, tuple[Callable[[Any], bool], Callable[[Any], Any], Callable[[Any], Any]]] = {
    "tuple": (_is(tuple), list, tuple),
    "range": (_is(range), lambda r: [r.start, r.stop, r.step], lambda parts: range(*parts)),
    "mapping": (_is(Mapping), lambda m: [list(pair) for pair in m.items()], dict),
    "times": (
        lambda a: isinstance(a, np.ndarray) and a.dtype.kind in "Mm",
        lambda a: [a.astype(np.int64).tolist(), a.dtype.name],
        lambda parts: np.array(parts[0], np.int64).astype(parts[1]),
    ),
    "array": (
        lambda a: isinstance(a, np.ndarray) or is_pandas(a, "Index") or is_pandas(a),
        lambda a: np.asarray(a).tolist(),
        np.array,
    ),
    "sparse": (sparse.issparse, _sparse_parts, _sparse),
    "series": (
        lambda s: is_pandas(s, "Series"),
        lambda s: [s.tolist(), s.index.tolist()],
        lambda p: _pandas("Series")(*p),
    ),
    "interval": (
        lambda i: is_pandas(i, "Interval"),
        lambda i: [i.left, i.right, i.closed],
        lambda p: _pandas("Interval")(*p),
    ),
    "adaptive": (_is(Adaptive), dataclasses.asdict, lambda settings: Adaptive(**settings)),
    "timestamp": (
        _is(datetime.datetime),
        lambda t: t.isoformat(),
        lambda t: _pandas("Timestamp")(t),
    ),
    "date": (_is(datetime.date), lambda d: d.isoformat(), datetime.date.fromisoformat),
}
