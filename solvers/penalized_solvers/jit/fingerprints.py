"""A digest of everything that numba builds into a kernel, for use in the name of its cache file.

numba's own cache looks only at the kernel's source file. It misses a change to a constant, to
another kernel, or to the fields of a record, if these are defined in a different file.
"""

import hashlib
import typing
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

from . import lanes

_DIGITS = 16


def fingerprint(function: FunctionType, options: dict[str, object]) -> str:
    """Return a hash of the function's code, of all that it refers to, and of the options."""
    parts = _Description().of((np.__version__, options, function))
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:_DIGITS]


class _Description:
    """Describes values as text that is the same in every process for the same source."""

    def __init__(self) -> None:
        self.seen: set[object] = set()

    def of(self, value: object) -> Iterator[str]:
        value = getattr(value, "py_func", value)
        if isinstance(value, FunctionType | type):
            yield f"{value.__module__}.{value.__qualname__}"
            if value not in self.seen and not value.__module__.startswith(("numpy", "numba")):
                self.seen.add(value)
                yield from self.of(_definition(value))
        elif isinstance(value, CodeType):
            yield from self.of((value.co_code, value.co_names, value.co_varnames, value.co_consts))
        elif isinstance(value, tuple | list | dict):
            yield f"{getattr(value, '_fields', '')}{len(value)}"
            for item in value.items() if isinstance(value, dict) else value:
                yield from self.of(item)
        elif typing.get_args(value):
            yield from self.of(typing.get_args(value))
        else:
            yield _text(value)


def _text(value: object) -> str:
    """Return a description of a value that has no parts to describe."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    if isinstance(value, set | frozenset):
        return repr(sorted(map(repr, value)))
    return getattr(value, "__name__", None) or repr(value)


def _definition(value: FunctionType | type) -> list[object]:
    """List what defines a function or a class: its annotations, code, defaults and globals.

    The annotations lead to the records that a kernel is given, whose fields it reads by position.
    """
    try:
        annotations = typing.get_type_hints(value)
    except NameError:
        annotations = value.__annotations__
    if isinstance(value, type):
        return [annotations, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())]
    if value.__module__ == lanes.__name__:  # What is compiled for these is in another file.
        return [lanes.WIDTH, Path(lanes.__file__).with_name("lanes_lowering.py").read_text("utf-8")]
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    used = _used(list(dict.fromkeys(_names(value.__code__))), value.__globals__, set())
    return [annotations, value.__code__, value.__defaults__, enclosed, list(used)]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that some code uses, nested code included."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _used(names: list[str], scope: dict[str, object], entered: set[ModuleType]) -> Iterator[object]:
    """Yield the values that these names have in a scope, and in any modules among those values."""
    for value in (scope[name] for name in names if name in scope):
        yield value
        if isinstance(value, ModuleType) and value is not np and value not in entered:
            entered.add(value)
            yield from _used(names, vars(value), entered)
