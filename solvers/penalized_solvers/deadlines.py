"""The clocks that can stop an algorithm: the caller's time limit, and the budget of one attempt.

An algorithm calls `check` once in each iteration, and need not know which clocks are running.
They all belong to the calling thread.
"""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

_Value = TypeVar("_Value")


class OutOfTime(Exception):
    """The caller's time limit has passed."""


class OutOfBudget(Exception):
    """The time of a `TimeBudget` has been spent. The solve loop then tries another engine."""


@dataclass
class _HardStop:
    end: float


_deadline = ContextVar("deadline", default=math.inf)
_hard_stop: ContextVar[_HardStop | None] = ContextVar("hard stop", default=None)
_budget: ContextVar["TimeBudget | None"] = ContextVar("budget", default=None)
_interrupted: ContextVar[threading.Event | None] = ContextVar("interrupted", default=None)
_NO_LIMIT = contextlib.nullcontext()


def within(seconds: float | None) -> contextlib.AbstractContextManager[None]:
    """Make `check` raise OutOfTime once `seconds` have passed. None sets no limit.

    A limit that is already in force still holds if it ends sooner.
    """
    if seconds is None:
        return _NO_LIMIT
    return _setting(_deadline, min(time.monotonic() + seconds, _deadline.get()))


def hard_stop(seconds: float) -> contextlib.AbstractContextManager[None]:
    """Like `within`, but time spent compiling is not counted, and only the outermost block acts.

    It is for a path, which heeds its own deadline between steps and returns the part that it has.
    The hard stop comes a little later, and ends a path that is stuck inside one step.
    """
    if seconds == math.inf or _hard_stop.get():
        return _NO_LIMIT
    return _setting(_hard_stop, _HardStop(time.monotonic() + seconds))


@contextlib.contextmanager
def _setting(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


class TimeBudget:
    """A `with` block in which `check` raises OutOfBudget after `seconds` of work.

    The seconds must have passed both on the wall clock and on the processor's. So neither a busy
    machine nor a BLAS with many threads spends the budget faster. While a nested block runs, only
    its own budget is spent.
    """

    def __init__(self, seconds: float) -> None:
        self._wall_left = self._processor_left = seconds

    def __enter__(self) -> "TimeBudget":
        self._outer, self._token = _budget.get(), _budget.set(self)
        self._wall = time.monotonic()
        self._processor = time.process_time()
        return self

    def __exit__(self, *_: object) -> None:
        _budget.reset(self._token)
        if self._outer is not None:
            self._outer._wall_left += time.monotonic() - self._wall
            self._outer._processor_left += time.process_time() - self._processor

    @property
    def is_overdue(self) -> bool:
        """Whether the seconds have passed on the wall clock, which other packages' solvers obey."""
        return time.monotonic() >= self._wall + self._wall_left

    def seconds_left(self) -> float:
        by_wall = self._wall + self._wall_left - time.monotonic()
        return max(by_wall, self._processor + self._processor_left - time.process_time())


def extend_budget(seconds: float) -> None:
    """Add `seconds` to the budget that is being spent, if there is one."""
    if (budget := _budget.get()) is not None:
        budget._wall_left += seconds
        budget._processor_left += seconds


@contextlib.contextmanager
def uncounted() -> Iterator[None]:
    """Charge the block to no budget and no hard stop. It is for compiling, which is done once."""
    stop = _hard_stop.get()
    remaining = math.inf if stop is None else stop.end - time.monotonic()
    try:
        with TimeBudget(math.inf):
            yield
    finally:
        if stop is not None:
            stop.end = time.monotonic() + remaining


def stop_on(event: threading.Event) -> None:
    """Make `check` raise OutOfTime, in this context, once another thread has set the event."""
    _interrupted.set(event)


def _limit() -> float:
    """Return the time at which OutOfTime is due."""
    if (event := _interrupted.get()) is not None and event.is_set():
        return -math.inf
    stop = _hard_stop.get()
    return _deadline.get() if stop is None else min(stop.end, _deadline.get())


def check() -> None:
    """Raise OutOfTime if the time limit has passed, or OutOfBudget if the budget is spent."""
    now = time.monotonic()
    budget = _budget.get()
    if now >= _limit():
        raise OutOfTime
    if budget and now >= budget._wall + budget._wall_left and budget.seconds_left() <= 0:
        raise OutOfBudget


def seconds_left() -> float:
    """Return the seconds until `check` will raise, for a solver that takes its own time limit."""
    check()
    budget = _budget.get()
    remaining = min(_limit() - time.monotonic(), budget.seconds_left() if budget else math.inf)
    # Solvers refuse a negative limit, and take zero to mean no limit at all.
    return max(remaining, 1e-6)
