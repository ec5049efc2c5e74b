"""Run a kernel as plain Python, counting its steps, in a way that can be taken back."""

import math
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

#: A step is one turn of a loop over a `range`. Calls and copies are charged in the same unit.
STEPS_OF_A_NESTED_CALL = 4
_STEPS_OF_AN_ATTEMPT, _ENTRIES_COPIED_IN_A_STEP = 100, 200
#: A call is large if its arguments have more entries than this, or if it takes more steps.
_MOST_ENTRIES, _MOST_STEPS = 250_000, 300_000
#: With a matrix this long on both sides there are many variables, and many more calls will follow.
_LONG_SIDE, _MOST_STEPS_WITH_LONG_SIDES = 100, 30_000
_IMMUTABLE = float, int, np.generic, str, type(None)


class _NotWorthIt(Exception):
    pass


class _Meter(threading.local):
    running = False
    left = math.inf

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise _NotWorthIt


meter = _Meter()


class Attempt(NamedTuple):
    result: Any
    steps: int


def copied(function: FunctionType, names: dict[str, Any]) -> FunctionType:
    """The same code, with these globals."""
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def metered(function: FunctionType) -> FunctionType:
    """The function, paying for each loop before it starts."""
    return copied(function, function.__globals__ | {"range": _metered_range})


def _metered_range(*limits: int) -> range:
    turns = range(*limits)
    meter.spend(len(turns) + 1)
    return turns


def charge(entries: int) -> None:
    """Pay for work that numpy does on this many entries."""
    meter.spend(STEPS_OF_A_NESTED_CALL + entries // _ENTRIES_COPIED_IN_A_STEP)


def run(
    function: Callable[..., Any],
    args: tuple[Any, ...],
    keywords: dict[str, Any],
    most_steps: float = math.inf,
) -> Any:
    """As if compiled: arithmetic warns of nothing, and scalars come back as Python's own."""
    try:
        meter.running, meter.left = True, most_steps
        with np.errstate(all="ignore"):
            return _unboxed(function(*args, **keywords))
    finally:
        meter.running = False


def attempt(
    function: Callable[..., Any], args: tuple[Any, ...], keywords: dict[str, Any]
) -> Attempt | None:
    """None, with the arguments as they were, if the call is large or needs the compiler."""
    arrays: list[np.ndarray] = []
    can_be_restored = _collect((*args, *keywords.values()), arrays)
    entries = sum([array.size for array in arrays])
    if entries > _MOST_ENTRIES or not can_be_restored:
        return None
    long_sides = entries >= _LONG_SIDE**2 and any(
        array.ndim > 1 and min(array.shape) >= _LONG_SIDE for array in arrays
    )
    most_steps = _MOST_STEPS_WITH_LONG_SIDES if long_sides else _MOST_STEPS
    originals = [array.copy() for array in arrays]
    try:
        result = run(function, args, keywords, most_steps)
    except Exception:  # such as 1.0 / 0.0. A true fault will be raised again by the compiled code.
        for array, original in zip(arrays, originals, strict=True):
            if array.tobytes() != original.tobytes():  # other threads may be reading the rest
                array[...] = original
        return None
    overhead = _STEPS_OF_AN_ATTEMPT + entries // _ENTRIES_COPIED_IN_A_STEP
    return Attempt(result, int(most_steps - meter.left) + overhead)


def _collect(values: tuple[Any, ...], arrays: list[np.ndarray]) -> bool:
    """Append the arrays among some values. False if anything else among them could be changed."""
    for value in values:
        if isinstance(value, np.ndarray):
            arrays.append(value)
        elif isinstance(value, tuple):
            if not _collect(value, arrays):
                return False
        elif not (isinstance(value, _IMMUTABLE) or callable(value)):
            return False
    return True


def _unboxed(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_unboxed, value))
    return value.item() if isinstance(value, np.generic) else value
