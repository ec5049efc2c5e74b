"""Run a kernel as plain Python and count its steps, undoing the call if it proves too long.

Steps are counted by replacing `range` in the kernel's globals. A call is undone by restoring the
arrays among its arguments from copies, after which `compiling` repeats it with compiled code.
"""

import math
import threading
from collections.abc import Callable, Hashable
from types import FunctionType
from typing import NamedTuple

import numpy as np

#: A step is one turn of a loop over a `range`. Calls and copies are charged in the same unit.
STEPS_OF_A_NESTED_CALL = 4
_STEPS_OF_AN_ATTEMPT, _ENTRIES_COPIED_IN_A_STEP = 100, 200
#: A call is large if its arguments have more entries than this, or if it takes more steps.
_MOST_ENTRIES, _MOST_STEPS = 250_000, 300_000
#: A matrix with this many rows and columns means many variables, so that many more calls will
#: follow. Such a call is allowed fewer steps.
_LONG_SIDE, _MOST_STEPS_WITH_LONG_SIDES = 100, 30_000
_IMMUTABLE = float, int, np.generic, str, type(None)


class _TooManySteps(Exception):
    """The call has used up its steps, and should be compiled instead."""


class _StepCounter(threading.local):
    """Whether this thread is interpreting a kernel, and how many steps the call has left."""

    running = False
    left = math.inf

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise _TooManySteps


meter = _StepCounter()


class InterpretedCall(NamedTuple):
    """What an interpreted call returned, and how many steps it took."""

    result: object
    steps: int


def with_globals(function: FunctionType, names: dict[str, object]) -> FunctionType:
    """Return a function with the same code, but with `names` as its globals."""
    copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def metered(function: FunctionType) -> FunctionType:
    """Return a version of the function that counts each loop's steps before the loop starts."""
    return with_globals(function, function.__globals__ | {"range": _metered_range})


def _metered_range(*limits: int) -> range:
    turns = range(*limits)
    meter.spend(len(turns) + 1)
    return turns


def charge(entries: int) -> None:
    """Count the steps that stand for vectorised work on this many entries."""
    meter.spend(STEPS_OF_A_NESTED_CALL + entries // _ENTRIES_COPIED_IN_A_STEP)


def run(
    function: Callable[..., object],
    args: tuple[object, ...],
    keywords: dict[str, object],
    most_steps: float = math.inf,
) -> object:
    """Call a function as if compiled: arithmetic never warns, and scalars are unboxed."""
    try:
        meter.running, meter.left = True, most_steps
        with np.errstate(all="ignore"):
            return _unboxed(function(*args, **keywords))
    finally:
        meter.running = False


def attempt(
    function: Callable[..., object], args: tuple[object, ...], keywords: dict[str, object]
) -> InterpretedCall | None:
    """Interpret a call if it is small. Otherwise undo it and return None."""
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
    # Python raises on 1.0 / 0.0, for example. A true fault will be raised again by the compiled
    # code.
    except Exception:
        for array, original in zip(arrays, originals, strict=True):
            # Other threads may be reading the unchanged arrays.
            if array.tobytes() != original.tobytes():
                array[...] = original
        return None
    overhead = _STEPS_OF_AN_ATTEMPT + entries // _ENTRIES_COPIED_IN_A_STEP
    return InterpretedCall(result, int(most_steps - meter.left) + overhead)


def _collect(values: tuple[object, ...], arrays: list[np.ndarray]) -> bool:
    """Append the arrays among `values` to `arrays`. Return False if another value is mutable."""
    for value in values:
        if isinstance(value, np.ndarray):
            arrays.append(value)
        elif isinstance(value, tuple):
            if not _collect(value, arrays):
                return False
        elif not (isinstance(value, _IMMUTABLE) or callable(value)):
            return False
    return True


def types_of(value: object) -> Hashable:
    """Return a key that is equal for two values only if numba gives them the same type."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return id(type(value)), *map(types_of, value if isinstance(value, tuple) else ())


def _unboxed(value: object) -> object:
    """Turn numpy's scalars into Python's, also inside tuples, as numba does with results."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_unboxed, value))
    return value.item() if isinstance(value, np.generic) else value
