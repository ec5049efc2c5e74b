"""Let objects that hold a lambda or a local function be pickled.

`pickle` writes a function as its importable name, which these lack. cloudpickle writes their code
instead, with the values that it refers to. It is used only for what `pickle` itself refuses.
"""

import copy
import functools
import pickle
import uuid
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

#: A function and its unpickled copies share an identifier, by which they compare equal.
_IDENTIFIERS: WeakKeyDictionary[FunctionType, uuid.UUID] = WeakKeyDictionary()
#: A closure may refer back to the object that holds it. This flag stops that from recursing.
_IS_NESTED = ContextVar("is_nested", default=False)


class State(dict[str, Any]):
    """The attributes of an object, for its `__getstate__` to return. It unpickles as a dict."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        if not _IS_NESTED.get():
            token = _IS_NESTED.set(True)
            try:
                code = _by_value({k: v for k, v in self.items() if any(map(callable, _parts(v)))})
            finally:
                _IS_NESTED.reset(token)
            if code is not None:
                others = ((k, v) for k, v in self.items() if not any(map(callable, _parts(v))))
                # The fifth item of a reduction holds the entries that pickle adds to the dict.
                return _restored, (code,), None, None, others
        return dict, (), None, None, iter(self.items())

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[str, Any]:
        return copy.deepcopy(dict(self), memo)


def _parts(value: Any) -> Iterator[Any]:
    """Yield the value, and whatever its containers and partial functions hold."""
    yield value
    if isinstance(value, functools.partial):
        value = [value.func, value.args, value.keywords]
    elif isinstance(value, Mapping):
        value = list(value.values())
    elif hasattr(value, "select_dtypes"):  # A table of scores may have a column of functions.
        value = [column for _, column in value.items()]
    elif getattr(value, "dtype", None) == "O" and hasattr(value, "tolist"):
        value = value.tolist()
    for item in value if isinstance(value, list | tuple) else ():
        yield from _parts(item)


def _by_value(entries: dict[str, Any]) -> bytes | None:
    """Return the entries as cloudpickle writes them, or None if `pickle` can write them.

    They are written together, so that a cvxpy Variable that two functions share stays shared.
    """
    try:
        pickle.dumps(entries)
    except (pickle.PicklingError, AttributeError, TypeError):
        import cloudpickle

        functions = [part for part in _parts(entries) if isinstance(part, FunctionType)]
        identifiers = [(f, _IDENTIFIERS.setdefault(f, uuid.uuid4())) for f in functions]
        return cloudpickle.dumps((entries, identifiers))
    return None


def _restored(code: bytes) -> dict[str, Any]:
    entries, identifiers = pickle.loads(code)
    _IDENTIFIERS.update(identifiers)
    return entries


def are_copies(first: object, second: object) -> bool:
    """Return whether two functions came, by pickling, from the same one."""
    if not (isinstance(first, FunctionType) and isinstance(second, FunctionType)):
        return False
    return first in _IDENTIFIERS and _IDENTIFIERS[first] == _IDENTIFIERS.get(second)
